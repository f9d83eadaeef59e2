"""The values that options take, for type checkers and editors."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

EnsembleName = Literal["clifford", "haar", "spin", "tailored"]
MitigationName = Literal["calibration", "per-term", "symmetry", "zne", "pure-state", "none"]
EstimatorName = Literal["best", "plain", "median-of-means"]
BackendName = Literal["fast", "cirq"]
SpinOrder = Literal["interleaved", "blocked"]
BitOrder = Literal["q0-first", "q0-last"]
Layout = Literal["ladder", "line"]
CircuitFormatName = Literal["qasm", "qasm3", "braket", "cirq-json"]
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
    max_cz: int | None
    tolerance: float | None
    gateset: GateSet | None
    noisy_preparation: bool
    batch_size: int | None
    retries: int | None
    max_device_seconds: float | None
    seconds_per_shot: float | None
    prices: Mapping[str, float] | None
    seed: int | None


class _ShotOptions(MethodOptions, total=False):
    shots: int | None
    calibration_shots: int | None
    target: float | None
    settings: int | None


class RunOptions(_ShotOptions, total=False):
    """The keywords of ``estimate_energy``, without those that save the run."""

    client: Any
    progress: bool


class SavedRunOptions(RunOptions, total=False):
    """All keywords of ``estimate_energy``."""

    out: str | os.PathLike[str] | None
    overwrite: bool


class ScanOptions(_ShotOptions, total=False):
    """The keywords that ``scan`` applies to every point."""

    basis: str | None
    charge: int | None
    multiplicity: int | None
    active: tuple[int | tuple[int, int], int] | None
    active_orbitals: str | Sequence[int] | Sequence[str] | None
    orbital_order: Literal["given", "sorted"] | None
    frozen_core: bool
    unit: Literal["angstrom", "bohr"] | None
    ecp: str | None
    electrons: int | None
    root: int | None
    optimize_orbitals: bool
    round_shots: int | None
    max_rounds: int
    mcpdft: str | None
    nevpt2: bool
    tccsd: bool
    afqmc: bool
    afqmc_target: float | None
    frozen: int | None
    ionization: bool
    with_core: bool
    excitations: int | None
