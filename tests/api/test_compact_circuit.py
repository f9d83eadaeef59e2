"""Compact circuits of molecules, simulated by Cirq and scored with OpenFermion's operators."""

from pathlib import Path

import cirq
import numpy as np
import openfermion as of
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.circuits.compact import compact_state
from fermion_shadow_chem.experiment.states.compact import compact_state_of
from fermion_shadow_chem.majorana.sectors import ci_matrix, rotate

LAYOUTS = ["ladder", "line"]
WATER_AT_1 = "O 0 0 0; H 0 0.7908 0.6121; H 0 -0.7908 0.6121"


def chain(count, distance):
    return "; ".join(f"H 0 0 {k * distance}" for k in range(count))


def cz_count(circuit):
    return sum(len(op.qubits) == 2 for op in circuit.all_operations())


def checked_energy(molecule, circuit, layout):
    """The circuit's energy, once its gates, its electrons and its spin have been checked."""
    m, qubits = molecule.n_orbitals, sorted(circuit.all_qubits())
    expected = cirq.GridQubit.rect(2, m) if layout == "ladder" else cirq.LineQubit.range(2 * m)
    assert qubits == expected
    for op in circuit.all_operations():
        assert len(op.qubits) == 1 or (
            op.gate == cirq.CZ and op.qubits[0].is_adjacent(op.qubits[1])
        )
    vector = cirq.Simulator(dtype=np.complex128).simulate(circuit).final_state_vector

    def applied(operator):
        blocked = of.reorder(operator, of.up_then_down, num_modes=2 * m)
        return of.get_sparse_operator(blocked, 2 * m) @ vector

    spin = (molecule.n_alpha - molecule.n_beta) / 2
    for operator, value in [
        (of.number_operator(2 * m), molecule.n_alpha + molecule.n_beta),
        (of.sz_operator(m), spin),
        (of.s_squared_operator(m), spin * (spin + 1)),
    ]:
        np.testing.assert_allclose(applied(operator), value * vector, atol=1e-9)
    hamiltonian = of.normal_ordered(of.get_fermion_operator(molecule.hamiltonian))
    return np.vdot(vector, applied(hamiltonian)).real


def checked_state(molecule, layout, **options):
    state = compact_state_of(molecule, layout, **options)
    energy = checked_energy(molecule, fsc.compact_circuit(molecule, layout, **options), layout)
    # OpenFermion drops coefficients below 1e-8.
    assert state.energy == pytest.approx(energy, abs=1e-6)
    assert state.distance_from_fci == pytest.approx(energy - molecule.fci_energy, abs=1e-6)
    assert state.cz_count == cz_count(state.circuit)
    assert state.circuit.all_qubits() == set(state.qubits)
    return state


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.filterwarnings("error::fermion_shadow_chem.ShadowWarning")
@pytest.mark.parametrize(
    ("source", "options", "most"),
    [
        ("h2", {}, 3),
        ("lih", {"active": (2, 5)}, 16),
        slow("Li 0 0 0; H 0 0 3.2", {"active": (2, 5)}, 16),
        slow("h4", {}, 30),
        slow(chain(4, 2.0), {}, 30),
        slow("h2o", {"active": (8, 6)}, 80),
        slow(WATER_AT_1, {"active": (8, 6)}, 80),
    ],
)
def test_few_czs_come_within_a_millihartree(source, options, most):
    molecule = fsc.load_molecule(source, **options)
    ladder, line = (checked_state(molecule, layout) for layout in LAYOUTS)
    assert max(ladder.distance_from_fci, line.distance_from_fci) <= 1e-3
    assert ladder.cz_count <= most
    assert line.cz_count <= 2 * ladder.cz_count


@pytest.mark.filterwarnings("error::fermion_shadow_chem.ShadowWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("source", "options", "tolerance"),
    [
        (chain(2, 4.0), {}, 1e-8),
        (chain(3, 1.1), {"multiplicity": 2}, 1e-3),
        (chain(2, 1.5), {"multiplicity": 3, "basis": "6-31g"}, 1e-6),
        slow(chain(4, 2.0), {"multiplicity": 3, "charge": -2}, 1e-6),
        slow(chain(4, 1.0), {"multiplicity": 3}, 1e-3),
        slow(chain(4, 1.0), {"multiplicity": 2, "charge": 1}, 1e-3),
        slow(chain(4, 3.5), {}, 1e-3),
        slow("h2", {"basis": "6-31g"}, 1e-7),
        slow("h2", {"basis": "6-311++g"}, 1e-2),  # Eight orbitals.
    ],
)
def test_open_shells_ions_and_broken_bonds_keep_their_spin(source, options, tolerance, layout):
    state = checked_state(fsc.load_molecule(source, **options), layout, tolerance=tolerance)
    assert state.distance_from_fci <= tolerance
    assert state.cz_count > 0


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("He 0 0 0", {}),
        ("H 0 0 0", {"multiplicity": 2}),
        ("He 0 0 0; He 0 0 1", {}),
        ("h2", {"multiplicity": 3}),
        ("h2", {"multiplicity": 2, "charge": 1, "basis": "6-31g"}),
        ("h2", {"multiplicity": 2, "charge": -1}),
    ],
)
def test_a_determinant_takes_no_cz(source, options, layout):
    state = checked_state(fsc.load_molecule(source, **options), layout)
    assert state.cz_count == 0
    assert state.distance_from_fci < 1e-10


