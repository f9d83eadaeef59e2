"""From the options that describe a state to the state, once for each run."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import cirq

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.choices import BitOrder, SpinOrder
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.states.base import State
from fermion_shadow_chem.experiment.states.named import (
    DEFAULT_STATE,
    NAMED_STATES,
    NamedState,
    SearchOptions,
    named_state,
)
from fermion_shadow_chem.experiment.states.supplied import is_ci_of, matrix_state, supplied_state
from fermion_shadow_chem.support.options import one_of, option


def _as_qubits(given: Any, name: str) -> tuple[Any, ...]:
    """Whole numbers stand for the qubits of a line, or for a Qiskit back end's own."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{name} must be a list of Cirq qubits or of numbers, got {given!r}.")
    return tuple(cirq.LineQubit(int(q)) if isinstance(q, numbers.Integral) else q for q in given)


@dataclass(frozen=True, kw_only=True, eq=False)
class StateOptions(SearchOptions):
    """Which state is measured, and how its modes lie on the qubits."""

    state: Any = option(default=DEFAULT_STATE, record=None)
    qubits: Sequence[Any] | None = option(_as_qubits, record=lambda qubits: list(map(str, qubits)))
    spin_order: str | None = option(one_of(get_args(SpinOrder)))
    bit_order: str | None = option(one_of(get_args(BitOrder)), record=None)
    # ``replace`` hands this on, so the variants of one call's options share their states.
    _resolved: dict[Any, tuple[Any, State]] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in SearchOptions.names():
            if getattr(self, name) is not None and not (self.named and self.named.is_searched):
                takers = " or ".join(s.name for s in NAMED_STATES.values() if s.is_searched)
                raise InputError(
                    f"{name} applies to the state {takers} only. Choose that, or leave {name} out."
                )

    @property
    def named(self) -> NamedState | None:
        return named_state(self.state)

    def resolve(
        self, molecule: Molecule | None, layout: str = "ladder", *, as_matrix: bool = False
    ) -> State:
        """The state. One that may choose its qubits takes those of ``layout``.

        With ``as_matrix``, a CI matrix of the molecule stays one even if its vector would fit.
        """
        others = [getattr(self, name) for name in StateOptions.names() if name != "state"]
        key = molecule, id(self.state), repr(others), self.named and layout, as_matrix
        if key not in self._resolved:
            self._resolved[key] = self.state, self._make(molecule, layout, as_matrix)
        state = self._resolved[key][1]
        return state.on_ladder if layout == "ladder" else state

    def _make(self, molecule: Molecule | None, layout: str, as_matrix: bool) -> State:
        if as_matrix and molecule is not None:
            if self.named is not None and self.named.is_exact:
                molecule.require_fci()
                state = matrix_state(molecule.fci_matrix(), molecule, self.named.name)
                return replace(state, energy=molecule.fci_energy)
            if is_ci_of(self.state, molecule):
                return matrix_state(self.state, molecule)
        if self.named is None:
            return supplied_state(
                self.state, molecule, self.qubits, self.spin_order, self.bit_order
            )
        if molecule is None:
            raise InputError(f"The state {self.state!r} needs a molecule. Use estimate_energy.")
        search = SearchOptions.of(vars(self) | {"layout": layout})
        return replace(self.named.make(molecule, search), keeps_sector=True)


def resolve_state(
    given: Any,
    molecule: Molecule | None,
    qubits: Sequence[cirq.Qid] | None,
    spin_order: str | None,
    *,
    bit_order: str | None = None,
) -> State:
    """A state that is not the run's own, such as a guess."""
    options = StateOptions(state=given, qubits=qubits, spin_order=spin_order, bit_order=bit_order)
    return options.resolve(molecule)
