"""An experiment as a run file's header, and back."""

import importlib.metadata
import os
import platform
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

from fermion_shadow_chem import __version__
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.estimation.method import ESTIMATORS
from fermion_shadow_chem.estimation.tally import MAX_REPETITIONS
from fermion_shadow_chem.experiment.preparation import Description, Experiment
from fermion_shadow_chem.experiment.states import named_state
from fermion_shadow_chem.experiment.summary import CircuitSummary
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.records.checks import require
from fermion_shadow_chem.records.header import Header, entry
from fermion_shadow_chem.records.reader import RunReader, as_run_file_error
from fermion_shadow_chem.records.returned import ReturnedShots

#: How a file came about: by ``estimate_energy``, as an export's settings, or from its counts.
MEASURED, EXPORTED, INGESTED = "measured", "exported", "ingested"
_LIBRARIES = ("cirq-core", "h5py", "numba", "numpy", "openfermion", "pyscf", "scipy")


def make_header(
    experiment: Experiment, options: dict[str, Any], origin: str, **more: Any
) -> Header:
    description = experiment.description
    facts = {
        "origin": origin,
        "options": options,
        "description": {
            "state": description.state,
            "noise": list(description.noise),
            "backend": description.backend,
            "ensemble_reason": description.ensemble_reason,
            "hf_energy": _real(description.hf_energy),
            "fci_energy": _real(description.fci_energy),
            "state_energy": _real(description.state_energy),
            "notes": list(description.notes),
            "circuit": None if description.circuit is None else asdict(description.circuit),
            "in_sector": bool(description.in_sector),
            "unmitigated_preparation": bool(description.unmitigated_preparation),
        },
        "warnings": list(description.warnings),
        "versions": {"fermion-shadow-chem": __version__, "python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in _LIBRARIES},
    }
    arrays = {} if experiment.molecule is None else experiment.molecule.to_arrays()
    return Header(experiment.measurement.protocol, arrays, facts | more)


@dataclass(frozen=True, eq=False)
class StoredRun:
    """An open run file, with its header checked and turned into an experiment's objects."""

    file: RunReader
    origin: str
    molecule: Molecule | None
    description: Description
    options: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def protocol(self) -> Protocol:
        return self.file.header.protocol

    @cached_property
    def returned(self) -> ReturnedShots:
        """Its shots, with those in the journal. The file must be open for the first call."""
        return ReturnedShots(self.file)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def progress(self) -> str:
        """For example "1,000 of 4,000 shots"."""
        planned = sum(chunk.shots for chunk in self.file.chunk_table.chunks)
        return f"{self.returned.shots:,} of {planned:,} shots"


def open_run(path: str | os.PathLike[str]) -> StoredRun:
    file = RunReader(path)
    try:
        with as_run_file_error(file.path):
            return _interpret(file)
    except BaseException:
        file.close()
        raise


def _interpret(file: RunReader) -> StoredRun:
    facts, protocol = file.header.facts, file.header.protocol
    molecule = None
    if protocol.reference is not None:
        molecule = Molecule.from_arrays(file.header.molecule)
        sizes = (molecule.n_qubits, (molecule.n_alpha, molecule.n_beta))
        fits = sizes == (protocol.n_modes, protocol.electrons)
        require(fits, "its molecule does not fit its qubits")
    origin, options = entry(facts, "origin", str), entry(facts, "options", dict)
    require(origin in (MEASURED, EXPORTED, INGESTED), f"its origin {origin!r} is unknown")
    least, most = (0, 0) if origin == EXPORTED else (1, MAX_REPETITIONS)
    repeated = all(least <= chunk.repetitions <= most for chunk in file.chunk_table.chunks)
    require(repeated, "a chunk has an impossible number of repetitions")
    require(entry(options, "estimator", str) in ESTIMATORS, "its estimator is unknown")
    require(entry(options, "seed", int) == protocol.seed, "it has two different seeds")
    entry(options, "target", float, None)
    table = entry(facts, "description", dict)
    # The first release did not store these entries.
    table = {
        "circuit": None,
        "in_sector": bool(
            named_state(table.get("state")) and molecule and molecule.conserves_spin_z
        ),
        "unmitigated_preparation": False,
        **table,
    }
    size = entry(table, "circuit", dict, None)
    description = Description(
        state=entry(table, "state", str),
        noise=_texts(table, "noise"),
        backend=entry(table, "backend", str),
        ensemble_reason=entry(table, "ensemble_reason", str),
        hf_energy=entry(table, "hf_energy", None if molecule is None else float),
        fci_energy=entry(table, "fci_energy", float, None),
        state_energy=entry(table, "state_energy", float, None),
        notes=_texts(table, "notes"),
        circuit=None if size is None else _circuit_summary(size),
        in_sector=entry(table, "in_sector", bool),
        unmitigated_preparation=entry(table, "unmitigated_preparation", bool),
        warnings=_texts(facts, "warnings"),
    )
    return StoredRun(file, origin, molecule, description, options, description.warnings)


def _circuit_summary(table: Any) -> CircuitSummary:
    return CircuitSummary(
        entry(table, "state_cz", int),
        entry(table, "measurement_cz", int),
        entry(table, "depth", int),
        entry(table, "distance_from_fci", float, None),
    )


def _real(value: float | None) -> float | None:
    return None if value is None else float(value)


def _texts(table: Any, key: str) -> tuple[str, ...]:
    values = entry(table, key, list)
    require(all(isinstance(value, str) for value in values), f"its {key} are not texts")
    return tuple(values)
