"""Noise on gates, Cirq's simulators, samplers and the user's own circuits."""

import cirq
import dense
import numpy as np
import pytest
import qsimcirq
from cases import molecule, quietly, sigmas

import fermion_shadow_chem as fsc
from fermion_shadow_chem.experiment.states import reordered

UNEQUAL = [
    fsc.noise.GateNoise(
        pair_rates=[0.06, 0.002, 0.03, 0.005, 0.002, 0.04, 0.01],
        qubit_rates=np.linspace(0, 0.004, 8),
    ),
    fsc.noise.Readout(np.linspace(0, 0.03, 8), np.linspace(0.06, 0.01, 8)),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise", [["gate:0.02", "readout:0.01,0.03"], UNEQUAL], ids=["equal", "unequal"]
)
def test_per_term_removes_the_bias_that_the_papers_calibration_leaves(noise):
    options = {"noise": noise, "ensemble": "clifford", "shots": 5 * 10**6, "seed": 1}
    result = fsc.estimate_energy(molecule("h4"), mitigation="per-term", **options)
    assert result.energy.stderr <= 3e-3 and sigmas(result.energy, result.fci_energy) < 3
    with pytest.warns(fsc.ShadowWarning, match="per-term"):
        paper = fsc.estimate_energy(molecule("h4"), **options)
    assert sigmas(paper.energy, paper.fci_energy) > 4


@pytest.mark.slow
def test_tailored_under_gate_noise():
    options = {"noise": ["gate:0.002", "readout:0.01"], "shots": 10**6, "seed": 2}
    result = fsc.estimate_energy(molecule("lih"), mitigation="per-term", **options)
    assert result.ensemble == "tailored" and "biased" in result.notes[0]
    assert abs(result.energy.value - result.fci_energy) < 1.6e-3
    with pytest.warns(fsc.ShadowWarning, match="per-term"):
        fsc.estimate_energy(molecule("lih"), **options)


@pytest.mark.parametrize("ensemble", ["clifford", "spin", "tailored"])
def test_unequal_qubits_alone_raise_no_alarm(ensemble):
    result = fsc.estimate_energy(
        molecule("h4"), noise=UNEQUAL[1], ensemble=ensemble, shots=1e6, seed=3
    )
    assert not result.warnings and sigmas(result.energy, result.fci_energy) < 4


def test_reordering_keeps_the_fermionic_signs():
    sources, vector = np.array([2, 0, 3, 1]), dense.random_state(4, np.random.default_rng(0))
    q = np.kron(np.eye(4)[sources], np.eye(2))
    assert abs(np.vdot(dense.matchgate(q) @ vector, reordered(vector, sources))) == pytest.approx(1)


def pair_circuit(a_up, a_down, b_up, b_down, angle):
    """cos |a↑ a↓⟩ + sin |b↑ b↓⟩, up to the sign that the order of the modes gives."""
    gates = [cirq.ry(2 * angle)(b_up), cirq.CX(b_up, b_down), cirq.CX(b_up, a_up), cirq.X(a_up)]
    return cirq.Circuit(*gates, cirq.CX(a_up, a_down))


@pytest.mark.parametrize("mitigation", ["calibration", "per-term", "symmetry"])
@pytest.mark.parametrize("spin_order", ["interleaved", "blocked"])
def test_a_users_circuit_from_a_file(spin_order, mitigation, tmp_path):
    mol, line = molecule("h2"), [cirq.GridQubit(3, column) for column in (7, 6, 5, 4)]
    ground = mol.fci_vector()
    modes = line if spin_order == "interleaved" else [line[0], line[2], line[1], line[3]]
    cirq.to_json(
        pair_circuit(*modes, np.arctan(ground[0b0011] / ground[0b1100])), tmp_path / "c.json"
    )
    options = {"qubits": line, "spin_order": spin_order, "mitigation": mitigation}
    result = quietly(
        fsc.estimate_energy,
        mol,
        state=tmp_path / "c.json",
        noise="depolarizing:0.1",
        seed=4,
        **options,
    )
    assert result.state_energy == pytest.approx(mol.fci_energy, abs=1e-9)
    assert sigmas(result.energy, mol.fci_energy) < 4
    error = np.abs(result.two_rdm.value - mol.fci_rdm().two_body_tensor)
    assert np.all(error <= 5 * result.two_rdm.stderr + 1e-9)


@pytest.mark.integration
@pytest.mark.parametrize(
    ("options", "backend"),
    [
        ({"backend": "cirq", "noise": "damping:0.2", "ensemble": "clifford"}, "cirq"),
        ({"backend": "cirq", "noise": "x-rotation:0.5", "mitigation": "per-term"}, "cirq"),
        ({"backend": "cirq", "noise": "readout:0.1", "mitigation": "symmetry"}, "cirq"),
        (
            {"noise": cirq.ConstantQubitNoiseModel(cirq.bit_flip(0.01)), "mitigation": "per-term"},
            "cirq",
        ),
        ({"noise": "readout:0.08", "gateset": "sqrt-iswap", "state": "uccsd"}, "cirq"),
        (
            {"noise": "readout:0.08", "sampler": "qsim", "state": "hf", "spin_order": "blocked"},
            "sampler",
        ),
    ],
    ids=["damping", "coherent", "ancilla", "foreign", "gateset", "qsim"],
)
def test_real_circuits(options, backend):
    if "sampler" in options:
        options = options | {"sampler": qsimcirq.QSimSimulator(seed=5)}
    shots = 3000 if "sampler" in options else 20_000
    result = quietly(
        fsc.estimate_energy, molecule("h2"), shots=shots, settings=100, seed=5, **options
    )
    assert (result.backend, result.settings) == (backend, 100)
    assert bool(result.notes) or "backend" in options or "sampler" in options
    assert sigmas(result.energy, result.state_energy) < 4
    assert sigmas(result.unmitigated_energy, result.state_energy) > 4


def test_calibration_does_not_undo_a_noisy_preparation():
    options = {
        "state": "uccsd",
        "noise": "gate:0.02",
        "mitigation": "per-term",
        "ensemble": "clifford",
    }
    result = quietly(
        fsc.estimate_energy,
        molecule("h2"),
        noisy_preparation=True,
        shots=2e4,
        settings=100,
        seed=6,
        **options,
    )
    assert result.energy.value - result.state_energy > 4 * result.energy.stderr
    assert any("preparation" in note for note in result.notes)
