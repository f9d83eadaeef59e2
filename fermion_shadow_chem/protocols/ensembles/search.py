"""Minimise the energy's variance hᵀ J⁻¹ h over all rotations and shares, with its exact gradient.

With a point group G, the design is made of orbits: a rotation comes with its images under G, all
with one share. The search then handles one rotation an orbit and the symmetric part of d alone,
which costs up to |G|³ times less. The finished design is an ordinary one, and assumes no symmetry.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from fermion_shadow_chem.majorana.pairs import pair_indices
from fermion_shadow_chem.protocols.ensembles import bases
from fermion_shadow_chem.protocols.ensembles import design as model
from fermion_shadow_chem.protocols.ensembles.design import pack, unpack
from fermion_shadow_chem.protocols.ensembles.guesses import CIGuess

# Less than the estimator allows: the weights can still adapt to a state, the rotations cannot.
_MIXED_STATE_WEIGHT = 1e-4
_MOST_MIXED_STATE_WEIGHT = 0.2
_FEWEST_ORBITS = 10
# Symmetric bases are saddle points, so the search starts this far off them, in Cayley parameters.
_OFFSET = 0.1
# The smallest designs have poor local minima, so several starts are tried, by number of orbitals.
_TRIALS, _TRIAL_EVALUATIONS = {2: 10, 3: 4}, 70
# So do designs of few orbits. Those minima show only late, so each start is followed to its end.
_FEW_ORBITS, _MOST_SEARCHES = 8, 3
_MOST_EVALUATIONS = 1000
# The work that a search may take, in seconds of a reference processor, up to each size.
_SECONDS = {7: 6.0, 8: 15.0, 9: 30.0}


class DesignVariance:
    """The variance as a function of the free rotations' Cayley parameters and of all shares."""

    def __init__(
        self,
        one_body: np.ndarray,
        two_body: np.ndarray,
        electrons: tuple[int, int],
        guess: np.ndarray,
        random_fraction: float = 0.0,
    ) -> None:
        self._m = m = len(one_body)
        self._sector, self._guess = model.patterns(m, electrons), CIGuess(guess, m, electrons)
        self._random_fraction, self._shape = random_fraction, guess.shape
        self._mixed_weight = _MIXED_STATE_WEIGHT + _relative_spread(
            one_body, two_body, electrons, guess
        )
        suited, random = model.rotation_counts(m)
        self._total = suited + random
        generators = bases.reflections(one_body, two_body, electrons, guess)
        generators = generators[
            : max((self._total // _FEWEST_ORBITS).bit_length() - 1, 0) * (m > 4)
        ]
        order = 1 << len(generators)
        members = np.arange(order)[:, None] >> np.arange(len(generators)) & 1
        self._signs = 1 - 2 * (members @ generators & 1)
        irreps = (1 << np.arange(len(generators))) @ generators
        kinds = np.bitwise_xor(*irreps[np.array(pair_indices(m))])
        self._kept = np.equal(*kinds[np.array(pair_indices(len(kinds)))])
        self._energy = pack(model.functional(one_body, two_body, sum(electrons)))[self._kept]

        # Random rotations that stay fixed determine the rest of d, wherever the others drift.
        self._n_fixed = random // order
        self._n_free = self._total // order - self._n_fixed
        first = [np.eye(m)] * (2 if order == 1 else 1) + [bases.one_body_basis(one_body, two_body)]
        suitable = np.concatenate([first, bases.factor_bases(two_body, irreps=irreps)])
        self._bases = suitable[np.arange(self._n_free) % len(suitable)]
        self._upper = pair_indices(m, diagonal=False)

    def evaluations(self) -> int:
        """The most that one search takes."""
        return min(self._affordable(), _MOST_EVALUATIONS, 150 * self._m)

    def _affordable(self) -> int:
        """The evaluations that fit the work allowed. It is modelled, so no clock decides it."""
        m, count, unknowns = self._m, self._n_free + self._n_fixed, len(self._energy)
        (patterns, _), features = self._sector.numbers.shape, len(self._sector.mixed_mean)
        size = self._shape[0] * self._shape[1]
        each = features * unknowns * (unknowns + 2 * features + 150) + 2 * patterns * features**2
        each += size * (40 * m * m + sum(self._shape))
        operations = count * each + unknowns**3 + 10 * (self._n_free * m * m) ** 2
        return int(_SECONDS[min(max(m, 7), 9)] * 35e9 / operations)

    def run(self) -> tuple[np.ndarray, np.ndarray]:
        """The rotations and their shares."""
        rng = np.random.default_rng(0)
        x = self.start(rng)
        if trials := _TRIALS.get(self._m):
            starts = [x, *(self._initial(rng) for _ in range(trials - 1))]
            found = [_minimise(self.log_variance, start, _TRIAL_EVALUATIONS) for start in starts]
            x = min(found, key=lambda pair: pair[1])[0]
        starts, order = [x], len(self._signs)
        if order > 1 and self._n_free < _FEW_ORBITS:
            count = min(self._affordable() // self.evaluations(), _MOST_SEARCHES)
            starts += [self._initial(rng) for _ in range(count - 1)]
        found = [_minimise(self.log_variance, start, self.evaluations()) for start in starts]
        orbitals, shares, _ = self._unfold(min(found, key=lambda pair: pair[1])[0])
        orbitals = (orbitals[:, None] * self._signs[:, None, :]).reshape(-1, self._m, self._m)
        rest = self._total - len(orbitals)
        shares = np.r_[np.repeat(shares / order, order), [model.EVEN_SHARE / self._total] * rest]
        return np.r_[orbitals, bases.random_rotations(rest, self._m, rng)], shares / shares.sum()

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the fixed rotations, and a point from which to set out."""
        self._origin = np.r_[self._bases, bases.random_rotations(self._n_fixed, self._m, rng)]
        return self._initial(rng)

    def _initial(self, rng: np.random.Generator) -> np.ndarray:
        angles = rng.normal(scale=_OFFSET, size=self._n_free * len(self._upper[0]))
        amplitudes = np.where(np.arange(len(self._origin)) < self._n_free, 1.0, 0.3)
        return np.r_[angles, amplitudes / np.linalg.norm(amplitudes)]

    def _unfold(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rotations (I − K)⁻¹(I + K) U₀, shares, and (I − K)⁻¹."""
        count, identity = len(self._origin), np.eye(self._m)
        generator = np.zeros((self._n_free, self._m, self._m))
        generator[:, *self._upper] = x[:-count].reshape(self._n_free, -1)
        resolvent = np.linalg.inv(identity - generator + generator.transpose(0, 2, 1))
        orbitals = self._origin.copy()
        orbitals[: self._n_free] = (2 * resolvent - identity) @ orbitals[: self._n_free]
        return orbitals, model.shares_of(x[-count:] ** 2), resolvent

    def log_variance(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient."""
        orbitals, shares, resolvent = self._unfold(x)
        means, covariances = self._guess.moments(orbitals)
        covariances = model.regularised_covariances(
            means, covariances, self._sector, self._random_fraction, self._mixed_weight
        )
        maps = model.feature_maps(orbitals, self._kept)
        try:
            problem = model.LeastSquares(maps, covariances, shares)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros_like(x)
        dual = problem.solve(self._energy)
        variance = max(float(self._energy @ dual), 1e-300)
        # With c_s = Σ_s⁻¹ A_s y and y = J⁻¹ h: dV = −Σ_s d[w_s (2 c_s·A_s y − c_sᵀ Σ_s c_s)].
        c = problem.coefficients(dual[:, None])[..., 0] / shares[:, None]
        gains = np.sum(c * (maps @ dual), axis=1)
        amplitudes = x[-len(shares) :]
        norm = amplitudes @ amplitudes
        by_share = amplitudes / norm * (gains @ amplitudes**2 / norm - gains)
        by_share *= 2 * (1 - model.EVEN_SHARE)

        free, fraction = slice(self._n_free), self._random_fraction + model.MIN_RANDOM_FRACTION
        centres = np.sum(c * (means - fraction * (means - self._sector.mixed_mean)), axis=1)
        local = self._guess.cost_gradient(orbitals[free], c[free], centres[free])
        local -= 2 * self._signal_gradient(orbitals[free], c[free], dual)
        local *= shares[free, None, None]
        by_angle = 2 * resolvent.transpose(0, 2, 1) @ local @ resolvent
        by_angle = (by_angle - by_angle.transpose(0, 2, 1))[:, *self._upper]
        return np.log(variance), np.concatenate([by_angle.ravel(), by_share]) / variance

    def _signal_gradient(self, orbitals: np.ndarray, c: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """d(c·A y)/dK for U → (I + K) U."""
        whole, table = np.zeros(len(self._kept)), np.zeros_like(orbitals)
        whole[self._kept], table[:, *pair_indices(self._m)] = dual, c
        pull = (table + table.transpose(0, 2, 1)) @ model.projectors(orbitals) @ unpack(whole)
        return 2 * (unpack(pull) @ orbitals[..., None])[..., 0] @ orbitals.transpose(0, 2, 1)


def _relative_spread(
    one_body: np.ndarray, two_body: np.ndarray, electrons: tuple[int, int], guess: np.ndarray
) -> float:
    """The variance of H in the guess over that in a random state, up to a limit.

    A guess that is far from every eigenstate is trusted that much less.
    """
    from pyscf.fci import direct_spin1

    m = len(one_body)
    absorbed = direct_spin1.absorb_h1e(one_body, two_body, m, electrons, 0.5)

    def spread(state: np.ndarray) -> float:
        parts = np.array([state.real, state.imag]) / np.linalg.norm(state)
        images = np.array([direct_spin1.contract_2e(absorbed, p, m, electrons) for p in parts])
        return float(np.sum((images - np.vdot(parts, images) * parts) ** 2))

    random = spread(np.random.default_rng(0).choice([-1.0, 1.0], guess.shape))
    return min(spread(guess) / max(random, 1e-300), _MOST_MIXED_STATE_WEIGHT)


def _minimise(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]], x: np.ndarray, evaluations: int
) -> tuple[np.ndarray, float]:
    """BFGS with backtracking and Powell's damping.

    The curvatures are so unequal that SciPy's L-BFGS needs several times the evaluations, and its
    BFGS multiplies whole matrices in every step.
    """
    value, gradient = function(x)
    inverse = np.asfortranarray(0.03 * np.eye(len(x)))
    length = 1 / max(float(np.linalg.norm(gradient)), 1.0)
    for _ in range(evaluations):
        step = blas.dsymv(-length, inverse, gradient)
        if (fall := -gradient @ step) < 1e-9:
            break
        trial, following = function(x + step)
        if not trial <= value - 1e-4 * fall:
            length *= max(0.1, min(fall / (2 * (trial - value + fall)), 0.5))
            continue
        change = following - gradient
        if step @ change < 0.1 * (modelled := length * fall):
            weight = 0.9 * modelled / (modelled - step @ change)
            change = weight * change - (1 - weight) * length * gradient
        image, curvature = blas.dsymv(1.0, inverse, change), step @ change
        other = (1 + change @ image / curvature) / 2 * step - image
        inverse = blas.dsyr2(1 / curvature, step, other, a=inverse, overwrite_a=True)
        x, value, gradient, length = x + step, trial, following, min(1.0, 3 * length)
    return x, value
