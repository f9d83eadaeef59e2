"""From any orbitals down to a local minimum of the restricted Hartree–Fock energy.

Orbitals are the columns of a matrix: doubly occupied, singly occupied, then empty. A step turns
them by exp(κ), where κ[p,i] = −κ[i,p] mixes orbitals of different occupation.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

# Hartree per square radian. Rotations that a symmetry makes free come out within this of zero.
UNSTABLE = -1e-6
ACCEPTED_GRADIENT = 2e-6
_TARGET_GRADIENT = 1e-11
_MAX_INSTABILITIES = 8


@dataclass(frozen=True, eq=False)
class Solution:
    """A determinant, the norm of its orbital gradient, and the lowest eigenvalue of its Hessian."""

    orbitals: np.ndarray
    energy: float
    gradient: float
    curvature: float

    @property
    def stationary(self) -> bool:
        return self.gradient < ACCEPTED_GRADIENT

    @property
    def stable(self) -> bool:
        return self.stationary and self.curvature > UNSTABLE


class Minimiser(Protocol):
    electrons: tuple[int, int]
    #: How many starts to try: if they agree, if they disagree, and at most.
    starts: tuple[int, int, int]
    #: A minimum whose curvature is below this, in hartree, is compared with other starts.
    soft: float

    def examine(self, orbitals: np.ndarray) -> Solution: ...

    def descend(self, orbitals: np.ndarray) -> Solution: ...

    def canonical(self, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


def occupations(n_orbitals: int, electrons: tuple[int, int]) -> np.ndarray:
    """Shape (2, orbitals): ones for the α and for the β electrons."""
    return (np.arange(n_orbitals) < np.array(electrons)[:, None]).astype(float)


def turned(orbitals: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """``orbitals`` times exp(angles − anglesᵀ)."""
    from scipy.linalg import expm

    return orbitals @ expm(angles - angles.T)


def _diagonalised(
    orbitals: np.ndarray, fock: np.ndarray, electrons: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The same determinant, with ``fock`` diagonal within each occupation; and that diagonal."""
    blocks = np.split(orbitals, sorted(electrons), axis=1)
    solved = [np.linalg.eigh(block.T @ fock @ block) for block in blocks]
    columns = [block @ vectors for block, (_, vectors) in zip(blocks, solved, strict=True)]
    return np.hstack(columns), np.concatenate([levels for levels, _ in solved])


