"""Write a run's circuits to files, for a device that is driven by other software."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import cirq
import numpy as np
from tqdm import tqdm

from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.cirq.backend import SamplerBackend
from fermion_shadow_chem.backends.cirq.simulation import KEY
from fermion_shadow_chem.circuits import (
    qasm,
)
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.exchange import manifest
from fermion_shadow_chem.exchange.manifest import CIRCUITS, MANIFEST, MAX_CIRCUITS, SETTINGS, Entry
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import Experiment, as_molecule, prepare
from fermion_shadow_chem.experiment.schedule import Budget, next_chunks
from fermion_shadow_chem.protocols.ensembles.kinds import Tailored
from fermion_shadow_chem.protocols.registry import ENSEMBLES
from fermion_shadow_chem.protocols.settings import Batch
from fermion_shadow_chem.protocols.streams import STREAMS, Chunk
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.runs import identity
from fermion_shadow_chem.runs.stored import EXPORTED, make_header

_SUFFIXES = {"qasm": "qasm", "cirq-json": "json"}
_OUR_FILE = re.compile(r"c\d{5}\.(qasm|json)")
_CIRCUITS_PER_CHUNK = 100


def export_circuits(
    molecule: Any,
    *,
    out: str | os.PathLike[str],
    format: str = "qasm",
    state: Any = "uccsd",
    ensemble: str | None = None,
    mitigation: str | None = None,
    shots: int | None = None,
    calibration_shots: int | None = None,
    settings: int | None = None,
    repetitions: int | None = None,
    rdm_share: float | None = None,
    guess: Any = None,
    qubits: Sequence[Any] | None = None,
    spin_order: str | None = None,
    layout: str | None = None,
    gateset: str | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Path:
    """Write the estimation and calibration circuits, interleaved, and return the manifest's path.

    Run each circuit as often as the manifest says, and hand the counts to ``ingest_counts``. By
    default 10⁵ shots are spread over 2,000 estimation circuits; with the calibration there may be
    at most 100,000. The arguments are those of ``estimate_energy``, except:

    Args:
        out: The folder for ``manifest.json``, ``settings.h5`` and ``circuits/``.
        format: "qasm" for OpenQASM 2, or "cirq-json".
        state: "uccsd", "hf", a ``cirq.Circuit``, or the path of one as Cirq JSON.
        gateset: OpenQASM is always compiled, by default to "cz".
        overwrite: Replace an earlier export in ``out``, whose counts then cannot be read.
    """
    if format not in _SUFFIXES:
        raise InputError(f"format must be qasm or cirq-json; got {format!r}.")
    has_gates = isinstance(state, str | os.PathLike | cirq.AbstractCircuit)
    if not has_gates or (isinstance(state, str) and state == "fci"):
        raise InputError(
            "The FCI state, like any state vector, has no gates to export. Choose the state "
            "compact, uccsd or hf, or give a circuit (on the command line, as a Cirq JSON file)."
        )
    gateset = gateset or ("cz" if format == "qasm" else None)
    options = Options.of(locals())
    _wanted(Budget.of(options, ENSEMBLES[ensemble or Tailored.name], _Export, 4))
    folder = Path(out)
    if not overwrite and any((folder / name).exists() for name in (MANIFEST, SETTINGS, CIRCUITS)):
        raise InputError(
            f"{folder} already holds an export, and counts cannot be read without theirs. Choose "
            "another folder, or replace it with --overwrite."
        )
    try:
        _export(folder, molecule, options, format, progress)
    except OSError as error:
        raise InputError(
            f"Cannot write the circuits to {folder}: {error.strerror or error}. Choose a writable "
            "folder on a disk with room."
        ) from error
    return folder / MANIFEST


def _wanted(budget: Budget) -> dict[str, int]:
    wanted = budget.circuits()
    if (total := sum(wanted.values())) > MAX_CIRCUITS:
        raise TooLargeError(
            f"That makes {total:,} circuits with the calibration, and an export is limited to "
            f"{MAX_CIRCUITS:,}. Lower --settings, or raise --repetitions."
        )
    return wanted


def _export(folder: Path, molecule: Any, options: Options, format: str, progress: bool) -> None:
    """Everything is written aside first, so that a failure leaves an earlier export whole."""
    new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as name:
            draft = Path(name)
            experiment = prepare(as_molecule(molecule, options.state), options, _Export)
            _write(draft, experiment, format, progress)
            (folder / MANIFEST).unlink(missing_ok=True)
            (folder / CIRCUITS).mkdir(exist_ok=True)
            for old in list((folder / CIRCUITS).iterdir()):
                if _OUR_FILE.fullmatch(old.name):
                    old.unlink()
            for path in [*(draft / CIRCUITS).iterdir(), draft / SETTINGS, draft / MANIFEST]:
                shutil.move(path, folder / path.relative_to(draft))
    finally:
        if new and not any(folder.iterdir()):
            folder.rmdir()


def _write(folder: Path, experiment: Experiment, format: str, progress: bool) -> None:
    protocol, repetitions = experiment.apparatus.protocol, experiment.budget.repetitions
    wanted = _wanted(experiment.budget)
    entries = [
        Entry(f"c{i:05}", f"{CIRCUITS}/c{i:05}.{_SUFFIXES[format]}", c.stream, c.start, repetitions)
        for i, c in enumerate(next_chunks({}, wanted, 1, repetitions))
    ]
    files = {(item.stream, item.index): folder / item.file for item in entries}
    printer = _Printer(experiment, format)
    (folder / CIRCUITS).mkdir()

    def records(chunks: Sequence[Chunk], bar: Any) -> Iterator[Record]:
        for chunk in chunks:
            batch = protocol.draw(chunk)
            for index, text in enumerate(printer.texts(batch), chunk.start):
                files[chunk.stream, index].write_text(text, encoding="ascii")
                bar.update()
            yield Record(batch, np.zeros((chunk.size, 0, protocol.n_qubits), np.uint8))

    options = identity.recorded_options(experiment.molecule, experiment.options)
    header = make_header(experiment, options, EXPORTED, manifest=manifest.digest(entries))
    chunks = next_chunks({}, wanted, _CIRCUITS_PER_CHUNK, 0)
    with (
        RunWriter(folder / SETTINGS) as writer,
        tqdm(total=len(entries), unit="circuit", leave=False, disable=not progress) as bar,
    ):
        writer.write_whole(header, chunks, records(chunks, bar))
    calibrating = sum(count for stream, count in wanted.items() if STREAMS[stream].calibrates)
    summary = {
        "molecule": experiment.molecule.name,
        "state": experiment.description.state,
        "ensemble": protocol.ensemble.name,
        "ensemble_reason": experiment.description.ensemble_reason,
        "mitigation": protocol.mitigation.name,
        "seed": protocol.seed,
        "circuit_format": format,
        "gateset": experiment.options.gateset,
        "qubits": [str(qubit) for qubit in printer.line],
        "modes": protocol.modes.tolist(),
        "estimation_circuits": len(entries) - calibrating,
        "calibration_circuits": calibrating,
        "repetitions": repetitions,
        "notes": list(experiment.description.notes),
    }
    manifest.write_manifest(folder / MANIFEST, summary, entries)


class _Export(Backend):
    """A device that other software drives: it is planned for, and never sampled."""

    name = SamplerBackend.name
    is_device = True

    @classmethod
    def build(cls, setup: Setup) -> "_Export":
        setup.assembly()
        return cls()

    def sample(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        raise TypeError("Exported circuits get their bits from ingest_counts.")


class _Printer:
    """Circuits as text."""

    def __init__(self, experiment: Experiment, format: str) -> None:
        self._assembly, self._qasm = experiment.setup.assembly(), format == "qasm"
        self.line = self._assembly.qubits

    def texts(self, batch: Batch) -> Iterator[str]:
        return map(self._program if self._qasm else self._json, self._assembly.sections(batch))

    @cached_property
    def _preparation(self) -> str:
        return qasm.statements(self._assembly.preparation, self.line)

    def _program(self, sections: list[cirq.Circuit]) -> str:
        shared = self._assembly.preparation
        *first, last = (
            self._preparation if part is shared else qasm.statements(part, self.line)
            for part in sections
        )
        gateset = self._assembly.gateset or "cz"
        return qasm.program("barrier q;\n".join(first), last, len(self.line), gateset)

    def _json(self, sections: list[cirq.Circuit]) -> str:
        measurement = cirq.Moment(cirq.measure(*self.line, key=KEY))
        try:
            circuit = cirq.Circuit.from_moments(*chain.from_iterable(sections), measurement)
            return str(cirq.to_json(circuit, indent=None, separators=(",", ":")))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The state's circuit has no Cirq JSON form ({error}). Compile it with --gateset."
            ) from error
