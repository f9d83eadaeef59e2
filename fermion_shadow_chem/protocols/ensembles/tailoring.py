"""Choose orbital rotations and their shares so that the energy's variance in a guess is least.

The variance of generalised least squares, hᵀ J⁻¹ h, is minimised by L-BFGS over all rotations
and shares at once, with its exact gradient. The search starts from the double-factorisation bases.
"""

import hashlib
import os
import tempfile
import zipfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np
import scipy.optimize

from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.protocols.ensembles import design as model
from fermion_shadow_chem.protocols.ensembles.design import Design, pack, unpack
from fermion_shadow_chem.support.machine import cache_folder, serial_blas

#: The least-squares problem has m⁴/8 unknowns, and its cost grows as their cube.
MAX_ORBITALS = 12
#: This share of the shots is spread evenly, so that every rotation has an error bar.
_EVEN_SHARE = 0.1
_ITERATIONS = {7: 300, 8: 200, 9: 100, 10: 40, 11: 10, 12: 3}


def tailor(
    one_body: np.ndarray,
    two_body: np.ndarray,
    electrons: tuple[int, int],
    guess: np.ndarray,
    guess_name: str,
) -> Design:
    """The design for real spin-free integrals (chemists' order) and a CI matrix as the guess.

    The result depends on these arguments alone, and is kept in the cache folder.
    """
    digest = hashlib.sha256(repr((electrons, guess_name)).encode())
    for source in (__file__, model.__file__):
        digest.update(Path(source).read_bytes())
    for array in (one_body, two_body, guess):
        digest.update(np.ascontiguousarray(array).tobytes())
    path = cache_folder() / "designs" / f"{digest.hexdigest()[:32]}.npz"
    with suppress(OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile), np.load(path) as f:
        return Design(f["orbitals"], f["shares"], f["means"], f["covariances"], guess_name)
    with serial_blas():
        design = _Search(one_body, two_body, electrons, guess).run(guess_name)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            np.savez(file, **asdict(design))
        os.replace(file.name, path)
    return design


def rotation_count(m: int) -> int:
    """How many rotations a design for ``m`` orbitals has."""
    n_features = m * (m + 1) // 2
    return n_features + 3 + 2 * n_features // 3 + 2


def _random_rotations(count: int, m: int, rng: np.random.Generator) -> np.ndarray:
    return np.linalg.qr(rng.normal(size=(count, m, m)))[0]


