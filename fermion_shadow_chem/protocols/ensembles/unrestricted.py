"""The unrestricted Hartree–Fock determinant, as a guess for molecules with broken bonds.

Restricted orbitals give a stretched bond ionic terms that its ground state does not have, and CISD
removes them for one bond only. A determinant with α and β electrons on different atoms has the
wrong spin, but nearly the right spatial occupations, which are all that tailored settings see.
"""

from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.protocols.ensembles.bases import eigenvectors
from fermion_shadow_chem.protocols.ensembles.design import pack, unpack

# A bond counts as broken if its α and its β orbital overlap by less than this.
_BROKEN_OVERLAP = 1 / 3
# Each broken bond can put its α electron on either atom, so there are many local minima.
_STARTS = 16
_MOST_STEPS = 200
_CONVERGED = 1e-7


@dataclass(frozen=True, eq=False)
class Determinant:
    """The occupied orbitals of each spin as columns, and the energy without its constant."""

    orbitals: tuple[np.ndarray, ...]
    energy: float

    @property
    def densities(self) -> np.ndarray:
        """(2, m, m)."""
        return np.array([own @ own.T for own in self.orbitals])

    def matrix(self) -> np.ndarray:
        """The CI matrix."""
        alpha, beta = (
            np.linalg.det(own[np.nonzero(strings)[1].reshape(len(strings), own.shape[1])])
            for own in self.orbitals
            for strings in [sectors.occupations(*own.shape)]
        )
        return np.outer(alpha, beta)


def with_broken_bonds(
    one_body: np.ndarray, two_body: np.ndarray, restricted: np.ndarray
) -> Determinant | None:
    """The lowest solution found near the density matrices ``restricted``, if it breaks a bond."""
    m, electrons = len(one_body), np.rint(np.einsum("spp->s", restricted)).astype(int)
    if min(electrons) == 0 or max(electrons) == m:
        return None
    coulomb, exchange = (t.reshape(m * m, -1) for t in (two_body, two_body.transpose(0, 3, 2, 1)))
    occupied = np.arange(m) < electrons[:, None, None]

    def filled(fock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        vectors = np.linalg.eigh(fock)[1]
        return vectors, vectors * occupied @ vectors.swapaxes(-1, -2)

    def fock_of(densities: np.ndarray) -> np.ndarray:
        total = densities.sum(axis=1).reshape(-1, m * m) @ coulomb
        own = densities.reshape(-1, m * m) @ exchange
        return one_body + total.reshape(-1, 1, m, m) - own.reshape(densities.shape)

    # Opposite fields on the two spins break the symmetry. The leading eigenvectors of the exchange
    # operator are uniform on each atom, as Hund's rule asks, so each start mixes a few of them.
    leading = eigenvectors(pack(pack(exchange.reshape(two_body.shape)).transpose(2, 0, 1)))[1][::-1]
    weights = np.random.default_rng(0).normal(size=(_STARTS, len(leading)))
    weights *= np.arange(len(leading)) < np.geomspace(2, 2 * m, _STARTS)[:, None]
    fields = unpack(weights @ leading) * np.resize([3, 0.5], _STARTS)[:, None, None]
    vectors, densities = filled(np.stack([fields, -fields], axis=1) - restricted)
    # Lowering the occupied levels keeps the iteration from oscillating.
    shift = np.median(np.einsum("pppp->p", two_body)) / 2
    for _ in range(_MOST_STEPS):
        previous, (vectors, densities) = densities, filled(fock_of(densities) - shift * densities)
        if np.abs(densities - previous).max() < _CONVERGED:
            break
    energies = np.einsum("kspq,kspq->k", densities, one_body + fock_of(densities)) / 2
    # Of equivalent solutions the first is taken, so that rounding does not choose.
    best = np.argmax(energies <= energies.min() + 1e-5 * abs(shift))
    alpha, beta = (own[:, :count] for own, count in zip(vectors[best], electrons, strict=True))
    if np.linalg.svd(alpha.T @ beta, compute_uv=False).min() > _BROKEN_OVERLAP:
        return None
    return Determinant((alpha, beta), float(energies[best]))
