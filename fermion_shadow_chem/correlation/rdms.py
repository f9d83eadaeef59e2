"""Spin-free RDMs: from the measured vector y = (⟨e⟩, d) of ``ensembles.design``, and of any order.

With E_pq = Σ_σ a†_pσ a_qσ, the 1-RDM is γ_pq = ⟨E_pq⟩ and the 2-RDM is
Γ_pqrs = ⟨E_pq E_rs⟩ − δ_qr γ_ps. y holds the part of each that has the symmetry of real integrals,
which is all that energies, orbital gradients and on-top densities depend on.
"""

from functools import reduce
from itertools import product
from math import isqrt
from operator import matmul

import numpy as np

from fermion_shadow_chem.correlation import operators
from fermion_shadow_chem.correlation.operators import Electrons, Family
from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.estimation.sector import SectorDensity
from fermion_shadow_chem.protocols.ensembles.design import pack, unpack


def density_matrices(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """γ (…, m, m) and Γ (…, m, m, m, m), for y with any leading axes."""
    n_pairs = (isqrt(9 + 8 * y.shape[-1]) - 3) // 2
    one = unpack(y[..., :n_pairs])
    products = unpack(np.moveaxis(unpack(unpack(y[..., n_pairs:])), -3, -1))
    contraction = np.einsum("qr,...ps->...pqrs", np.eye(one.shape[-1]), one)
    contraction = contraction + contraction.swapaxes(-1, -2)
    return one, products - (contraction + contraction.swapaxes(-3, -4)) / 4


def functional(on_one: np.ndarray, on_two: np.ndarray) -> np.ndarray:
    """The vector f with f·y = Σ on_one·γ + Σ on_two·Γ. ``on_two`` is symmetric in pq and in rs."""
    pairs = pack(pack(on_two).transpose(2, 0, 1))
    return np.concatenate([pack(on_one - np.einsum("pqqs->ps", on_two)), pack(pairs)])


def spin_free_vector(density: SectorDensity, m: int, electrons: Electrons) -> PropagatedEstimate:
    """y of a state that is known on its sector."""
    hops = Family.of([[hop] for hop in operators.excitations(m)], m, electrons)
    one = density.evaluate(operators.flattened_excitations(m, electrons))
    two = density.evaluate(hops.squares)
    packer = pack(np.eye(m * m).reshape(-1, m, m))
    n_pairs = packer.shape[1]
    squares = pack(np.kron(packer, packer).reshape(-1, n_pairs, n_pairs))
    first = one.map(np.pad(packer, ((0, 0), (0, squares.shape[1]))).T)
    return first + two.map(np.pad(squares, ((0, 0), (n_pairs, 0))).T)


def excitation_products(
    density: SectorDensity, m: int, electrons: Electrons, order: int
) -> Estimate:
    """Re⟨E_pq E_rs …⟩ with ``order`` factors, and its standard errors."""
    size, inner = len(density.value), (order + 1) // 2
    everywhere = operators.excitations(m)
    right = Family.of(list(product(everywhere, repeat=inner)), m, electrons).side_by_side
    sector = operators.identity(m)[operators.determinants(m, electrons)]
    hops, unit = [sector @ hop @ sector.T for hop in everywhere], sector @ sector.T
    parts = [
        density.evaluate(
            operators.pair_products(reduce(matmul, left, unit).T, right, size)
        ).estimate()
        for left in product(hops, repeat=order - inner)
    ]
    shape = (m,) * 2 * order
    value, stderr = ([getattr(part, name) for part in parts] for name in ("value", "stderr"))
    return Estimate(np.reshape(value, shape), np.reshape(stderr, shape))
