"""Molecules from integrals that come over someone else's orbitals, or over lattice sites."""

from collections.abc import Sequence

import numpy as np

from fermion_shadow_chem.chemistry import remarks
from fermion_shadow_chem.chemistry.integrals import (
    Integrals,
    electrons_per_orbital,
    first_modes,
    lowest_determinant,
    modes_of,
)
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options, require_room
from fermion_shadow_chem.chemistry.solvers.active import by_index, warn_of_cut_shells
from fermion_shadow_chem.chemistry.solvers.reference import hartree_fock_orbitals
from fermion_shadow_chem.errors import InputError


def from_given_orbitals(
    integrals: Integrals,
    electrons: tuple[int, int],
    options: Options,
    name: str,
    unrestricted: bool,
    in_order: bool,
    core: Sequence[int] = (),
) -> Molecule:
    """The qubits keep the given orbitals, unless `active` must be cut from Hartree–Fock ones.

    ``core`` are the orbitals that ``frozen_core`` freezes, if they are ``in_order``.
    """
    _refuse_what_cannot_be_chosen(integrals, options, in_order)
    m, chosen = integrals.n_orbitals, None
    if not integrals.spin_free:
        # `load_molecule` checks the size of this FCI, and then does not advise `active`.
        require_room(m, max(electrons))
    elif not options.active_orbitals:
        options.active_space(m, max(electrons), min(electrons), len(core))
    modes = first_modes(*electrons) if in_order else lowest_determinant(integrals, *electrons)
    if not integrals.spin_free:
        return Molecule(name, modes, integrals, _unrestricted=unrestricted)
    if options.active_orbitals:
        order, n_core = by_index(options.active_orbitals, electrons_per_orbital(modes, m))
        chosen = n_core, len(options.active_orbitals)
    n_core, n_active = options.active_space(m, max(electrons), min(electrons), len(core), chosen)
    rotation = None if chosen else hartree_fock_orbitals(integrals, modes)
    if n_active == m and not chosen:
        return Molecule(name, modes, integrals, hf_orbitals=rotation)

    if rotated := rotation is not None and not in_order:
        if options.orbital_order == "given":
            raise InputError(
                "These are no Hartree–Fock orbitals, so --active cuts its space from others, and "
                "cannot keep their order. Choose the given ones with --active-orbitals."
            )
        if options.orbital_order is None:
            remarks.current().for_states.append(
                "These are no Hartree–Fock orbitals, so --active cuts its space from the "
                "Hartree–Fock ones, to which states and RDMs then refer. Choose given orbitals "
                'with --active-orbitals, or pass orbital_order="sorted" to confirm this.'
            )
        assert rotation is not None
        integrals, modes = integrals.rotated(rotation), first_modes(*electrons)
    single, pair = integrals.diagonal
    levels = (single + pair @ np.isin(np.arange(2 * m), modes)).reshape(m, 2).mean(axis=1)
    filled = electrons_per_orbital(modes, m)
    if in_order:
        order = np.argsort(~np.isin(np.arange(m), core), kind="stable")
    elif not chosen:
        order = np.lexsort((levels.round(8), -filled))
    active = order[n_core : n_core + n_active]
    warn_of_cut_shells(levels, active)
    active = active if rotated else options.ordered(active)
    integrals = integrals.in_active_space(order[:n_core], active)
    modes = modes_of(filled[active])
    rotation = hartree_fock_orbitals(integrals, modes) if chosen else None
    return Molecule(name, modes, integrals, n_core=n_core, hf_orbitals=rotation)


def _refuse_what_cannot_be_chosen(integrals: Integrals, options: Options, in_order: bool) -> None:
    if (options.active or options.active_orbitals) and not integrals.spin_free:
        raise InputError(
            f"--active{'' if options.active else '-orbitals'} needs real integrals that are equal "
            "for both spins. Choose the active space in the program that made these, or use "
            "restricted orbitals."
        )
    if options.active_orbitals and in_order:
        raise InputError(
            "--active-orbitals does not apply to a MolecularData's stored integrals. Use --active, "
            "or pass its geometry."
        )
    if options.labels:
        raise InputError(
            "Atomic labels need atoms, but this source holds only integrals. Give "
            "--active-orbitals as indices."
        )