class DenseNewton:
    """Newton's method in a trust region, with the whole Hessian, for a few dozen functions.

    PySCF's Newton solver and stability test never form the Hessian, and take 6 to 14 times as
    long for a start of HF, N2 or O2 in a small basis. `PyscfNewton` uses them for large bases.
    """

    soft = 0.6

    def __init__(
        self, one: np.ndarray, two: np.ndarray, electrons: tuple[int, int], max_steps: int
    ) -> None:
        n = len(one)
        self.electrons, self.starts = electrons, (7, 28, 48) if n <= 24 else (4, 10, 16)
        self._one, self._two, self._max_steps = one, two, max_steps

    def examine(self, orbitals: np.ndarray) -> Solution:
        energy, gradient, hessian = self._derivatives(orbitals)
        lowest = np.linalg.eigvalsh(hessian).min(initial=np.inf)
        return Solution(orbitals, energy, float(np.linalg.norm(gradient)), float(lowest))

    def descend(self, orbitals: np.ndarray) -> Solution:
        p, i, _ = self._rotations(orbitals)
        radius, angles = 0.5, np.zeros((orbitals.shape[1],) * 2)
        for _ in range(self._max_steps):
            energy, gradient, hessian = self._derivatives(orbitals)
            values, vectors = np.linalg.eigh(hessian)
            slopes = gradient @ vectors
            if values.min(initial=0) <= UNSTABLE and abs(slopes[0]) < 1e-9:
                slopes[0] = 1e-9  # On a saddle point, either way leads down.
            if np.linalg.norm(slopes) < _TARGET_GRADIENT:
                break
            rounding = 1e-14 * max(1.0, abs(energy))
            while True:
                step = _trust_step(slopes, values, radius)
                angles[p, i] = vectors @ step
                trial = turned(orbitals, angles)
                expected = -step @ (slopes + values * step / 2)
                gain = energy - self._energy_and_fock(trial)[0] + rounding
                if gain < expected / 4:
                    radius = float(np.linalg.norm(step)) / 3
                elif gain > 3 * expected / 4:
                    radius = min(1.0, 2 * radius)
                if gain > 0 or radius < 1e-12:
                    break
            orbitals = trial
            if expected < 1e-4 * rounding:
                break
        return self.examine(orbitals)

    def canonical(self, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fock = self._energy_and_fock(orbitals)[1].mean(axis=0)
        return _diagonalised(orbitals, fock, self.electrons)

    def _rotations(self, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pairs (p, i) that change the determinant, and n_i − n_p for each spin."""
        filled = occupations(orbitals.shape[1], self.electrons)
        p, i = np.nonzero(filled.sum(axis=0)[:, None] < filled.sum(axis=0))
        return p, i, filled[:, i] - filled[:, p]

    def _energy_and_fock(self, orbitals: np.ndarray) -> tuple[float, np.ndarray]:
        n = len(orbitals)
        densities = np.array([orbitals[:, :k] @ orbitals[:, :k].T for k in self.electrons])
        coulomb = (self._two.reshape(n * n, -1) @ densities.sum(axis=0).ravel()).reshape(n, n)
        # (pq|rs) D[q,r], as one product for each p.
        exchange = (densities.reshape(2, -1) @ self._two.reshape(n, n * n, n)).swapaxes(0, 1)
        fock = self._one + coulomb - exchange
        return float(np.vdot(densities, self._one + fock)) / 2, fock

    def _derivatives(self, orbitals: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        energy, fock = self._energy_and_fock(orbitals)
        fock = orbitals.T @ fock @ orbitals
        p, i, weights = self._rotations(orbitals)
        n, m = orbitals.shape
        two = orbitals[:, : self.electrons[0]].T @ self._two.reshape(n, -1)
        two = orbitals.T @ two.reshape(-1, n, n * n)
        two = (orbitals.T @ two.reshape(-1, n, n) @ orbitals).reshape(-1, m, m, m)
        gradient = 2 * (weights * fock[:, p, i]).sum(axis=0)

        q, j, p, i = p, i, p[:, None], i[:, None]
        total = weights.sum(axis=0)
        hessian = 4 * np.outer(total, total) * two[i, p, j, q]
        hessian -= 2 * (weights.T @ weights) * (two[i, j, p, q] + two[i, q, j, p])
        for f, weight in zip(fock, weights, strict=True):
            # The commutator of the Fock matrix with one rotation, at the place of the other.
            half = f[p, q] * (i == j) - f[i, q] * (p == j) - f[i, j] * (p == q) + f[p, j] * (i == q)
            hessian += half * weight + (half * weight).T
        return energy, gradient, hessian


def _trust_step(slopes: np.ndarray, values: np.ndarray, radius: float) -> np.ndarray:
    """The minimum of slopes·x + ½ values·x² within about ``radius``."""
    # The small shift keeps the step from wandering along rotations that cost nothing.
    shifted = values - min(0.0, values[0]) + 1e-2 * np.linalg.norm(slopes) + 1e-9
    while (length := np.linalg.norm(step := -slopes / shifted)) > 1.05 * radius:
        shifted = shifted + (length / radius - 1) * length**2 / (step**2 / shifted).sum()
    return step


class PyscfNewton:
    """PySCF's second-order solver and orbital Hessian, on a mean field without symmetry."""

    starts, soft = (2, 3, 6), 0.2

    def __init__(self, field: Any, electrons: tuple[int, int], max_steps: int) -> None:
        self.electrons, self._field, self._max_steps = electrons, field, max_steps

    def examine(self, orbitals: np.ndarray) -> Solution:
        return self._examine(orbitals)[0]

    def descend(self, orbitals: np.ndarray) -> Solution:
        from pyscf.scf.hf import uniq_var_indices

        filled = self._occupations(orbitals)
        for _ in range(_MAX_INSTABILITIES):
            with suppress(np.linalg.LinAlgError, RuntimeError):
                solver = second_order(self._field, self._max_steps // 4)
                solver.kernel(orbitals, filled)
                orbitals = solver.mo_coeff[:, np.argsort(-solver.mo_occ, kind="stable")]
            solution, direction = self._examine(orbitals)
            if solution.stable:
                break
            if solution.curvature <= UNSTABLE:
                angles = np.zeros((len(filled),) * 2)
                angles[uniq_var_indices(filled)] = 0.5 * direction
                orbitals = turned(solution.orbitals, angles)
        return solution

    def canonical(self, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        density = self._field.make_rdm1(orbitals, self._occupations(orbitals))
        return _diagonalised(orbitals, np.asarray(self._field.get_fock(dm=density)), self.electrons)

    def _occupations(self, orbitals: np.ndarray) -> np.ndarray:
        return occupations(orbitals.shape[1], self.electrons).sum(axis=0)

    def _examine(self, orbitals: np.ndarray) -> tuple[Solution, np.ndarray]:
        """`SCF.stability` does the same, but keeps the eigenvalue to itself."""
        from pyscf import lib
        from pyscf.soscf import newton_ah

        field, filled = self._field, self._occupations(orbitals)
        density = field.make_rdm1(orbitals, filled)
        potential = field.get_veff(field.mol, density)
        energy = float(field.energy_elec(density, vhf=potential)[0])
        make = newton_ah.gen_g_hop_rohf if field.istype("ROHF") else newton_ah.gen_g_hop_rhf
        fock = field.get_fock(vhf=potential, dm=density)
        gradient, product, diagonal = make(field, orbitals, filled, fock)
        if not len(gradient):
            return Solution(orbitals, energy, 0.0, np.inf), gradient
        # A random start has a part in every irrep.
        start = np.random.default_rng(0).normal(size=len(gradient))
        start /= (diagonal - diagonal.min() + 0.2) ** 3
        value, vector = lib.davidson(
            product,
            start / np.linalg.norm(start),
            lambda residual, value, _: residual / (np.maximum(diagonal - value, 0) + 0.05),
            tol=1e-6,
            max_space=30,
            verbose=0,
        )
        # PySCF's gradient and Hessian are half the derivatives of the energy.
        return Solution(orbitals, energy, 2 * float(np.linalg.norm(gradient)), 2 * value), vector


def second_order(field: Any, max_cycles: int) -> Any:
    """PySCF's Newton solver, with the tolerances that it needs to reach a gradient of 10⁻⁷."""
    solver = field.newton()
    solver.conv_tol_grad, solver.max_cycle = 1e-7, max_cycles
    solver.ah_conv_tol, solver.ah_lindep = 1e-18, 1e-20
    return solver
