"""Every kind of sampler gives bits in the right order, and independent ones for each circuit."""

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from fermion_shadow_chem import InputError
from fermion_shadow_chem.backends.jobs.queue import JobOptions, JobQueue
from fermion_shadow_chem.backends.qiskit import fakes
from fermion_shadow_chem.backends.qiskit.providers import provider_for
from fermion_shadow_chem.backends.qiskit.samplers import processor_of
from fermion_shadow_chem.backends.qiskit.translation import Translator
from fermion_shadow_chem.circuits.cycles import PAULIS, Cycles
from fermion_shadow_chem.protocols.protocol import Chunk
from fermion_shadow_chem.records.journal import Journal

pytestmark = pytest.mark.integration

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
SAMPLERS = {
    "statevector": lambda: StatevectorSampler(seed=1),
    "aer sampler": lambda: AerSampler(seed=1),
    "aer": lambda: AerSimulator(seed_simulator=1),
    "basic": BasicSimulator,
    "fake": FakeManilaV2,
    "wrapped": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    "runtime": lambda: RuntimeSampler(FakeManilaV2(), {"simulator": {"seed_simulator": 1}}),
}


def shots_of(sampler, layout, steps, circuits, repetitions):
    processor = processor_of(sampler)
    cycles = Cycles.from_steps(steps, len(layout))
    circuit = Translator(processor, layout).circuit([cycles], folded=True)
    queue = JobQueue(
        provider_for(sampler, layout),
        [Chunk("uniform", 0, circuits, repetitions)],
        lambda chunk: [circuit] * chunk.size,
        n_qubits=len(layout),
        seed=1,
        journal=Journal(),
        options=JobOptions(batch_size=2),
    )
    (bits,) = queue
    return np.stack(bits)


@pytest.mark.parametrize("kind", SAMPLERS)
def test_bits_are_in_order_independent_and_reproducible(kind):
    sampler, steps = SAMPLERS[kind](), [(0, PAULIS[1]), (2, HADAMARD), (0, 1)]
    bits = shots_of(sampler, (3, 4, 1), steps, 3, 400)
    np.testing.assert_allclose(bits.mean(axis=(0, 1)), [1, 0, 0.5], atol=0.1)
    agreement = [np.mean(bits[i, :, 2] == bits[j, :, 2]) for i, j in ((0, 1), (0, 2))]
    np.testing.assert_allclose(agreement, 0.5, atol=4 * 0.5 / 20)
    np.testing.assert_array_equal(bits, shots_of(sampler, (3, 4, 1), steps, 3, 400))


def test_more_qubits_than_a_byte():
    bits = shots_of(AerSampler(), range(11), [(1, PAULIS[1]), (8, PAULIS[1])], 1, 2)
    assert np.flatnonzero(bits[0, 0]).tolist() == [1, 8]


def test_the_quick_simulator_has_the_fake_back_ends_own_noise():
    backend, layout = FakeManilaV2(), (3, 2)
    whole = NoiseModel.from_backend(backend)
    part = fakes.simulator_for(backend, layout).options.noise_model
    assert part.noise_qubits == [2, 3]
    for gate, qubits in [("sx", (2,)), ("sx", (3,)), ("cx", (2, 3)), ("cx", (3, 2))]:
        found, expected = (m._local_quantum_errors[gate][qubits] for m in (part, whole))
        assert found.to_quantumchannel() == expected.to_quantumchannel()
    for qubit in layout:
        assert part._local_readout_errors[(qubit,)] == whole._local_readout_errors[(qubit,)]


def test_a_fake_back_end_with_other_noise_runs_itself():
    backend = FakeManilaV2()
    assert fakes.is_plain_fake(backend)
    backend.set_options(noise_model=NoiseModel())
    assert not fakes.is_plain_fake(backend)


def test_fake_back_ends_by_name():
    for name in ("fake_manila", "FakeManilaV2", "fake-manila"):
        assert isinstance(fakes.fake_backend(name), FakeManilaV2)
    with pytest.raises(InputError, match=r"fake_torino.*Only simulated"):
        fakes.fake_backend("ibm_torino")
