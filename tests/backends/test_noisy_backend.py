"""The compiled backend for a noisy preparation, against the Cirq backend's own circuits."""

import pickle
from itertools import cycle

import cirq
import numpy as np
import pytest
from cases import molecule, quietly, sigmas
from noisy_cases import fit, outcomes_of, unequal_device
from scipy.stats import ortho_group, unitary_group

from fermion_shadow_chem import InputError, TooLargeError, estimate_energy
from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.backends.cirq.backend import CirqBackend
from fermion_shadow_chem.backends.noisy import simulator
from fermion_shadow_chem.backends.noisy.backend import NoisyBackend
from fermion_shadow_chem.noise import DeviceNoise, GateNoise, GlobalDepolarizing, Readout, XRotation
from fermion_shadow_chem.protocols.ensembles import uniform
from fermion_shadow_chem.protocols.settings import Batch, Rotations

QUBITS = A, B, C, D = [cirq.GridQubit(*place) for place in [(1, 0), (0, 0), (0, 1), (0, 2)]]
STATE = cirq.Circuit(
    cirq.X(A),
    cirq.ry(0.7)(B),
    cirq.MatrixGate(unitary_group.rvs(4, random_state=0)).on(D, B),
    cirq.T(A),
    cirq.Moment(cirq.wait(C, nanos=5)),
    cirq.CCZ(A, B, C),
    cirq.givens(0.4)(C, D),
    cirq.global_phase_operation(1j),
)
NOISE = (unequal_device(4, 0.01), GateNoise(0.01), GlobalDepolarizing(0.05), Readout(0.02, 0.04))
INPUTS = np.array([[0, 1, 2, 3], [1, 0, 0, 0]], np.uint8)
KINDS = ["clifford", "haar", "rotation", "shuffled rotation"]
ROUTES = ["cheapest", "mixture of vectors", "vectors from the start"]


def settings(kind, count=2):
    rng = np.random.default_rng(KINDS.index(kind))
    if kind == "clifford":
        return uniform.signed_permutations(count, np.arange(8)[None], rng)
    if kind == "haar":
        return uniform.haar(count, 4, rng)
    return Rotations(
        ortho_group.rvs(2, size=3, random_state=rng),
        np.arange(4).reshape(2, 2),
        rng.integers(0, 3, count),
        np.tile([0, 1, 2, 3] if kind == "rotation" else [2, 0, 3, 1], (count, 1)),
        rng.integers(0, 4, (count, 4), dtype=np.uint8),
    )


def with_each(others, quick):
    """Every kind of setting with each of ``others``. All but the ``quick`` pairs are slow."""
    return [
        pytest.param(kind, other, marks=() if (kind, other) in quick else pytest.mark.slow)
        for kind in KINDS
        for other in others
    ]


@pytest.mark.parametrize(
    ("kind", "gateset"),
    with_each(
        [None, "cz", "sqrt-iswap"],
        [("clifford", "cz"), ("haar", None), ("rotation", "sqrt-iswap"), (KINDS[3], "cz")],
    ),
)
def test_distributions_are_those_of_the_cirq_backend(kind, gateset):
    backend = NoisyBackend(Assembly(STATE, QUBITS, gateset), NOISE)
    reference = CirqBackend(STATE, QUBITS, noise=NOISE, gateset=gateset, noisy_preparation=True)
    for batch in (Batch(settings(kind, 1)), Batch(settings(kind), inputs=INPUTS)):
        expected = [outcomes_of(circuit, QUBITS) for circuit in reference.circuits(batch)]
        np.testing.assert_allclose(backend.distributions(batch), expected, atol=1e-11)


@pytest.mark.parametrize(("kind", "route"), with_each(ROUTES, list(zip(KINDS, cycle(ROUTES)))))
def test_shots_follow_the_distributions(kind, route, monkeypatch):
    backend = NoisyBackend(Assembly(STATE, QUBITS, "cz"), NOISE)
    batches = [Batch(settings(kind), 40_000, inputs) for inputs in (None, INPUTS, INPUTS[:1])]
    expected = np.concatenate([backend.distributions(batch) for batch in batches])
    if route != "cheapest":
        monkeypatch.setattr(simulator, "_costs", lambda *_: (0, 1, 1))
    if route == "vectors from the start":
        monkeypatch.setattr(simulator, "MAX_EXACT_QUBITS", 0)
    rng = np.random.default_rng(0)
    bits = np.concatenate([backend.sample(batch, rng) for batch in batches])
    assert bits.shape == (6, 40_000, 4) and bits.dtype == np.uint8
    assert min(map(fit, bits, expected)) > 1e-4
    assert fit(bits[0], expected[3]) < 1e-9


def test_a_used_or_pickled_backend_gives_the_shots_of_a_fresh_one():
    backend, batch = NoisyBackend(Assembly(STATE, QUBITS), NOISE), Batch(settings("haar"), 7)
    fresh = backend.sample(batch, np.random.default_rng(1))
    for other in (backend, pickle.loads(pickle.dumps(backend))):
        np.testing.assert_array_equal(other.sample(batch, np.random.default_rng(1)), fresh)


def test_what_is_left_to_cirq():
    class Custom(DeviceNoise):
        pass

    def causes(state, *noise):
        return [cause for found, cause in NoisyBackend.obstacles(state, 4, noise) if found]

    assert not causes(STATE, *NOISE)
    for model in (GateNoise(0.01, t1=1e-5), GateNoise(over_rotation=0.1), XRotation(0.1), Custom()):
        assert causes(STATE, model) == ["this noise model"]
    for extra in (cirq.depolarize(0.1)(A), cirq.X(A).with_tags(cirq.VirtualTag())):
        assert causes(STATE + extra, *NOISE) == ["this circuit"]


def test_refusals_come_before_any_shot():
    with pytest.raises(TooLargeError, match="at most 20 qubits, not 22"):
        NoisyBackend(Assembly(cirq.Circuit(), cirq.LineQubit.range(22)), (DeviceNoise(),))
    with pytest.raises(InputError, match="has 3 entries, but the circuit needs 4"):
        NoisyBackend(Assembly(STATE, QUBITS), (DeviceNoise(p01=[0.1, 0.1, 0.1]),))


def test_a_run_reads_the_energy_of_the_noisy_state():
    # Only the state's circuit couples qubits 0 and 3, so the measurement is free of errors.
    h2, qubits = molecule("h2"), [A, B, C, cirq.GridQubit(1, 1)]
    device = DeviceNoise(0, edge_rates={(0, 3): 0.3}, p01=0, p10=0)
    state = cirq.Circuit(cirq.X(A), cirq.X(B), cirq.CZ(A, qubits[3]))
    noisy = state + cirq.depolarize(0.3, 2)(A, qubits[3]) + cirq.I(C)
    weights = cirq.final_density_matrix(noisy, qubit_order=qubits).diagonal().real
    expected = weights @ [h2.energy_of(vector) for vector in np.eye(16)]
    options = {"ensemble": "clifford", "mitigation": "none", "settings": 400, "seed": 0}
    result = quietly(
        estimate_energy, h2, state=state, qubits=qubits, noise=device, shots=40_000, **options
    )
    assert result.backend == "fast"
    assert sigmas(result.energy, expected) < 4 < sigmas(result.energy, h2.hf_energy)
