"""Molecules from integrals that are already there."""

from fermion_shadow_chem.chemistry.integrals import (
    Integrals,
)
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.chemistry.solvers.models import from_given_orbitals


def from_integrals(
    integrals: Integrals,
    electrons: tuple[int, int],
    options: Options,
    name: str,
    *,
    unrestricted: bool = False,
    in_order: bool = False,
    atomic_core: int = 0,
) -> Molecule:
    """``in_order`` says that the orbitals are known to be sorted by occupation and energy."""
    return from_given_orbitals(
        integrals, electrons, options, name, unrestricted, in_order, atomic_core
    )
