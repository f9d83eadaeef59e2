"""Choose the ensemble, and write down the protocol."""

from math import comb

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.estimation.corrections.damping import is_diagonal
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.states import State, layout, resolve_state
from fermion_shadow_chem.majorana import monomials, sectors
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.protocols.ensembles import tailoring
from fermion_shadow_chem.protocols.ensembles.design import Design
from fermion_shadow_chem.protocols.protocol import MIN_CIRCUITS_PER_ROTATION, Protocol

#: Per-term calibration keeps a sum and a share for every monomial of degree 4.
MAX_PER_TERM_QUBITS = 40
# Σ value²/terms of a symmetry: below this, an empty ancilla tells much more about the noise.
_WEAK_SYMMETRY = 0.25
# Off-diagonal monomials have small values in molecules, so their calibration matters less.
_OFF_DIAGONAL_PRIORITY = 0.25


def choose_ensemble(
    options: Options, molecule: Molecule, state: State, tailored_circuits: int
) -> tuple[str, str]:
    """The ensemble that will run, and why."""
    obstacle = _obstacle(options, molecule, tailored_circuits)
    if options.ensemble == "tailored" and obstacle:
        raise InputError(f"The tailored ensemble does not apply: {obstacle}.")
    if options.ensemble is not None:
        return options.ensemble, "as requested"
    if options.estimator != "best":
        return "clifford", f"the paper's ensemble, to go with its {options.estimator} estimator"
    if not obstacle and not _in_sector(state, molecule):
        obstacle = "the state does not have the molecule's numbers of α and β electrons"
    if obstacle:
        return "clifford", f"tailored does not apply: {obstacle}"
    return "tailored", "it needs the fewest shots, and assumes fixed numbers of α and β electrons"


def _obstacle(options: Options, molecule: Molecule, circuits: int) -> str | None:
    m = molecule.n_orbitals
    if options.mitigation == "symmetry":
        return "symmetry mitigation works with the uniform ensembles only"
    if molecule.spin_free_integrals is None:
        return "the integrals are complex or differ between the spins"
    if not 2 <= m <= tailoring.MAX_ORBITALS:
        return f"it takes 2 to {tailoring.MAX_ORBITALS} orbitals, not {m}"
    if molecule.n_alpha + molecule.n_beta == 0:
        return "there are no electrons"
    if circuits < (needed := MIN_CIRCUITS_PER_ROTATION * tailoring.rotation_count(m)):
        return f"its rotations need at least {needed} circuits in each stream, and get {circuits}"
    return None


def _sector(vector: np.ndarray, molecule: Molecule) -> np.ndarray:
    spin_modes = np.arange(molecule.n_qubits).reshape(-1, 2).T
    return sectors.ci_matrix(vector, spin_modes, (molecule.n_alpha, molecule.n_beta))


def _in_sector(state: State, molecule: Molecule) -> bool:
    """False only if the state is known, and known to lie outside."""
    form = state.simulable
    if form is None or state.label in ("fci", "hf"):
        return True
    if isinstance(form, GaussianState):
        if not form.is_pure:
            return False
        form = form.to_vector()
    return bool(np.linalg.norm(_sector(form, molecule)) > 1 - 1e-9)


def _design(options: Options, molecule: Molecule) -> Design:
    if options.guess is None:
        vector, name = molecule.guess_vector()
    elif isinstance(options.guess, str):
        if options.guess not in ("cisd", "hf"):
            raise InputError(f"guess must be cisd, hf or a state vector; got {options.guess!r}.")
        vector, name = (
            (molecule.hf_vector(), "hf") if options.guess == "hf" else molecule.guess_vector()
        )
    else:
        given = resolve_state(options.guess, molecule, None, options.spin_order).simulable
        if given is None:
            raise InputError("The guess must be a pure state.")
        vector, name = given if isinstance(given, np.ndarray) else given.to_vector(), "user"
    ci = _sector(vector, molecule)
    if (norm := np.linalg.norm(ci)) < 0.5:
        raise InputError(
            f"Only {norm**2:.1%} of the guess has the molecule's numbers of α and β electrons. "
            "Check its spin order."
        )
    assert molecule.spin_free_integrals is not None
    _, one_body, two_body = molecule.spin_free_integrals
    return tailoring.tailor(
        one_body, two_body, (molecule.n_alpha, molecule.n_beta), ci / norm, name
    )


