"""Write a run's circuits to files, for a device that is driven by other software."""

import math
import os
import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import cirq
import numpy as np
from tqdm import tqdm

from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.cirq.backend import SamplerBackend
from fermion_shadow_chem.backends.jobs.backend import JobBackend
from fermion_shadow_chem.backends.jobs.cost import Cost
from fermion_shadow_chem.choices import (
    CircuitFormatName,
    EnsembleName,
    GateSet,
    Layout,
    MitigationName,
    SpinOrder,
)
from fermion_shadow_chem.circuits.checks import distinct_qubits
from fermion_shadow_chem.circuits.foreign.qiskit_circuits import is_qiskit_circuit
from fermion_shadow_chem.errors import InputError, TooLargeError, warn_user
from fermion_shadow_chem.exchange import manifest
from fermion_shadow_chem.exchange.circuit_formats import FORMATS, CircuitFormat, Program
from fermion_shadow_chem.exchange.manifest import CIRCUITS, MANIFEST, MAX_CIRCUITS, SETTINGS, Entry
from fermion_shadow_chem.experiment.limits import load_for
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import Experiment
from fermion_shadow_chem.experiment.schedule import Budget
from fermion_shadow_chem.experiment.shadows import ShadowOptions, prepare_any
from fermion_shadow_chem.experiment.states import named_state
from fermion_shadow_chem.protocols.ensembles.kinds import Tailored
from fermion_shadow_chem.protocols.registry import ENSEMBLES
from fermion_shadow_chem.protocols.settings import Batch
from fermion_shadow_chem.protocols.streams import STREAMS
from fermion_shadow_chem.records.journal import CircuitKey, keys_of
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.runs import identity
from fermion_shadow_chem.runs.provenance import device_facts
from fermion_shadow_chem.runs.stored import EXPORTED, make_header

_OUR_FILE = re.compile(r"c\d{5}\.(qasm|json)")
_CIRCUITS_PER_CHUNK = 100


