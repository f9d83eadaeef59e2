"""States in a wrong convention get a warning with the right remedy, and other states get none."""

import functools
import re

import cirq
import numpy as np
import pytest
from scipy.linalg import eigh

import fermion_shadow_chem as fsc
from fermion_shadow_chem.experiment.states import mode_order, reordered, resolve_state
from fermion_shadow_chem.experiment.states.supplied import reversed_bits
from fermion_shadow_chem.majorana.sectors import vector_indices

SOURCES = {
    "h2": "h2",
    "h4": "h4",
    "lih": "lih",
    "stretched h2": "H 0 0 0; H 0 0 3",
    "stretched h4": "H 0 0 0; H 0 0 2.5; H 0 0 5; H 0 0 7.5",
    "h3": "H 0 0 0; H 0 0 1; H 0 0 2.1",
}


@functools.cache
def molecule(name):
    return fsc.load_molecule(SOURCES[name], **({"multiplicity": 2} if name == "h3" else {}))


def doubts(name, state, spin_order=None, bit_order=None):
    resolved = resolve_state(state, molecule(name), None, spin_order, bit_order=bit_order)
    return resolved.doubts(molecule(name), molecule(name).energy_of(resolved.simulable))


def uccsd(name):
    return resolve_state("uccsd", molecule(name), None, None).simulable


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize(("spins", "bits"), [(1, 0), (0, 1), (1, 1)])
def test_following_the_remedy_gives_the_state_that_was_meant(name, spins, bits):
    m = molecule(name)
    for meant in (m.fci_vector(), *([] if "stretched" in name else [uccsd(name), m.hf_vector()])):
        written = reordered(meant, mode_order(m.n_qubits, "blocked" if spins else None))
        written = reversed_bits(written) if bits else written
        if m.energy_of(written) == pytest.approx(m.energy_of(meant), abs=1e-9):
            continue  # Hartree–Fock of H3 in the blocked order is the other half of its doublet.
        (message,) = doubts(name, written)
        remedy = dict(re.findall(r'(\w+_order)="([\w-]+)"', message))
        read = resolve_state(written, m, None, **remedy)
        assert m.energy_of(read.form) == pytest.approx(m.energy_of(meant), abs=1e-9)
        assert doubts(name, written, **remedy) == []


def test_a_stated_order_can_be_wrong_too():
    for name in ("h2", "h4"):
        vector = molecule(name).fci_vector()
        assert 'spin_order="interleaved"' in doubts(name, vector, "blocked")[0]
        assert 'bit_order="q0-first"' in doubts(name, vector, None, "q0-last")[0]


def test_circuits_in_the_other_spin_order():
    line = cirq.LineQubit.range(8)
    circuit = resolve_state("uccsd", molecule("h4"), None, None).form
    assert doubts("h4", circuit) == []
    assert "spins interleaved" in doubts("h4", circuit, "blocked")[0]
    assert "spins blocked" in doubts("h4", cirq.Circuit(cirq.X(line[j]) for j in (0, 1, 4, 5)))[0]
    backwards = circuit.transform_qubits(dict(zip(line, line[::-1], strict=True)))
    assert "reverse the qubits" in doubts("h4", backwards)[0]


@pytest.mark.parametrize("name", ["h4", "lih"])
def test_lost_signs(name):
    m = molecule(name)
    indices, signs = vector_indices(m.n_orbitals, (m.n_alpha, m.n_beta))
    vector = m.fci_vector().copy()
    vector[indices] *= signs
    assert "fermionic signs" in doubts(name, vector)[0]
    occupied = np.bitwise_count(np.arange(len(vector)) & 0b11 << m.n_qubits - 6)
    assert "signs of some orbitals" in doubts(name, m.fci_vector() * (-1.0) ** occupied)[0]


@pytest.mark.parametrize("name", ["h2", "h4", "stretched h4", "h3"])
def test_no_eigenstate_raises_an_alarm(name):
    from openfermion import get_sparse_operator

    m = molecule(name)
    matrix = get_sparse_operator(m.hamiltonian).toarray().real
    for n_alpha, n_beta in [(m.n_alpha, m.n_beta), (m.n_alpha + 1, m.n_beta - 1), (1, 0)]:
        indices, _ = vector_indices(m.n_orbitals, (n_alpha, n_beta))
        for column in eigh(matrix[np.ix_(indices, indices)])[1].T:
            vector = np.zeros(len(matrix))
            vector[indices] = column
            # H2's triplet with both spins up is, bit for bit, Hartree–Fock in the blocked order.
            stated = "interleaved" if (name, n_alpha) == ("h2", 2) else None
            assert doubts(name, vector, stated) == []


def test_deliberately_wrong_states_raise_no_alarm():
    m, rng, line = molecule("h4"), np.random.default_rng(1), cirq.LineQubit.range(8)
    indices, _ = vector_indices(4, (2, 2))
    states = [m.hf_vector(), np.eye(256)[0], np.full(256, 1 / 16)]
    for size in (0.02, 0.1, 1, 100):
        for places in (indices, indices, np.arange(256)):
            vector = m.fci_vector().astype(complex)
            vector[places] += size * rng.normal(size=(len(places), 2)) @ [1, 1j]
            states.append(vector / np.linalg.norm(vector))
    for modes in [(0, 1, 2, 5), (0, 1, 6, 7), (4, 5, 6, 7), (0, 1, 2, 4), (0, 1, 2)]:
        states.append(cirq.Circuit(cirq.X(line[j]) for j in modes))
    assert [doubts("h4", state) for state in states] == [[]] * len(states)
    a, b, c, d = line[:4]
    for angle in (0.226, 0.8, np.pi / 2, np.pi, -2.0):
        pairs = [
            cirq.ry(angle)(c),
            cirq.CX(c, b),
            cirq.CX(c, d),
            cirq.CX(b, a),
            cirq.X(a),
            cirq.X(b),
        ]
        assert doubts("h2", cirq.Circuit(pairs)) == []
