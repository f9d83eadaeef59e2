"""What the providers of all Cirq samplers share."""

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.backends.cirq.simulation import KEY
from fermion_shadow_chem.backends.jobs.provider import Gates, Provider, UnusableResultError


def bits_of(results: Sequence[cirq.Result], count: int = 1) -> list[np.ndarray]:
    if len(results) != count:
        raise UnusableResultError(
            f"{len(results)} results for {count} circuit(s). It must return one for each."
        )
    if any(KEY not in result.measurements for result in results):
        raise UnusableResultError(f"no measurement {KEY!r}. It must keep the key.")
    return [result.measurements[KEY] for result in results]


class CirqProvider(Provider):
    """Circuits are ``cirq.Circuit``s."""

    def __init__(self, sampler: Any) -> None:
        self.name = f"The sampler {type(sampler).__name__}"
        self._sampler = sampler
        kinds = {kind.__name__ for kind in type(sampler).__mro__}
        simulates = bool(kinds & {"SimulatesSamples", "StabilizerSampler", "ZerosSampler"})
        # A subclass of the user's may send its circuits anywhere.
        self.is_local = simulates and type(sampler).__module__.startswith(("cirq.", "qsimcirq."))

    def gates(self, circuit: Any) -> Gates:
        widths = [
            len(op.qubits)
            for op in circuit.all_operations()
            if not isinstance(op.gate, cirq.MeasurementGate)
        ]
        return Gates(len(widths), widths.count(2))
