"""Measure any state with uniform matchgates, and keep the records."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fermion_shadow_chem.backends.jobs.source import affordable
from fermion_shadow_chem.backends.measurement import Apparatus
from fermion_shadow_chem.choices import (
    BackendName,
    BitOrder,
    EnsembleName,
    EstimatorName,
    GateSet,
    MitigationName,
    SpinOrder,
)
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.experiment.choice import make_protocol
from fermion_shadow_chem.experiment.devices import choose_backend, make_setup
from fermion_shadow_chem.experiment.options import Options, whole
from fermion_shadow_chem.experiment.rounds import measured, progress_bar
from fermion_shadow_chem.experiment.schedule import Budget, chunk_circuits
from fermion_shadow_chem.experiment.states import resolve_state
from fermion_shadow_chem.protocols.registry import ENSEMBLES
from fermion_shadow_chem.results.energy import announce
from fermion_shadow_chem.results.shadow import Shadow, make_shadow
from fermion_shadow_chem.support.machine import require_memory


def _has_design(name: str) -> bool:
    return name in ENSEMBLES and ENSEMBLES[name].has_design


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

    Returns:
        The settings and outcomes, with the mitigation ready to apply.

    Example:
        >>> shadow = collect([0, 0, 1, 0], noise="depolarizing:0.1", seed=1)  # |10⟩
        >>> print(f"{shadow.rdm(1).value[0, 0].real:.1f}")
        1.0
    """
    if ensemble is None or (isinstance(ensemble, str) and _has_design(ensemble)):
        raise InputError(
            "collect takes the clifford, haar or spin ensemble. Tailoring needs a Hamiltonian: "
            "use estimate_energy."
        )
    options = Options.of(locals())
    prepared = resolve_state(state, None, options.qubits, spin_order, bit_order=bit_order)
    n, counts = prepared.n_modes, None
    if electrons is not None:
        counts = tuple(whole(count, "electrons", 0, n) for count in np.ravel(electrons).tolist())
        if len(counts) not in (1, 2) or sum(counts) > n:
            raise InputError(f"electrons must be N or (N_α, N_β) for {n} modes, got {electrons!r}.")
    kind, notes = choose_backend(options, prepared)
    announce(Diagnostics([*prepared.warnings, *notes]))
    protocol = make_protocol(options, ENSEMBLES[ensemble], prepared, electrons=counts)
    budget = Budget.of(options, protocol.ensemble, kind, protocol.n_qubits)
    per_shot = n + protocol.ensemble.setting_bytes(n) / budget.repetitions
    require_memory(
        per_shot * (budget.shots + budget.calibration_shots),
        f"A shadow of {budget.shots:,} {ensemble} shots on {n} qubits",
        "Take fewer shots, or use estimate_energy, which keeps sums only.",
    )
    apparatus = Apparatus(protocol, kind.build(make_setup(options, prepared, protocol)))
    announce(Diagnostics(apparatus.backend.notes()))
    source = apparatus.source(client)
    chunks = affordable(source, budget.chunks(chunk_circuits(protocol, kind, budget.repetitions)))
    with progress_bar(progress) as bar:
        return make_shadow(protocol, list(measured(source, chunks, bar)), estimator)
