"""AFQMC from a list of determinants, and the statistics of its series."""

import numpy as np
import psutil
import pytest
from correlation_cases import case, electrons
from pyscf import fci, mcscf
from scipy.signal import lfilter

import fermion_shadow_chem as fsc
from fermion_shadow_chem.correlation.wavefunction import afqmc, ipie_files
from fermion_shadow_chem.correlation.wavefunction.reblocking import equilibrated_mean
from fermion_shadow_chem.correlation.wavefunction.tccsd import tccsd
from fermion_shadow_chem.majorana.selected import SelectedState

CHAIN = "H 0 0 0; H 0 0 1.3; H 0.2 0 2.5; H 0 0.3 3.9"
SHORT = afqmc.WalkOptions(walkers=10, max_steps=250)


def exact_state(mol, threshold=0.0):
    return SelectedState.of_matrix(mol.fci_matrix(), mol.n_orbitals, electrons(mol), threshold)


@pytest.fixture
def uncompiled(monkeypatch):
    """For a few walkers, ipie's kernels take less time in Python than to compile."""
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("SHADOWCHEM_THREADS", "1")


def series(rng, walks, length, memory):
    """Of mean zero and variance one, after a start that decays from 30."""
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(walks, length)))
    return noise + 30 * np.exp(-np.arange(length) / 6)


@pytest.mark.parametrize(("walks", "length", "memory"), [(1, 400, 0.5), (3, 1400, 0.9)])
def test_the_error_bar_covers_a_correlated_series_that_starts_far_away(walks, length, memory):
    rng = np.random.default_rng(1)
    means = [equilibrated_mean(series(rng, walks, length, memory), 8) for _ in range(300)]
    scores = np.array([mean.value / mean.stderr for mean in means])
    assert np.mean(abs(scores) < 1.96) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 300)
    assert 0.8 < np.sqrt(np.mean(scores**2)) < 1.15
    assert np.mean([mean.settled for mean in means]) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("target", "memory"), [(9, 0.5), (9, 0.7), (0.1, 0.5)])
def test_the_error_bar_covers_when_a_walk_stops_as_soon_as_it_may(target, memory):
    lengths, covered = (40 * 1.1 ** np.arange(40)).astype(int), []
    for row in series(np.random.default_rng(1), 150, lengths[-1], memory):
        means = (equilibrated_mean(row[None, 10 : 10 + length], 8) for length in lengths)
        mean = next(mean for mean in means if mean.settled and mean.stderr <= target)
        covered.append(abs(mean.value) < 1.96 * mean.stderr)
    assert np.mean(covered) > 0.95 - 2 * np.sqrt(0.05 * 0.95 / len(covered))


def test_a_series_that_still_drifts_is_not_settled():
    noise = np.random.default_rng(1).normal(size=(20, 1, 200))
    assert not any(equilibrated_mean(n + np.linspace(8, 0, 200), 8).settled for n in noise)


@pytest.mark.parametrize(
    "options",
    [{"target": 0}, {"target": np.nan}, {"walkers": 1}, {"timestep": 1}, {"max_steps": 2.5}],
)
def test_unusable_options_are_refused(options):
    with pytest.raises(fsc.InputError, match=next(iter(options))):
        afqmc.WalkOptions(**options)


def test_a_missing_ipie_is_refused_with_the_remedy(monkeypatch):
    monkeypatch.setattr(afqmc, "find_spec", lambda name: None)
    with pytest.raises(fsc.InputError, match=r"fermion-shadow-chem\[afqmc\]"):
        afqmc.check(fsc.load_molecule("h2"), 0, SHORT)


@pytest.mark.integration
@pytest.mark.parametrize("name", ["singlet", "doublet", "no beta"])
def test_ipie_reads_the_files_and_they_hold_the_state_and_the_frozen_hamiltonian(name, tmp_path):
    from ipie.systems.generic import Generic
    from ipie.trial_wavefunction.utils import get_trial_wavefunction
    from ipie.utils.io import read_hamiltonian

    mol = case(name)
    state = exact_state(mol)
    phases = np.exp(1j * np.random.default_rng(1).normal(size=len(state.amplitudes)))
    state = state.with_amplitudes(state.amplitudes * phases)
    files = ipie_files.write(mol, state, 1, tmp_path / "new")
    one, vectors, constant = read_hamiltonian(files.hamiltonian)
    two = np.einsum("xpq,xrs->pqrs", vectors, vectors)

    class Hamiltonian:
        H1, ecore, nbasis = np.array([one, one]), constant, len(one)

        def hijkl(self, i, j, k, l):  # noqa: E741
            return two[i, k, j, l]

    trial = get_trial_wavefunction(files.electrons, len(one), files.wavefunction)
    energy = trial.calculate_energy(Generic(files.electrons), Hamiltonian())[0]
    assert energy.real == pytest.approx(mol.energy_of_matrix(state.matrix()), abs=2e-5)


