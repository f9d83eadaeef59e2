"""One round of CASSCF: lower the energy of measured RDMs by rotating the orbitals.

Noise can make a measured occupation negative, and the energy then falls without limit as that
orbital turns into the highest virtual one. Each rotation is therefore held back by a penalty as
large as the noise in its curvature. The penalty vanishes with the step, so it does not move the
point of convergence.
"""

from collections.abc import Iterable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.correlation.casscf.energy import OrbitalEnergy
from fermion_shadow_chem.correlation.fluctuations import draw_noise
from fermion_shadow_chem.correlation.rdms import density_matrices
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate

_GRADIENT_DRAWS = 200
_CURVATURE_DRAWS = 6
_ALTERNATIVES = 8
# The penalty, in standard errors of the curvature, and its least value in hartree per radian².
_PENALTY = 2.5
_LEAST_PENALTY = 1e-5
# In radians: the longest Newton step, and the farthest that one set of RDMs is trusted.
_LONGEST_STEP = 0.3
_LONGEST_PATH = 1.5
_MOST_STEPS = 30
_MOST_BACKTRACKS = 8
# The search for a lower minimum: how many modes, how far in radians, and what it must gain, in
# standard errors and in hartree.
_SOFT_MODES = 2
_TRIAL_ANGLE = 0.8
_SIGNIFICANCE = 3.0
_LEAST_DROP = 1e-6
# In hartree: energies closer than this count as equal.
_NEGLIGIBLE = 1e-10


