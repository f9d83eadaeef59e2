"""Which simulator a run with pure-state gets, and what it refuses."""

import cirq
import numpy as np
import pytest
from cases import molecule, quietly, sigmas
from tilted_determinant import TiltedDeterminant

import fermion_shadow_chem as fsc
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import prepare
from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.protocols.streams import RANDOM_ROTATIONS, Chunk

TILTED = {"state": TiltedDeterminant(2, (1, 1)).circuit, "spin_order": "blocked"}


@pytest.fixture(scope="module")
def large():
    """22 qubits with few determinants."""
    return fsc.load_molecule("H 0 0 0; H 0 0 0.74", basis="aug-cc-pvdz", active=(2, 11))


@pytest.mark.parametrize(
    ("options", "backend"),
    [
        ({"noise": ["depolarizing:0.3", "readout:0.01"]}, "fast"),
        ({"noise": "gate:0.01"}, "fast"),
        ({"noise": "damping:0.1", "gateset": "ionq"} | TILTED, "fast"),
        ({"noise": "device:0.003"} | TILTED, "fast"),
        pytest.param(
            {"noise": "device:0.003", "gateset": "sqrt-iswap"} | TILTED,
            "cirq",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_every_kind_of_state_and_noise_gives_the_states_energy(options, backend):
    common = {"mitigation": "pure-state", "shots": 60_000, "settings": 30, "seed": 1}
    result = quietly(fsc.estimate_energy, molecule("h2"), **common, **options)
    assert result.backend == backend
    assert sigmas(result.energy, result.state_energy) < 4 and result.energy.stderr < 0.02


@pytest.mark.parametrize("noise", ["device:0.003", "x-rotation:0.1"])
def test_noise_that_needs_the_gates_of_the_state(noise):
    with pytest.raises(fsc.InputError, match=r"the state fci has none|has no gates"):
        fsc.estimate_energy(molecule("h2"), mitigation="pure-state", noise=noise)


@pytest.mark.parametrize("noise", ["depolarizing:0.3", "gate:0.001"])
def test_a_large_ci_matrix_is_measured_without_its_vector(large, noise, monkeypatch):
    monkeypatch.setattr(sectors, "to_vector", None)
    monkeypatch.setattr(type(large), "fci_vector", None)
    shots = []
    for state in ("fci", large.fci_matrix()):
        run = prepare(large, Options(state=state, mitigation="pure-state", noise=noise, seed=1))
        assert run.description.state_energy == pytest.approx(large.fci_energy, abs=1e-9)
        shots.append(run.measurement.measure(Chunk(RANDOM_ROTATIONS, 0, 2, 200)).bits)
    np.testing.assert_array_equal(*shots)
    assert 0.55 < np.mean(shots[0].sum(axis=2) == 2) < 0.9


def test_what_is_too_large_is_refused(large):
    line = cirq.LineQubit.range(22)
    circuit = cirq.Circuit(cirq.X.on_each(line[:2]))
    for options, message in (
        ({"state": circuit, "noise": "device:0.003"}, "at most 20 qubits, not 22"),
        ({"noise": "x-rotation:0.1"}, "too large for Cirq"),
    ):
        with pytest.raises(fsc.TooLargeError, match=message):
            fsc.estimate_energy(large, mitigation="pure-state", **options)