def test_without_the_last_rotation_the_state_is_in_the_stated_orbitals():
    molecule = fsc.load_molecule(chain(3, 1.1), multiplicity=2)
    constant, one, two = molecule.spin_free_integrals
    for layout in LAYOUTS:
        state = compact_state_of(molecule, layout)
        u, spins = state.orbitals, np.eye(2)
        turned = np.einsum("pqrs,ip,jq,kr,ls->iklj", two, u, u, u, u)
        exchange = np.einsum("ad,bc->abcd", spins, spins)
        operator = of.InteractionOperator(
            constant, np.kron(spins, u @ one @ u.T), np.kron(exchange, turned) / 2
        )
        vector = state.circuit.final_state_vector(qubit_order=state.qubits, dtype=complex)
        energy = of.expectation(of.get_sparse_operator(operator), vector)
        assert energy == pytest.approx(state.energy, abs=1e-7)
        for row in (state.qubits[:3], state.qubits[3:]):
            assert all(map(type(row[0]).is_adjacent, row, row[1:]))


@pytest.mark.parametrize("most", [0, 2, 5])
def test_max_cz_is_kept_and_a_missed_tolerance_is_reported_from_the_cache_too(most):
    molecule = fsc.load_molecule("lih", active=(2, 5))
    for _ in range(2):
        with pytest.warns(fsc.ShadowWarning, match=f"mHa above FCI.*max_cz={most}"):
            state = compact_state_of(molecule, max_cz=most)
    assert state.cz_count <= most
    assert molecule.fci_energy + 1e-3 < state.energy < molecule.hf_energy + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(("source", "active", "most"), [("lih", (2, 5), 16), ("h4", None, 30)])
def test_rounding_and_orbital_signs_do_not_spoil_the_search(source, active, most):
    molecule, rng = fsc.load_molecule(source, active=active), np.random.default_rng(0)
    constant, one, two = molecule.spin_free_integrals
    m, electrons = molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta)
    for _ in range(2):
        signs = rng.choice([-1.0, 1.0], m)
        pairs = np.outer(signs, signs) * (1 + 1e-14 * rng.normal())
        target = rotate(molecule.fci_matrix(), np.diag(signs), electrons)
        flipped = one * pairs, two * np.multiply.outer(pairs, pairs)
        state = compact_state(constant, *flipped, electrons, target)
        assert state.energy - molecule.fci_energy <= 1e-3
        assert state.cz_count <= most


@pytest.mark.slow
def test_a_half_filled_space_of_eight_orbitals_gains_on_hartree_fock():
    molecule = fsc.load_molecule(chain(8, 1.0))
    with pytest.warns(fsc.ShadowWarning, match="max_cz=12"):
        state = compact_state_of(molecule, max_cz=12)
    assert state.energy < (molecule.hf_energy + molecule.fci_energy) / 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*max_cz=120")
@pytest.mark.parametrize(("max_cz", "distance"), [(None, 1e-3), (120, 0.03)])
def test_nitrogen_on_16_qubits(max_cz, distance):
    molecule = fsc.load_molecule("n2", active=(10, 8))
    state = compact_state_of(molecule, max_cz=max_cz)
    vector = cirq.Simulator(dtype=np.complex128).simulate(state.whole()).final_state_vector
    ci = ci_matrix(vector, np.arange(16).reshape(2, 8), (5, 5))
    assert molecule.energy_of_matrix(ci) == pytest.approx(state.energy, abs=1e-8)
    assert state.energy - molecule.fci_energy <= distance
    assert state.cz_count <= (max_cz or 1500)


@pytest.mark.parametrize(
    "options",
    [
        {"layout": "ring"},
        {"layout": ["line"]},
        *({"tolerance": value} for value in (0, -1e-3, np.nan, np.inf, "1e-3", None, True)),
        *({"max_cz": value} for value in (-1, 2.5, "9", True)),
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(fsc.InputError, match=f"{next(iter(options))} must be"):
        fsc.compact_circuit("h2", **options)


def test_what_the_circuits_cannot_prepare_is_refused():
    with pytest.raises(fsc.InputError, match="not root 1"):
        fsc.compact_circuit(fsc.load_molecule("h2", root=1))
    with pytest.raises(fsc.TooLargeError, match=r"14400 determinants.*--active"):
        fsc.compact_circuit("n2")
    with pytest.raises(fsc.TooLargeError, match="got 18 orbitals"):
        fsc.compact_circuit(fsc.load_molecule("h2", basis="aug-cc-pvdz"))
    hopping = of.InteractionOperator(0, np.kron([[0, 1j], [-1j, 0]], np.eye(2)), np.zeros([4] * 4))
    unrestricted = Path(__file__).parents[1] / "chemistry" / "data" / "psi4_unrestricted.fcidump"
    for molecule in (unrestricted, fsc.load_molecule(hopping, electrons=2)):
        with pytest.raises(fsc.InputError, match="restricted orbitals"):
            fsc.compact_circuit(molecule)