class _Search:
    """The variance as a function of Cayley parameters of the free rotations and of all shares."""

    def __init__(
        self,
        one_body: np.ndarray,
        two_body: np.ndarray,
        electrons: tuple[int, int],
        guess: np.ndarray,
    ) -> None:
        self.m = m = len(one_body)
        self.electrons = electrons
        self.sector = model.patterns(m, electrons)
        # Real rotations act on the real and the imaginary part of a guess separately.
        self.parts = [np.ascontiguousarray(p) for p in (guess.real, guess.imag) if np.any(p)]
        pairs = pack(pack(two_body).transpose(2, 0, 1))
        hopping = pack(one_body - np.einsum("prrq->pq", two_body) / 2)
        self.energy = pack(pairs / 2 + np.outer(hopping, pack(np.eye(m))) / sum(electrons))

        rng = np.random.default_rng(0)
        factors = unpack(np.linalg.eigh(pairs)[1].T)
        bases = np.linalg.eigh(np.concatenate([factors, [unpack(hopping)]]))[1].transpose(0, 2, 1)
        free = np.concatenate([[np.eye(m)] * 2, bases])
        self.n_free = len(free)
        # Random rotations that stay fixed determine all of d, wherever the others drift.
        self.start = np.concatenate(
            [free, _random_rotations(rotation_count(m) - len(free), m, rng)]
        )
        self.upper = np.triu_indices(m, 1)
        # Symmetric bases are saddle points, so the search starts a little off them.
        angles = rng.normal(scale=0.02, size=self.n_free * len(self.upper[0]))
        amplitudes = np.where(np.arange(len(self.start)) < self.n_free, 1.0, 0.3)
        self.initial = np.concatenate([angles, amplitudes / np.linalg.norm(amplitudes)])

    def run(self, guess_name: str) -> Design:
        options = {"maxiter": _ITERATIONS[max(self.m, 7)], "maxcor": 30, "ftol": 1e-7}
        best = scipy.optimize.minimize(
            self._log_variance, self.initial, jac=True, method="L-BFGS-B", options=options
        )
        orbitals, shares, _ = self._unfold(best.x)
        _, means, covariances = self._expect(orbitals)
        return Design(orbitals, shares, means, covariances, guess_name)

    def _unfold(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rotations (I − K)⁻¹(I + K) U₀, shares, and (I − K)⁻¹."""
        count, identity = len(self.start), np.eye(self.m)
        generator = np.zeros((self.n_free, self.m, self.m))
        generator[:, *self.upper] = x[:-count].reshape(self.n_free, -1)
        resolvent = np.linalg.inv(identity - generator + generator.transpose(0, 2, 1))
        orbitals = self.start.copy()
        orbitals[: self.n_free] = (2 * resolvent - identity) @ orbitals[: self.n_free]
        squares = x[-count:] ** 2
        shares = _EVEN_SHARE / count + (1 - _EVEN_SHARE) * squares / squares.sum()
        return orbitals, shares, resolvent

    def _expect(self, orbitals: np.ndarray) -> tuple[list, np.ndarray, np.ndarray]:
        """The guess after each rotation, and its features' means and covariances."""
        states, moments = [], []
        for rotation in orbitals:
            parts = [sectors.rotate(part, rotation, self.electrons) for part in self.parts]
            weights = np.sum(np.square(parts), axis=0).ravel()
            probabilities = np.bincount(self.sector.of_determinant, weights)
            states.append(parts)
            moments.append(model.feature_moments(self.sector.features, probabilities))
        means, covariances = zip(*moments, strict=True)
        return states, np.array(means), np.array(covariances)

    def _log_variance(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        orbitals, shares, resolvent = self._unfold(x)
        states, means, covariances = self._expect(orbitals)
        maps = model.feature_maps(orbitals)
        covariances = model.hedged(means, covariances, self.sector)
        problem = model.LeastSquares(maps, covariances, shares)
        dual = problem.solve(self.energy)
        variance = max(float(self.energy @ dual), 1e-300)
        # With c_s = Σ_s⁻¹ A_s y and y = J⁻¹ h: dV = −Σ_s d[w_s (2 c_s·A_s y − c_sᵀ Σ_s c_s)].
        c = problem.coefficients(dual[:, None])[..., 0] / shares[:, None]
        gains = np.sum(c * (maps @ dual), axis=1)
        amplitudes = x[-len(shares) :]
        norm = amplitudes @ amplitudes
        by_share = (
            -2 * (1 - _EVEN_SHARE) * amplitudes / norm * (gains - gains @ amplitudes**2 / norm)
        )

        free = slice(self.n_free)
        local = self._spread_gradient(states[free], c[free], means[free])
        local -= 2 * self._signal_gradient(orbitals[free], c[free], unpack(dual))
        local *= shares[free, None, None]
        by_angle = 2 * resolvent.transpose(0, 2, 1) @ local @ resolvent
        by_angle = (by_angle - by_angle.transpose(0, 2, 1))[:, *self.upper]
        return np.log(variance), np.concatenate([by_angle.ravel(), by_share]) / variance

    def _signal_gradient(self, orbitals: np.ndarray, c: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """d(c·A y)/dK for U → (I + K) U."""
        table = np.zeros_like(orbitals)
        table[:, *np.triu_indices(self.m)] = c
        pull = unpack((table + table.transpose(0, 2, 1)) @ model.projectors(orbitals) @ dual)
        return 2 * np.einsum("sipq,sip,sjq->sij", pull, orbitals, orbitals, optimize=True)

    def _spread_gradient(self, states: list, c: np.ndarray, means: np.ndarray) -> np.ndarray:
        """d(cᵀ Σ c)/dK for U → (I + K) U."""
        values = c @ self.sector.features.T - np.sum(c * means, axis=1)[:, None]
        shifts = np.sum(c * (means - self.sector.mixed_mean), axis=1)[:, None]
        costs = values * (values + 2 * model.LEAST_GARBAGE * shifts)
        result = np.zeros((len(c), self.m, self.m))
        for total, parts, cost in zip(result, states, costs, strict=True):
            for part in parts:
                bra = cost[self.sector.of_determinant].reshape(part.shape) * part
                total += 2 * sectors.transition_rdm(bra, part, self.m, self.electrons)
        return result
