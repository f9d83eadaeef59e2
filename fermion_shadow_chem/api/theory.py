"""The paper's exact variances and rigorous sample sizes, for any even operator.

They describe the plain estimator with clifford or haar settings, one shot to a setting.
``fidelities`` is B_0, B_1, …: a noise model's ``fidelities(n)``, or a shadow's measured ones.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fermion_shadow_chem.circuits.checks import unit_vector
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation import bounds
from fermion_shadow_chem.estimation.observables import to_observable
from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.experiment.options import whole
from fermion_shadow_chem.experiment.states import MAX_MODES
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.monomials import exact_moments

_Fidelities = Sequence[float] | Sequence[Estimate] | np.ndarray


def _numbers(fidelities: _Fidelities) -> np.ndarray:
    try:
        values = np.array([b.value if isinstance(b, Estimate) else b for b in fidelities], float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or abs(values[0] - 1) > 1e-9:
        raise InputError(
            f"fidelities must be the numbers B_0 = 1, B_1, B_2, …, got {fidelities!r}. Use a noise "
            "model's fidelities(n), a shadow's fidelities, or ones for no noise."
        )
    return values


def theorem_bounds(
    operator: Any,
    n_modes: int,
    fidelities: _Fidelities,
    *,
    error: float,
    failure_probability: float = 0.05,
    n_observables: int = 1,
) -> bounds.SampleBounds:
    """Theorem 1: shots with which the median of means is within ``error`` of ⟨H⟩ in any state.

    Args:
        operator: H, any even operator that ``Shadow.expectation`` takes.
        n_modes: n.
        fidelities: B_0 … B_j at least, where j is H's highest Majorana degree, or n if less.
        error: The absolute error allowed. It is split between estimation and calibration so that
            the total number of shots is least.
        failure_probability: The chance with which the guarantee may fail.
        n_observables: For a guarantee on this many observables at once, whose degrees are among
            H's and whose variance and norm are at most H's.

    Returns:
        The batches and shots for estimation and for calibration.

    Raises:
        NoiseNotInvertibleError: B_k is zero for a degree 2k of H.

    Example:
        >>> from openfermion import FermionOperator
        >>> theorem_bounds(FermionOperator("0^ 0"), 2, [1, 0.9, 0.9], error=0.1).R_e > 1000
        True
    """
    n = whole(n_modes, "n_modes", 1, MAX_MODES)
    return bounds.sample_bounds(
        to_observable(operator, n),
        n,
        _numbers(fidelities),
        error=error,
        failure_probability=failure_probability,
        n_observables=n_observables,
    )


def estimator_variance(
    operator: Any,
    n_modes: int,
    fidelities: _Fidelities,
    *,
    state: np.ndarray | GaussianState | None = None,
) -> float:
    """E|v̂ − ⟨H⟩|² of one mitigated shot, when the fidelities are known exactly.

    Args:
        operator: H, any even operator that ``Shadow.expectation`` takes.
        n_modes: n.
        fidelities: As for ``theorem_bounds``.
        state: A state vector or a ``GaussianState``, for the exact variance in that state.
            Without one, the result is a bound for every state. A vector takes all its moments up
            to twice H's degree, and a Gaussian state one Pfaffian for each pair of H's terms.

    Returns:
        The variance, in the square of H's unit.

    Example:
        >>> from openfermion import FermionOperator
        >>> round(estimator_variance(FermionOperator("0^ 0"), 2, [1, 1, 1], state=[1, 0, 0, 0]), 6)
        0.5
    """
    n = whole(n_modes, "n_modes", 1, MAX_MODES)
    observable, b = to_observable(operator, n), _numbers(fidelities)
    if state is None:
        return bounds.variance_bound(observable, n, b)
    if not isinstance(state, GaussianState):
        moments = exact_moments(unit_vector(state, n), min(n, max(2 * observable.order, 1)))
        return bounds.variance_bound(observable, n, b, moments)
    if state.n_modes != n:
        raise InputError(f"The state has {state.n_modes} modes, but n_modes is {n}.")
    return bounds.gaussian_variance(observable, b, state.covariance)


def calibration_second_moment(n_modes: int, k: int, fidelities: _Fidelities) -> float:
    """E[f̂_2k²] of one calibration shot, whose mean is f_2k = B_k C(n,k) / C(2n,2k).

    Args:
        n_modes: n.
        k: Half the Majorana degree.
        fidelities: B_0 … B_j at least, where j = 2 min(k, n − k).

    Returns:
        The second moment.

    Example:
        >>> round(calibration_second_moment(2, 1, [1, 1, 1]), 6)
        0.333333
    """
    n = whole(n_modes, "n_modes", 1, MAX_MODES)
    return bounds.second_moment(n, whole(k, "k", 0, MAX_MODES), _numbers(fidelities))
