"""The compact circuit of a molecule's state."""

import warnings

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.circuits.compact import CompactState, check_request, compact_state
from fermion_shadow_chem.errors import InputError, ShadowWarning
from fermion_shadow_chem.majorana import sectors


def compact_state_of(
    molecule: Molecule, layout: str = "ladder", tolerance: float = 1e-3, max_cz: int | None = None
) -> CompactState:
    """Search for the circuit, or read it from the cache. It warns if ``tolerance`` is missed."""
    m, electrons = molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta)
    check_request(m, electrons, layout, tolerance, max_cz)
    if (integrals := molecule.spin_free_integrals) is None:
        raise InputError(
            "A compact circuit needs real integrals that are the same for both spins, and those "
            f"of {molecule.name} are complex or depend on spin. Use restricted orbitals (RHF or "
            "ROHF), or --state uccsd, or a circuit of your own."
        )
    if molecule.root:
        raise InputError(
            "A compact circuit is found by lowering the energy, so it gives the lowest state of "
            f"a spin and not root {molecule.root}. Leave out --root, choose another "
            "--multiplicity, or give a circuit of your own."
        )
    spin_modes = np.arange(2 * m).reshape(m, 2).T
    target = sectors.ci_matrix(molecule.fci_vector(), spin_modes, electrons)
    state = compact_state(
        *integrals, electrons, target, layout=layout, tolerance=tolerance, max_cz=max_cz
    )
    if state.distance_from_fci > tolerance:
        cause, remedy = "The search reached its limit of work", "Choose a smaller active space"
        if max_cz is not None:
            cause, remedy = f"None closer was found within max_cz={max_cz}", "Raise max_cz"
        warnings.warn(
            f"The compact circuit for {molecule.name}, with {state.cz_count} CZs, is "
            f"{1e3 * state.distance_from_fci:.3g} mHa above FCI, which misses the tolerance of "
            f"{1e3 * tolerance:.3g} mHa. {cause}. {remedy}, or accept a larger tolerance.",
            ShadowWarning,
            stacklevel=3,
        )
    return state
