"""The nearest 2-RDM that passes the two-positivity conditions. No Hamiltonian enters.

For any state, these three Gram matrices are positive semidefinite, and all are affine in the RDMs:

    D[pq, rs] = ⟨a†_p a†_q a_s a_r⟩,
    Q[pq, rs] = ⟨a_r a_s a†_q a†_p⟩,
    G[pq, rs] = ⟨a†_p a_q a†_s a_r⟩.

The RDMs of a state with N_α and N_β electrons are those of the sector's maximally mixed state plus
up to five *components*: a traceless 1-RDM for each spin, and a part of each spin block of D whose
contractions vanish. Written so, every trace and contraction is right by construction. Orbital
rotations mix each component only with itself, so by Schur's lemma the components stay orthogonal
under the map to (D, Q, G), and the linear step of ADMM is a division.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from numbers import Integral

import numpy as np
import scipy.sparse

from fermion_shadow_chem.errors import ConvergenceError, InputError, TooLargeError
from fermion_shadow_chem.majorana.rdm import compact, expand
from fermion_shadow_chem.support.machine import serial_blas

#: An iteration diagonalises a matrix of side n²/2, and a hundred or two iterations are usual.
MAX_MODES = 32

_PENALTY = 0.5
_HISTORY = 12


@dataclass(frozen=True)
class _Component:
    """Coordinates y move the RDMs by ``lift @ y``; ``project`` removes the forbidden directions."""

    lift: scipy.sparse.csr_array
    project: Callable[[np.ndarray], np.ndarray]


def nearest_physical_rdms(
    one: np.ndarray,
    two: np.ndarray,
    n_alpha: int,
    n_beta: int,
    *,
    tolerance: float = 1e-7,
    max_iterations: int = 20_000,
) -> tuple[np.ndarray, np.ndarray]:
    """The 2-RDM nearest to ``two`` in Frobenius norm with positive D, Q and G, and its 1-RDM.

    The set is convex and holds the RDMs of every state in the sector, so the result is never
    further from the true 2-RDM than ``two`` was. It is biased, though, and the conditions are
    necessary but not sufficient: an energy from it can still lie below the ground state's.

    Args:
        one: (n, n), ⟨a†_p a_q⟩, with spins interleaved and α even; n ≤ ``MAX_MODES``. The 2-RDM
            fixes the 1-RDM, so this is the target only for a single electron.
        two: (n, n, n, n), ⟨a†_p a†_q a_r a_s⟩.
        n_alpha: Electrons of spin α.
        n_beta: Electrons of spin β.
        tolerance: The norm of the solver's residual at which it stops. Traces, contractions
            and positivity hold to rounding error whatever it is.
        max_iterations: When to give up.

    Returns:
        The complex 1- and 2-RDMs, in the layout of the input.

    Raises:
        ConvergenceError: The solver did not reach ``tolerance``.
    """
    one, two = np.asarray(one, dtype=complex), np.asarray(two, dtype=complex)
    _check(one, two, n_alpha, n_beta)
    if not tolerance > 0 or max_iterations < 1:
        raise InputError(
            f"tolerance and max_iterations must be positive, got {tolerance} and {max_iterations}."
        )
    n = len(one)
    two = two - two.transpose(1, 0, 2, 3)
    d = compact(two.transpose(0, 1, 3, 2) - two) / 4
    target = np.concatenate([(part + part.conj().T).ravel() / 2 for part in (one, d)])
    fitted = (np.arange(len(target)) < n * n) == (n_alpha + n_beta == 1)
    with serial_blas():
        packing = _Packing(n)
        rdms, components = packing.sector(n_alpha, n_beta)
        if components:
            goal = (target if target.imag.any() else target.real) - rdms
            rdms = rdms + _solve(packing, rdms, components, goal, fitted, tolerance, max_iterations)
    rdms = rdms.astype(complex)
    return rdms[: n * n].reshape(n, n), expand(-rdms[n * n :], n, 2)


def _check(one: np.ndarray, two: np.ndarray, n_alpha: int, n_beta: int) -> None:
    if one.ndim != 2 or two.shape != (len(one),) * 4 or one.shape * 2 != two.shape:
        raise InputError(
            f"Expected RDMs of shapes (n, n) and (n, n, n, n), got {one.shape} and {two.shape}."
        )
    n = len(one)
    if n == 0 or n % 2:
        raise InputError(f"RDMs over spin orbitals have an even number of modes, got {n}.")
    if n > MAX_MODES:
        raise TooLargeError(
            f"Physical RDMs are found for up to {MAX_MODES} spin orbitals, got {n}. "
            "Choose a smaller active space, or use the RDMs as measured."
        )
    if not all(isinstance(count, Integral) and 0 <= count <= n // 2 for count in (n_alpha, n_beta)):
        raise InputError(
            f"n_alpha and n_beta must be whole numbers in 0 … {n // 2}, got {n_alpha} and {n_beta}."
        )
    if not (np.isfinite(one).all() and np.isfinite(two).all()):
        raise InputError(
            "The RDMs hold NaN or infinity. Take enough shots to estimate every element."
        )


class _Packing:
    """The RDMs as one vector: the 1-RDM, then D over rising pairs. Maps from it are sparse."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.pairs = np.array(np.triu_indices(n, 1))
        self.size = n * n + self.pairs.shape[1] ** 2
        self._rank = np.zeros((n, n), dtype=np.int64)
        self._rank[tuple(self.pairs)] = self._rank[tuple(self.pairs[::-1])] = np.arange(
            self.pairs.shape[1]
        )

    def _pick(self, places: np.ndarray, factors: np.ndarray) -> scipy.sparse.csr_array:
        rows = np.flatnonzero(factors)
        return scipy.sparse.csr_array(
            (factors[rows].astype(float), (rows, places[rows])), shape=(len(places), self.size)
        )

    def _one(self, p: np.ndarray, q: np.ndarray, where: np.ndarray) -> scipy.sparse.csr_array:
        return self._pick(p * self.n + q, where)

    def _d(self, *indices: np.ndarray) -> scipy.sparse.csr_array:
        p, q, r, s = indices
        places = self.n**2 + self._rank[p, q] * self.pairs.shape[1] + self._rank[r, s]
        return self._pick(places, np.sign(q - p) * np.sign(s - r))

    def _wedge(self, *indices: np.ndarray) -> scipy.sparse.csr_array:
        """The antisymmetrised product of the 1-RDM and the identity; its transpose contracts D."""
        p, q, r, s = indices
        direct = self._one(q, s, p == r) + self._one(p, r, q == s)
        return direct - self._one(q, r, p == s) - self._one(p, s, q == r)

    @staticmethod
    def _block(pairs: np.ndarray) -> tuple[np.ndarray, ...]:
        """p, q, r and s of every element of the square matrix over these pairs."""
        return (*np.repeat(pairs, pairs.shape[1], axis=1), *np.tile(pairs, pairs.shape[1]))

    def conditions(self) -> tuple[scipy.sparse.csr_array, np.ndarray, list[int]]:
        """The spin blocks of D, Q and G, flattened, as matrix @ rdms + constant; their sides."""
        maps, constants, sides = [], [], []
        every = np.indices((self.n, self.n)).reshape(2, -1)
        for spin in range(3):
            if (pairs := self.pairs[:, (self.pairs % 2).sum(axis=0) == spin]).size:
                side, block = pairs.shape[1], self._block(pairs)
                maps += [self._d(*block), self._d(*block) - self._wedge(*block)]
                constants += [np.zeros(side**2), np.eye(side).ravel()]
                sides += [side, side]
            pairs = every[:, every[0] % 2 - every[1] % 2 == spin - 1]
            p, q, r, s = self._block(pairs)
            maps.append(self._one(p, r, q == s) - self._d(p, s, r, q))
            constants.append(np.zeros(len(p)))
            sides.append(pairs.shape[1])
        return scipy.sparse.vstack(maps, format="csr"), np.concatenate(constants), sides

    def sector(self, *electrons: int) -> tuple[np.ndarray, list[_Component]]:
        """The maximally mixed state's RDMs, and the components in which other states differ."""
        m = self.n // 2
        mixed, components, lifts = np.zeros(self.size), [], []
        identity = np.eye(m).ravel()
        for spin in range(2):
            p, q = 2 * np.indices((m, m)).reshape(2, -1) + spin
            lifts.append(self._one(p, q, np.ones(m * m)).T)
            mixed += lifts[spin] @ identity * electrons[spin] / m
        selections = list(lifts)
        # A spin with k electrons or k holes has freedom in its RDMs up to order k.
        freedom = [min(count, m - count) for count in electrons]
        for first, second in combinations_with_replacement(range(2), 2):
            same = first == second
            pairs = self.pairs[:, (self.pairs % 2).sum(axis=0) == first + second]
            if not pairs.size:
                continue
            block = self._block(pairs)
            lift, wedge = self._d(*block).T, self._wedge(*block)
            filled = electrons[first] * (electrons[second] - same) / (m * (m - same))
            mixed += filled * (lift @ np.eye(pairs.shape[1]).ravel())
            for spin, partner in sorted({(first, second), (second, first)}):
                share = (electrons[partner] - same) / max(1, m - 2 * same)
                lifts[spin] = lifts[spin] + share * (lift @ wedge @ selections[spin])
            if min(freedom[first], freedom[second]) > same:
                components.append(_Component(lift, _remover(wedge[:, : self.n**2])))
        traceless = _remover(scipy.sparse.csr_array(identity[:, None]))
        components += [_Component(lifts[spin], traceless) for spin in range(2) if freedom[spin]]
        return mixed, components


