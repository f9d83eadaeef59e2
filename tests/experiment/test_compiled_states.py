"""A state that went through a compiler or a file has its own energy, or its user is told."""

import functools
import io
import warnings

import cirq
import ffsim
import numpy as np
import pytest
from pyscf import cc, gto, scf
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.transpiler import CouplingMap

import fermion_shadow_chem as fsc
from fermion_shadow_chem.experiment.state_checks import check_state
from fermion_shadow_chem.experiment.states import resolve_state

pytestmark = pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning")
SYSTEMS = {2: ("H 0 0 0; H 0 0 1.5", 0), 3: ("H 0 0 0; H 0 0 1.6; H 0 0.3 3.3", 1)}
NATIVE = ["rz", "sx", "x", "cz"]
TARGETS = {
    "gates": lambda n: {"basis_gates": NATIVE},
    "line": lambda n: {"basis_gates": ["u", "cx"], "coupling_map": CouplingMap.from_line(n)},
    "wider": lambda n: {"basis_gates": NATIVE, "coupling_map": CouplingMap.from_line(n + 3)},
}


@functools.cache
def system(m):
    atoms, spin = SYSTEMS[m]
    field = scf.RHF(gto.M(atom=atoms, spin=spin, verbose=0)).run()
    data = ffsim.MolecularData.from_scf(field)
    hamiltonian = ffsim.linear_operator(data.hamiltonian, m, data.nelec)
    return fsc.load_molecule(field), hamiltonian, data.nelec, cc.CCSD(field).run().t2


def random_state(m, rng):
    """A circuit and ffsim's energy. It is below Hartree–Fock's, so that gives nothing away."""
    molecule, hamiltonian, electrons, t2 = system(m)
    t2 = t2 if m == 3 else (0 * t2, t2, 0 * t2)
    scaled = tuple(rng.uniform(0.5, 1) * part for part in t2)
    layer = ffsim.UCJOpSpinUnbalanced.from_t_amplitudes(scaled)
    phases = rng.uniform(0.05, 0.15, m)
    vector = ffsim.apply_unitary(ffsim.hartree_fock_state(m, electrons), layer, m, electrons)
    circuit = QuantumCircuit(2 * m)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(m, electrons), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinUnbalancedJW(layer), circuit.qubits)
    circuit = transpile(ffsim.qiskit.PRE_INIT.run(circuit), basis_gates=["u", "cx"])
    assert circuit.layout is None
    for p, angle in enumerate(phases):
        vector = ffsim.apply_num_interaction(vector, angle, p, m, electrons, ffsim.Spin.ALPHA)
        circuit.p(angle, p)
    energy = np.vdot(vector, hamiltonian @ vector).real
    assert energy < molecule.hf_energy
    # The same state with a last swap, which a compiler may turn into a layout.
    a, b = rng.choice(2 * m, 2, replace=False).tolist()
    order = [{a: b, b: a}.get(j, j) for j in range(2 * m)]
    swapped = QuantumCircuit(2 * m).compose(circuit, order)
    swapped.swap(a, b)
    return swapped, energy


def measured(circuit, how):
    circuit = circuit.copy()
    if how == "barrier":
        circuit.measure_all()
    elif how == "bare":
        circuit = QuantumCircuit(*[circuit.num_qubits] * 2).compose(circuit)
        circuit.measure(circuit.qubits, circuit.clbits)
    return circuit


def stored(circuit, form, folder):
    if form == "object":
        return circuit
    if form == "qpy":
        qpy.dump(circuit, data := io.BytesIO())
        (folder / form).write_bytes(data.getvalue())
    else:
        (folder / form).write_text({"qasm2": qasm2, "qasm3": qasm3}[form].dumps(circuit))
    return folder / form


