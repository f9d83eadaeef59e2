"""The energy as a function of the orbitals at fixed RDMs: the classical half of CASSCF.

Orbitals change as C → C exp(K), with K antisymmetric. Rotations among the active orbitals are
included, because the prepared state need not be able to make them itself.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from fermion_shadow_chem.correlation.integrals import transformed
from fermion_shadow_chem.support.machine import require_memory


class OrbitalEnergy:
    """The energy and its derivatives in the orbitals ``coefficients``, core and active first."""

    def __init__(self, field: Any, coefficients: np.ndarray, n_core: int, n_active: int) -> None:
        size, occupied = coefficients.shape[1], coefficients[:, : n_core + n_active]
        count = occupied.shape[1]
        require_memory(
            64.0 * (size * count) ** 2,
            f"The integrals over {size} orbitals, of which {count} are occupied,",
            "Use a smaller basis.",
        )
        self.coefficients, self._n_core, self._nuclear = coefficients, n_core, field.energy_nuc()
        self._one = coefficients.T @ field.get_hcore() @ coefficients
        self._coulomb = transformed(field, occupied, occupied, coefficients, coefficients)
        self._exchange = transformed(field, coefficients, occupied, coefficients, occupied)
        rows, columns = np.indices((size, count))
        self._pairs = np.nonzero((rows > columns) & (rows >= n_core))
        #: For each entry of `gradient`, whether its rotation changes the active space.
        self.external = ((rows >= count) | (columns < n_core))[self._pairs]

    def fock(self, one: np.ndarray, two: np.ndarray) -> np.ndarray:
        """The generalised Fock matrix F[p, i], for occupied i. The RDMs may have leading axes."""
        core, active = slice(self._n_core), slice(self._n_core, self._exchange.shape[1])
        eri = self._exchange[:, :, : active.stop]
        mean = eri - eri.transpose(0, 3, 2, 1) / 2
        inactive = self._one[:, : active.stop] + 2 * np.einsum("piaa->pi", mean[..., core, core])
        field = np.tensordot(one, mean[:, core, active, active], ((-2, -1), (2, 3)))
        pairs = np.tensordot(two, eri[:, active, active, active], ((-3, -2, -1), (1, 2, 3)))
        own = inactive[:, active] @ one + pairs.swapaxes(-1, -2)
        return np.concatenate([2 * (inactive[:, core] + field), own], axis=-1)

    def energy(self, one: np.ndarray, two: np.ndarray) -> Any:
        n_core, count = self._n_core, self._exchange.shape[1]
        hopping = np.tensordot(one, self._one[n_core:count, n_core:count], 2)
        hopping += 2 * np.trace(self._one[:n_core, :n_core])
        return self._nuclear + (hopping + np.trace(self.fock(one, two), 0, -2, -1)) / 2

    def gradient(self, one: np.ndarray, two: np.ndarray) -> np.ndarray:
        """∂E/∂K for each pair of orbitals whose rotation can matter."""
        fock = self.fock(one, two)
        count = fock.shape[-1]
        fock[..., :count, :] = fock[..., :count, :] - fock[..., :count, :].swapaxes(-1, -2)
        return 2 * fock[..., self._pairs[0], self._pairs[1]]

    def hessian(self, one: np.ndarray, two: np.ndarray) -> np.ndarray:
        fock, n_core = self.fock(one, two), self._n_core
        density = scipy.linalg.block_diag(2 * np.eye(n_core), one)
        size, count = fock.shape
        pairs = np.multiply.outer(density, density)
        pairs -= (pairs.transpose(0, 3, 2, 1) + pairs.transpose(0, 2, 1, 3)) / 4
        pairs[n_core:, n_core:, n_core:, n_core:] = two
        # The quadratic form of the energy in K[p, i] and K[q, j], for occupied i and j.
        form = 2 * np.einsum("pkql,ikjl->piqj", self._exchange, pairs, optimize=True)
        form += np.einsum("klpq,ijkl->piqj", self._coulomb, pairs, optimize=True)
        form += np.einsum("pq,ij->piqj", self._one, density)
        form -= np.einsum("pq,ij->piqj", np.eye(size), fock[:count])
        form[count:, :, :count] += np.einsum("pj,iq->piqj", fock[count:], np.eye(count))

        p, i = self._pairs
        inner, shape = np.flatnonzero(p < count), (len(p), size * count)
        places = np.r_[: len(p), inner], np.r_[p * count + i, i[inner] * count + p[inner]]
        spread = scipy.sparse.csr_array((np.repeat([1.0, -1], [len(p), len(inner)]), places), shape)
        half = spread @ form.reshape(size * count, -1) @ spread.T
        return half + half.T

    def rotated(self, step: np.ndarray) -> np.ndarray:
        """The orbitals after a step in the coordinates of `gradient`."""
        generator = np.zeros_like(self._one)
        generator[self._pairs] = step
        return self.coefficients @ scipy.linalg.expm(generator - generator.T)
