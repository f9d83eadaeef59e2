"""Operators in either order of spins, as Pauli strings, and with their indices mixed up."""

from functools import cache

import numpy as np
import openfermion as of
import pytest
from openfermion.chem.molecular_data import spinorb_from_spatial
from pyscf import ao2mo, fci, gto

from fermion_shadow_chem.chemistry import load_molecule
from fermion_shadow_chem.errors import InputError, ShadowWarning, TooLargeError

pytestmark = pytest.mark.filterwarnings("error::fermion_shadow_chem.errors.ShadowWarning")


@cache
def cation():
    """The constant, h, (pq|rs) and FCI energy of a bent H3+."""
    field = gto.M(atom="H 0 0 0; H 0 0 0.8; H 0 0.9 1.3", charge=1, verbose=0).RHF().run()
    c = field.mo_coeff
    eri = ao2mo.restore(1, ao2mo.full(field.mol, c), 3)
    return field.energy_nuc(), c.T @ field.get_hcore() @ c, eri, fci.FCI(field).kernel()[0]


def hamiltonian(axes=(0, 2, 3, 1)):
    constant, h, eri, _ = cation()
    one, two = spinorb_from_spatial(h, eri.transpose(axes))
    return of.InteractionOperator(constant, one, two / 2)


def blocked(operator):
    return of.reorder(operator, of.up_then_down)


def in_qiskit(operator, n):
    qiskit = pytest.importorskip("qiskit.quantum_info")
    letters = [(dict(term), c) for term, c in operator.terms.items()]
    labels = [("".join(term.get(q, "I") for q in reversed(range(n))), c) for term, c in letters]
    return qiskit.SparsePauliOp.from_list(labels)


@pytest.mark.parametrize("order", ["interleaved", "blocked"])
@pytest.mark.parametrize("kind", ["fermion", "interaction", "qubit", "qiskit"])
def test_either_order_gives_spin_free_integrals_and_the_other_warns(kind, order):
    operator = of.get_fermion_operator(hamiltonian())
    operator = blocked(operator) if order == "blocked" else operator
    source = {
        "fermion": lambda: operator,
        "interaction": lambda: of.get_interaction_operator(operator),
        "qubit": lambda: of.jordan_wigner(operator),
        "qiskit": lambda: in_qiskit(of.jordan_wigner(operator), 6),
    }[kind]()
    is_default = (order == "blocked") == (kind == "qiskit")
    molecule = load_molecule(source, electrons=2, spin_order=None if is_default else order)
    for found, expected in zip(molecule.spin_free_integrals, cation(), strict=False):
        np.testing.assert_allclose(found, expected, atol=1e-10)
    assert molecule.fci_energy == pytest.approx(cation()[3], abs=1e-9)
    (other,) = {"interleaved", "blocked"} - {order}
    with pytest.warns(ShadowWarning, match=f"spin_order='{order}'"):
        load_molecule(source, electrons=2, spin_order=other if is_default else None)


def test_pauli_strings_of_a_complex_operator_give_its_matrix():
    operator = of.random_interaction_operator(4, real=False, seed=3)
    strings = of.jordan_wigner(of.get_fermion_operator(operator))
    found = load_molecule(strings, electrons=3).hamiltonian
    assert abs(of.get_sparse_operator(found) - of.get_sparse_operator(strings)).max() < 1e-10


def test_rounded_pauli_coefficients():
    strings = of.jordan_wigner(hamiltonian())
    rng = np.random.default_rng(0)
    noisy = strings.__class__()
    noisy.terms = {term: c + 1e-9 * rng.normal() for term, c in strings.terms.items()}
    assert load_molecule(noisy, electrons=2).spin_free_integrals is not None
    with pytest.warns(ShadowWarning, match="changes the number of electrons"):
        molecule = load_molecule(strings + of.QubitOperator("X0 X1", 1e-4), electrons=2)
    assert molecule.fci_energy == pytest.approx(cation()[3], abs=1e-6)


@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (0, 2, 1, 3)], ids=["chemists", "physicists"])
def test_spatial_integrals_in_another_order_warn(axes):
    with pytest.warns(ShadowWarning, match="indices in another order"):
        load_molecule(hamiltonian(axes), electrons=2)


@pytest.mark.parametrize(("axes", "message"), [((0, 3, 1, 2), "cancel"), ((0, 1, 3, 2), "attract")])
@pytest.mark.parametrize("convert", [lambda operator: operator, of.get_fermion_operator])
def test_spin_orbital_integrals_in_another_order_warn(axes, message, convert):
    operator = hamiltonian()
    operator.two_body_tensor = operator.two_body_tensor.transpose(axes)
    with pytest.warns(ShadowWarning, match=message):
        load_molecule(convert(operator), electrons=2)


@pytest.mark.parametrize(
    "model",
    [
        of.fermi_hubbard(3, 1, 1.0, -4.0),
        of.fermi_hubbard(3, 1, 1.0, 4.0, magnetic_field=0.3),
        of.fermi_hubbard(3, 1, 1.0, 4.0) + of.FermionOperator("0.1 [0^ 3] + 0.1 [3^ 0]"),
        sum(
            of.FermionOperator(f"{2 * p}^ {2 * p + 1}^ {2 * q + 1} {2 * q}", -0.5)
            for p in range(3)
            for q in range(3)
        ),
    ],
    ids=["attractive", "field", "spin-orbit", "pairing"],
)
def test_models_in_the_right_order_do_not_warn(model):
    found = load_molecule(model, electrons=2).hamiltonian
    assert abs(of.get_sparse_operator(found) - of.get_sparse_operator(model, 6)).max() < 1e-12


def test_a_molecule_keeps_its_root_unless_another_is_given():
    excited = load_molecule(hamiltonian(), electrons=2, root=1)
    assert load_molecule(excited).root == 1
    assert load_molecule(excited, root=0).fci_energy == pytest.approx(cation()[3], abs=1e-9)


def test_refusals():
    fermions = of.get_fermion_operator(hamiltonian())
    tapered = of.QubitOperator("0.4 [Z0] - 0.4 [Z1] - 0.01 [Z0 Z1] + 0.18 [X0 X1]")
    for source in (of.bravyi_kitaev(fermions), tapered):
        with pytest.raises(InputError, match="Only the Jordan–Wigner"):
            load_molecule(source, electrons=2)
    with pytest.raises(InputError, match="not Hermitian"):
        load_molecule(of.QubitOperator("Z0 Z1", 1j), electrons=1)
    with pytest.raises(InputError, match="or --electrons"):
        load_molecule(fermions, electrons=2, multiplicity=2)
    with pytest.raises(InputError, match="spin-order does not apply"):
        load_molecule("h2", spin_order="blocked")


def test_a_refusal_does_not_advise_an_active_space_that_cannot_be_chosen():
    field = of.fermi_hubbard(14, 1, 1.0, 4.0, magnetic_field=0.3)
    for source in (of.FermionOperator("9999^ 9999"), of.QubitOperator("Z9999"), field):
        with pytest.raises(TooLargeError, match="fewer orbitals") as caught:
            load_molecule(source, electrons=14, needs_fci=True)
        assert "--active" not in str(caught.value)
