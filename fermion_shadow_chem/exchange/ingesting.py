"""Join the counts of exported circuits with their settings, into a run file."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from fermion_shadow_chem.choices import BitOrder
from fermion_shadow_chem.errors import InputError, RunFileError, ShadowChemError, TooLargeError
from fermion_shadow_chem.estimation.tally import MAX_REPETITIONS, MAX_SHOTS
from fermion_shadow_chem.exchange.bit_order import BitOrderCheck
from fermion_shadow_chem.exchange.counts import Counts, Expected, counts_files, read_counts
from fermion_shadow_chem.exchange.entries import BIT_ORDERS
from fermion_shadow_chem.exchange.manifest import SETTINGS, Entry, digest, read_manifest
from fermion_shadow_chem.exchange.placement import PlacementCheck
from fermion_shadow_chem.protocols.settings import Batch
from fermion_shadow_chem.protocols.streams import STREAMS, Chunk
from fermion_shadow_chem.records.header import Header
from fermion_shadow_chem.records.record import Record, rows_of
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.results.energy import EnergyResult
from fermion_shadow_chem.results.shadow import Shadow
from fermion_shadow_chem.runs.analysis import analyze, load_shadow
from fermion_shadow_chem.runs.saving import KEPT
from fermion_shadow_chem.runs.stored import EXPORTED, INGESTED, StoredRun, open_run

_SHOTS_PER_CHUNK = 2**20


def ingest_counts(
    manifest: str | os.PathLike[str],
    counts: Any,
    *,
    bit_order: BitOrder | None = None,
    out: str | os.PathLike[str],
    overwrite: bool = False,
    progress: bool = False,
) -> EnergyResult:
    """Write the counts of exported circuits to a run file, and return its result.

    Missing circuits and unequal numbers of shots are allowed, with a warning.

    Args:
        manifest: The folder that ``export_circuits`` wrote, or the manifest in it.
        counts: One or several files or folders, whose counts add up. Or the results themselves:
            counts by circuit in a dict or a list, or result objects of Qiskit, Cirq, Braket or
            pytket.
        bit_order: Where the manifest's first qubit stands in an outcome: "q0-first" (Cirq, Braket)
            or "q0-last" (Qiskit). A provider's own result says so itself. It is checked against
            the calibration circuits.
        out: The run file to write.
        overwrite: Replace what ``out`` holds, if that is not these counts already.
        progress: Show a progress bar on stderr.

    Returns:
        The result of the run file, as ``analyze`` gives it.

    Raises:
        InputError: The counts cannot be read, do not fit the manifest, or have the other order.
        RunFileError: The export's settings cannot be read, or ``out`` cannot be written.

    Example:
        >>> import json, tempfile
        >>> import cirq
        >>> import fermion_shadow_chem as fsc
        >>> folder, simulator, results = tempfile.mkdtemp(), cirq.Simulator(seed=1), {}
        >>> path = fsc.export_circuits("h2", out=folder, format="cirq-json", settings=40, seed=1)
        >>> for entry in json.loads(path.read_text())["circuits"]:
        ...     circuit = cirq.read_json(path.parent / entry["file"])
        ...     results[entry["name"]] = simulator.run(circuit, repetitions=entry["repetitions"])
        >>> result = fsc.ingest_counts(folder, results, out=path.with_name("run.h5"))
        >>> abs(result.energy.value - result.fci_energy) < 4 * result.energy.stderr
        True
    """
    _ingest(manifest, counts, bit_order, out, overwrite)
    with _saved_in(out):
        return analyze(out, progress=progress)


def ingest_shadow(
    manifest: str | os.PathLike[str],
    counts: Any,
    *,
    bit_order: BitOrder | None = None,
    out: str | os.PathLike[str],
    overwrite: bool = False,
) -> Shadow:
    """Write the counts of an exported shadow's circuits to a run file, and return the shadow.

    The other arguments are those of ``ingest_counts``.

    Args:
        manifest: The folder that ``export_shadow`` wrote, or the manifest in it.

    Returns:
        What ``load_shadow`` gives for the run file.

    Example:
        >>> import json, tempfile
        >>> import cirq
        >>> import fermion_shadow_chem as fsc
        >>> folder, results = tempfile.mkdtemp(), {}
        >>> state = cirq.Circuit(cirq.X(cirq.q(0)), cirq.I(cirq.q(1)))
        >>> path = fsc.export_shadow(state, out=folder, format="cirq-json", settings=60, seed=1)
        >>> for entry in json.loads(path.read_text())["circuits"]:
        ...     circuit = cirq.read_json(path.parent / entry["file"])
        ...     results[entry["name"]] = cirq.sample(circuit, repetitions=entry["repetitions"])
        >>> fsc.ingest_shadow(folder, results, out=path.with_name("run.h5")).n_modes
        2
    """
    _ingest(manifest, counts, bit_order, out, overwrite)
    with _saved_in(out):
        return load_shadow(out)


@contextmanager
def _saved_in(out: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ShadowChemError as error:
        error.args = (f"The counts are saved in {out}, but give no result. {error}",)
        raise


def _ingest(
    manifest: str | os.PathLike[str],
    counts: Any,
    bit_order: str | None,
    out: str | os.PathLike[str],
    overwrite: bool,
) -> None:
    if bit_order not in (None, *BIT_ORDERS):
        raise InputError(f"bit_order must be q0-first or q0-last; got {bit_order!r}.")
    counts = list(counts) if isinstance(counts, Iterator) else counts
    paths = counts_files(counts)
    path, seed, entries = read_manifest(manifest)
    for source in (str(path), str(path.with_name(SETTINGS)), *paths):
        if os.path.realpath(source) == os.path.realpath(out):
            raise InputError(f"{out} is one of the inputs. Choose another path for the run file.")
    with RunWriter(out) as writer, _settings_of(path, seed, entries) as plan:
        qubits = plan.file.header.facts.get("measured_qubits") or range(plan.protocol.n_qubits)
        names, repetitions = zip(*((item.name, item.repetitions) for item in entries), strict=True)
        found = read_counts(paths or counts, Expected(names, repetitions, qubits))
        order = bit_order or found.bit_order
        if order is None:
            raise InputError(
                "These counts do not say where the first qubit stands in an outcome. Give "
                "--bit-order q0-first (Cirq, Braket, pytket) or q0-last (Qiskit, IonQ's API)."
            )
        pieces = _pieces(plan, entries, found)
        header = _header(plan, entries, found, pieces, order)
        if overwrite or not (writer.occupied and _already_holds(writer.path, header)):
            records = (piece.record(order) for piece in pieces)
            writer.write_whole(header, [piece.chunk for piece in pieces], records)


@dataclass(frozen=True)
class _Piece:
    """Circuits of one stream with equally many shots, and the counts and manifest place of each."""

    chunk: Chunk
    batch: Batch
    counts: list[Counter[str]]
    places: list[int]

    def outcomes(self, bit_order: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each circuit's distinct outcomes (K, n), by qubit, and their counts."""
        for counts in self.counts:
            words = sorted(counts, key=lambda word: word if bit_order == "q0-first" else word[::-1])
            bits = np.frombuffer("".join(words).encode(), np.uint8).reshape(len(words), -1) & 1
            numbers = np.array([counts[word] for word in words])
            yield bits if bit_order == "q0-first" else bits[:, ::-1], numbers

    def record(self, bit_order: str) -> Record:
        shots = [np.repeat(bits, numbers, axis=0) for bits, numbers in self.outcomes(bit_order)]
        return Record(self.batch, np.stack(shots))


