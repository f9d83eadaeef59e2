import itertools

import cirq
import dense
import numpy as np
import pytest
import scipy.linalg
import sympy

from fermion_shadow_chem.circuits import (
    determinant_circuit,
    product_state_circuit,
    reorder_circuit,
    to_gateset,
    uccsd_circuit,
    vacuum_superposition_circuit,
    vector_circuit,
)
from fermion_shadow_chem.errors import InputError

LINE = cirq.LineQubit.range
ANCILLAS = cirq.NamedQubit.range(2, prefix="ancilla")


def state(circuit, qubits):
    return circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)


def raising(n):
    return [(dense.gammas(n)[2 * p] - 1j * dense.gammas(n)[2 * p + 1]) / 2 for p in range(n)]


def amplitudes(rng, n, occupied):
    empty = [mode for mode in range(n) if mode not in occupied]
    t1, t2 = np.zeros((n, n)), np.zeros((n,) * 4)
    for array, modes in ((t1, (empty, occupied)), (t2, (empty, empty, occupied, occupied))):
        array[np.ix_(*modes)] = rng.normal(size=[len(axis) for axis in modes]) / 2
    return t1, t2


def test_product_states():
    vectors = [[0, 1], np.array([1, 1j]) / 2**0.5, [1, 0], np.array([1, 1]) / 2**0.5]
    cirq.testing.assert_allclose_up_to_global_phase(
        cirq.final_state_vector(product_state_circuit([1, 3, 0, 2], LINE(4))),
        cirq.kron(*(np.array([vector]) for vector in vectors))[0],
        atol=1e-6,
    )


@pytest.mark.parametrize(("occupied", "index"), [([], 0), ([3, 0], 0b1001), (range(4), 15)])
def test_determinants(occupied, index):
    circuit = determinant_circuit(occupied, LINE(4))
    np.testing.assert_array_equal(cirq.final_state_vector(circuit), np.eye(16)[index])


def test_reordering_moves_modes_with_their_signs():
    now, wanted = [0, 2, 4, 1, 3], [3, 0, 1, 4, 2]
    unitary = reorder_circuit(now, wanted, LINE(5)).unitary(LINE(5))
    assert unitary[0, 0] == pytest.approx(1)
    for mode in range(5):
        moved = unitary @ raising(5)[now.index(mode)] @ unitary.conj().T
        np.testing.assert_allclose(moved, raising(5)[wanted.index(mode)], atol=1e-12)


@pytest.mark.parametrize(
    ("n", "occupied"),
    [(4, list(pair)) for pair in itertools.combinations(range(4), 2)]
    + [(6, [0, 1, 4]), (5, [1]), (3, []), (3, [0, 1, 2])],
)
def test_uccsd_is_the_product_of_exact_excitations(n, occupied):
    t1, t2 = amplitudes(np.random.default_rng(n), n, occupied)
    up = raising(n)
    expected = np.eye(2**n)[sum(1 << (n - 1 - mode) for mode in occupied)]
    excitations = [
        sum(t2[r, s, k, m] * up[r] @ up[s] @ up[m].T @ up[k].T / 4 for (r, s), (k, m) in orders)
        for virtual, filled in itertools.product(itertools.combinations(range(n), 2), repeat=2)
        for orders in [itertools.product(*map(itertools.permutations, (virtual, filled)))]
    ]
    excitations += [t1[a, i] * up[a] @ up[i].T for a, i in np.ndindex(n, n)]
    for excitation in excitations:
        if excitation.any():
            expected = scipy.linalg.expm(excitation - excitation.T) @ expected
    circuit = uccsd_circuit(t1, t2, occupied, LINE(n))
    np.testing.assert_allclose(state(circuit, LINE(n)), expected, atol=1e-12)
    for op in circuit.all_operations():
        assert np.ptp([qubit.x for qubit in op.qubits]) == len(op.qubits) - 1 <= 1


@pytest.mark.parametrize("vector", [np.eye(8)[0], -np.eye(8)[0], 1j * np.eye(8)[5], None])
def test_a_vector_loads_in_both_simulators_with_its_phase(vector):
    if vector is None:
        vector = dense.random_state(3, np.random.default_rng(0))
    qubits = [cirq.LineQubit(j) for j in (2, 0, 1)]
    circuit = vector_circuit(vector, qubits)
    np.testing.assert_allclose(state(circuit, qubits), vector, atol=1e-12)
    mixed = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(circuit, qubit_order=qubits)
    np.testing.assert_allclose(
        mixed.final_density_matrix, np.outer(vector, vector.conj()), atol=1e-12
    )
    assert cirq.is_unitary(circuit.unitary())


