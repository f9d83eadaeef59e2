"""Short circuits for a molecule's state, optimised classically against the exact solution."""

from fermion_shadow_chem.circuits.compact.state import (
    DEFAULT_TOLERANCE,
    CompactState,
    check_request,
    checked_tolerance,
    compact_state,
)

__all__ = [
    "DEFAULT_TOLERANCE",
    "CompactState",
    "check_request",
    "checked_tolerance",
    "compact_state",
]