def _settings_of(path: Path, seed: int, entries: Sequence[Entry]) -> StoredRun:
    plan = open_run(path.with_name(SETTINGS))
    stored = (plan.origin, plan.protocol.seed, plan.file.header.facts.get("manifest"))
    if stored != (EXPORTED, seed, digest(entries)) or not plan.file.finished:
        plan.file.close()
        raise RunFileError(
            f"{path} and {plan.file.path} are not from the same export, or the manifest was "
            "edited. Restore both as 'shadowchem export' wrote them; circuits that did not run "
            "are simply left out of the counts."
        )
    return plan


def _pieces(plan: StoredRun, entries: Sequence[Entry], found: Counts) -> list[_Piece]:
    counts: dict[tuple[str, int], Counter[str]] = {}
    places: dict[tuple[str, int], int] = {}
    for place, table in sorted(found.by_circuit.items()):
        circuit = entries[place].stream, entries[place].index
        counts[circuit] = counts.get(circuit, Counter()) + table
        places.setdefault(circuit, place)
    totals = [table.total() for table in counts.values()]
    if max(totals, default=0) > MAX_REPETITIONS or sum(totals) > MAX_SHOTS:
        raise TooLargeError(
            f"The counts hold {sum(totals):,} shots, up to {max(totals):,} of one circuit. The "
            f"limits are {MAX_SHOTS:,} and {MAX_REPETITIONS:,}. Check the column of counts."
        )
    pieces, starts = [], Counter[str]()
    for number, planned in enumerate(plan.file.chunk_table.chunks):
        batch, stream = plan.file.record(number).batch, planned.stream
        tables = [counts.get((stream, planned.start + row)) for row in range(planned.size)]
        present = [(row, table) for row, table in enumerate(tables) if table]
        for repetitions, group in groupby(present, lambda pair: pair[1].total()):
            members, step = list(group), max(1, _SHOTS_PER_CHUNK // repetitions)
            for first in range(0, len(members), step):
                rows, own = zip(*members[first : first + step], strict=True)
                chunk = Chunk(stream, starts[stream], len(rows), repetitions)
                where = [places[stream, planned.start + row] for row in rows]
                pieces.append(_Piece(chunk, rows_of(batch, rows, repetitions), list(own), where))
                starts[stream] += len(rows)
    if not pieces:
        raise InputError("All counts are zero. Check that the jobs have finished.")
    return pieces


def _header(
    plan: StoredRun, entries: Sequence[Entry], found: Counts, pieces: list[_Piece], bit_order: str
) -> Header:
    """The export's header, with what is to be said about the counts."""
    check, fingerprint = BitOrderCheck(bit_order), hashlib.sha256(str(plan.file.checksum).encode())
    fingerprint.update(json.dumps(sorted(found.by_circuit)).encode())
    placement = PlacementCheck()
    by_job = {job: BitOrderCheck(bit_order) for job in found.jobs}
    job_of = {place: job for job, places in found.jobs.items() for place in places}
    for piece in pieces:
        for row, (outcomes, numbers) in enumerate(piece.outcomes(bit_order)):
            fingerprint.update(outcomes.tobytes() + numbers.astype("<i8").tobytes())
            if STREAMS[piece.chunk.stream].calibrates:
                circuit = rows_of(piece.batch, [row], 1)
                placement.add(entries[piece.places[row]].name, circuit, outcomes, numbers)
                evidence = check.add(circuit, outcomes, numbers)
                if job := job_of.get(piece.places[row]):
                    by_job[job].rows.append(evidence)
    confirmed, verdict = check.verdict()
    if not confirmed and found.bit_order == bit_order:
        confirmed, verdict = True, f"The bit order {bit_order} is that of the results' format."
    elif not confirmed and found.bit_order is not None:
        raise InputError(
            f"Results in this provider's format have the bit order {found.bit_order}, and nothing "
            f"confirms {bit_order}. Leave --bit-order out."
        )
    for job, own in by_job.items():
        if misfit := own.misfit():
            raise InputError(
                f"{job} does not fit its place in the manifest: {misfit}. List the files in the "
                "order of their circuits."
            )
    notes = [*plan.description.notes, *found.notes]
    warnings = [*plan.warnings, *_shortfalls(entries, found), *placement.verdict()]
    (notes if confirmed else warnings).append(verdict)
    facts = plan.file.header.facts
    changes = {
        "origin": INGESTED,
        "description": facts["description"] | {"notes": notes},
        "warnings": warnings,
        "bit_order": bit_order,
        "counts": fingerprint.hexdigest(),
    }
    return replace(plan.file.header, facts={**facts, **changes})


def _shortfalls(entries: Sequence[Entry], found: Counts) -> list[str]:
    messages = []
    if missing := [item.name for i, item in enumerate(entries) if i not in found.by_circuit]:
        listed = ", ".join(missing[:3]) + ", …" * (len(missing) > 3)
        messages.append(
            f"{len(missing):,} of {len(entries):,} circuits have no counts ({listed}). The result "
            "uses the others, and is biased if the longest circuits are those that failed."
        )
    totals = {i: counts.total() for i, counts in sorted(found.by_circuit.items())}
    if unequal := [i for i, total in totals.items() if total != entries[i].repetitions]:
        first = entries[unequal[0]]
        messages.append(
            f"{len(unequal):,} circuits do not have the manifest's {first.repetitions:,} shots "
            f"({first.name} has {totals[unequal[0]]:,}). Every shot is used. The result is biased "
            "if shots were dropped for their outcome, or if rows of the file are missing."
        )
    return messages


def _already_holds(path: str, header: Header) -> bool:
    """True for the same counts of the same export. Anything else is refused."""
    try:
        with open_run(path) as run:
            if run.file.header.facts.get("counts") != header.facts["counts"]:
                raise RunFileError(f"{path} holds another run, or other counts.")
    except RunFileError as error:
        raise RunFileError(f"{error} {KEPT}") from error
    return True
