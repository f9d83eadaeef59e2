"""The values that options take, for type checkers and editors."""

from collections.abc import Sequence
from typing import Any, Literal, TypedDict

EnsembleName = Literal["clifford", "haar", "spin", "tailored"]
MitigationName = Literal["calibration", "per-term", "symmetry", "zne", "none"]
EstimatorName = Literal["best", "plain", "median-of-means"]
BackendName = Literal["fast", "cirq"]
SpinOrder = Literal["interleaved", "blocked"]
BitOrder = Literal["q0-first", "q0-last"]
Layout = Literal["ladder", "line"]
GateSet = Literal["cz", "sqrt-iswap", "ionq", "ionq-ms", "iqm", "rigetti"]


class MethodOptions(TypedDict, total=False):
    """The keywords of ``estimate_energy`` that describe the state, the noise and the method."""

    state: Any
    noise: Any
    ensemble: EnsembleName | None
    estimator: EstimatorName
    mitigation: MitigationName | None
    repetitions: int | None
    rdm_share: float | None
    rdm_order: int | None
    guess: Any
    design: Any
    references: bool
    backend: BackendName | None
    sampler: Any
    qubits: Sequence[Any] | None
    spin_order: SpinOrder | None
    bit_order: BitOrder | None
    layout: Layout | None
    gateset: GateSet | None
    noisy_preparation: bool
    batch_size: int | None
    retries: int | None
    seed: int | None
