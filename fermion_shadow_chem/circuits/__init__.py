"""Matchgates and states as Cirq circuits on a line of qubits."""

from fermion_shadow_chem.circuits.devices import check_line, to_gateset
from fermion_shadow_chem.circuits.files import load_circuit
from fermion_shadow_chem.circuits.matchgates import matchgate_circuit, measurement_circuits
from fermion_shadow_chem.circuits.states import (
    determinant_circuit,
    product_state_circuit,
    reorder_circuit,
    vacuum_superposition_circuit,
    vector_circuit,
)
from fermion_shadow_chem.circuits.uccsd import uccsd_circuit

__all__ = [
    "check_line",
    "determinant_circuit",
    "load_circuit",
    "matchgate_circuit",
    "measurement_circuits",
    "product_state_circuit",
    "reorder_circuit",
    "to_gateset",
    "uccsd_circuit",
    "vacuum_superposition_circuit",
    "vector_circuit",
]
