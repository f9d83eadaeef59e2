"""The state under study: one that has a name, or one that the user supplies."""

from fermion_shadow_chem.experiment.states.base import (
    MAX_MODES,
    MAX_VECTOR_QUBITS,
    State,
    mode_order,
    reordered,
)
from fermion_shadow_chem.experiment.states.named import (
    DEFAULT_STATE,
    is_exact,
    is_reference,
    named_state,
)
from fermion_shadow_chem.experiment.states.resolving import resolve_state

__all__ = [
    "DEFAULT_STATE",
    "MAX_MODES",
    "MAX_VECTOR_QUBITS",
    "State",
    "is_exact",
    "is_reference",
    "mode_order",
    "named_state",
    "reordered",
    "resolve_state",
]
