"""Signs that a supplied state is not the one that its user meant. They enter no estimate."""

import cirq
import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.experiment.state_order import is_eigenstate
from fermion_shadow_chem.experiment.states import State
from fermion_shadow_chem.majorana.gaussian import GaussianState

# An energy is above Hartree–Fock's if by so many standard errors, and by so much in hartree.
_SIGNIFICANCE = 4.0
_NEGLIGIBLE = 1e-5
# Mean numbers of electrons that differ by less come from rounding.
_SAME_COUNT = 1e-3
_LEADING_WEIGHT = 0.49
# A larger circuit's electrons are read from its gates.
_MAX_SIMULATED_QUBITS = 16


def check_state(
    molecule: Molecule, state: State, energy: float | None
) -> tuple[list[str], list[str]]:
    """Warnings and notes on a state that the user supplied, with its exact ``energy`` if known."""
    found, remarks = state.doubts(molecule, energy), molecule.remarks.for_states
    # A warning that names the cause makes the general ones needless.
    if len(found) > len(state.warnings):
        return [*found, *remarks], []
    if electrons := _electron_warning(molecule, state):
        return [*found, electrons, *remarks], []
    high = None if energy is None else energy_warning(molecule, energy)
    vector = state.simulable if high else None
    if high is None or (isinstance(vector, np.ndarray) and is_eigenstate(molecule, vector)):
        return [*found, *remarks], []
    # No compiler has changed a vector, and one with no leading determinant is seldom a mistake.
    if isinstance(state.form, np.ndarray) and np.abs(state.form).max() ** 2 < _LEADING_WEIGHT:
        return [*found, *remarks], [high]
    return [*found, high, *remarks], []


def energy_warning(molecule: Molecule, energy: float, stderr: float = 0.0) -> str | None:
    """A warning if a state that should be near the lowest one is worse than Hartree–Fock."""
    excess = energy - molecule.hf_energy
    if molecule.root or excess < _SIGNIFICANCE * stderr + _NEGLIGIBLE:
        return None
    bar = f" ± {1e3 * stderr:.2g}" if stderr else ""
    return (
        f"The state's energy is {1e3 * excess:.1f}{bar} mHa above Hartree–Fock's, so it may not be "
        "the state that you meant. Likely causes: a compiler moved its qubits or dropped its last "
        "phases; its spins (--spin-order) or orbitals (--orbital-order) are in another order; it "
        "was made in other orbitals, or for another geometry; or it is not optimised."
    )


def _mean_electrons(state: State) -> np.ndarray | None:
    """N_α and N_β, if they can be found."""
    if state.n_modes > _MAX_SIMULATED_QUBITS and isinstance(state.form, cirq.Circuit):
        return None if state.electrons is None else state.electrons.mean
    if isinstance(form := state.simulable, GaussianState):
        occupations = (1 - np.diag(form.covariance, 1)[::2]) / 2
    elif isinstance(form, np.ndarray):
        weights, modes = np.abs(form) ** 2, range(state.n_modes)
        occupations = np.array([weights.reshape(2**p, 2, -1)[:, 1].sum() for p in modes])
    else:
        return None
    return occupations.reshape(-1, 2).sum(axis=0)


def _electron_warning(molecule: Molecule, state: State) -> str | None:
    if (found := _mean_electrons(state)) is None:
        return None
    excess = found - (molecule.n_alpha, molecule.n_beta)
    if np.abs(excess if molecule.conserves_spin_z else excess.sum()).max() < _SAME_COUNT:
        return None
    alpha, beta, total = (f"{round(count, 3) + 0:g}" for count in (*found, found.sum()))
    return (
        f"The state has {total} electrons ({alpha} α and {beta} β), but the molecule has "
        f"{len(molecule.hf_modes)} ({molecule.n_alpha} α and {molecule.n_beta} β) in its active "
        "space. Check that the state's circuit begins by filling the occupied modes, and check "
        "--spin-order, --charge, --multiplicity and --active."
    )
