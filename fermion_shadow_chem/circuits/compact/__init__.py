"""Short circuits for a molecule's state, optimised classically against the exact solution."""

from fermion_shadow_chem.circuits.compact.state import (
    CompactState,
    check_request,
    compact_state,
)

__all__ = ["CompactState", "check_request", "compact_state"]
