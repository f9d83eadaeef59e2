"""What a referee asks of a run on a device: what ran, when, where, and with which software."""

import datetime
import importlib.metadata
import os
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.backends.jobs.backend import JobBackend
from fermion_shadow_chem.backends.qiskit.samplers import name_of
from fermion_shadow_chem.circuits import qasm, to_gateset
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.preparation import Experiment
from fermion_shadow_chem.records.header import entry
from fermion_shadow_chem.records.reader import as_run_file_error
from fermion_shadow_chem.records.returned import journal_of
from fermion_shadow_chem.results import report
from fermion_shadow_chem.runs.stored import open_run

_SDKS = (
    "cirq_google",
    "cirq_ionq",
    "qiskit",
    "qiskit_aer",
    "qiskit_braket_provider",
    "qiskit_ibm_runtime",
    "qiskit_ionq",
    "qsimcirq",
)


@dataclass(frozen=True, repr=False)
class Provenance(report.Printable):
    """The record of one run. What a file is too old for, or a simulation lacks, is None.

    Attributes:
        path: The run file.
        date: When the run began, in UTC.
        versions: Of this package, Python, the libraries and the vendors' SDKs.
        backend: The processor's name, or else the sampler's.
        qubits: The device's qubits, in the order of the measured bits.
        calibration: What the back end reported for those qubits at the start.
        sampler_options: The vendor's own changes to the circuits, such as twirling.
        circuit: The state's circuit as OpenQASM 2, which ``state=`` reads with ``spin_order``.
        spin_order: The order of the modes on the qubits of ``circuit``.
        jobs: The ids of the jobs that returned results.
        device_seconds: Their time: as billed where the service says, and else as estimated.
    """

    path: str
    date: str | None
    versions: dict[str, str]
    backend: str | None
    qubits: list[Any] | None
    calibration: dict[str, Any] | None
    sampler_options: list[str] | None
    circuit: str | None
    spin_order: str | None
    jobs: list[str]
    device_seconds: float | None

    def to_dict(self) -> dict[str, Any]:
        """What ``analyze --provenance --json`` prints."""
        return asdict(self)

    def _report(self) -> report.Report:
        facts = {
            "date": self.date,
            "back end": self.backend,
            "qubits": ", ".join(map(str, self.qubits or ())),
            "sampler's options": ", ".join(map(str, self.sampler_options or ())) or "none",
            "device time": self.device_seconds and f"{self.device_seconds:,.1f} s",
        }
        tables = [[["", ""], *([name, value or "not recorded"] for name, value in facts.items())]]
        tables.append([["", ""], *([name, str(v)] for name, v in sorted(self.versions.items()))])
        if self.calibration:
            tables.append([["", ""], ["calibration", ""], *_rows(self.calibration, "  ")])
        jobs = f"Jobs: {', '.join(self.jobs) or 'none with an id'}."
        return report.Report(f"{self.path}: provenance", tables, [jobs])  # type: ignore[arg-type]

    def __repr__(self) -> str:
        circuit = "".join(c if c.isprintable() or c == "\n" else "?" for c in self.circuit or "")
        title = f"\n\nThe state's circuit, in {self.spin_order} spin order:\n\n"
        return super().__repr__() + (title + circuit.rstrip() if circuit else "")


def _rows(table: dict[str, Any], indent: str) -> list[list[str]]:
    """A vendor's nested table, with a line for each innermost group of values."""
    rows = []
    for name, value in table.items():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, dict) and any(isinstance(v, dict) for v in item.values()):
                rows += _rows(item, f"{indent}{name} ")
                continue
            fields = dict(item) if isinstance(item, dict) else {"": item}
            label = " ".join(str(fields.pop(k)) for k in ("gate", "qubit", "qubits") if k in fields)
            words = (
                f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in fields.items()
            )
            rows.append([f"{indent}{name} {label}".rstrip(), ", ".join(words).strip()])
    return rows


def provenance(path: str | os.PathLike[str]) -> Provenance:
    """The record that a run on a sampler, or an export, keeps in its file. It holds no credential.

    Args:
        path: A run file, finished or not.

    Returns:
        The state's circuit, the date, the versions, the back end with its calibration, and the
        jobs' ids.

    Example:
        >>> import pathlib, tempfile
        >>> import fermion_shadow_chem as fsc
        >>> path = pathlib.Path(tempfile.mkdtemp(), "run.h5")
        >>> _ = fsc.estimate_energy("h2", seed=1, out=path)
        >>> "pyscf" in fsc.provenance(path).versions
        True
    """
    with open_run(path) as run, as_run_file_error(path):
        facts, journal = run.file.header.facts, journal_of(run.file)
        own = entry({"provenance": {}, **facts}, "provenance", dict)
        device = entry({"device": {}, **facts}, "device", dict)

        def stored(key: str, kind: type) -> Any:
            return entry({key: None, **own}, key, kind, None)

        return Provenance(
            path=run.file.path,
            date=stored("date", str),
            versions=entry(facts, "versions", dict) | (stored("versions", dict) or {}),
            backend=stored("backend", str) or device.get("name") or run.options.get("sampler"),
            qubits=stored("qubits", list) or device.get("qubits"),
            calibration=stored("calibration", dict),
            sampler_options=stored("sampler_options", list),
            circuit=stored("circuit", str),
            spin_order=stored("spin_order", str),
            jobs=[str(job) for job in journal.job_ids],
            device_seconds=journal.seconds or None,
        )


def device_facts(experiment: Experiment) -> dict[str, Any]:
    """The header's entries for a run on a device. A simulation has none, and no date."""
    backend, line = experiment.measurement.backend, experiment.setup.qubits
    if not backend.is_device:
        return {}
    record: dict[str, Any] = {
        "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": _sdk_versions(),
        "qubits": (backend.device or {}).get("qubits") or [str(qubit) for qubit in line],
        **_circuit(experiment),
    }
    if isinstance(backend, JobBackend):
        record |= {"backend": name_of(experiment.options.sampler), **backend.provider.record(line)}
    return {"provenance": record} | ({} if backend.device is None else {"device": backend.device})


def _sdk_versions() -> dict[str, str]:
    versions = {}
    for name in (name.replace("_", "-") for name in _SDKS if name in sys.modules):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def _circuit(experiment: Experiment) -> dict[str, str]:
    """The whole state, with the last rotation that a compact state merges into its measurement."""
    state = experiment.state
    if not state.has_gates:
        return {}
    line = cirq.LineQubit.range(state.n_modes)
    circuit = state.for_cirq(np.arange(state.n_modes) if state.modes is None else state.modes, line)
    assert isinstance(circuit, cirq.Circuit)
    try:
        gates = qasm.gates_of(to_gateset(circuit, "cz"), line)
    except InputError:  # It has noise channels of its own.
        return {}
    return {
        "circuit": qasm.version_2([gates], range(state.n_modes), "state"),
        "spin_order": "blocked" if state.is_blocked else "interleaved",
    }
