"""Spin-free RDMs of any order, from shots of the spin ensemble on a state of fixed N_α and N_β.

On such states an operator has many expansions in Majorana monomials, all with the same mean.
Weighted least squares picks the one of least variance. It does so for all operators at once, and
for each spin separately, by fitting one matrix ρ over the determinants of the sector. ρ is linear
in the shots, unbiased and not positive, and tr(ρ E_pq E_rs …) is an element of a spin-free RDM.
"""

from dataclasses import dataclass, field
from functools import cache
from itertools import product
from math import comb
from typing import Any

import numpy as np

from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate, ratio
from fermion_shadow_chem.estimation.sums.sector_sums import SectorSums, spin_monomials
from fermion_shadow_chem.support.machine import serial_blas


@dataclass(frozen=True, eq=False)
class SectorDensity:
    """The real part of a state on the D determinants of a sector, with its fluctuations.

    Attributes:
        value: (D, D), over the entries of a flattened CI matrix.
        directions: (D², C) matrices along which the value fluctuates, in single precision.
        weights: C numbers that are zero, with the fluctuations of the value along each direction.
    """

    value: np.ndarray
    directions: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))
    weights: PropagatedEstimate | None = None

    def evaluate(self, operators: Any) -> PropagatedEstimate:
        """The means of real operators, given as the flattened rows of a dense or sparse matrix."""
        value = operators @ self.value.ravel()
        if self.weights is None:
            return PropagatedEstimate.exact(value)
        slopes = operators.astype(np.float32) @ self.directions
        return self.weights.map(slopes.astype(float), value)


def needed_classes(m: int) -> np.ndarray:
    """The fidelities that `sector_density` takes, as places in the flattened ``hit_rates``."""
    return np.add.outer((m + 1) * np.arange(m // 2 + 1), np.arange(m // 2 + 1)).ravel()


def sector_density(
    sums: SectorSums, source: str, fidelities: PropagatedEstimate | None, diagnostics: Diagnostics
) -> SectorDensity:
    """The mitigated state, with the ``fidelities`` of `needed_classes`; without, the noisy one."""
    m, n_groups = sums.n_orbitals, sums.n_groups
    degrees, (alpha, beta) = m // 2 + 1, (comb(m, count) for count in sums.electrons)
    if fidelities is None:
        fidelities = PropagatedEstimate.exact(np.ones(degrees**2))
    damping = fidelities.value.reshape(degrees, degrees)
    by_class = np.zeros((degrees, degrees, alpha**2, beta**2))
    by_group = np.zeros((n_groups, alpha**2, beta**2), np.float32)
    with serial_blas():
        for kind, sign in enumerate((1, -1)):
            left, right = (_fit(m, count, kind) for count in sums.electrons)
            rows, columns = (spin.half_degrees[kind] for spin in sums.monomials)
            if not len(rows) * len(columns):
                continue
            values, hits = sums.totals(kind)
            _check_hits(hits, diagnostics)
            raw, scale = ratio(source, values, hits), sign / damping[np.ix_(rows, columns)]
            means = raw.value.reshape(scale.shape) * scale
            for a, b in product(range(degrees), repeat=2):
                block = means[np.ix_(rows == a, columns == b)]
                by_class[a, b] += left[:, rows == a] @ block @ right[:, columns == b].T
            for total, deviations in zip(by_group, raw.deviations[source], strict=True):
                total += left @ (deviations.reshape(scale.shape) * scale) @ right.T

    def over_determinants(tables: np.ndarray) -> np.ndarray:
        tables = tables.reshape(-1, alpha, alpha, beta, beta).transpose(1, 3, 2, 4, 0)
        return tables.reshape((alpha * beta) ** 2, -1)

    parts = over_determinants(by_class)
    directions = np.hstack([over_determinants(by_group), parts], dtype=np.float32)
    size = directions.shape[1]
    groups = PropagatedEstimate(np.zeros(size), {source: np.eye(n_groups, size)}, np.zeros(size))
    relative = (fidelities * (-1 / fidelities.value)).with_value(np.zeros(degrees**2))
    weights = groups + relative.map(np.eye(size, degrees**2, -n_groups))
    return SectorDensity(parts.sum(axis=1).reshape(alpha * beta, -1), directions, weights)


@cache
def _fit(m: int, electrons: int, kind: int) -> np.ndarray:
    """From the means of one spin's monomials to its flattened matrix, weighted by their hits."""
    spin = spin_monomials(m, electrons)
    rates = np.array([comb(m, k) / comb(2 * m, 2 * k) for k in range(m + 1)])
    roots = np.sqrt(spin.copies[kind] * rates[spin.half_degrees[kind]])
    matrices = spin.matrices[kind].reshape(len(roots), comb(m, electrons) ** 2)
    return np.linalg.pinv(matrices * roots[:, None], 1e-9) * roots


def _check_hits(hits: np.ndarray, diagnostics: Diagnostics) -> None:
    if np.count_nonzero(hits, axis=0).min() < 2:
        diagnostics.warn(
            "Some terms of the 3- and 4-RDM were measured by fewer than two circuits. Those never "
            "measured are set to zero, a bias that the error bars do not include. Run more "
            "distinct circuits.",
            enough_shots=False,
        )
