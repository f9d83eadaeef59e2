"""The usual recipe: qubit-wise commuting Pauli groups, with the same folds and the same parabola.

It is given the benefit of the doubt. Its variances come from exact distributions, its shots are
divided among groups and scales in the best way, its readout errors are known exactly, and it may
skip the last orbital rotation by rotating the Hamiltonian instead.
"""

from functools import reduce

import cirq
import numpy as np
import openfermion as of

import fermion_shadow_chem as fsc
from fermion_shadow_chem.backends.noisy.folded import folded_parts
from fermion_shadow_chem.backends.noisy.simulator import Simulator
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.estimation.zne.extrapolation import parabola
from fermion_shadow_chem.experiment.states.compact import compact_state_of
from fermion_shadow_chem.protocols.settings import SCALES

_H = cirq.unitary(cirq.H)
_TO_Z = {"X": _H, "Y": _H @ np.diag([1, -1j]), "Z": np.eye(2)}
_Term = tuple[tuple[int, str], ...]


def least_variance(molecule: fsc.Molecule, p: float) -> tuple[float, float]:
    """Shots × stderr² in Ha², and the bias in Ha, under ``device:p`` with the better circuit."""
    state = compact_state_of(molecule)
    simulator = Simulator((fsc.noise.DeviceNoise(p),), state.qubits)
    options = ((state.circuit, state.orbitals), (state.whole(), np.eye(molecule.n_orbitals)))
    variance, energy = min(
        _extrapolated(simulator, Cycles.from_circuit(c, state.qubits), _hamiltonian(molecule, u))
        for c, u in options
    )
    return variance, energy - state.energy


def _hamiltonian(molecule: fsc.Molecule, orbitals: np.ndarray) -> of.QubitOperator:
    """In blocked order, with the rows of ``orbitals`` on the qubits."""
    given, m = molecule.hamiltonian, molecule.n_orbitals
    u = np.kron(orbitals, np.eye(2))[np.r_[0 : 2 * m : 2, 1 : 2 * m : 2]]
    two = np.einsum("ap,bq,cr,ds,pqrs->abcd", u, u, u, u, given.two_body_tensor, optimize=True)
    return of.jordan_wigner(
        of.InteractionOperator(given.constant, u @ given.one_body_tensor @ u.T, two)
    )


def _groups(operator: of.QubitOperator) -> list[tuple[dict[int, str], list[_Term]]]:
    """By sorted insertion: each term, largest first, joins the first group that it fits."""
    groups: list[tuple[dict[int, str], list[_Term]]] = []
    for term in sorted(filter(None, operator.terms), key=lambda t: -abs(operator.terms[t])):
        fitting = (g for g in groups if all(g[0].get(qubit, axis) == axis for qubit, axis in term))
        if (group := next(fitting, None)) is None:
            groups.append(group := ({}, []))
        group[0].update(term)
        group[1].append(term)
    return groups


def _extrapolated(
    simulator: Simulator, cycles: Cycles, operator: of.QubitOperator
) -> tuple[float, float]:
    n, weights = cycles.n_qubits, parabola(0)
    # The scores of the two bits that make Z unbiased under the default readout errors.
    z = np.linalg.solve([[0.995, 0.005], [0.015, 0.985]], [1, -1])
    spread, energy = 0.0, operator.constant.real
    for axes, terms in _groups(operator):
        scores = sum(
            operator.terms[term].real
            * reduce(np.kron, [z if j in dict(term) else np.ones(2) for j in range(n)])
            for term in terms
        )
        whole = cycles.then(Cycles.from_steps(((j, _TO_Z[a]) for j, a in axes.items()), n))
        for scale, weight in zip(SCALES, weights, strict=True):
            p = simulator.distribution(*folded_parts(whole, scale, cycles.depth))
            energy += weight * (p @ scores)
            spread += abs(weight) * np.sqrt(max(p @ scores**2 - (p @ scores) ** 2, 0))
    return spread**2, energy
