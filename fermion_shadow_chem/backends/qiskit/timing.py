"""How long a Qiskit back end takes for a shot, and what it reports about its qubits."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from qiskit.exceptions import QiskitError

from fermion_shadow_chem.backends.jobs.provider import Gates
from fermion_shadow_chem.backends.qiskit.processor import TWO_QUBIT_GATES


def pause_between_shots(backend: Any, sampler: Any, layout: Sequence[int]) -> float | None:
    """The repetition delay, which is most of a shot on IBM's processors, and the qubits' reset."""
    execution = getattr(getattr(sampler, "options", None), "execution", None)
    delay = getattr(execution, "rep_delay", None)
    if not isinstance(delay, int | float):
        try:
            delay = backend.configuration().default_rep_delay
        except AttributeError:
            return None
    resets = backend.target.get("reset", {})
    durations = [getattr(resets.get((qubit,)), "duration", None) or 0.0 for qubit in layout]
    return delay + max(durations, default=0.0)


def gates_of(circuit: Any, backend: Any, pause: float | None) -> Gates:
    counts = circuit.count_ops()
    count = sum(number for name, number in counts.items() if name not in ("barrier", "measure"))
    two_qubit = sum(counts.get(name, 0) for name in TWO_QUBIT_GATES)
    if pause is not None:
        with suppress(QiskitError):  # A gate has no duration.
            return Gates(count, two_qubit, circuit.estimate_duration(backend.target) + pause)
    return Gates(count, two_qubit)


def calibration_of(backend: Any, layout: Sequence[int]) -> dict[str, Any] | None:
    """T₁ and T₂ of these qubits, and the error and duration of each gate on them, in seconds."""
    target, used = backend.target, set(layout)
    gates = [
        {"gate": name, "qubits": list(on), **_numbers(entry, "error", "duration")}
        for name, table in sorted(target.items())
        for on, entry in table.items()
        if on and used.issuperset(on) and _numbers(entry, "error", "duration")
    ]
    if not gates:
        return None
    properties = target.qubit_properties
    qubits = [{"qubit": q, **_numbers(properties and properties[q], "t1", "t2")} for q in layout]
    date = None
    with suppress(AttributeError, NotImplementedError):
        date = backend.properties().last_update_date.isoformat()
    return {"date": date, "qubits": qubits, "gates": gates}


def _numbers(holder: Any, *names: str) -> dict[str, float]:
    values = {name: getattr(holder, name, None) for name in names}
    return {name: float(v) for name, v in values.items() if v is not None and abs(v) < float("inf")}
