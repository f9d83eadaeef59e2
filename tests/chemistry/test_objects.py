"""OpenFermion's and PySCF's objects as sources."""

import h5py
import numpy as np
import openfermion as of
import pytest
from openfermionpyscf import run_pyscf
from pyscf import ao2mo, fci, gto, mcscf, scf

from fermion_shadow_chem import chemistry as chem
from fermion_shadow_chem.chemistry import Molecule, load_molecule
from fermion_shadow_chem.errors import ConvergenceError, InputError, ShadowWarning

pytestmark = pytest.mark.filterwarnings("error::fermion_shadow_chem.errors.ShadowWarning")

LIH = "Li 0 0 0; H 0 0 1.595"


def lih_data(folder, distance):
    geometry = [("Li", (0, 0, 0)), ("H", (0, 0, distance))]
    return of.MolecularData(geometry, "sto-3g", 1, data_directory=str(folder))


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return run_pyscf(lih_data(tmp_path, 1.3), run_fci=True)


def test_molecular_data_and_its_file_are_read_and_left_alone(saved, tmp_path):
    (path,) = tmp_path.iterdir()
    before, reloaded = path.read_bytes(), of.MolecularData(filename=str(path))
    for source in (saved, path, reloaded):
        molecule = load_molecule(source)
        assert molecule.hamiltonian == saved.get_molecular_hamiltonian()
        assert molecule.fci_energy == pytest.approx(saved.fci_energy, abs=1e-9)
    expected = mcscf.CASCI(saved._pyscf_data["scf"], 5, 2).run()
    frozen = load_molecule(path, frozen_core=True)
    assert frozen.fci_energy == pytest.approx(expected.e_tot, abs=1e-9)
    dipole = [frozen.fci_rdm().expectation(d) for d in chem.dipole_operators(frozen)]
    reference = scf.hf.dip_moment(expected.mol, expected.make_rdm1(), "AU", verbose=0)
    np.testing.assert_allclose(dipole, reference, atol=1e-6)
    assert reloaded._one_body_integrals is None
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_another_geometrys_file_is_not_trusted(saved, tmp_path):
    other = lih_data(tmp_path, 1.595)
    assert np.array_equal(other.one_body_integrals, saved.one_body_integrals)
    assert np.array_equal(other.two_body_integrals, saved.two_body_integrals)
    assert load_molecule(other).fci_energy == pytest.approx(-7.88240193, abs=1e-8)
    other.nuclear_repulsion = 1.0
    with pytest.warns(ShadowWarning, match="do not belong to its geometry"):
        load_molecule(other)


def test_other_hdf5_files_are_refused(saved, tmp_path):
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        load_molecule(path)
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="not one of OpenFermion's"):
        load_molecule(path)


def random_operator(kind):
    """On three orbitals, complex, with the given symmetry."""
    rng = np.random.default_rng(5)
    one, two = (rng.normal(size=(*(6,) * rank, 2)) @ [1, 1j] for rank in (2, 4))
    p, q, r, s = np.indices(two.shape) % 2
    if kind == "spin":
        one = np.kron(one[:3, :3], np.eye(2))
        two = np.kron(two[:3, :3, :3, :3], np.einsum("ps,qr->pqrs", np.eye(2), np.eye(2)))
    elif kind == "spin_z":
        one, two = one * (r == s)[0, 0], two * (p + q == r + s)
    return of.InteractionOperator(0.3, one + one.conj().T, two + two.conj().T)


@pytest.mark.parametrize("kind", ["spin", "spin_z", "number"])
def test_complex_operators_against_dense_matrices(kind):
    operator = random_operator(kind)
    h = of.get_sparse_operator(operator).toarray()
    rows = of.jw_number_indices(3, 6) if kind == "number" else of.jw_sz_indices(0.5, 6, 3)
    square = of.get_sparse_operator(of.s_squared_operator(3)).toarray() - 0.75 * np.eye(64)
    expected = np.linalg.eigvalsh((h + 1e3 * square * (kind == "spin"))[np.ix_(rows, rows)])
    molecule = Molecule.from_arrays(load_molecule(operator, electrons=3).to_arrays())
    assert molecule.spin_free_integrals is None
    assert molecule.conserves_spin_z == (kind != "number")
    np.testing.assert_allclose(
        of.get_sparse_operator(molecule.hamiltonian).toarray(), h, atol=1e-12
    )
    for root in range(8):
        vector = molecule.fci_vector(root)
        np.testing.assert_allclose(h @ vector, expected[root] * vector, atol=1e-9)
    assert molecule.fci_rdm().expectation(operator) == pytest.approx(expected[0], abs=1e-9)
    assert molecule.hf_energy == pytest.approx(molecule.hf_vector() @ h @ molecule.hf_vector())
    assert expected[0] - 1e-9 < molecule.energy_of(molecule.guess_vector()[0]) < molecule.hf_energy
    vector = np.random.default_rng(2).normal(size=(64, 2)) @ [1, 1j]
    vector /= np.linalg.norm(vector)
    assert molecule.energy_of(vector) == pytest.approx(np.vdot(vector, h @ vector), abs=1e-11)


@pytest.mark.parametrize(("coulomb", "electrons"), [(4, 4), (0, 4), (4, 3), (4, 0), (4, 8)])
def test_hubbard_rings(coulomb, electrons):
    model = of.fermi_hubbard(4, 1, 1.0, coulomb)
    rows = of.jw_number_indices(electrons, 8)
    expected = np.linalg.eigvalsh(of.get_sparse_operator(model)[rows][:, rows].toarray())[0]
    for source in (model, of.get_interaction_operator(model)):
        molecule = load_molecule(source, electrons=electrons)
        assert molecule.spin_free_integrals[2][0, 0, 0, 0] == pytest.approx(coulomb)
        assert molecule.fci_energy == pytest.approx(expected, abs=1e-10)
        assert molecule.fci_rdm().expectation(molecule.hamiltonian) == pytest.approx(expected)


