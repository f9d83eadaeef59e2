"""Measure any state with uniform matchgates, and keep the records."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from fermion_shadow_chem.choices import (
    BackendName,
    BitOrder,
    EnsembleName,
    EstimatorName,
    GateSet,
    MitigationName,
    SpinOrder,
)
from fermion_shadow_chem.experiment.shadows import ShadowOptions
from fermion_shadow_chem.results.shadow import Shadow
from fermion_shadow_chem.runs.saving import take_run


def collect(
    state: Any,
    *,
    noise: Any = None,
    ensemble: EnsembleName = "clifford",
    estimator: EstimatorName = "best",
    mitigation: MitigationName = "calibration",
    shots: int | None = None,
    calibration_shots: int | None = None,
    settings: int | None = None,
    repetitions: int | None = None,
    electrons: int | tuple[int, int] | None = None,
    backend: BackendName | None = None,
    sampler: Any = None,
    qubits: Sequence[Any] | None = None,
    spin_order: SpinOrder | None = None,
    bit_order: BitOrder | None = None,
    gateset: GateSet | None = None,
    noisy_preparation: bool = False,
    batch_size: int | None = None,
    retries: int | None = None,
    max_device_seconds: float | None = None,
    seconds_per_shot: float | None = None,
    prices: Mapping[str, float] | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
) -> Shadow:
    """Collect a classical shadow, to read observables, k-RDMs and overlaps from.

    All records stay in memory: 7n bytes a shot on n qubits, or 32n² with "haar". The arguments are
    those of ``estimate_energy``, except:

    Args:
        state: A state vector, a ``GaussianState`` (of up to 512 modes) or a ``cirq.Circuit``.
        ensemble: "clifford", "haar" or "spin".
        electrons: For symmetry mitigation, the state's N or (N_α, N_β).
        out: Save the shots as they come. The same call resumes, and ``load_shadow`` reads them.

    Returns:
        The settings and outcomes, with the mitigation ready to apply.

    Example:
        >>> shadow = collect([0, 0, 1, 0], noise="depolarizing:0.1", seed=1)  # |10⟩
        >>> print(f"{shadow.rdm(1).value[0, 0].real:.1f}")
        1.0
    """
    options, seeded = ShadowOptions.of(locals()), seed is not None
    return take_run(
        None, options, out, seeded=seeded, overwrite=overwrite, client=client, progress=progress
    )