def _ancillas(ensemble: str, n: int, electrons: tuple[int, ...] | None) -> int:
    """Empty modes to add, where the particle number alone says too little about B_1 or B_2."""
    if electrons is None or (ensemble == "spin" and len(electrons) != 2):
        wanted = "(N_α, N_β)" if ensemble == "spin" else "N"
        raise InputError(f"Symmetry mitigation needs the particle number: give electrons={wanted}.")
    species = electrons if ensemble == "spin" else (sum(electrons),)
    size = n // len(species)
    for count in species:
        first, second = size - 2 * count, comb(size, 2) - 2 * count * (size - count)
        if min(first**2 / size, second**2 / max(comb(size, 2), 1)) < _WEAK_SYMMETRY:
            return len(species)
    return 0


def _priorities(observable: Observable | None, modes: np.ndarray) -> np.ndarray:
    n = len(modes)
    if n > MAX_PER_TERM_QUBITS:
        raise TooLargeError(
            f"per-term mitigation is limited to {MAX_PER_TERM_QUBITS} qubits, got {n}."
        )
    diagonal = np.concatenate([is_diagonal(monomials.monomials(n, k)) for k in (1, 2)])
    if observable is None:
        sizes = np.where(diagonal | (np.arange(len(diagonal)) < n * (2 * n - 1)), 1.0, 1 / n)
    else:
        sizes = np.zeros(len(diagonal))
        for indices, coefficients in observable.terms.values():
            placed = monomials.relabel(indices, np.argsort(modes))[0]
            sizes[monomials.columns(n, placed)] = np.abs(coefficients)
    return sizes * np.where(diagonal, 1.0, _OFF_DIAGONAL_PRIORITY)


def make_protocol(
    options: Options,
    ensemble: str,
    state: State,
    molecule: Molecule | None = None,
    hamiltonian: Observable | None = None,
    electrons: tuple[int, ...] | None = None,
) -> Protocol:
    """The protocol. Of the state it uses the number of modes, and whether it is a circuit."""
    n, per_term = state.n_modes, options.mitigation == "per-term"
    if ensemble != "tailored" and (options.guess is not None or options.rdm_share is not None):
        raise InputError(f"guess and rdm_share apply to the tailored ensemble, not to {ensemble}.")
    if ensemble == "spin" and n % 2:
        raise InputError(f"The spin ensemble needs an even number of modes, got {n}.")
    if n < 2 and options.mitigation in ("per-term", "symmetry"):
        raise InputError(f"{options.mitigation} mitigation needs at least two modes.")
    spin_order = options.spin_order
    # Circuits for one spin are shortest when its modes are neighbours.
    if spin_order is None and per_term and ensemble in ("spin", "tailored") and state.modes is None:
        spin_order = "blocked"
    if molecule is not None:
        electrons = (molecule.n_alpha, molecule.n_beta)
    ancillas = _ancillas(ensemble, n, electrons) if options.mitigation == "symmetry" else 0
    modes = np.r_[layout(n, spin_order), n : n + ancillas]
    assert options.seed is not None
    return Protocol(
        ensemble,
        options.mitigation,
        options.seed,
        modes,
        ancillas,
        electrons,
        reference=None if molecule is None else np.isin(modes, molecule.hf_modes).astype(np.uint8),
        priorities=_priorities(hamiltonian, modes) if per_term else None,
        design=_design(options, molecule) if molecule and ensemble == "tailored" else None,
    )
