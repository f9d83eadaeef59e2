"""Cycles, their folds and twirls, and orbital rotations, against dense matrices."""

import cirq
import numpy as np
import openfermion as of
import pytest
import scipy.stats

from fermion_shadow_chem.circuits import to_gateset
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.circuits.rotations import givens_network, rotation_steps
from fermion_shadow_chem.errors import InputError

LINE = cirq.LineQubit.range(5)


def unitary(cycles, qubits=LINE):
    return cirq.Circuit.from_moments(*cycles.moments(qubits)).unitary(qubits)


def random_circuit(seed):
    return to_gateset(cirq.testing.random_circuit(LINE, 6, 0.8, random_state=seed), "cz")


@pytest.mark.parametrize("scale", [1, 3, 5])
def test_folds_and_twirls_keep_the_unitary_and_multiply_the_gates(scale):
    first, second = random_circuit(1), random_circuit(2)
    plain = Cycles.from_circuit(first, LINE).then(Cycles.from_circuit(second, LINE))
    twirled = plain.folded(scale).twirled(np.random.default_rng(scale))
    expected = (first + second).unitary(LINE)
    cirq.testing.assert_allclose_up_to_global_phase(unitary(twirled), expected, atol=1e-9)
    sizes = [len(op.qubits) for moment in twirled.moments(LINE) for op in moment]
    czs = sum(len(op.qubits) == 2 for op in (first + second).all_operations())
    assert (sizes.count(2), sizes.count(1)) == (scale * czs, 2 * scale * czs + len(LINE))
    assert twirled.depth == scale * plain.depth


def test_the_twirl_turns_a_coherent_error_into_a_pauli_channel():
    pair, rng, angle, draws = LINE[:2], np.random.default_rng(0), 0.4, 400
    plus = [cirq.unitary(cirq.H)] * 2
    cycles = Cycles.from_steps([*enumerate(plus), (0, 1)], 2)
    error = np.diag(np.exp(-1j * angle * np.array([1, -1, -1, 1])))
    ideal, mean = unitary(cycles, pair)[:, 0], 0
    for _ in range(draws):
        before, cz, after = (
            cirq.Circuit(m).unitary(pair) for m in cycles.twirled(rng).moments(pair)
        )
        state = (after @ error @ cz @ before)[:, 0]
        mean += np.outer(state, state.conj()) / draws
    flipped = ideal * [1, -1, -1, 1]
    assert flipped.conj() @ mean @ flipped == pytest.approx(np.sin(angle) ** 2)
    assert abs(flipped.conj() @ mean @ ideal) < 4 * np.sin(2 * angle) / 2 / np.sqrt(draws)


def test_gates_come_as_late_as_they_can():
    cycles = Cycles.from_steps([(3, 4), (0, 1), (1, 2), (0, 1)], 5)
    assert dict(zip(map(tuple, cycles.pairs.tolist()), cycles.cycle, strict=True))[3, 4] == 2


def test_a_channel_cannot_be_folded():
    with pytest.raises(InputError, match="cannot be folded"):
        Cycles.from_circuit(cirq.Circuit(cirq.bit_flip(0.1)(LINE[0])), LINE)


@pytest.mark.parametrize(
    "u",
    [
        scipy.stats.unitary_group.rvs(5, random_state=1),
        scipy.stats.ortho_group.rvs(4, random_state=2),
        np.eye(3)[[2, 0, 1]],
        np.diag([1j, -1]),
    ],
    ids=["complex", "real", "permutation", "phases"],
)
def test_each_qubit_measures_its_rotated_mode(u):
    m = len(u)
    cycles = Cycles.from_steps(rotation_steps(u, 0), m)
    matrix = unitary(cycles, LINE[:m])
    modes = [of.get_sparse_operator(of.FermionOperator(f"{p}"), m).toarray() for p in range(m)]
    for row, own in zip(u, modes, strict=True):
        rotated = np.tensordot(row, modes, 1)
        measured = matrix.conj().T @ own.conj().T @ own @ matrix
        np.testing.assert_allclose(measured, rotated.conj().T @ rotated, atol=1e-9)
    assert len(cycles.pairs) == 2 * len(givens_network(u)) <= m * (m - 1)
    assert cycles.depth <= 2 * m
