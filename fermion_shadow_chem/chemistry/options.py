"""The options of `load_molecule`, and the active space that they choose."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry import remarks
from fermion_shadow_chem.chemistry.common import ACTIVE_REMEDY, majority_first, whole_number
from fermion_shadow_chem.chemistry.integrals import require_integral_memory
from fermion_shadow_chem.chemistry.solvers.ci import require_fci
from fermion_shadow_chem.errors import InputError

#: (electrons, orbitals), where the electrons may be given as (α, β).
Active = tuple[int | tuple[int, int], int]

SizeCheck = Callable[[int, tuple[int, int]], None]
_size_check: ContextVar[SizeCheck | None] = ContextVar("size_check", default=None)


@contextmanager
def checking_size(check: SizeCheck) -> Iterator[None]:
    """Inside, `load_molecule` gives ``check`` the active orbitals and electrons, before any SCF."""
    token = _size_check.set(check)
    try:
        yield
    finally:
        _size_check.reset(token)


@dataclass(frozen=True)
class Options:
    basis: str | None = None
    charge: int | None = None
    multiplicity: int | None = None
    active: Active | None = None
    frozen_core: bool = False
    unit: str | None = None
    frame: int | None = None
    ecp: str | None = None
    electrons: int | None = None
    needs_fci: bool = False
    spin_order: str | None = None
    #: After construction, None or a tuple of indices or a tuple of atomic labels.
    active_orbitals: Any = None
    orbital_order: str | None = None

    def __post_init__(self) -> None:
        for name, least in (("charge", None), ("multiplicity", 1), ("electrons", 0)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(value, name, least))
        if self.frame is not None:
            whole_number(self.frame, "frame (frames count from 1)", 1)
        for name in ("basis", "ecp", "unit"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise InputError(f"{name} must be a name, got {value!r}.")
        if self.spin_order not in (None, "interleaved", "blocked"):
            raise InputError(
                f"spin_order must be 'interleaved' or 'blocked', got {self.spin_order!r}."
            )
        if self.orbital_order not in (None, "given", "sorted"):
            raise InputError(
                f"orbital_order must be 'given' or 'sorted', got {self.orbital_order!r}."
            )
        if not isinstance(self.frozen_core, bool | np.bool_):
            raise InputError(
                f"frozen_core must be True or False, got {self.frozen_core!r}. To freeze a chosen "
                "number of orbitals, use active=(electrons, orbitals)."
            )
        object.__setattr__(self, "frozen_core", bool(self.frozen_core))
        if self.active is not None:
            object.__setattr__(self, "active", _active(self.active))
        if self.active_orbitals is not None:
            object.__setattr__(self, "active_orbitals", _active_orbitals(self.active_orbitals))
        if self.frozen_core and (self.active or self.active_orbitals):
            flag = "--active" if self.active else "--active-orbitals"
            raise InputError(
                f"{flag} already freezes every occupied orbital that is not active. "
                f"Give {flag} or --frozen-core, not both."
            )

    @property
    def labels(self) -> tuple[str, ...]:
        """The atomic labels among ``active_orbitals``."""
        return tuple(item for item in self.active_orbitals or () if isinstance(item, str))

    def allow(self, source: str, *names: str) -> None:
        """Refuse every option that was given and is not among ``names``."""
        if "active" in names:
            names = (*names, "active_orbitals", "orbital_order")
        for option in fields(self):
            given = getattr(self, option.name) is not option.default
            if given and option.name not in (*names, "needs_fci"):
                flag = "--" + option.name.replace("_", "-")
                raise InputError(f"{flag} does not apply to {source}. Leave it out.")

    def ordered(self, active: np.ndarray) -> np.ndarray:
        """The source's indices of the active orbitals, in the order in which the qubits hold them.

        ``active`` has them sorted, with the occupied ones first. They were given in the order of
        ``active_orbitals``, or else in the source's own.
        """
        listed = self.active_orbitals and not self.labels
        given = np.array(self.active_orbitals) if listed else np.sort(active)
        if self.orbital_order is None and not np.array_equal(given, active):
            kept = remarks.current()
            (kept.for_results if listed else kept.for_states).append(
                f"The active orbitals {given.tolist()} (counted from 0) are put in the order "
                f"{active.tolist()}, to which states and RDMs then refer. Pass "
                'orbital_order="given" (--orbital-order given) to keep their order, as PySCF and '
                'ffsim do, or "sorted" to confirm this one.'
            )
        return given if self.orbital_order == "given" else active

    def active_space(
        self,
        n_orbitals: int,
        n_alpha: int,
        n_beta: int,
        atomic_core: int = 0,
        chosen: tuple[int, int] | None = None,
    ) -> tuple[int, int]:
        """The numbers of core and of active orbitals, checked against the electrons and memory.

        ``chosen`` are those two numbers as they follow from ``active_orbitals``.
        """
        total, unpaired = n_alpha + n_beta, n_alpha - n_beta
        require_room(n_orbitals, n_alpha)
        n_core = atomic_core if self.frozen_core else 0
        n_active = n_orbitals - n_core
        if n_core > n_beta or n_active < 1:
            raise InputError(
                f"--frozen-core needs {n_core} doubly occupied orbitals and one more to be active, "
                f"but {n_beta} of {n_orbitals} are doubly occupied. Leave it out, or use --active."
            )
        if self.active is not None:
            electrons, n_active = self.active
            if isinstance(electrons, tuple):
                if abs(electrons[0] - electrons[1]) != unpaired:
                    raise InputError(
                        f"The active electrons {electrons} have multiplicity "
                        f"{abs(electrons[0] - electrons[1]) + 1}, but the molecule's is "
                        f"{unpaired + 1}. Set the molecule's multiplicity (in PySCF, its spin) too."
                    )
                electrons = sum(electrons)
            n_core, given = (total - electrons) // 2, f"--active {electrons},{n_active}"
            if not unpaired <= electrons <= total or (total - electrons) % 2:
                raise InputError(
                    f"{given} does not fit {total} electrons with {unpaired} unpaired: the core "
                    f"holds pairs, so ELECTRONS must be {'odd' if total % 2 else 'even'} and "
                    f"between {unpaired or 2} and {total}."
                )
            if not n_alpha - n_core <= n_active <= n_orbitals - n_core:
                raise InputError(
                    f"{given} does not fit: with {n_core} of {n_orbitals} orbitals in the core, "
                    f"ORBITALS must be between {n_alpha - n_core} and {n_orbitals - n_core}."
                )
        if chosen is not None:
            if self.active is not None and chosen != (n_core, n_active):
                raise InputError(
                    f"--active-orbitals gives {total - 2 * chosen[0]} electrons in {chosen[1]} "
                    "orbitals, which contradicts --active. Correct one, or leave --active out."
                )
            n_core, n_active = chosen
        if (check := _size_check.get()) is not None:
            check(n_active, (n_alpha - n_core, n_beta - n_core))
        if self.needs_fci:
            require_fci(n_active, n_alpha - n_core, n_beta - n_core, None)
        require_integral_memory(n_active, ACTIVE_REMEDY)
        return n_core, n_active


def require_room(n_orbitals: int, n_alpha: int) -> None:
    if n_alpha > n_orbitals:
        raise InputError(
            f"Impossible charge and spin: {n_alpha} electrons of one spin do not fit in "
            f"{n_orbitals} orbitals. Change the charge or --multiplicity, or use more orbitals."
        )


def _active(given: Any) -> Active:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"active must be (electrons, orbitals), got {given!r}.")
    electrons, orbitals = given[0], whole_number(given[1], "The number of active orbitals", 1)
    if not (isinstance(electrons, tuple | list) and len(electrons) == 2):
        return whole_number(electrons, "The number of active electrons", 1), orbitals
    alpha, beta = (whole_number(count, "The number of active electrons", 0) for count in electrons)
    whole_number(alpha + beta, "The number of active electrons", 1)
    return majority_first(alpha, beta, "The active space"), orbitals


def _active_orbitals(given: Any) -> tuple[int, ...] | tuple[str, ...]:
    """Text is a list with commas, as on the command line: "1,2,5" or "N 2p,O 2p"."""
    if isinstance(given, str):
        parts = [part.strip() for part in given.split(",")]
        given = [int(part) if part.removeprefix("-").isdecimal() else part for part in parts]
    items = tuple(given) if isinstance(given, Iterable) else ()
    if items and all(isinstance(item, str) and any(map(str.isalpha, item)) for item in items):
        return tuple(item.strip() for item in items)
    if not items or any(isinstance(item, str) for item in items):
        raise InputError(
            "--active-orbitals must be either indices counted from 0, such as 1,2,5, or atomic "
            f"labels, such as 'N 2p,O 2p'; got {given!r}."
        )
    indices = tuple(whole_number(item, "An index in --active-orbitals", 0) for item in items)
    if len(set(indices)) < len(indices):
        raise InputError(f"--active-orbitals names an orbital twice: {list(indices)}.")
    return indices
