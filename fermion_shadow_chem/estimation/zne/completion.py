"""The whole 1- and 2-RDM from folded circuits with a complex rotation of each spin.

Rotated occupations are linear in the RDMs' spin blocks: ⟨x_i⟩ in the 1-RDM of that spin, ⟨x_i x_j⟩
in the block of their two spins. Each block is an ordinary least-squares fit over the rotations,
and its residuals give the error bars. Blocks that change N_α vanish after post-selection.
"""

from itertools import combinations

import numpy as np
import scipy.linalg

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.estimation.sums.groups import FEW_GROUPS
from fermion_shadow_chem.estimation.zne.cells import Cells
from fermion_shadow_chem.estimation.zne.extrapolation import ScaleWeights
from fermion_shadow_chem.estimation.zne.fit import FEWEST_ACCEPTED
from fermion_shadow_chem.estimation.zne.readout import occupation_products
from fermion_shadow_chem.majorana.rdm import rdm_map
from fermion_shadow_chem.protocols.streams import FOLDED_COMPLEX

_SPARE_ROTATIONS = 3


def complete_moments(
    unitaries: np.ndarray, cells: Cells, weights: ScaleWeights, diagnostics: Diagnostics
) -> PropagatedEstimate:
    """All monomials of degree 2 and 4, in the public order of modes."""
    m = unitaries.shape[2]
    accepted = cells.accepted.sum(axis=0)[:, weights.value != 0].min(axis=1)
    used = np.flatnonzero(accepted > 0.5)
    if len(used) < (m + 1) ** 2 + _SPARE_ROTATIONS:
        raise InputError(
            f"This needs more of the RDMs than tailored rotations see. With zne, the rest takes "
            f"{3 * len(unitaries)} further circuits, and {3 * len(used)} have usable shots. Run "
            "with --rdm-share above 0, and with enough --settings and --shots."
        )
    if accepted[used].min() < FEWEST_ACCEPTED:
        diagnostics.warn(
            "A circuit that completes the RDMs has too few usable shots for trustworthy error "
            "bars on them. Take more shots.",
            enough_shots=False,
        )
    means = cells.means(_select)
    by_scale = means.whole[used].transpose(1, 0, 2)
    slopes = np.tensordot(weights.value, means.slopes[used], (0, 1)).transpose(2, 0, 1)
    mixed = np.broadcast_to(means.mixed, by_scale.shape[1:])
    extrapolated = mixed + np.tensordot(weights.value, by_scale - mixed, 1)
    # The first row is fitted as it is. The others are differences, without the constant part.
    data = np.concatenate([[extrapolated], by_scale - mixed, slopes])
    fitted = _moments(*_rdms(unitaries[used], data))
    (value,), fitted_by_scale, slope, rows = np.split(
        fitted, np.cumsum([1, len(by_scale), len(slopes)])
    )
    groups = np.zeros((FEW_GROUPS, len(value)))
    np.add.at(groups, np.arange(len(rows)) % FEW_GROUPS, rows)
    rates, origin = cells.scores.rates, np.zeros(len(value))
    result = PropagatedEstimate(origin, {FOLDED_COMPLEX: groups}, origin) + rates.map(slope.T)
    return weights.completed(result, fitted_by_scale, origin).with_value(value).pooled(FEW_GROUPS)


def _select(totals: np.ndarray) -> np.ndarray:
    """x_iα, x_iβ, then the products for αα (i < j), ββ and αβ."""
    alpha, beta, mixed = occupation_products(totals)
    m = alpha.shape[-1]
    parts = [np.einsum("...ii->...i", same) for same in (alpha, beta)]
    parts += [same[..., *np.triu_indices(m, 1)] for same in (alpha, beta)]
    return np.concatenate([*parts, mixed.reshape(*mixed.shape[:-2], m * m)], axis=-1)


def _rdms(unitaries: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compact 1- and 2-RDMs for each row of ``data`` (rows, S, F), then for each residual."""
    count, _, m, _ = unitaries.shape
    i, j = np.triu_indices(m, 1)
    alpha, beta = unitaries[:, 0], unitaries[:, 1]
    pair_modes = [
        u[:, i][..., i] * u[:, j][..., j] - u[:, i][..., j] * u[:, j][..., i] for u in (alpha, beta)
    ]
    mixed_modes = np.einsum("sip,sjq->sijpq", alpha, beta).reshape(count, m * m, m * m)
    parts = np.split(data, np.cumsum([m, m, len(i), len(i)]), axis=2)
    blocks = list(map(_density, (alpha, beta, *pair_modes, mixed_modes), parts))
    n = 2 * m
    place = {pair: k for k, pair in enumerate(combinations(range(n), 2))}
    one = np.zeros((len(blocks[0]), n, n), complex)
    two = np.zeros((len(one), len(place), len(place)), complex)
    for spin in range(2):
        one[:, spin::2, spin::2] = blocks[spin]
        same = np.array([place[2 * p + spin, 2 * q + spin] for p, q in combinations(range(m), 2)])
        # Blocks are ⟨a†_p a†_q a_s a_r⟩, and the compact 2-RDM is ⟨a†_p a†_q a_r a_s⟩.
        two[:, same[:, None], same] = -blocks[2 + spin]
    modes = [(2 * p, 2 * q + 1) for p in range(m) for q in range(m)]
    mixed = np.array([place[min(pair), max(pair)] for pair in modes])
    signs = np.array([np.sign(second - first) for first, second in modes])
    two[:, mixed[:, None], mixed] = -blocks[4] * np.outer(signs, signs)
    return one.reshape(len(one), -1), two.reshape(len(two), -1)


def _density(modes: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The Hermitian ρ with data[s, f] = Σ_pq modes[s, f, p]* ρ[p, q] modes[s, f, q].

    The fit is in X = Re ρ + Im ρ, which holds both parts. After the rows of ``data`` come S more:
    each rotation's share in the error of the first row.
    """
    count, _, size = modes.shape
    outer = modes.conj()[..., :, None] * modes[..., None, :]
    design = (outer.real - outer.imag).reshape(count, -1, size * size)
    flat = design.reshape(-1, size * size)
    factor = scipy.linalg.cho_factor(flat.T @ flat)
    solved = scipy.linalg.cho_solve(factor, flat.T @ data.reshape(len(data), -1).T).T
    residuals = data[0] - design @ solved[0]
    by_rotation = scipy.linalg.cho_solve(factor, flat.T).T.reshape(design.shape)
    leverages, axes = np.linalg.eigh(design @ by_rotation.swapaxes(1, 2))
    scaled = np.einsum("sfk,sf->sk", axes, residuals) / np.sqrt(np.maximum(1 - leverages, 1e-3))
    errors = np.einsum("sfk,sk,sfu->su", axes, scaled, by_rotation, optimize=True)
    x = np.concatenate([solved, errors]).reshape(-1, size, size)
    return (x + x.swapaxes(1, 2)) / 2 + 0.5j * (x - x.swapaxes(1, 2))


def _moments(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """Invert ``rdm_map`` for a state of fixed N. Only the first row has the constant part.

    The monomials of the highest degree in different RDM elements are orthogonal and of one norm.
    """
    n, known = int(np.sqrt(one.shape[1])), np.zeros((len(one), 0))
    for order, elements in ((1, one), (2, two)):
        constant, matrix = rdm_map(n, order)
        lower, top = matrix[:, : known.shape[1]], matrix[:, known.shape[1] :]
        rest = elements.T - lower @ known.T
        rest[:, 0] -= constant
        found = (top.conj().T @ rest).real / abs(top[[1]]).power(2).sum()
        known = np.hstack([known, found.T])
    return known