def export_circuits(
    molecule: Any,
    *,
    out: str | os.PathLike[str],
    format: CircuitFormatName = "qasm",
    state: Any = "uccsd",
    ensemble: EnsembleName | None = None,
    mitigation: MitigationName | None = None,
    shots: int | None = None,
    calibration_shots: int | None = None,
    settings: int | None = None,
    repetitions: int | None = None,
    rdm_share: float | None = None,
    guess: Any = None,
    qubits: Sequence[Any] | None = None,
    spin_order: SpinOrder | None = None,
    layout: Layout | None = None,
    max_cz: int | None = None,
    tolerance: float | None = None,
    gateset: GateSet | None = None,
    references: bool = True,
    sampler: Any = None,
    seconds_per_shot: float | None = None,
    prices: Mapping[str, float] | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Path:
    """Write the estimation and calibration circuits, interleaved, and return the manifest's path.

    Run each circuit as often as the manifest says, and hand the counts to ``ingest_counts``. The
    manifest also gives the cost and the size of the circuits. There may be at most 100,000
    circuits. The arguments are those of ``estimate_energy``, except:

    Args:
        molecule: A ``Molecule``, or anything that ``load_molecule`` takes.
        out: The folder for ``manifest.json``, ``settings.h5`` and ``circuits/``.
        format: "qasm" for OpenQASM 2, "qasm3" for OpenQASM 3, "braket" for Braket's devices, or
            "cirq-json".
        state: "uccsd", "compact", "hf", a circuit of Cirq or Qiskit, or the path of one as Cirq
            JSON or OpenQASM.
        qubits: Cirq's qubits, or the device's numbers.
        gateset: OpenQASM is always compiled, by default to "cz". "braket" needs a vendor's gates:
            "ionq", "ionq-ms", "iqm" or "rigetti".
        sampler: Nothing is sent to it. The circuits get the layout that a run on it would have,
            and the manifest gives its qubits and the cost there.
        overwrite: Replace an earlier export in ``out``, whose counts then cannot be read.

    Returns:
        The path of ``manifest.json``.

    Raises:
        InputError: An argument cannot be used, or ``out`` holds an export or cannot be written.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     export_circuits("h2", out=folder, format="qasm3", settings=40, seed=1).name
        'manifest.json'
    """
    _require_gates(state)
    return _export_checked(molecule, Options.of(locals()), out, format, overwrite, progress)


def export_shadow(
    state: Any,
    *,
    out: str | os.PathLike[str],
    format: CircuitFormatName = "qasm",
    ensemble: EnsembleName = "clifford",
    mitigation: MitigationName = "calibration",
    shots: int | None = None,
    calibration_shots: int | None = None,
    settings: int | None = None,
    repetitions: int | None = None,
    electrons: int | tuple[int, int] | None = None,
    qubits: Sequence[Any] | None = None,
    spin_order: SpinOrder | None = None,
    gateset: GateSet | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Path:
    """Write the circuits that ``collect`` would run. Hand their counts to ``ingest_shadow``.

    The other arguments are those of ``collect`` and ``export_circuits``.

    Args:
        state: A circuit of Cirq or Qiskit, or the path of one as Cirq JSON or OpenQASM.

    Returns:
        The path of ``manifest.json``.

    Example:
        >>> import tempfile
        >>> state = cirq.Circuit(cirq.X(cirq.q(0)), cirq.I(cirq.q(1)))
        >>> export_shadow(state, out=tempfile.mkdtemp(), settings=40, seed=1).name
        'manifest.json'
    """
    if not (
        isinstance(state, str | os.PathLike | cirq.AbstractCircuit) or is_qiskit_circuit(state)
    ):
        raise InputError(
            f"A state of the type {type(state).__name__} has no gates to export. Give a circuit, "
            "or the path of one as Cirq JSON or OpenQASM."
        )
    return _export_checked(None, ShadowOptions.of(locals()), out, format, overwrite, progress)


def _require_gates(state: Any) -> None:
    has_gates = isinstance(state, str | os.PathLike | cirq.AbstractCircuit)
    has_gates = has_gates or is_qiskit_circuit(state)
    if not has_gates or ((named := named_state(state)) and not named.has_gates):
        raise InputError(
            "The FCI state, like any state vector, has no gates to export. Choose the state "
            "compact, uccsd or hf, or give a circuit (as a file: Cirq JSON or OpenQASM)."
        )


def _export_checked(
    molecule: Any,
    options: Options,
    out: str | os.PathLike[str],
    format: str,
    overwrite: bool,
    progress: bool,
) -> Path:
    if not isinstance(format, str) or format not in FORMATS:
        raise InputError(f"format must be one of {', '.join(FORMATS)}; got {format!r}.")
    if options.gateset is None:
        options = replace(options, gateset=FORMATS[format].default_gateset)
    qubits = None if options.qubits is None else distinct_qubits(options.qubits)
    FORMATS[format].check(options.gateset, qubits)
    settings_of = options.method.ensemble or ENSEMBLES[options.ensemble or Tailored.name]
    _require_few_circuits(Budget.of(options, settings_of, _Export, 4))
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


def _require_few_circuits(budget: Budget) -> None:
    if (total := sum(budget.circuits().values())) > MAX_CIRCUITS:
        raise TooLargeError(
            f"That makes {total:,} circuits with the calibration, and an export is limited to "
            f"{MAX_CIRCUITS:,}. Lower --settings, or raise --repetitions."
        )


def _export(folder: Path, molecule: Any, options: Options, format: str, progress: bool) -> None:
    """Everything is written aside first, so that a failure leaves an earlier export whole."""
    new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as name:
            draft = Path(name)
            loaded = None if isinstance(options, ShadowOptions) else load_for(molecule, options)
            experiment = prepare_any(loaded, options, _Export if options.sampler is None else None)
            for message in experiment.description.warnings:
                warn_user(message)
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
    protocol, budget = experiment.measurement.protocol, experiment.budget
    _require_few_circuits(budget)
    assembly = experiment.setup.assembly()
    writer = FORMATS[format](assembly)
    entries = [
        _entry(place, writer, chunk.stream, chunk.start, chunk.repetitions)
        for place, chunk in enumerate(budget.chunks(1))
    ]
    by_place, sizes = {(item.stream, item.index): item for item in entries}, {}
    (folder / CIRCUITS).mkdir()
    chunks = [replace(chunk, repetitions=0) for chunk in budget.chunks(_CIRCUITS_PER_CHUNK)]
    hidden = None if progress else True
    with tqdm(total=len(entries), unit="circuit", leave=False, disable=hidden) as bar:
        for chunk in chunks:
            own = [by_place[key] for key in keys_of(chunk)]
            programs = writer.programs(protocol.draw(chunk), [item.name for item in own])
            for item, program in zip(own, programs, strict=True):
                (folder / item.file).write_text(program.text, encoding="ascii")
                sizes[item.stream, item.index] = replace(program, text="")
                bar.update()
    calibrating = sum(STREAMS[item.stream].calibrates for item in entries)
    entries, notes = _split(folder, entries, writer, sizes), list(experiment.description.notes)
    if len(entries) > len(sizes):
        notes.append(
            f"The {len(sizes):,} circuits are split into {len(entries):,} tasks, to keep each "
            "within the device's limit on gates × shots. Ingest adds their counts up."
        )
    options = identity.recorded_options(experiment.molecule, experiment.options)
    facts = {"manifest": manifest.digest(entries), "measured_qubits": writer.numbers}
    header = make_header(experiment, options, EXPORTED, **facts, **device_facts(experiment))
    records = (
        Record(protocol.draw(chunk), np.zeros((chunk.size, 0, protocol.n_qubits), np.uint8))
        for chunk in chunks
    )
    with RunWriter(folder / SETTINGS) as settings:
        settings.write_whole(header, chunks, records)
    gates, depths = np.array([(size.two_qubit_gates, size.depth) for size in sizes.values()]).T
    numbers = [qubit.x for qubit in assembly.qubits if isinstance(qubit, cirq.LineQubit)]
    if (device := experiment.measurement.backend.device) is not None:
        numbers = device["qubits"]
    summary = {
        "molecule": None if experiment.molecule is None else experiment.molecule.name,
        "state": experiment.description.state,
        "ensemble": protocol.ensemble.name,
        "ensemble_reason": experiment.description.ensemble_reason,
        "mitigation": protocol.mitigation.name,
        "seed": protocol.seed,
        "circuit_format": format,
        "gateset": experiment.options.gateset,
        "qubits": [str(qubit) for qubit in assembly.qubits],
        "qubit_numbers": numbers if len(numbers) == len(assembly.qubits) else None,
        "modes": protocol.modes.tolist(),
        "estimation_circuits": len(sizes) - calibrating,
        "calibration_circuits": calibrating,
        "repetitions": budget.repetitions,
        "calibration_repetitions": budget.calibration_repetitions or budget.repetitions,
        "total_shots": sum(item.repetitions for item in entries),
        "mean_two_qubit_gates": round(float(gates.mean()), 1),
        "max_two_qubit_gates": int(gates.max()),
        "max_depth": int(depths.max()),
        "cost": _cost(experiment, entries, sizes).to_dict(),
        "notes": notes,
    }
    manifest.write_manifest(folder / MANIFEST, summary, entries)


def _entry(place: int, writer: CircuitFormat, stream: str, index: int, repetitions: int) -> Entry:
    name = f"c{place:05}"
    return Entry(name, f"{CIRCUITS}/{name}.{writer.suffix}", stream, index, repetitions)


def _split(
    folder: Path, entries: list[Entry], writer: CircuitFormat, sizes: Mapping[CircuitKey, Program]
) -> list[Entry]:
    """Write a circuit as several tasks where one could not have all its shots, and number anew."""
    parts: list[tuple[Entry, Entry]] = []
    for item in entries:
        most = writer.most_shots(sizes[item.stream, item.index].gates)
        count = max(math.ceil(item.repetitions / most), 1)
        if len(parts) + count > MAX_CIRCUITS:
            raise TooLargeError(
                f"The device's limit on gates × shots makes over {MAX_CIRCUITS:,} tasks, which is "
                "the limit of an export. Take fewer shots."
            )
        for part in range(count):
            shots = (item.repetitions + part) // count
            parts.append((item, _entry(len(parts), writer, item.stream, item.index, shots)))
    if len(parts) == len(entries):
        return entries
    # From the end, so that no file is overwritten before its last part has been written.
    for old, new in reversed(parts):
        text = (folder / old.file).read_text(encoding="ascii").replace(old.name, new.name, 1)
        (folder / new.file).write_text(text, encoding="ascii")
    return [new for _, new in parts]


def _cost(
    experiment: Experiment, entries: Sequence[Entry], sizes: Mapping[CircuitKey, Program]
) -> Cost:
    """On the sampler, if there is one. Otherwise each file is a job."""
    measurement, options = experiment.measurement, experiment.options
    if isinstance(measurement.backend, JobBackend) and len(entries) == len(sizes):
        chunks = experiment.budget.chunks(_CIRCUITS_PER_CHUNK)
        return measurement.backend.costs(measurement.protocol.draw).cost(chunks)
    programs = [sizes[item.stream, item.index] for item in entries]
    cost = Cost(
        jobs=len(entries),
        circuits=len(entries),
        shots=sum(item.repetitions for item in entries),
        gates=sum(program.gates for program in programs),
        two_qubit_gates=sum(program.two_qubit_gates for program in programs),
    )
    return cost.at(options.seconds_per_shot, options.prices)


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
