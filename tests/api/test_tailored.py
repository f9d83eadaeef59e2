"""The guess sets weights only, and the ensemble says when its assumptions fail."""

import dense
import numpy as np
import openfermion
import pytest
from cases import CHANNELS, molecule, quietly, random_in_sector, sigmas

import fermion_shadow_chem as fsc


def far_state(mol, kind):
    if kind == "excited":
        return mol.fci_vector(root=1)
    if kind == "stretched":
        return molecule("Li 0 0 0; H 0 0 3.2").fci_vector()
    return random_in_sector(mol, 1) if kind == "random" else kind


@pytest.mark.parametrize("noise", [None, ["depolarizing:0.1", "readout:0.02"]])
@pytest.mark.parametrize("kind", ["hf", "excited", "random", "stretched"])
def test_the_guess_does_not_leak(kind, noise):
    mol = molecule("lih")
    result = fsc.estimate_energy(mol, state=far_state(mol, kind), noise=noise, shots=3e5, seed=1)
    assert result.ensemble == "tailored"
    assert sigmas(result.energy, result.state_energy) < 4
    assert sigmas(result.energy, result.fci_energy) > 8


@pytest.mark.parametrize(
    "noise",
    [
        *CHANNELS,
        fsc.noise.Readout([0.2, 0, 0, 0.1, 0, 0], 0.05),
        fsc.noise.XRotation([1, 0, 0, 0, 0.7, 0]),
    ],
    ids=str,
)
def test_unbiased_for_an_open_shell_far_from_the_guess(noise):
    mol = molecule("H 0 0 0; H 0 0 0.9; H 0 0 2", multiplicity=2)
    vector = random_in_sector(mol, 2) + 1.5 * mol.fci_vector(root=1)
    result = fsc.estimate_energy(
        mol, state=vector / np.linalg.norm(vector), noise=noise, shots=2e5, seed=2
    )
    assert sigmas(result.energy, result.state_energy) < 4
    assert sigmas(result.unmitigated_energy, result.state_energy) > 5
    assert not result.warnings


def test_a_users_guess_lowers_the_variance_of_their_state():
    mol = molecule("h4")
    excited = mol.fci_vector(root=2)
    default, informed, crude = (
        quietly(fsc.estimate_energy, mol, state=excited, guess=guess, seed=3)
        for guess in (None, excited, "hf")
    )
    assert informed.energy.stderr < 0.7 * default.energy.stderr
    assert all(sigmas(r.energy, r.state_energy) < 4 for r in (default, informed, crude))


@pytest.mark.parametrize("mitigation", ["calibration", "per-term", "none"])
def test_a_state_outside_the_sector(mitigation):
    mol = molecule("h2")
    vector = mol.fci_vector() + 0.3 * dense.random_state(4, np.random.default_rng(4))
    options = {"state": vector / np.linalg.norm(vector), "mitigation": mitigation, "seed": 4}
    chosen = fsc.estimate_energy(mol, **options)
    assert chosen.ensemble == "clifford" and "α and β" in chosen.ensemble_reason
    assert sigmas(chosen.energy, chosen.state_energy) < 4
    with pytest.warns(fsc.ShadowWarning, match="N_α and N_β"):
        fsc.estimate_energy(mol, ensemble="tailored", **options)


def test_the_rdm_share():
    mol = molecule("h4")
    none, some, half = (
        fsc.estimate_energy(mol, rdm_share=share, seed=5) for share in (0, 0.1, 0.5)
    )
    assert some.energy.stderr < half.energy.stderr
    assert half.two_rdm.stderr.mean() < some.two_rdm.stderr.mean()
    assert none.expectation(openfermion.number_operator(8)).value == pytest.approx(4)
    with pytest.raises(fsc.InputError, match="rdm-share"):
        _ = none.rdm
    flip = openfermion.FermionOperator("0^ 1") + openfermion.FermionOperator("0^ 0")
    assert sigmas(some.expectation(flip), mol.fci_rdm().one_body_tensor[0, 0]) < 4


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("H 0 0 0; H 0 0 1", {"charge": 1, "multiplicity": 2}),
        ("h2", {"multiplicity": 3}),
        ("He 0 0 0; He 0 0 1", {}),
        ("He 0 0 0", {}),
    ],
)
def test_sectors_with_a_full_or_empty_spin(source, options):
    for mitigation in ("calibration", "per-term"):
        result = quietly(
            fsc.estimate_energy,
            molecule(source, **options),
            noise="depolarizing:0.1",
            mitigation=mitigation,
            seed=6,
        )
        assert abs(result.energy.value - result.fci_energy) < 4 * result.energy.stderr + 1e-8


def test_physical_rdms_are_positive_and_leave_the_raw_ones_alone():
    result = fsc.estimate_energy(
        molecule("h4"), noise="depolarizing:0.1", ensemble="clifford", seed=7
    )
    raw = result.rdm.two_body_tensor.copy()
    physical = result.physical_rdm().rdm.two_body_tensor
    lowest = [
        np.linalg.eigvalsh(t.transpose(0, 1, 3, 2).reshape(64, 64))[0] for t in (raw, physical)
    ]
    assert lowest[0] < -1e-3 and lowest[1] > -1e-5
    assert np.einsum("pqqp", physical) == pytest.approx(12)
    assert np.array_equal(result.rdm.two_body_tensor, raw)


@pytest.mark.slow
def test_broken_bonds_get_an_unrestricted_guess():
    mol = molecule("H 0 0 0; H 0 0 2; H 0 0 4; H 0 0 6")
    default, named, restricted = (
        fsc.estimate_energy(mol, guess=guess, seed=8) for guess in (None, "hf", mol.hf_vector())
    )
    assert default.design.guess == named.design.guess == "uhf"
    assert named.energy.stderr < 0.7 * restricted.energy.stderr
    assert sigmas(named.energy, mol.fci_energy) < 4
    assert fsc.estimate_energy(molecule("h2"), guess="hf", seed=8).design.guess == "hf"


def test_a_design_knows_that_there_is_noise_but_not_which():
    clean, weak, strong = (
        fsc.estimate_energy(molecule("h2"), noise=noise, shots=1e4, seed=9).design
        for noise in (None, "readout:0.01", "depolarizing:0.3")
    )
    assert np.array_equal(weak.orbitals, strong.orbitals)
    assert not np.allclose(weak.orbitals, clean.orbitals)
