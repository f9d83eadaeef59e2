"""Size limits for integrals that arrive whole, with remedies that work for them."""

from collections.abc import Iterator
from contextlib import contextmanager

from fermion_shadow_chem.chemistry.common import ACTIVE_REMEDY
from fermion_shadow_chem.chemistry.integrals import Integrals, require_integral_memory
from fermion_shadow_chem.errors import TooLargeError

_REMEDY = "Choose fewer orbitals in the program that made the integrals."


def require_whole_table(n_orbitals: int) -> None:
    """An active space is cut out of the whole table, so it cannot make that table fit."""
    with without_active_advice():
        require_integral_memory(n_orbitals)


@contextmanager
def without_active_advice(integrals: Integrals | None = None) -> Iterator[None]:
    """Change the remedy of a refusal, unless ``integrals`` allow an active space."""
    try:
        yield
    except TooLargeError as error:
        if integrals is not None and integrals.spin_free:
            raise
        raise TooLargeError(str(error).replace(ACTIVE_REMEDY, _REMEDY)) from None
