import cirq
import dense
import numpy as np
import pytest
from scipy.stats import ortho_group

from fermion_shadow_chem.backends.fast.gate_errors import (
    faulty_orthogonals,
    faulty_permutations,
    faulty_rotations,
)
from fermion_shadow_chem.circuits import measurement_circuits
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.noise import GateNoise
from fermion_shadow_chem.protocols.settings import Orthogonals, Permutations, Rotations

KINDS = ["permutations", "orthogonals", "permutations as orthogonals", "rotations"]


def draw(kind, n, count, rng):
    def shuffled(size):
        return rng.permuted(np.tile(np.arange(size, dtype=np.int16), (count, 1)), axis=1)

    if kind == "orthogonals":
        return Orthogonals(
            np.array([ortho_group.rvs(2 * n, random_state=rng) for _ in range(count)])
        )
    if kind == "rotations":
        return Rotations(
            ortho_group.rvs(n // 2, size=3, random_state=rng),
            np.arange(n).reshape(-1, 2).T.copy(),
            rng.integers(3, size=count).astype(np.int16),
            shuffled(n),
            rng.integers(4, size=(count, n)).astype(np.uint8),
        )
    settings = Permutations(shuffled(2 * n), rng.choice([-1, 1], (count, 2 * n)).astype(np.int8))
    return settings if kind == "permutations" else Orthogonals(settings.matrices())


def applied(settings, qubit_rates, pair_rates, rng):
    """Q of every shot, with or without an error."""
    if isinstance(settings, Rotations):
        rows, faulty = faulty_rotations(settings, qubit_rates, pair_rates, rng)
        q = settings.matrices()
        q[rows] = faulty.q
        return q
    strike = faulty_permutations if isinstance(settings, Permutations) else faulty_orthogonals
    return strike(settings, qubit_rates, pair_rates, rng).matrices()


def assert_mean(samples, expected):
    stderr = samples.std(axis=0) / len(samples) ** 0.5
    assert (np.abs(samples.mean(axis=0) - expected) <= 5 * stderr + 1e-9).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("qubit_rates", "pair_rates"),
    [([0.3, 0.05, 1.0, 0.15], [0, 0, 0]), ([0.02, 0.1, 0, 0.05], [0.12, 0.01, 0.05])],
    ids=["one-qubit gates", "all gates"],
)
def test_errors_match_cirqs_density_matrix(kind, qubit_rates, pair_rates):
    """Every outcome's probability, and the mean of every Majorana operator, for a random state."""
    rng = np.random.default_rng(0)
    n, shots = 4, 20_000
    qubits, gammas = cirq.LineQubit.range(n), np.array(dense.gammas(n))
    model = GateNoise(qubit_rates=qubit_rates, pair_rates=pair_rates)
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    settings = draw(kind, n, 2, rng)
    for row, circuit in enumerate(measurement_circuits(settings, qubits)):
        vector = dense.random_state(n, rng)
        density = simulator.simulate(
            circuit.with_noise(model), qubit_order=qubits, initial_state=vector
        ).final_density_matrix
        q = applied(settings[np.full(shots, row)], model.qubit_rates(n), model.pair_rates(n), rng)

        means = (gammas @ vector @ vector.conj()).real
        assert_mean(q @ means, np.einsum("jab,ba->j", gammas, density).real)
        branches = np.tile(vector, (shots, 1, 1))
        for p in range(n):
            turned = branches
            for j in (2 * p + 1, 2 * p):
                turned = turned @ (q[:, j] @ gammas.reshape(2 * n, -1)).reshape(-1, 16, 16).mT
            halves = [(branches - 1j * turned) / 2, (branches + 1j * turned) / 2]
            branches = np.stack(halves, axis=2).reshape(shots, -1, 16)
        assert_mean((np.abs(branches) ** 2).sum(axis=2), density.diagonal().real)


@pytest.mark.parametrize("n", [1, 2, 7, 12, 40])
def test_each_operator_is_damped_by_the_gates_that_its_pauli_string_meets(n):
    """Past dense sizes: carry each Z backwards through the Clifford circuit, as X and Z bits."""
    rng = np.random.default_rng(n)
    qubits = cirq.LineQubit.range(n)
    qubit_rates, pair_rates = rng.random(n) / 5, rng.random(n - 1) / n
    setting = draw("permutations", n, 1, rng)
    (circuit,) = measurement_circuits(setting, qubits)
    x, z, expected = np.zeros((n, n), dtype=bool), np.eye(n, dtype=bool), np.ones(n)
    for op in reversed(list(circuit.all_operations())):
        p = op.qubits[0].x
        if len(op.qubits) == 2:
            expected[(x | z)[p : p + 2].any(axis=0)] *= 1 - 16 / 15 * pair_rates[p]
            x[p : p + 2] ^= z[p] ^ z[p + 1]
        elif op.gate in (cirq.X, cirq.Y):
            expected[x[p] | z[p]] *= 1 - 4 / 3 * qubit_rates[p]
        elif op.gate == cirq.S:
            z[p] ^= x[p]
    shots = setting[np.zeros(40_000, dtype=int)]
    faulty = faulty_permutations(shots, qubit_rates, pair_rates, rng)
    np.testing.assert_array_equal(faulty.permutation, shots.permutation)
    assert_mean((faulty.signs * shots.signs).reshape(-1, n, 2).prod(axis=2), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_rows_are_struck_independently_reproducibly_and_out_of_place(kind):
    settings = draw(kind, 6, 50, np.random.default_rng(1))
    before = settings.matrices().copy()
    rates = np.full(6, 0.01), np.full(5, 0.03)
    first, again, other = (applied(settings, *rates, np.random.default_rng(s)) for s in (2, 2, 3))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert 0 < (first != before).any(axis=(1, 2)).sum() < 50
    np.testing.assert_allclose(first @ first.mT, np.tile(np.eye(12), (50, 1, 1)), atol=1e-12)
    np.testing.assert_array_equal(settings.matrices(), before)
    rng = np.random.default_rng(4)
    np.testing.assert_array_equal(applied(settings, np.zeros(6), np.zeros(5), rng), before)
    assert applied(settings[:0], *rates, rng).shape == (0, 12, 12)


@pytest.mark.parametrize("pair_rates", [[0.1, 0.1, 0.1], [0.1, np.nan], [0.1, 1.5]])
def test_bad_rates_are_refused(pair_rates):
    rng = np.random.default_rng(5)
    with pytest.raises(InputError, match="rates"):
        faulty_permutations(draw("permutations", 3, 1, rng), np.zeros(3), np.array(pair_rates), rng)