def check_every_route(m, level, seed, folder):
    rng, molecule = np.random.default_rng([m, level, seed]), system(m)[0]
    circuit, energy = random_state(m, rng)
    right = 0
    for how in ("none", "barrier", "bare"):
        target = list(TARGETS)[rng.integers(len(TARGETS))]
        options = {"optimization_level": level, "seed_transpiler": seed, **TARGETS[target](2 * m)}
        compiled = transpile(measured(circuit, how), **options)
        for form in ("object", "qasm2", "qasm3", "qpy"):
            case = f"{how}, {target}, {form}"
            try:
                state = resolve_state(stored(compiled, form, folder), molecule, None, "blocked")
            except fsc.InputError:
                assert target == "wider", case
                continue
            found = molecule.energy_of(state.simulable)
            said, same = check_state(molecule, state, found)[0], abs(found - energy) < 1e-6
            assert same or said, case
            # Where nothing is lost, a warning would be a false alarm.
            if how == "barrier" or (how == "none" and form in ("object", "qpy")):
                assert same and all("reversed order" in text for text in said), case
                right += 1
    return right


def test_every_route_at_the_default_level(tmp_path):
    assert check_every_route(2, 2, 0, tmp_path) > 0


@pytest.mark.slow
@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("m", SYSTEMS)
def test_every_route_of_random_states(m, level, tmp_path):
    seeds = range(1, 4 if m == 2 else 2)
    assert sum(check_every_route(m, level, seed, tmp_path) for seed in seeds) > 0


def run(state, molecule=None, **options):
    options = {"ensemble": "clifford", "shots": 2000, "seed": 1} | options
    return fsc.estimate_energy(molecule or system(2)[0], state=state, **options)


@pytest.mark.parametrize(
    ("places", "ending", "warning"),
    [
        ((0, 1, 2, 3), "", "neither a layout"),
        ((10, 11, 14, 20), "", "neither a layout"),
        ((7, 2, 9, 4), "barrier {0}, {1}, {2}, {3};", None),
        ((3, 2, 1, 0), "barrier {0}, {1}, {2}, {3};", "reversed order"),
        ((7, 2, 9, 4), " ", "no barrier"),
    ],
)
def test_physical_qubits(tmp_path, places, ending, warning):
    text = 'OPENQASM 3.0; include "stdgates.inc"; bit[4] c;'
    text += "ry(-0.6) {2}; cx {2}, {1}; cx {2}, {3}; cx {1}, {0}; x {0}; x {1};" + ending
    text += "".join(f"c[{j}] = measure {{{j}}};" for j in range(4)) * bool(ending)
    (tmp_path / "state.qasm").write_text(text.format(*(f"${place}" for place in places)))
    result, vector = run(tmp_path / "state.qasm"), np.array([np.cos(0.3), 0, 0, -np.sin(0.3)])
    assert result.state_energy == pytest.approx(vector @ (system(2)[1] @ vector).real)
    assert [warning in text for text in result.warnings] == [True] * (warning is not None)


def test_a_state_with_other_electrons():
    line = cirq.LineQubit.range(4)
    for state, count in [
        (cirq.Circuit(cirq.givens(0.1)(*line[:2])), "0 electrons"),
        (np.eye(16)[0b1110], "3 electrons (2 α and 1 β)"),
        (fsc.GaussianState.from_occupation([1, 0, 0, 0]), "1 electrons"),
    ]:
        assert sum(f"has {count}" in text for text in run(state).warnings) == 1


def test_a_state_above_hartree_fock(tmp_path):
    molecule, ci = system(2)[0], np.diag([np.cos(0.3), 1j * np.sin(0.3)])
    with pytest.warns(fsc.ShadowWarning, match="above Hartree–Fock's"):
        exact = run(ci, out=tmp_path / "run.h5")
    assert exact.reliable and fsc.analyze(tmp_path / "run.h5").warnings == exact.warnings
    spread = run(np.array([[0.5, 0.5j], [0.5, -0.5]]))
    assert not spread.warnings and "above Hartree–Fock's" in spread.notes[-1]
    # Without the exact energy, the measured one tells.
    assert " ± " in run(ci, references=False, shots=50_000).warnings[0]
    with warnings.catch_warnings(action="error", category=fsc.ShadowWarning):
        run(molecule.hf_vector(), references=False, shots=50_000)
        run(molecule.hf_vector())
        run(molecule.fci_vector(root=1))
