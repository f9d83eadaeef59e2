"""The state on its sector from shots of the spin ensemble, against dense matrices."""

from functools import reduce
from itertools import product

import numpy as np
import openfermion as of
import pytest
from cases import molecule, quietly, random_in_sector
from dense_spectra import hops

import fermion_shadow_chem as fsc
from fermion_shadow_chem.estimation.sums.sector_sums import spin_monomials
from fermion_shadow_chem.majorana.sectors import strings

H3 = "H 0 0 0; H 0 0 1.0; H 0.3 0.9 1.5"


@pytest.mark.parametrize(("m", "electrons"), [(1, 1), (2, 0), (3, 1), (3, 3), (4, 2)])
def test_each_place_holds_its_monomials_matrix(m, electrons):
    spin = spin_monomials(m, electrons)
    gammas = [
        of.get_sparse_operator(of.majorana_operator((p, k)), m).toarray()
        for p, k in product(range(m), range(2))
    ]
    # In OpenFermion's vectors, mode 0 is the top bit.
    rows = [int(f"{string:0{m}b}"[::-1], 2) for string in strings(m, electrons)]
    for mask in np.flatnonzero(spin.places >= 0):
        factors = [gamma for index, gamma in enumerate(gammas) if mask >> index & 1]
        dense = (-1j) ** (len(factors) // 2) * reduce(np.matmul, factors, np.eye(2**m))
        position, kind, negative = (spin.places[mask] >> 2, *divmod(spin.places[mask] & 3, 2))
        expected = (-1) ** negative * 1j**kind * spin.matrices[kind][position]
        np.testing.assert_allclose(dense[np.ix_(rows, rows)], expected, atol=1e-12)
    every = np.concatenate([part.reshape(len(part), len(rows) ** 2) for part in spin.matrices])
    assert np.linalg.matrix_rank(every) == len(rows) ** 2


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (H3, {"noise": ["depolarizing:0.1", "readout:0.02,0.04"]}),
        ("h4", {"noise": "damping:0.1", "repetitions": 3}),
        (H3, {"mitigation": "none", "spin_order": "blocked"}),
    ],
)
def test_the_3_rdm_of_a_random_complex_state(source, options):
    mol = molecule(source, multiplicity=1 + (source == H3))
    vector, m = random_in_sector(mol, 1), mol.n_orbitals
    given = vector
    if "spin_order" in options:
        order = [p // 2 + p % 2 * m for p in range(2 * m)]
        given = _reordered(vector, order)
    result = fsc.estimate_energy(mol, state=given, rdm_order=4, shots=10**5, seed=3, **options)
    applied = np.array([hop @ vector for hop in hops(m)])
    left = applied.reshape(m, m, -1).swapaxes(0, 1).reshape(m * m, -1).conj()
    exact = np.array([left @ hop @ applied.T for hop in hops(m)]).swapaxes(0, 1).real
    found = result.spin_free_rdm(3)
    errors, bars = (found.value - exact.reshape(found.value.shape)).ravel(), found.stderr.ravel()
    scores = errors[bars > 1e-6] / bars[bars > 1e-6]
    assert abs(errors[bars <= 1e-6]).max(initial=0) < 1e-6
    assert abs(scores).max() < 4.5 and 0.75 < scores.std() < 1.25
    assert np.median(bars) < 0.02


def _reordered(vector, qubit_of_mode):
    n, result = len(qubit_of_mode), np.zeros_like(vector)
    for index in np.flatnonzero(vector):
        qubits = [q for mode, q in enumerate(qubit_of_mode) if index >> (n - 1 - mode) & 1]
        swaps = sum(a > b for i, a in enumerate(qubits) for b in qubits[i + 1 :])
        result[sum(1 << (n - 1 - q) for q in qubits)] = (-1) ** swaps * vector[index]
    return result


def test_a_state_with_other_numbers_of_electrons_is_flagged():
    mol = molecule("h2")
    vector = np.sqrt(0.8) * mol.fci_vector() + np.sqrt(0.2) * np.eye(16)[0]
    result = fsc.estimate_energy(mol, state=vector, rdm_order=4, shots=20_000, seed=1)
    with pytest.warns(fsc.ShadowWarning, match="assume the molecule's N_α and N_β"):
        assert not result.excitation_energies(1).reliable


def test_too_few_circuits_are_flagged():
    result = quietly(fsc.estimate_energy, "h4", rdm_order=4, shots=20_000, settings=200, seed=1)
    with pytest.warns(fsc.ShadowWarning, match="fewer than two circuits"):
        result.spin_free_rdm(1)


def test_more_than_six_orbitals_are_refused():
    with pytest.raises(fsc.TooLargeError, match="limited to 6 active orbitals"):
        fsc.estimate_energy("h2o", state="hf", rdm_order=4, references=False)