@pytest.mark.integration
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"charge": 1, "multiplicity": 2},
        {"charge": 2, "multiplicity": 3},
        {"source": "Li 0 0 0; H 0 0 2.4", "active": (2, 5)},
    ],
)
def test_an_exact_trial_state_gives_fci_in_every_block(
    options, uncompiled, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    mol, children = fsc.load_molecule(**{"source": CHAIN} | options), psutil.Process().children()
    found = afqmc.afqmc(mol, exact_state(mol), mol.n_core, 1, SHORT)
    np.testing.assert_allclose(found.energies, mol.fci_energy, atol=2e-5, rtol=0)
    assert found.mean.settled
    assert capfd.readouterr() == ("", "")
    assert list(tmp_path.iterdir()) == []
    assert psutil.Process().children() == children


@pytest.mark.integration
def test_the_seed_fixes_the_walks_and_each_core_has_its_own(uncompiled, monkeypatch):
    mol = case("pair")
    one = afqmc.afqmc(mol, exact_state(mol), 0, 5, SHORT)
    monkeypatch.setenv("SHADOWCHEM_THREADS", "2")
    first, second = afqmc.afqmc(mol, exact_state(mol), 0, 5, SHORT).energies
    np.testing.assert_allclose(first, one.energies[0], atol=1e-9, rtol=0)
    assert abs(first - second).max() > 1e-4
    assert one.timestep == 0.01


@pytest.mark.integration
def test_a_failure_of_ipie_is_reported(uncompiled, monkeypatch):
    keywords = afqmc.ipie_keywords
    monkeypatch.setattr(afqmc, "ipie_keywords", lambda *a: keywords(*a) | {"ham_file": "gone.h5"})
    with pytest.raises(fsc.ConvergenceError, match="ipie stopped with status 1"):
        afqmc.afqmc(case("pair"), exact_state(case("pair")), 0, 1, SHORT)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["chain", "triplet", "core", "chunks"])
def test_it_reaches_fci_in_the_whole_basis_from_an_active_space(name, monkeypatch):
    source = "Be 0 0 0; H 0 0 1.4; H 0 0.3 -1.4" if name == "core" else CHAIN
    mol = fsc.load_molecule(
        source,
        basis="sto-3g" if name == "core" else "6-31g",
        multiplicity=3 if name == "triplet" else 1,
        active=(2, 4) if name == "core" else (4, 4),
    )
    if name == "chunks":
        monkeypatch.setattr(afqmc, "_CHUNK_BYTES", 6e7 / 10)
    field, frozen = mol.pyscf_mean_field(), int(name == "core")
    exact = mcscf.CASCI(field, 6, 4).kernel()[0] if frozen else fci.FCI(field).kernel()[0]
    found = afqmc.afqmc(mol, exact_state(mol), frozen, 1, afqmc.WalkOptions(target=1.5e-3)).mean
    assert found.settled and found.stderr <= 1.5e-3
    assert mol.fci_energy - exact > 0.012
    # The phaseless bias is allowed 1 mHa.
    assert abs(found.value - exact) < 3 * found.stderr + 1e-3


@pytest.mark.slow
def test_26_active_orbitals_need_no_ci_matrix():
    mol = fsc.load_molecule("n2", basis="cc-pvdz", active=(10, 26))
    strings = np.array([0b11111, 0b101111, 0b1111 | 1 << 25])
    state = SelectedState(26, (5, 5), strings, strings, np.array([0.99, -0.1, -0.01]))
    state = state.with_amplitudes(state.amplitudes)
    with pytest.raises(fsc.TooLargeError):
        state.matrix()
    # With everything active, the energy is ⟨HF|H|ψ⟩ / ⟨HF|ψ⟩, which needs two exchange integrals.
    exchange = mol.spin_free_integrals[2][4, [5, 25], 4, [5, 25]]
    projected = mol.hf_energy + exchange @ state.amplitudes[1:] / state.amplitudes[0]
    assert tccsd(mol, state, 2).value == pytest.approx(projected, abs=1e-7)
    # FCI is 0.32 Ha below Hartree–Fock, and ten walkers scatter by about 0.03.
    assert -0.45 < afqmc.afqmc(mol, state, 2, 1, SHORT).mean.value - mol.hf_energy < -0.2


@pytest.mark.integration
def test_a_trial_state_that_is_taken_in_chunks_gives_the_same(uncompiled, monkeypatch):
    monkeypatch.setattr(afqmc, "_CHUNK_BYTES", 1e5)
    mol = fsc.load_molecule(CHAIN)
    found = afqmc.afqmc(mol, exact_state(mol), 0, 1, SHORT)
    np.testing.assert_allclose(found.energies, mol.fci_energy, atol=2e-5, rtol=0)