def _remover(span: scipy.sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """The orthogonal projection away from the columns of ``span``."""
    transpose = span.T.tocsr()
    inverse = np.linalg.pinv((transpose @ span).toarray(), rcond=1e-10, hermitian=True)
    return lambda y: y - span @ (inverse @ (transpose @ y))


def _solve(
    packing: _Packing,
    mixed: np.ndarray,
    components: list[_Component],
    goal: np.ndarray,
    fitted: np.ndarray,
    tolerance: float,
    max_iterations: int,
) -> np.ndarray:
    """The allowed change to the ``mixed`` RDMs that is nearest to ``goal`` where ``fitted``."""
    conditions, constant, sides = packing.conditions()
    centre = conditions @ mixed + constant
    lift = scipy.sparse.hstack([component.lift for component in components], format="csr")
    forward = conditions @ lift
    backward = forward.T.tocsr()
    cuts = np.cumsum([component.lift.shape[1] for component in components])[:-1]

    def project(y: np.ndarray) -> np.ndarray:
        parts = zip(components, np.split(y, cuts), strict=True)
        return np.concatenate([component.project(part) for component, part in parts])

    def blocks(flat: np.ndarray) -> list[np.ndarray]:
        parts = np.split(flat, np.cumsum(np.square(sides))[:-1])
        return [part.reshape(side, side) for part, side in zip(parts, sides, strict=True)]

    # The normal equations are a multiple of the identity on each component; any vector finds it.
    probe = project(np.random.default_rng(0).normal(size=lift.shape[1]))
    image = lift.T @ (fitted * (lift @ probe)) + _PENALTY * (backward @ (forward @ probe))
    curvature = np.concatenate(
        [
            np.full(len(part), part @ result / (part @ part))
            for part, result in zip(np.split(probe, cuts), np.split(image, cuts), strict=True)
        ]
    )
    pull = lift.T @ (fitted * goal)

    def step(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One ADMM step. The positive part of ``point`` is primal, and the negative part dual."""
        positive = np.concatenate([_positive_part(block).ravel() for block in blocks(point)])
        y = project(pull + _PENALTY * (backward @ (2 * positive - point - centre))) / curvature
        return centre + forward @ y - positive, y

    y = _fixed_point(step, centre.astype(goal.dtype), tolerance, max_iterations)
    # What negative eigenvalues remain are of the size of the tolerance. A trace of the mixed
    # state removes them: its blocks are singular only where those of all states are.
    lowest = min(np.linalg.eigvalsh(block)[0] for block in blocks(centre + forward @ y))
    spectrum = np.concatenate([np.linalg.eigvalsh(block) for block in blocks(centre)])
    gap = spectrum[spectrum > 1e-10].min()
    return lift @ y * (gap / (gap - min(lowest, 0.0)))


def _positive_part(block: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(block)
    root = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return root @ root.conj().T


def _fixed_point(
    step: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    point: np.ndarray,
    tolerance: float,
    max_iterations: int,
) -> np.ndarray:
    """Iterate point += residual, with Anderson acceleration, and return the last step's answer.

    A plain step never raises the residual, so an accelerated one that does is taken back.
    """
    moves = np.zeros((_HISTORY, len(point)), dtype=point.dtype)
    changes, gram = np.zeros_like(moves), np.zeros((_HISTORY, _HISTORY))
    flat_moves, flat_changes = moves.view(float), changes.view(float)
    residual, answer = step(point)
    stored = 0
    for _ in range(max_iterations):
        if (size := np.linalg.norm(residual)) <= tolerance:
            return answer
        trial = point + residual
        if used := min(stored, _HISTORY):
            system = gram[:used, :used] + 1e-10 * (gram.trace() + size**2) * np.eye(used)
            mix = np.linalg.solve(system, flat_changes[:used] @ residual.view(float))
            trial -= (mix @ flat_moves[:used]).view(point.dtype)
        new_residual, new_answer = step(trial)
        if used and np.linalg.norm(new_residual) > size:
            stored, gram[:] = 0, 0.0
            continue
        slot = stored % _HISTORY
        changes[slot] = new_residual - residual
        moves[slot] = trial - point + changes[slot]
        stored += 1
        used = min(stored, _HISTORY)
        gram[slot, :used] = gram[:used, slot] = flat_changes[:used] @ flat_changes[slot]
        point, residual, answer = trial, new_residual, new_answer
    raise ConvergenceError(
        f"The search for physical RDMs did not converge in {max_iterations} iterations: its "
        f"residual is {np.linalg.norm(residual):.2g}, and the tolerance is {tolerance:.2g}. "
        "Take more shots, which brings the measured RDMs nearer to physical ones."
    )
