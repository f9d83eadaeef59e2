"""The options of `load_molecule`, and the active space that they choose."""

from dataclasses import dataclass, fields

import numpy as np

from fermion_shadow_chem.chemistry.common import warn, whole_number
from fermion_shadow_chem.chemistry.integrals import require_integral_memory
from fermion_shadow_chem.chemistry.solvers.ci import require_fci
from fermion_shadow_chem.errors import InputError

# Orbital energies closer than this (hartree) belong to one shell.
_SAME_SHELL = 1e-4


@dataclass(frozen=True)
class Options:
    basis: str | None = None
    charge: int | None = None
    multiplicity: int | None = None
    active: tuple[int, int] | None = None
    frozen_core: bool = False
    unit: str | None = None
    frame: int | None = None
    ecp: str | None = None
    electrons: int | None = None
    needs_fci: bool = False
    spin_order: str | None = None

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
        if not isinstance(self.frozen_core, bool | np.bool_):
            raise InputError(
                f"frozen_core must be True or False, got {self.frozen_core!r}. To freeze a chosen "
                "number of orbitals, use active=(electrons, orbitals)."
            )
        object.__setattr__(self, "frozen_core", bool(self.frozen_core))
        if self.active is None:
            return
        if not isinstance(self.active, tuple | list) or len(self.active) != 2:
            raise InputError(f"active must be (electrons, orbitals), got {self.active!r}.")
        electrons = whole_number(self.active[0], "The number of active electrons", 1)
        orbitals = whole_number(self.active[1], "The number of active orbitals", 1)
        object.__setattr__(self, "active", (electrons, orbitals))
        if self.frozen_core:
            raise InputError(
                "--active already freezes every orbital below the active ones. "
                "Give --active or --frozen-core, not both."
            )

    def allow(self, source: str, *names: str) -> None:
        """Refuse every option that was given and is not among ``names``."""
        for option in fields(self):
            given = getattr(self, option.name) is not option.default
            if given and option.name not in (*names, "needs_fci"):
                flag = "--" + option.name.replace("_", "-")
                raise InputError(f"{flag} does not apply to {source}. Leave it out.")

    def active_space(
        self, n_orbitals: int, n_alpha: int, n_beta: int, atomic_core: int = 0
    ) -> tuple[int, int]:
        """The numbers of core and of active orbitals, checked against the electrons and memory."""
        total, unpaired = n_alpha + n_beta, n_alpha - n_beta
        if n_alpha > n_orbitals:
            raise InputError(
                f"Impossible charge and spin: {n_alpha} electrons of one spin do not fit in "
                f"{n_orbitals} orbitals. Change the charge or --multiplicity, or use more orbitals."
            )
        n_core = atomic_core if self.frozen_core else 0
        n_active = n_orbitals - n_core
        if n_core > n_beta or n_active < 1:
            raise InputError(
                f"--frozen-core needs {n_core} doubly occupied orbitals and one more to be active, "
                f"but {n_beta} of {n_orbitals} are doubly occupied. Leave it out, or use --active."
            )
        if self.active is not None:
            electrons, n_active = self.active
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
        if self.needs_fci:
            require_fci(n_active, n_alpha - n_core, n_beta - n_core, None)
        require_integral_memory(n_active)
        return n_core, n_active


def warn_of_cut_shells(levels: np.ndarray, n_core: int, n_active: int) -> None:
    """``levels`` are the orbital energies, in the order core, active, rest."""
    for edge in (n_core, n_core + n_active):
        if 0 < edge < len(levels) and abs(levels[edge] - levels[edge - 1]) < _SAME_SHELL:
            warn(
                f"The active space cuts a degenerate shell: orbitals {edge} and {edge + 1} "
                f"(counted from 1) both lie at {levels[edge]:.4f} Ha, and only one is active. The "
                "result breaks the molecule's symmetry; let --active hold all of the shell or none."
            )
