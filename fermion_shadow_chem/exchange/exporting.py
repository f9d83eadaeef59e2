"""Write a run's circuits to files, for a device that is driven by other software."""

import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import cirq
import numpy as np
from tqdm import tqdm

from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.cirq.backend import SamplerBackend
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
from fermion_shadow_chem.errors import InputError, ShadowWarning, TooLargeError
from fermion_shadow_chem.exchange import manifest
from fermion_shadow_chem.exchange.circuit_formats import FORMATS
from fermion_shadow_chem.exchange.manifest import CIRCUITS, MANIFEST, MAX_CIRCUITS, SETTINGS, Entry
from fermion_shadow_chem.experiment.limits import load_for
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import Experiment, prepare
from fermion_shadow_chem.experiment.schedule import Budget
from fermion_shadow_chem.experiment.states import named_state
from fermion_shadow_chem.protocols.ensembles.kinds import Tailored
from fermion_shadow_chem.protocols.registry import ENSEMBLES
from fermion_shadow_chem.protocols.settings import Batch
from fermion_shadow_chem.protocols.streams import STREAMS, Chunk
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.runs import identity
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
    seed: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Path:
    """Write the estimation and calibration circuits, interleaved, and return the manifest's path.

    Run each circuit as often as the manifest says, and hand the counts to ``ingest_counts``. The
    manifest also gives the circuits, shots, two-qubit gates and depth. There may be at most 100,000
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
    if not isinstance(format, str) or format not in FORMATS:
        raise InputError(f"format must be one of {', '.join(FORMATS)}; got {format!r}.")
    has_gates = isinstance(state, str | os.PathLike | cirq.AbstractCircuit)
    has_gates = has_gates or is_qiskit_circuit(state)
    if not has_gates or ((named := named_state(state)) and not named.has_gates):
        raise InputError(
            "The FCI state, like any state vector, has no gates to export. Choose the state "
            "compact, uccsd or hf, or give a circuit (as a file: Cirq JSON or OpenQASM)."
        )
    gateset = gateset or FORMATS[format].default_gateset
    options = Options.of(locals())
    FORMATS[format].check(
        gateset, None if qubits is None else distinct_qubits(options.qubits or ())
    )
    settings_of = options.method.ensemble or ENSEMBLES[ensemble or Tailored.name]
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
            experiment = prepare(load_for(molecule, options), options, _Export)
            for message in experiment.description.warnings:
                warnings.warn(message, ShadowWarning, stacklevel=3)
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
    protocol, budget = experiment.apparatus.protocol, experiment.budget
    _require_few_circuits(budget)
    assembly = experiment.setup.assembly()
    writer = FORMATS[format](assembly)
    entries = [
        Entry(f"c{i:05}", f"{CIRCUITS}/c{i:05}.{writer.suffix}", c.stream, c.start, c.repetitions)
        for i, c in enumerate(budget.chunks(1))
    ]
    by_place = {(item.stream, item.index): item for item in entries}
    sizes = []
    (folder / CIRCUITS).mkdir()

    def records(chunks: Sequence[Chunk], bar: Any) -> Iterator[Record]:
        for chunk in chunks:
            batch = protocol.draw(chunk)
            own = [by_place[chunk.stream, chunk.start + row] for row in range(chunk.size)]
            programs = writer.programs(batch, [item.name for item in own])
            for item, program in zip(own, programs, strict=True):
                (folder / item.file).write_text(program.text, encoding="ascii")
                sizes.append((program.two_qubit_gates, program.depth))
                bar.update()
            yield Record(batch, np.zeros((chunk.size, 0, protocol.n_qubits), np.uint8))

    options = identity.recorded_options(experiment.molecule, experiment.options)
    facts = {"manifest": manifest.digest(entries), "measured_qubits": writer.numbers}
    header = make_header(experiment, options, EXPORTED, **facts)
    chunks = [replace(chunk, repetitions=0) for chunk in budget.chunks(_CIRCUITS_PER_CHUNK)]
    with (
        RunWriter(folder / SETTINGS) as settings,
        tqdm(
            total=len(entries), unit="circuit", leave=False, disable=None if progress else True
        ) as bar,
    ):
        settings.write_whole(header, chunks, records(chunks, bar))
    gates, depths = np.array(sizes).T
    calibrating = sum(STREAMS[item.stream].calibrates for item in entries)
    numbers = [qubit.x for qubit in assembly.qubits if isinstance(qubit, cirq.LineQubit)]
    summary = {
        "molecule": experiment.molecule.name,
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
        "estimation_circuits": len(entries) - calibrating,
        "calibration_circuits": calibrating,
        "repetitions": budget.repetitions,
        "calibration_repetitions": budget.calibration_repetitions or budget.repetitions,
        "total_shots": sum(item.repetitions for item in entries),
        "mean_two_qubit_gates": round(float(gates.mean()), 1),
        "max_two_qubit_gates": int(gates.max()),
        "max_depth": int(depths.max()),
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
