"""States without gates, measured in a rotation of each spin, against Cirq and against minors."""

import cirq
import numpy as np
import pytest
from noisy_cases import cirq_distribution, fit
from scipy.stats import unitary_group
from tilted_determinant import TiltedDeterminant

from fermion_shadow_chem import TooLargeError
from fermion_shadow_chem.backends.base import Setup
from fermion_shadow_chem.backends.fast.simulator import FastBackend
from fermion_shadow_chem.backends.folding import FoldedAssembly
from fermion_shadow_chem.backends.noisy.channels import PauliNoise
from fermion_shadow_chem.backends.noisy.loaded import LoadedBackend
from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState
from fermion_shadow_chem.noise import Composite, GateNoise, GlobalDepolarizing, Readout
from fermion_shadow_chem.protocols.settings import Batch, Folds

QUBITS = cirq.LineQubit.range(6)
AFTER = (GlobalDepolarizing(0.1), Readout(0.01, 0.04))


def batch_of(m, count, shots):
    unitaries = unitary_group.rvs(m, 2 * count, random_state=1).reshape(count, 2, m, m)
    index = np.arange(count)[::-1]
    return Batch(Folds(unitaries, index, np.ones(count, np.uint8), index.astype(np.uint64)), shots)


def state_of(kind):
    """The state on six qubits in blocked order, and its vector."""
    rng = np.random.default_rng(0)
    if kind in ("determinant", "mixed spins"):
        orbitals = np.zeros((3, 6), complex)
        orbitals[:2, :3], orbitals[2:, 3:] = np.split(unitary_group.rvs(3, random_state=rng), [2])
        if kind == "mixed spins":
            orbitals = unitary_group.rvs(6, random_state=rng)[:3]
        state = GaussianState.from_orbitals(orbitals)
        return state, state.to_vector()
    if kind == "vector":
        vector = unitary_group.rvs(64, random_state=rng)[0]
        return vector, vector
    ci = rng.normal(size=(3, 3)) + (1j * rng.normal(size=(3, 3)) if kind == "complex ci" else 0)
    ci, vector = ci / np.linalg.norm(ci), np.zeros((8, 8), complex)
    vector[np.ix_([0b110, 0b101, 0b011], [0b100, 0b010, 0b001])] = ci
    return SectorState(ci, 3, (2, 1)), vector.ravel()


def in_cirq(vector, batch, noise):
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128, split_untangled_states=False)
    for cycles in FoldedAssembly(cirq.Circuit(), QUBITS).cycles(batch):
        circuit = cirq.Circuit.from_moments(*cycles.moments(QUBITS), cirq.measure(*QUBITS, key="m"))
        noisy = circuit.with_noise(Composite(noise))[:-1]
        result = simulator.simulate(noisy, qubit_order=QUBITS, initial_state=vector)
        yield result.final_density_matrix.diagonal().real


@pytest.mark.parametrize("kind", ["ci", "complex ci", "vector", "determinant", "mixed spins"])
def test_noise_after_the_rotation(kind):
    (state, vector), batch = state_of(kind), batch_of(3, 2, 20_000)
    bits = FastBackend(state, 6, AFTER).sample(batch, np.random.default_rng(2))
    expected = list(in_cirq(vector, batch, AFTER))
    assert min(map(fit, bits, expected)) > 1e-4 and fit(bits[0], expected[1]) < 1e-9


@pytest.mark.parametrize("kind", ["ci", "vector"])
def test_noise_on_the_gates_of_the_rotation(kind):
    (state, vector), batch = state_of(kind), batch_of(3, 2, 50_000)
    noise = (GateNoise(0.05, qubit_rates=0), AFTER[1])
    backend = LoadedBackend(state, PauliNoise.of(noise, QUBITS))
    bits = backend.sample(batch, np.random.default_rng(3))
    assert min(map(fit, bits, in_cirq(vector, batch, noise))) > 1e-4
    assert fit(bits[0], next(in_cirq(vector, batch, noise[1:]))) < 1e-9


def test_too_many_qubits_are_refused_before_the_state_is_made():
    setup = Setup(tuple(cirq.LineQubit.range(26)), None, None, None, (GateNoise(0.01),))
    with pytest.raises(TooLargeError, match="at most 24 qubits, not 26"):
        LoadedBackend.build(setup)


def test_the_tilted_determinant_is_the_state_of_its_circuit():
    state, batch = TiltedDeterminant(3, (2, 1), angle=0.6), batch_of(3, 1, 1)
    vector = cirq.final_state_vector(state.circuit, qubit_order=QUBITS, dtype=np.complex128)
    ci = sectors.ci_matrix(vector, np.arange(6).reshape(2, 3), (2, 1))
    expected = [[state.amplitude(a, b) for b in (1, 2, 4)] for a in (3, 5, 6)]
    np.testing.assert_allclose(ci, expected, atol=1e-12)
    largest = np.sort(np.abs(ci).ravel())[::-1]
    np.testing.assert_allclose(np.abs(list(state.leading(4).values())), largest[:4], atol=1e-12)
    bits = state.bits(batch.settings.unitaries[0], 50_000, np.random.default_rng(4), 0.1)
    (cycles,) = FoldedAssembly(state.circuit, QUBITS).cycles(batch)
    assert fit(bits, cirq_distribution(cycles.moments(QUBITS), QUBITS, AFTER[:1])) > 1e-4


@pytest.mark.parametrize("form", ["ci", "gates", "determinant"])
def test_many_orbitals_give_the_correlations_of_a_determinant(form):
    m, electrons, shots = (26 if form == "determinant" else 9), (5, 3), 20_000
    state, batch = TiltedDeterminant(m, electrons), batch_of(m, 1, shots)
    if form == "determinant":
        orbitals = np.zeros((8, 2 * m))
        orbitals[:5, :m], orbitals[5:, m:] = (own.T for own in state.occupied)
        backend = FastBackend(GaussianState.from_orbitals(orbitals), 2 * m)
    else:
        alpha, beta = (sectors.strings(m, count).tolist() for count in electrons)
        ci = np.outer(
            [state.amplitude(a, 7) for a in alpha], [state.amplitude(31, b) for b in beta]
        )
        given = SectorState(ci / np.linalg.norm(ci), m, electrons)
        exact = PauliNoise.of((), cirq.LineQubit.range(2 * m))
        backend = FastBackend(given, 2 * m) if form == "ci" else LoadedBackend(given, exact)
    rng, unitaries = np.random.default_rng(5), batch.settings.unitaries[0]
    for bits in (backend.sample(batch, rng)[0], state.bits(unitaries, shots, rng)):
        for own, u, orbitals in zip(
            np.hsplit(1.0 * bits, 2), unitaries, state.occupied, strict=True
        ):
            density = u @ orbitals @ (u @ orbitals).conj().T
            mean = density.diagonal().real
            both = np.outer(mean, mean) - np.abs(density) ** 2 + np.diag(mean)
            assert np.all(np.abs(own.T @ own / shots - both) < 5 * np.sqrt(both / shots))
