"""The circuit of an orbital rotation, against PySCF's transformation of CI vectors."""

import cirq
import numpy as np
import openfermion as of
import pytest

from fermion_shadow_chem.chemistry import load_molecule
from fermion_shadow_chem.circuits.orbital_rotation import orbital_rotation_circuit


def test_states_in_hartree_fock_orbitals_come_back_to_the_sites():
    chain = load_molecule(of.fermi_hubbard(4, 1, 1.0, 3.0, periodic=False), electrons=3)
    line = cirq.LineQubit.range(8)
    circuit = orbital_rotation_circuit(chain.hf_orbitals, line)
    for state in ("hf_vector", "fci_vector"):
        start = getattr(chain.in_hf_orbitals(), state)()
        found = circuit.final_state_vector(initial_state=start, qubit_order=line)
        assert abs(np.vdot(found, getattr(chain, state)())) == pytest.approx(1, abs=1e-9)
