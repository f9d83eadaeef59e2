"""The compact circuit of a molecule's state."""

import warnings

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.circuits.compact import CompactState, check_request, compact_state
from fermion_shadow_chem.errors import InputError, ShadowWarning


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
    state = compact_state(
        *integrals,
        electrons,
        molecule.fci_matrix(),
        layout=layout,
        tolerance=tolerance,
        max_cz=max_cz,
    )
    for message in missed_tolerance(molecule, state, tolerance, max_cz):
        warnings.warn(message, ShadowWarning, stacklevel=3)
    return state


def missed_tolerance(
    molecule: Molecule, state: CompactState, tolerance: float, max_cz: int | None
) -> tuple[str, ...]:
    """A warning that says what stopped the search, if the state is not within ``tolerance``."""
    if state.distance_from_fci <= tolerance:
        return ()
    advice = (
        "More layers of gates gained too little within the search's limit of work. Choose a "
        "smaller active space"
        if max_cz is None
        else f"The search found none closer within max_cz={max_cz}. Raise max_cz"
    )
    return (
        f"The compact circuit for {molecule.name}, with {state.cz_count} CZs, is "
        f"{1e3 * state.distance_from_fci:.3g} mHa above FCI, which misses the tolerance of "
        f"{1e3 * tolerance:.3g} mHa. {advice}, or accept a larger tolerance.",
    )
