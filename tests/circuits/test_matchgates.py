import itertools

import cirq
import dense
import numpy as np
import pytest
from scipy.stats import ortho_group

from fermion_shadow_chem.circuits import matchgate_circuit, measurement_circuits
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana.networks import adjacent_permutations, majorana_network
from fermion_shadow_chem.protocols.settings import Orthogonals, Permutations, Rotations

LINE = cirq.LineQubit.range


def action(circuit, qubits):
    """The Q of a circuit, from dense matrices; it fails unless the circuit is a matchgate."""
    unitary = circuit.unitary(qubits)
    gammas = np.array(dense.gammas(len(qubits)))
    rotated = unitary.conj().T @ gammas @ unitary
    q = np.einsum("jab,lba->jl", rotated, gammas) / len(unitary)
    np.testing.assert_allclose(np.einsum("jl,lab->jab", q, gammas), rotated, atol=1e-10)
    return q


def pair_gates(circuit):
    return [op for op in circuit.all_operations() if len(op.qubits) == 2]


def xx_count(permutation):
    return int((majorana_network(np.eye(len(permutation))[permutation]).rows & 1).sum())


def random_partners(rng, count, n):
    pairs = rng.permuted(np.tile(np.arange(2 * n), (count, 1)), axis=1)
    partner = np.empty_like(pairs, dtype=np.int16)
    np.put_along_axis(partner, pairs, pairs.reshape(count, n, 2)[..., ::-1].reshape(count, -1), 1)
    return partner


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("determinant", [1, -1])
@pytest.mark.parametrize("kind", ["haar", "permutation", "blocks", "near identity"])
def test_circuit_rotates_majoranas_by_q(n, determinant, kind):
    rng = np.random.default_rng(n)
    q = ortho_group.rvs(2 * n, random_state=rng)
    if kind == "near identity":
        q = np.linalg.qr(np.eye(2 * n) + 1e-7 * q)[0]
    elif kind != "haar":
        q = np.eye(2 * n)[rng.permutation(2 * n)] * rng.choice([-1, 1], 2 * n)
        if kind == "blocks":
            q[:2] = ortho_group.rvs(2, random_state=rng) @ q[:2]
    q[0] *= determinant * np.sign(np.linalg.det(q))
    qubits = LINE(n)[::-1]
    np.testing.assert_allclose(action(matchgate_circuit(q, qubits), qubits), q, atol=1e-10)


@pytest.mark.parametrize("n", [4, 9, 20])
def test_gates_join_neighbours_in_linear_depth(n):
    haar = ortho_group.rvs(2 * n, random_state=n)
    for q in (haar, np.eye(2 * n)[::-1], np.roll(np.eye(2 * n), n, axis=0)):
        circuit = matchgate_circuit(q, LINE(n))
        assert all(abs(op.qubits[0].x - op.qubits[1].x) == 1 for op in pair_gates(circuit))
        assert len(pair_gates(circuit)) <= n * (n - 1)
        assert len(circuit) <= 6 * n


def test_every_permutation_of_three_modes_is_sorted_within_the_gate_bound():
    for permutation in itertools.permutations(range(6)):
        q = np.eye(6)[list(permutation)]
        network = majorana_network(q)
        product = np.diag(network.signs)
        for a in network.rows:
            product[[a, a + 1]] = -product[a + 1], product[a].copy()
        np.testing.assert_array_equal(product, q)
        assert (network.rows & 1).sum() <= 6


def test_signs_change_the_pauli_layer_alone_and_reach_every_pauli():
    permutation = np.eye(4)[[2, 0, 3, 1]]
    layers, networks = set(), set()
    for signs in itertools.product([1, -1], repeat=4):
        operations = list(matchgate_circuit(permutation * signs, LINE(2)).all_operations())
        count = sum(isinstance(op.gate, cirq.Pauli) for op in operations)
        layers.add(frozenset(operations[:count]))
        networks.add(tuple(operations[count:]))
    assert len(layers) == 16
    assert len(networks) == 1
    assert all(map(cirq.has_stabilizer_effect, networks.pop()))