class Relaxation:
    """What one measurement says of the orbitals.

    A gradient g is sized by ½ gᵀH⁻¹g, the energy in hartree that a Newton step would gain. That is
    done twice: for the rotations that change the active space, and for all.

    Args:
        molecule: The molecule, in the orbitals that were measured in.
        field: Its PySCF mean field.
        y: Its measured spin-free RDMs.
        rng: Redraws their noise.

    Attributes:
        gradient: (2,), the sizes of the measured gradient.
        noise: (draws, 2), the sizes of gradients that are redrawn noise alone.
        coefficients: The orbitals of the nearest minimum, laid out as ``Molecule.mo_coeff``.
    """

    def __init__(
        self, molecule: Molecule, field: Any, y: PropagatedEstimate, rng: np.random.Generator
    ) -> None:
        self._surface_at = partial(
            OrbitalEnergy, field, n_core=molecule.n_core, n_active=molecule.n_orbitals
        )
        self._rdms = density_matrices(y.value)
        self._redrawn = density_matrices(y.value + draw_noise(y, _GRADIENT_DRAWS, rng))
        start = self._surface_at(molecule.mo_coeff)
        hessian, penalty = self._curvature(start)
        gradient, outer = start.gradient(*self._rdms), start.external
        vectors = np.vstack([gradient, start.gradient(*self._redrawn) - gradient])
        block, moves = np.ix_(outer, outer), np.zeros((2, *vectors.shape))
        model, outer_model = _Model(hessian, penalty), _Model(hessian[block], penalty[block])
        moves[0][:, outer], moves[1] = outer_model.solve(vectors[:, outer]), model.solve(vectors)
        sizes = np.sum(moves * vectors, axis=2).T / 2
        self.gradient, self.noise = sizes[0], sizes[1:]
        self._saddle, self._random_moves = model.saddle, moves[0, 1 : 1 + _ALTERNATIVES]
        self._start, self._softest = start, np.zeros((min(outer.sum(), _SOFT_MODES), len(outer)))
        self._softest[:, outer] = outer_model.modes.T[:_SOFT_MODES]
        self._end = self._descend(start, hessian, penalty)
        self.coefficients = self._end.coefficients

    def within_noise(self, previous: "Relaxation | None") -> bool:
        """Whether noise explains the gradient. The orbitals carry the previous round's as well."""
        limits = sum(np.quantile(r.noise, 0.95, axis=0) for r in (self, previous) if r)
        return bool(not self._saddle and np.all(self.gradient <= limits + _NEGLIGIBLE))

    def lower_minimum(self) -> np.ndarray | None:
        """Orbitals of a clearly lower energy, if a long step along a soft mode leads to any.

        Swapping an active orbital for a similar inactive one passes through such flat ground that
        the gradient there is within any noise.
        """
        nearest = self._end.energy(*self._rdms), self._end.energy(*self._redrawn)
        for mode, angle in product(self._softest, (_TRIAL_ANGLE, -_TRIAL_ANGLE)):
            start = self._surface_at(self._start.rotated(angle * mode))
            end = self._descend(start, *self._curvature(start))
            noise = np.std(end.energy(*self._redrawn) - nearest[1])
            if nearest[0] - end.energy(*self._rdms) > _SIGNIFICANCE * noise + _LEAST_DROP:
                return end.coefficients
        return None

    def alternatives(self) -> np.ndarray:
        """A few sets of orbitals that other shots might have given in place of `coefficients`."""
        return np.array([self._end.rotated(move) for move in self._random_moves])

    def _curvature(self, surface: OrbitalEnergy) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian and the penalty."""
        hessian = surface.hessian(*self._rdms)
        others = zip(*(rdm[:_CURVATURE_DRAWS] for rdm in self._redrawn), strict=True)
        return hessian, _penalty(hessian, (surface.hessian(*other) for other in others))

    def _descend(
        self, surface: OrbitalEnergy, hessian: np.ndarray, penalty: np.ndarray
    ) -> OrbitalEnergy:
        rdms = self._rdms
        path, energy = np.zeros(len(penalty)), surface.energy(*rdms)
        for _ in range(_MOST_STEPS):
            step = _Model(hessian, penalty).step(surface.gradient(*rdms) + penalty @ path)
            for _ in range(_MOST_BACKTRACKS):
                trial = self._surface_at(surface.rotated(step))
                lower = trial.energy(*rdms) + (path + step) @ penalty @ (path + step) / 2
                if lower < energy:
                    break
                step /= 3
            else:
                break
            surface, path, gain, energy = trial, path + step, energy - lower, lower
            enough = gain < _NEGLIGIBLE + self.noise[:, 0].mean() / 100
            if enough or np.linalg.norm(path) > _LONGEST_PATH:
                break
            hessian = surface.hessian(*rdms)
        return surface


def _penalty(hessian: np.ndarray, redrawn: Iterable[np.ndarray]) -> np.ndarray:
    """A matrix that holds each normal mode back by a few standard errors of its curvature."""
    curvatures, modes = np.linalg.eigh(hessian)
    changes = [np.sum(modes * (other @ modes), axis=0) - curvatures for other in redrawn]
    noise = np.sqrt(np.mean(np.square(changes), axis=0))
    return modes * (_PENALTY * noise + _LEAST_PENALTY) @ modes.T


class _Model:
    """The energy and the penalty to second order, with no curvature below that of the penalty."""

    def __init__(self, hessian: np.ndarray, penalty: np.ndarray) -> None:
        curvatures, self.modes = np.linalg.eigh(hessian + penalty)
        floor = np.sum(self.modes * (penalty @ self.modes), axis=0)
        self._curvatures = np.maximum(abs(curvatures), floor)
        self.saddle = bool(np.any(curvatures < 0))

    def solve(self, gradients: np.ndarray) -> np.ndarray:
        return gradients @ self.modes / self._curvatures @ self.modes.T

    def step(self, gradient: np.ndarray) -> np.ndarray:
        step = -(gradient @ self.modes) / self._curvatures
        if self.saddle:
            # Symmetry can leave no gradient along the way down.
            step[0] = np.copysign(max(abs(step[0]), _LONGEST_STEP), step[0])
        return self.modes @ step * (_LONGEST_STEP / max(float(np.linalg.norm(step)), _LONGEST_STEP))
