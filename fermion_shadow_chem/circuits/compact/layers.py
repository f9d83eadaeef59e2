"""Layers of gates for a circuit that annealing leaves short of the tolerance.

Annealing adds one block at a time, on at most three orbitals, and with many determinants it affords
too few trials to leave a plateau. Whole layers in random orbitals go on gaining, at many more CZs.
"""

import numpy as np

from fermion_shadow_chem.circuits.compact.ansatz import GIVENS, RUNG, Ansatz, Gate
from fermion_shadow_chem.circuits.compact.energy import Objective
from fermion_shadow_chem.circuits.compact.layouts import Layout
from fermion_shadow_chem.circuits.compact.search import MOST_WORK, Candidate

#: Further layers are kept if they leave at most this share of the error.
_WORTHWHILE = 0.9
#: The rounds that may pass without such a gain.
_PATIENCE = 8


def deepened(
    start: Candidate, objective: Objective, layout: Layout, tolerance: float, max_cz: float
) -> Candidate:
    """``start`` with layers added up to the tolerance or ``max_cz``, while they gain."""
    best, ansatz, error, stalled = start, start.ansatz, start.error, 0
    rng, end = np.random.default_rng(0), objective.work + MOST_WORK
    while error > tolerance and objective.work < end and stalled < _PATIENCE:
        longer = ansatz
        for _ in range(2 if error > 1.5 * tolerance else 1):
            longer = _with_layer(longer, layout, max_cz, rng)
        if len(longer.gates) == len(ansatz.gates):
            break
        ansatz, error = objective.descend(longer, tolerance)
        stalled += 1
        if error <= max(tolerance, _WORTHWHILE * best.error):
            best, stalled = Candidate(ansatz, error, *layout.size(ansatz)), 0
    return best


def _with_layer(ansatz: Ansatz, layout: Layout, max_cz: float, rng: np.random.Generator) -> Ansatz:
    """Nearly the same state: the last rotation undoes each block's random frame."""
    for i in (*range(0, layout.m - 1, 2), *range(1, layout.m - 1, 2)):
        angle, rotation = rng.uniform(-np.pi / 2, np.pi / 2), ansatz.rotation.copy()
        c, s = np.cos(angle), np.sin(angle)
        rotation[:, i : i + 2] = rotation[:, i : i + 2] @ np.array([[c, s], [-s, c]])
        block = [Gate(GIVENS, i, angle)]
        near = (i if layout.cz_kind == RUNG else i - 1, i + 1)
        if sites := [site for site in near if site in layout.cz_sites]:
            cz = Gate(layout.cz_kind, sites[rng.integers(len(sites))])
            block += [cz, Gate(GIVENS, i, rng.normal(scale=0.03)), cz]
        longer = Ansatz(ansatz.filling, (*ansatz.gates, *block), rotation)
        if layout.size(longer)[0] <= max_cz:
            ansatz = longer
    return ansatz
