"""States made by Qiskit, ffsim and PySCF have the energies that those programs give them."""

import functools
import warnings

import cirq
import ffsim
import numpy as np
import pytest
from pyscf import cc, fci, gto, scf
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.quantum_info import Statevector

import fermion_shadow_chem as fsc
from fermion_shadow_chem.experiment.states import resolve_state

ATOMS = {
    "h2": "H 0 0 0; H 0 0 0.74",
    "h3": "H 0 0 0; H 0 0 1; H 0 0 2.1",
    "h4": "H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3",
}


@functools.cache
def mean_field(name):
    return scf.RHF(gto.M(atom=ATOMS[name], basis="sto-3g", spin=name == "h3", verbose=0)).run()


@functools.cache
def molecule(name):
    return fsc.load_molecule(mean_field(name))


def ffsim_energy(name, vector):
    data = ffsim.MolecularData.from_scf(mean_field(name))
    return np.vdot(
        vector, ffsim.linear_operator(data.hamiltonian, data.norb, data.nelec) @ vector
    ).real


@functools.cache
def lucj(name):
    """The circuit, ffsim's vector and ffsim's energy."""
    m, electrons = mean_field(name).mol.nao, mean_field(name).mol.nelec
    ccsd = cc.CCSD(mean_field(name)).run()
    pairs = ([(p, p + 1) for p in range(m - 1)], [(p, p) for p in range(m)])
    operator = ffsim.UCJOpSpinBalanced.from_t_amplitudes(
        ccsd.t2, t1=ccsd.t1, n_reps=1, interaction_pairs=pairs
    )
    circuit = QuantumCircuit(2 * m)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(m, electrons), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), circuit.qubits)
    start = ffsim.hartree_fock_state(m, electrons)
    vector = ffsim.apply_unitary(start, operator, norb=m, nelec=electrons)
    return circuit, vector, ffsim_energy(name, vector)


def exact(name, state, spin_order=None, bit_order=None):
    resolved = resolve_state(state, molecule(name), None, spin_order, bit_order=bit_order)
    return molecule(name).energy_of(resolved.simulable)


def test_every_form_of_one_state(tmp_path):
    circuit, vector, energy = lucj("h4")
    gates = circuit.decompose(reps=3)
    (tmp_path / "2.qasm").write_text(qasm2.dumps(gates))
    (tmp_path / "3.qasm").write_text(qasm3.dumps(lucj("h2")[0].decompose(reps=3)))
    found = [
        exact("h4", circuit),
        exact("h4", vector),
        exact("h4", vector.reshape(6, 6)),
        exact("h4", ffsim.StateVector(vector, 4, (2, 2))),
        exact("h4", Statevector(gates), bit_order="q0-last"),
        exact("h4", Statevector(gates).data, "blocked", "q0-last"),
        exact("h4", tmp_path / "2.qasm", "blocked"),
    ]
    np.testing.assert_allclose(found, energy, rtol=0, atol=1e-10)
    assert exact("h2", str(tmp_path / "3.qasm"), "blocked") == pytest.approx(lucj("h2")[2])


def test_ci_matrices_of_an_open_shell():
    energies, matrices = fci.FCI(mean_field("h3")).kernel(nroots=3)
    np.testing.assert_allclose([exact("h3", ci) for ci in matrices], energies, atol=1e-9)
    vector = ffsim.random.random_state_vector(9, seed=1)
    assert exact("h3", vector) == pytest.approx(ffsim_energy("h3", vector), abs=1e-10)
    for wrong, cause in [
        (np.eye(4) / 2, r"a CI matrix \(3, 3\).*got ndarray\(4, 4\)"),
        (np.eye(3), "norm 1.73"),
        (ffsim.StateVector(vector, 3, 2), "spinless"),
        (ffsim.StateVector(vector, 4, (2, 1)), "8 qubits, but the molecule has 6"),
        (QuantumCircuit(4), "4 qubits, but the molecule has 6"),
    ]:
        with pytest.raises(fsc.InputError, match=cause):
            exact("h3", wrong)


def test_a_qiskit_circuit_takes_the_users_qubits():
    circuit, _, energy = lucj("h2")
    line = cirq.GridQubit.rect(1, 4, top=2)[::-1]
    state = resolve_state(circuit, molecule("h2"), line, None)
    assert state.qubits == tuple(line)
    assert molecule("h2").energy_of(state.simulable) == pytest.approx(energy, abs=1e-10)


@pytest.mark.integration
@pytest.mark.parametrize("name", ["h2", pytest.param("h4", marks=pytest.mark.slow)])
def test_lucj_gives_ffsims_energy(name):
    circuit, _, energy = lucj(name)
    run = functools.partial(fsc.estimate_energy, molecule(name), state=circuit, seed=1)
    clean = run(shots=10**5)
    assert abs(clean.energy.value - energy) < 4 * clean.energy.stderr < 0.01
    noisy = run(shots=10**6, mitigation="zne", noise="device:0.001")
    assert abs(noisy.energy.value - energy) < 4 * noisy.energy.stderr < 0.012
    assert noisy.unmitigated_energy.value - energy > 20 * noisy.energy.stderr
    assert noisy.circuit.state_cz <= {"h2": 10, "h4": 58}[name]
    assert clean.warnings == noisy.warnings == ()


def test_a_statevector_keeps_our_order_with_a_warning(tmp_path):
    circuit, _, energy = lucj("h2")
    run = functools.partial(fsc.estimate_energy, molecule("h2"), shots=5000, seed=1)
    with pytest.warns(fsc.ShadowWarning, match='bit_order="q0-last"'):
        ours = run(state=Statevector(molecule("h2").fci_vector()))
    assert ours.state_energy == pytest.approx(molecule("h2").fci_energy)
    with warnings.catch_warnings(action="error", category=fsc.ShadowWarning):
        theirs = run(state=Statevector(circuit), bit_order="q0-last")
    assert theirs.state_energy == pytest.approx(energy)
    with pytest.warns(fsc.ShadowWarning):
        wrong = run(state=Statevector(circuit).data, out=tmp_path / "run.h5")
        stored = fsc.analyze(tmp_path / "run.h5")
    for result in (wrong, stored):
        assert sum("spins blocked and with its bits reversed" in w for w in result.warnings) == 1
