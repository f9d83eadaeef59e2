"""A lattice model keeps its sites on the qubits, and its named states are true ones."""

import openfermion as of
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.experiment.states import resolve_state


def test_named_states_of_a_hubbard_chain():
    model = of.fermi_hubbard(4, 1, 1.0, 2.0, periodic=False)
    chain, matrix = fsc.load_molecule(model, electrons=4), of.get_sparse_operator(model)
    hf, uccsd = (resolve_state(name, chain, None, None).simulable for name in ("hf", "uccsd"))
    # Twice the two lowest levels of the chain, −√5 together, and U/4 for each site.
    assert of.expectation(matrix, hf) == pytest.approx(2 - 2 * 5**0.5, abs=1e-8)
    assert of.expectation(matrix, uccsd) == pytest.approx(chain.fci_energy, abs=0.01)
