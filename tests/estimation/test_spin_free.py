import numpy as np
import openfermion
import pytest
from cases import molecule

from fermion_shadow_chem.estimation.estimator import coefficient_vector
from fermion_shadow_chem.estimation.observables import spin_free_observable, to_observable
from fermion_shadow_chem.estimation.spin_free import as_functional, spin_free_part

CHAIN = "H 0 0 0; H 0 0.3 0.9; H 0 0 2"


def test_integrals_give_openfermions_majorana_terms():
    mol = molecule(CHAIN, multiplicity=2)
    found, expected = (
        spin_free_observable(*mol.spin_free_integrals),
        to_observable(mol.hamiltonian, 6),
    )
    assert found.constant == pytest.approx(expected.constant, abs=1e-12)
    for k in (1, 2):
        assert np.array_equal(found.terms[k][0], expected.terms[k][0])
        assert np.allclose(found.terms[k][1], expected.terms[k][1], atol=1e-12)


@pytest.mark.parametrize("factor", [1, 2 - 1j])
def test_a_functional_of_the_spin_free_part_is_the_operator(factor):
    hop = openfermion.FermionOperator("[0^ 4] + [4^ 0] + [1^ 5] + [5^ 1]")
    part = spin_free_part(3)
    energy = openfermion.get_fermion_operator(molecule(CHAIN, multiplicity=2).hamiltonian)
    for operator in (energy, hop, hop * hop):
        observable = to_observable(operator * factor, 6)
        constant, functional = as_functional(observable.terms, 3)
        vector = coefficient_vector(observable, 6, part.matrix.shape[1])
        assert np.allclose(functional @ part.matrix, vector, atol=1e-12)
        assert constant + functional @ part.offset == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "text",
    ["[0^ 0]", "[0^ 2] + [1^ 3]", "[0^ 1] + [1^ 0]", "[0^ 0 3^ 3] + [1^ 1 2^ 2]", "[0^ 1^ 2 3]"],
)
def test_other_operators_have_none(text):
    assert as_functional(to_observable(openfermion.FermionOperator(text), 6).terms, 3) is None