def test_a_vector_too_long_for_a_matrix_loads():
    vector = dense.random_state(18, np.random.default_rng(1))
    result = cirq.Simulator(dtype=np.complex128).simulate(vector_circuit(vector, LINE(18)))
    np.testing.assert_allclose(result.final_state_vector, vector, atol=1e-12)


def preparations():
    a, b, c, d = line = LINE(4)
    rng = np.random.default_rng(2)
    vector = dense.random_state(4, rng) * (np.bitwise_count(np.arange(16)) == 3)
    phased = cirq.Circuit(cirq.X(a), cirq.givens(0.4)(a, b), cirq.rz(0.7)(b), cirq.rz(1.9)(d))
    bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, c), cirq.Y(c), cirq.global_phase_operation(1j))
    return {
        "determinant": (determinant_circuit([0, 1, 3], line), 1),
        "vacuum": (cirq.Circuit(), 2),
        "uccsd": (uccsd_circuit(*amplitudes(rng, 4, [0, 1]), [0, 1], line), 2),
        "phase on the vacuum": (phased, 1),
        "does not keep the vacuum": (bell, 1),
        "vector": (vector_circuit(vector / np.linalg.norm(vector), line), 1),
    }


@pytest.mark.parametrize("name", preparations())
def test_superposition_with_the_vacuum(name):
    preparation, count = preparations()[name]
    expected = np.zeros(16 << count, dtype=complex)
    expected[-16:] = preparation.unitary(LINE(4), LINE(4))[:, 0]
    expected[0] = 1
    circuit = vacuum_superposition_circuit(preparation, LINE(4), ANCILLAS[:count])
    result = cirq.Simulator(dtype=np.complex128).simulate(
        circuit, qubit_order=[*ANCILLAS[:count], *LINE(4)]
    )
    np.testing.assert_allclose(result.final_state_vector, expected / 2**0.5, atol=1e-12)
    if name != "vector":
        line = [*ANCILLAS[:count], *LINE(4)]
        compiled = to_gateset(circuit, "cz", line=line) + cirq.I.on_each(line)
        assert abs(np.vdot(state(compiled, line), expected)) == pytest.approx(2**0.5)
    if name == "uccsd":
        assert max(len(op.qubits) for op in circuit.all_operations()) == 2


def superposed(*operations, ancillas=ANCILLAS[:1]):
    return vacuum_superposition_circuit(cirq.Circuit(operations), LINE(2), ancillas)


Q = cirq.LineQubit(0)
T1, T2 = amplitudes(np.random.default_rng(3), 4, [0, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: product_state_circuit([0, 4], LINE(2)), "codes"),
        (lambda: determinant_circuit([1, 1, 0], LINE(3)), "different modes"),
        (lambda: determinant_circuit([-1], LINE(3)), "from 0 to 2"),
        (lambda: determinant_circuit([0.5], LINE(3)), "mode indices"),
        (lambda: reorder_circuit([0, 1], [1], LINE(2)), "all 2 modes"),
        (lambda: vector_circuit(np.ones(4), LINE(2)), "norm 2"),
        (lambda: vector_circuit([np.nan, 0], LINE(1)), "norm nan"),
        (lambda: vector_circuit(np.eye(4)[0], LINE(3)), "8 numbers"),
        (lambda: uccsd_circuit(T1[2:, :2], T2, [0, 1], LINE(4)), "shape"),
        (lambda: uccsd_circuit(T1.T, T2, [0, 1], LINE(4)), "empty modes come first"),
        (lambda: uccsd_circuit(T1, 1j * T2, [0, 1], LINE(4)), "real"),
        (lambda: superposed(cirq.X(Q), ancillas=ANCILLAS), "give one ancilla"),
        (lambda: superposed(cirq.Z(Q)), "give two ancillas"),
        (lambda: superposed(cirq.H(Q)), "mixes even and odd"),
        (lambda: superposed(cirq.X(Q), ancillas=[Q]), "more than once"),
        (lambda: superposed(cirq.bit_flip(0.1)(Q)), "unitary"),
        (lambda: superposed(cirq.measure(Q)), "measurement"),
        (lambda: superposed(cirq.X(Q) ** sympy.Symbol("t")), "free symbols"),
        (lambda: superposed(cirq.X(cirq.LineQubit(7))), "not among"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
