"""The states that have a name. A new one is a subclass of ``NamedState`` in ``NAMED_STATES``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, get_args

import cirq
import numpy as np

from fermion_shadow_chem import circuits
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.choices import Layout
from fermion_shadow_chem.circuits.compact import DEFAULT_TOLERANCE, checked_tolerance
from fermion_shadow_chem.circuits.orbital_rotation import orbital_rotation_circuit
from fermion_shadow_chem.experiment.states.base import (
    MAX_VECTOR_QUBITS,
    State,
    checked_size,
    mode_order,
    sector_state,
)
from fermion_shadow_chem.experiment.states.compact import compact_state_of, missed_tolerance
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.protocols.mitigations.extrapolation import ZeroNoiseExtrapolation
from fermion_shadow_chem.support.options import OptionGroup, count, one_of, option


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchOptions(OptionGroup):
    """The limits within which a state's circuit is searched for."""

    layout: str | None = option(one_of(get_args(Layout)), record=None)
    max_cz: int | None = option(count(0, 10**6))
    tolerance: float | None = option(
        lambda value, _: checked_tolerance(value),
        record=lambda value: None if value == DEFAULT_TOLERANCE else value,
    )


class NamedState(ABC):
    """Makes a state of any molecule, with its numbers of α and β electrons.

    Attributes:
        has_gates: Whether a device can prepare it.
        is_exact: Whether it is the FCI state, which must then be within reach.
        is_reference: Whether reports show its energy anyway, as that of FCI or Hartree–Fock.
        is_searched: Whether it takes ``SearchOptions``. A run then records the circuit that was
            found, because another machine may find another.
        mitigation, gateset: Defaults for its runs, in place of the usual ones.
    """

    name: str
    has_gates = True
    is_exact = is_reference = is_searched = False
    mitigation: str | None = None
    gateset: str | None = None

    @abstractmethod
    def make(self, molecule: Molecule, search: SearchOptions) -> State: ...


class FCI(NamedState):
    name = "fci"
    has_gates = False
    is_exact = is_reference = True

    def make(self, molecule: Molecule, search: SearchOptions) -> State:
        molecule.require_fci()
        n = molecule.n_qubits
        large = n > MAX_VECTOR_QUBITS
        form = sector_state(molecule.fci_matrix(), molecule) if large else molecule.fci_vector()
        return State(self.name, form, n, energy=molecule.fci_energy)


class HartreeFock(NamedState):
    name = "hf"
    is_reference = True

    def make(self, molecule: Molecule, search: SearchOptions) -> State:
        n, rotation = molecule.n_qubits, molecule.hf_orbitals
        modes = list(molecule.in_hf_orbitals().hf_modes)
        if rotation is None:
            form = GaussianState.from_occupation(np.isin(np.arange(n), modes).astype(np.uint8))
        elif n > 20:  # Gates are slow to simulate at this size.
            form = GaussianState.from_orbitals(np.kron(rotation, np.eye(2)).T[modes])
        else:
            circuit = circuits.determinant_circuit(modes, cirq.LineQubit.range(n))
            return _from_hf_orbitals(self.name, circuit, molecule, molecule.hf_energy)
        return State(self.name, form, n, energy=molecule.hf_energy)


class UCCSD(NamedState):
    name = "uccsd"

    def make(self, molecule: Molecule, search: SearchOptions) -> State:
        line = cirq.LineQubit.range(checked_size(molecule.n_qubits, None, MAX_VECTOR_QUBITS))
        own = molecule.in_hf_orbitals()
        circuit = circuits.uccsd_circuit(*own.ccsd_amplitudes(), list(own.hf_modes), line)
        return _from_hf_orbitals(self.name, circuit, molecule)


class Compact(NamedState):
    name = "compact"
    is_searched = True
    mitigation, gateset = ZeroNoiseExtrapolation.name, "cz"

    def make(self, molecule: Molecule, search: SearchOptions) -> State:
        limits, n = (search.tolerance or DEFAULT_TOLERANCE, search.max_cz), molecule.n_qubits
        found = compact_state_of(molecule, search.layout or "ladder", *limits)
        missed = missed_tolerance(molecule, found, *limits)
        qubits, modes = tuple(sorted(found.qubits)), mode_order(n, "blocked")
        return State(
            self.name, found.whole(), n, qubits, modes, found, found.energy, warnings=missed
        )


NAMED_STATES = {state.name: state for state in (FCI(), HartreeFock(), UCCSD(), Compact())}
DEFAULT_STATE = FCI.name


def named_state(given: Any) -> NamedState | None:
    return NAMED_STATES.get(given) if isinstance(given, str) else None


def is_exact(given: Any) -> bool:
    return bool((named := named_state(given)) and named.is_exact)


def is_reference(given: Any) -> bool:
    return bool((named := named_state(given)) and named.is_reference)


def _from_hf_orbitals(
    name: str, circuit: cirq.Circuit, molecule: Molecule, energy: float | None = None
) -> State:
    """A lattice model keeps its sites on the qubits, and its Hartree–Fock orbitals are others."""
    line = tuple(cirq.LineQubit.range(n := molecule.n_qubits))
    if molecule.hf_orbitals is not None:
        circuit += orbital_rotation_circuit(molecule.hf_orbitals, line)
    return State(name, circuit, n, line, np.arange(n), energy=energy)
