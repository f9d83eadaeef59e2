"""The whole search: annealing, again in fewer orbitals if there are many, and then layers."""

from math import prod

import numpy as np

from fermion_shadow_chem.circuits.compact.ansatz import Ansatz
from fermion_shadow_chem.circuits.compact.energy import Objective, hamiltonian_matrix
from fermion_shadow_chem.circuits.compact.layers import deepened
from fermion_shadow_chem.circuits.compact.layouts import Layout
from fermion_shadow_chem.circuits.compact.search import MOST_WORK, Annealing, Candidate
from fermion_shadow_chem.majorana import sectors

#: Past the first number of determinants annealing affords too few steps, and up to the second
#: enough.
_MANY, _FEW = 2000, 500
#: The error allowed in fewer orbitals, as a share of the energy that freezing the others loses.
_SHARE_OF_LOSS = 0.2


def find_circuit(
    one_body: np.ndarray,
    two_body: np.ndarray,
    target: np.ndarray,
    layout: Layout,
    tolerance: float,
    max_cz: float,
) -> tuple[Candidate, float]:
    """The best circuit, and the target's energy without the Hamiltonian's constant."""
    objective, large = Objective(one_body, two_body, layout.electrons, target), target.size > _MANY
    work = MOST_WORK / 5 if large else MOST_WORK
    best = Annealing(objective, layout, tolerance, max_cz, most_work=work).run()
    if large and best.error > tolerance:
        start = _in_fewer_orbitals(objective, one_body, two_body, target, layout, tolerance, max_cz)
        other = Candidate(*objective.minimise(start), *layout.size(start))
        best = min(best, other, key=lambda candidate: candidate.error)
    return deepened(best, objective, layout, tolerance, max_cz), objective.exact


def _in_fewer_orbitals(
    whole: Objective,
    one_body: np.ndarray,
    two_body: np.ndarray,
    target: np.ndarray,
    layout: Layout,
    tolerance: float,
    max_cz: float,
) -> Ansatz:
    """Anneal with the natural orbitals frozen that are nearest to full or empty."""
    occupations, natural = np.linalg.eigh(whole.density)
    order = np.argsort(abs(occupations - 1), kind="stable")
    natural, full = natural[:, order], occupations[order] > 1
    natural[:, -1] *= np.sign(np.linalg.det(natural))
    m, electrons = layout.m, layout.electrons
    while prod(sectors.shape(m, electrons)) > _FEW:
        m -= 1
        electrons = electrons[0] - int(full[m]), electrons[1] - int(full[m])
    core, active = natural[:, m:][:, full[m:]], natural[:, :m]
    density = core @ core.T
    field = 2 * np.tensordot(two_body, density) - np.einsum("prsq,rs->pq", two_body, density)
    one = active.T @ (one_body + field) @ active
    two = np.einsum("pqrs,pi,qj,rk,sl->ijkl", two_body, *[active] * 4, optimize=True)

    # Of the eigenstates there, the one most like the target has its spin.
    frozen = int(full[m:] @ 2 ** np.arange(layout.m - m))
    kept = (sectors.strings(layout.m, count) >> m == frozen for count in layout.electrons)
    part = sectors.rotate(target, natural.T, layout.electrons)[np.ix_(*kept)]
    hops = (sectors.excitations(m, count) for count in electrons)
    states = np.linalg.eigh(hamiltonian_matrix(one, two, *hops).toarray())[1]
    closest = states[:, np.argmax(abs(part.ravel() @ states))].reshape(part.shape)

    objective = Objective(one, two, electrons, closest)
    loss = objective.exact + np.vdot(density, 2 * one_body + field) - whole.exact
    limits = max(tolerance - loss, _SHARE_OF_LOSS * loss), max_cz
    found = Annealing(objective, type(layout)(m, electrons), *limits, most_work=0.7 * MOST_WORK)
    ansatz = found.run().ansatz
    natural[:, :m] = active @ ansatz.rotation
    return Ansatz((*ansatz.filling, *(2 * full[m:]).tolist()), ansatz.gates, natural)