def test_identity_has_no_gates_but_keeps_its_qubits():
    assert matchgate_circuit(np.eye(6), LINE(3)) == cirq.Circuit(cirq.I.on_each(LINE(3)))


@pytest.mark.parametrize(("n", "most"), [(8, 24), (12, 55)])
def test_random_permutations_take_few_xx_gates(n, most):
    rng = np.random.default_rng(0)
    assert np.mean([xx_count(rng.permutation(2 * n)) for _ in range(500)]) < most


def test_adjacent_permutations_measure_the_pairing_with_short_circuits():
    partner = random_partners(np.random.default_rng(1), 500, 12)
    permutations = adjacent_permutations(partner)
    assert permutations.dtype == np.int16
    assert (np.sort(permutations) == np.arange(24)).all()
    assert (np.take_along_axis(partner, permutations[:, 0::2], 1) == permutations[:, 1::2]).all()
    assert np.mean([xx_count(permutation) for permutation in permutations]) < 30


def test_pairs_that_are_adjacent_stay_in_place():
    partner = (np.arange(10, dtype=np.int16) ^ 1)[None]
    np.testing.assert_array_equal(adjacent_permutations(partner)[0], np.arange(10))


def random_rotations(rng, m, count, shuffled=True):
    order = np.tile(np.arange(2 * m, dtype=np.int16), (count, 1))
    return Rotations(
        ortho_group.rvs(m, size=4, random_state=rng),
        np.arange(2 * m).reshape(m, 2).T if shuffled else np.arange(2 * m).reshape(2, m),
        rng.integers(4, size=count).astype(np.int16),
        rng.permuted(order, axis=1) if shuffled else order,
        rng.integers(4, size=(count, 2 * m)).astype(np.uint8),
    )


@pytest.mark.parametrize("kind", ["permutations", "orthogonals", "rotations"])
def test_each_setting_gets_its_own_circuit(kind):
    rng = np.random.default_rng(2)
    settings = {
        "permutations": Permutations(
            rng.permuted(np.tile(np.arange(8, dtype=np.int16), (7, 1)), axis=1),
            rng.choice([-1, 1], (7, 8)).astype(np.int8),
        ),
        "orthogonals": Orthogonals(ortho_group.rvs(8, size=3, random_state=rng)),
        "rotations": random_rotations(rng, 2, 9),
    }[kind]
    actions = [action(circuit, LINE(4)) for circuit in measurement_circuits(settings, LINE(4))]
    np.testing.assert_allclose(actions, settings.matrices(), atol=1e-10)


def test_rotations_keep_the_particle_number_until_the_pauli_layer():
    settings = random_rotations(np.random.default_rng(3), 5, 3, shuffled=False)
    for circuit, paulis in zip(
        measurement_circuits(settings, LINE(10)), settings.paulis, strict=True
    ):
        assert len(pair_gates(circuit)) == 5 * 4
        assert len(circuit[-1]) == np.count_nonzero(paulis)
        for op in circuit[:-1].all_operations():
            number = np.diag([0, 1, 1, 2][: 2 ** len(op.qubits)])
            assert cirq.commutes(cirq.unitary(op), number)


@pytest.mark.parametrize(
    ("q", "qubits", "message"),
    [
        (np.eye(3), LINE(1), "shape"),
        (np.ones((2, 4)), LINE(1), "shape"),
        ([[1, 0], [0]], LINE(1), "unequal"),
        (1.001 * np.eye(4), LINE(2), "orthogonal"),
        (1j * np.eye(4), LINE(2), "real"),
        (np.full((2, 2), np.nan), LINE(1), "finite"),
        (np.eye(4), LINE(3), "Expected 2 qubits"),
        (np.eye(4), LINE(1) * 2, "more than once"),
        (np.eye(4), [0, 1], "Cirq qubits"),
        (np.eye(4), 2, "must be a list"),
    ],
)
def test_bad_input_is_refused(q, qubits, message):
    with pytest.raises(InputError, match=message):
        matchgate_circuit(q, qubits)