def test_a_normal_ordered_hamiltonian_is_still_seen_to_be_spin_free():
    original = load_molecule("h4")
    molecule = load_molecule(of.normal_ordered(original.hamiltonian), electrons=4)
    assert molecule.hf_modes == (0, 1, 2, 3)
    for found, expected in zip(
        molecule.spin_free_integrals, original.spin_free_integrals, strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("operator", "options", "message"),
    [
        (random_operator("spin"), {}, "electrons=N"),
        (random_operator("spin"), {"electrons": 8}, "do not fit"),
        (random_operator("spin"), {"electrons": 2, "active": (2, 2)}, "--active needs real"),
        (random_operator("number"), {"electrons": 2, "multiplicity": 1}, "flips spins"),
        (of.FermionOperator("2^ 0"), {"electrons": 2}, "not Hermitian"),
        (of.FermionOperator("1^ 0^"), {"electrons": 2}, "conserve the number"),
        (of.InteractionOperator.zero(3), {"electrons": 2}, "3 modes"),
    ],
    ids=lambda _: "",
)
def test_bad_operators(operator, options, message):
    with pytest.raises(InputError, match=message):
        load_molecule(operator, **options)


def test_a_mole_is_not_changed_and_prints_nothing(capfd):
    mole = gto.Mole(atom=LIH, symmetry=True, verbose=5)
    assert load_molecule(mole).fci_energy == pytest.approx(-7.88240193, abs=1e-8)
    assert (mole._built, mole.verbose, capfd.readouterr().out) == (False, 5, "")
    with pytest.raises(InputError, match="--basis does not apply"):
        load_molecule(mole, basis="6-31g")


def test_mean_fields():
    mole = gto.M(atom=LIH, verbose=0)
    for field in (scf.RHF(mole).run(), scf.RHF(mole).x2c().run()):
        molecule = load_molecule(field, active=(2, 2))
        assert molecule.hf_energy == pytest.approx(field.e_tot, abs=1e-9)
        assert molecule.fci_energy == pytest.approx(mcscf.CASCI(field, 2, 2).kernel()[0], abs=1e-9)
    with pytest.warns(ShadowWarning, match="density fitting"):
        fitted = load_molecule(scf.RHF(mole).density_fit().run())
    assert fitted.fci_energy == pytest.approx(-7.88240193, abs=1e-8)
    with pytest.raises(InputError, match="run"):
        load_molecule(scf.RHF(mole))
    with pytest.raises(ConvergenceError):
        load_molecule(scf.RHF(mole).run(max_cycle=1))
    with pytest.raises(InputError, match="spinor"):
        load_molecule(scf.GHF(mole).run())


def test_an_unrestricted_mean_field_gives_the_same_fci():
    field = scf.UHF(gto.M(atom="O 0 0 0; H 0 0 0.97", spin=1, verbose=0)).run()
    with pytest.warns(ShadowWarning, match="natural orbitals"):
        molecule = load_molecule(field)
    assert molecule.fci_energy == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-8)
    assert 0 < molecule.hf_energy - field.e_tot < 5e-3


def test_a_model_hamiltonian_in_a_mean_field():
    hopping, repulsion = -np.eye(4, k=1) - np.eye(4, k=-1), np.zeros((4,) * 4)
    np.fill_diagonal(repulsion, 2.0)
    mole = gto.M(verbose=0)
    mole.nelectron, mole.incore_anyway = 4, True
    field = scf.RHF(mole)
    field.get_hcore, field.get_ovlp = lambda *_: hopping, lambda *_: np.eye(4)
    field._eri = ao2mo.restore(8, repulsion, 4)
    expected = fci.direct_spin1.kernel(hopping, repulsion, 4, 4)[0]
    assert load_molecule(field.run()).fci_energy == pytest.approx(expected, abs=1e-9)


def test_casci_and_casscf():
    field = scf.RHF(gto.M(atom=LIH, verbose=0)).run()
    chosen = mcscf.CASCI(field, 2, 2)
    chosen.kernel(chosen.sort_mo([2, 6]))
    for solver in (chosen, mcscf.CASSCF(field, 2, 2).run()):
        molecule = load_molecule(solver)
        assert (molecule.n_qubits, molecule.n_core) == (4, 1)
        assert molecule.fci_energy == pytest.approx(solver.e_tot, abs=1e-9)
    with pytest.raises(ConvergenceError):
        load_molecule(mcscf.CASSCF(field, 2, 2))
    with pytest.raises(InputError, match="--active does not apply"):
        load_molecule(chosen, active=(2, 2))


def test_a_casci_that_fell_into_the_triplet():
    mole = gto.M(atom="C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", verbose=0)
    solver = mcscf.CASCI(scf.RHF(mole).run(), 2, 2).run()
    with pytest.warns(ShadowWarning, match="multiplicity 3"):
        assert load_molecule(solver).fci_energy == pytest.approx(solver.e_tot, abs=1e-9)
    assert load_molecule(solver, multiplicity=1).fci_energy > solver.e_tot + 0.01
    assert load_molecule(solver, multiplicity=3).fci_energy == pytest.approx(solver.e_tot, abs=1e-9)


def test_a_molecule_passes_through():
    molecule = load_molecule("h2")
    assert load_molecule(molecule) is molecule
    assert load_molecule(molecule, root=1).fci_energy > molecule.fci_energy + 0.5
    with pytest.raises(InputError, match="--charge does not apply"):
        load_molecule(molecule, charge=0)
