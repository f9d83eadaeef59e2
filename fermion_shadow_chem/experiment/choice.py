"""Choose the ensemble, and write down the protocol."""

import cirq
import numpy as np

from fermion_shadow_chem.backends.base import Backend
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import EarlyWarning, InputError, TooLargeError, warn_user
from fermion_shadow_chem.estimation.corrections.damping import is_diagonal
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.experiment.guess import determinant_of, make_design, sector_of
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.schedule import Budget
from fermion_shadow_chem.experiment.states import State, mode_order
from fermion_shadow_chem.majorana import monomials
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState
from fermion_shadow_chem.protocols.ensembles import tailoring
from fermion_shadow_chem.protocols.ensembles.design import Design
from fermion_shadow_chem.protocols.ensembles.kinds import Clifford, Spin, Tailored
from fermion_shadow_chem.protocols.protocol import Ensemble, Protocol
from fermion_shadow_chem.protocols.registry import ENSEMBLES

#: Per-term calibration keeps a sum and a share for every monomial of degree 4.
MAX_PER_TERM_QUBITS = 40
# Past this size a circuit's electrons are read from its gates, and not from its state vector.
_CHEAP_VECTOR_QUBITS = 16
# Off-diagonal monomials have small values in molecules, so their calibration matters less.
_OFF_DIAGONAL_PRIORITY = 0.25


def choose_ensemble(
    options: Options, molecule: Molecule, state: State, backend: type[Backend]
) -> tuple[Ensemble, str]:
    """The ensemble that will run, and why."""
    if options.design is not None and not isinstance(options.design, Design):
        raise InputError(
            "design must be the result.design of an earlier tailored run; got "
            f"{type(options.design).__name__}."
        )
    if (own := options.method.ensemble) is not None:
        _require_electrons(options, state, molecule)
        return own, f"{options.mitigation} mitigation needs it"
    if options.rdm_order not in (None, 2):
        return for_higher_rdms(options), "the 3- and 4-RDMs need it"
    tailored, uniform = ENSEMBLES[Tailored.name], ENSEMBLES[Clifford.name]
    ensemble = ENSEMBLES[options.ensemble] if options.ensemble else tailored
    obstacle = _obstacle(options, ensemble, molecule, backend)
    if options.ensemble is not None:
        if obstacle:
            raise InputError(f"The {ensemble.name} ensemble does not apply: {obstacle}.")
        if ensemble.has_design:
            _warn_of_electrons(state, molecule)
        return ensemble, "as requested"
    if not Method(options.estimator).is_best:
        return uniform, f"the paper's ensemble, to go with its {options.estimator} estimator"
    if not obstacle and in_sector(state, molecule) is False:
        obstacle = _other_electrons(state, molecule)
        obstacle += " (check its spin order)" * bool(options.method.obstacle(uniform))
    if obstacle and options.method.obstacle(uniform):
        raise InputError(
            f"{options.mitigation} mitigation needs the tailored ensemble, which does not apply: "
            f"{obstacle}."
        )
    if obstacle:
        return uniform, f"tailored does not apply: {obstacle}"
    _warn_of_electrons(state, molecule)
    return tailored, "it needs the fewest shots, and assumes fixed numbers of α and β electrons"


def _require_electrons(options: Options, state: State, molecule: Molecule) -> None:
    start = f"{options.mitigation} mitigation keeps only shots with the molecule's electrons, but"
    if not molecule.conserves_spin_z:
        raise InputError(f"{start} this Hamiltonian flips spins. Use the clifford ensemble.")
    if in_sector(state, molecule) is False:
        raise InputError(f"{start} {_other_electrons(state, molecule)}. Check its spin order.")
    _warn_of_electrons(state, molecule)


def for_higher_rdms(options: Options) -> Ensemble:
    ensemble, order = ENSEMBLES[options.ensemble or Spin.name], options.rdm_order or 2
    if ensemble.n_species != 2 or order > options.method.highest_order:
        raise InputError(
            f"rdm_order={order}, which --nevpt2 and --excitations imply, needs the spin ensemble, "
            f"with the mitigation calibration or none; got {options.ensemble or 'spin'} with "
            f"{options.mitigation}. Change those, or use --mcpdft and --ionization, which work "
            "with every method."
        )
    return ensemble


def _obstacle(
    options: Options, ensemble: Ensemble, molecule: Molecule, backend: type[Backend]
) -> str | None:
    m, mitigation = molecule.n_orbitals, options.method
    electrons, spin_free = molecule.n_alpha + molecule.n_beta, molecule.spin_free_integrals
    obstacle = mitigation.obstacle(ensemble) or ensemble.obstacle(m, electrons, bool(spin_free))
    if obstacle or not ensemble.has_design:
        return obstacle
    circuits = Budget.of(options, ensemble, backend, 2 * m).circuits()
    rotations = (
        tailoring.rotation_count(m) if options.design is None else len(options.design.shares)
    )
    return mitigation.shortage(circuits, rotations)


def in_sector(state: State, molecule: Molecule) -> bool | None:
    """Whether the ideal state has the molecule's N_α and N_β; None if that is unknown."""
    if state.keeps_sector:
        return True
    if state.n_modes > _CHEAP_VECTOR_QUBITS and state.electrons is not None:
        return state.electrons.are((molecule.n_alpha, molecule.n_beta))
    if (form := state.simulable) is None:
        return None
    assert not isinstance(form, SectorState)
    if isinstance(form, GaussianState):
        return determinant_of(form, molecule) is not None
    return bool(np.linalg.norm(sector_of(form, molecule)) > 1 - 1e-9)


def _other_electrons(state: State, molecule: Molecule) -> str:
    text = "the state does not have the molecule's numbers of α and β electrons"
    if state.electrons is None:
        return text
    alpha, beta = (
        f"{round(mean, 9):z.3g}" + f" ± {variance**0.5:.2g}" * bool(variance > 1e-9)
        for mean, variance in zip(*state.electrons, strict=True)
    )
    return f"{text}, {molecule.n_alpha} and {molecule.n_beta}, but {alpha} and {beta}"


def _warn_of_electrons(state: State, molecule: Molecule) -> None:
    """Before any shot, for settings that keep only outcomes with the molecule's electrons."""
    if inside := in_sector(state, molecule):
        return
    if inside is False:
        fault = _other_electrons(state, molecule)
    elif cirq.has_unitary(state.form):
        fault = "the circuit's gates could not be shown to conserve N_α and N_β"
    else:
        return
    warn_user(
        f"This run keeps only shots with the molecule's electrons, and {fault}. Check the "
        "circuit, its spin order and its qubits before you pay for shots.",
        EarlyWarning,
    )


def require_few_terms(n: int) -> None:
    if n > MAX_PER_TERM_QUBITS:
        raise TooLargeError(
            f"per-term mitigation is limited to {MAX_PER_TERM_QUBITS} qubits, got {n}."
        )


def _priorities(observable: Observable | None, modes: np.ndarray) -> np.ndarray:
    n = len(modes)
    require_few_terms(n)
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
    ensemble: Ensemble,
    state: State,
    molecule: Molecule | None = None,
    hamiltonian: Observable | None = None,
    electrons: tuple[int, ...] | None = None,
    *,
    noisy: bool = False,
) -> Protocol:
    """The protocol. Of the state it uses the number of modes, and whether it is a circuit."""
    n, mitigation = state.n_modes, options.method
    if not ensemble.has_design and (options.guess is not None or options.rdm_share is not None):
        raise InputError(
            f"guess and rdm_share apply to the tailored ensemble, not to {ensemble.name}."
        )
    if not ensemble.has_design and options.design is not None:
        raise InputError(f"design applies to the tailored ensemble, not to {ensemble.name}.")
    if n % ensemble.n_species:
        raise InputError(f"The {ensemble.name} ensemble needs an even number of modes, got {n}.")
    if n < 2 and mitigation.highest_order == 2:
        raise InputError(f"{mitigation.name} mitigation needs at least two modes.")
    spin_order = options.spin_order
    # Circuits for one spin are shortest when its modes are neighbours.
    shorter = mitigation.prefers_blocked_order and ensemble.separates_spins and state.modes is None
    if mitigation.covers_preparation or (spin_order is None and (shorter or state.is_blocked)):
        spin_order = "blocked"
    if molecule is not None:
        electrons = (molecule.n_alpha, molecule.n_beta)
    ancillas = mitigation.ancillas(ensemble, n, electrons)
    modes = np.r_[mode_order(n, spin_order), n : n + ancillas]
    design = None
    if molecule is not None and ensemble.has_design:
        design = make_design(options, molecule, noisy=noisy)
    assert options.seed is not None
    return Protocol(
        ensemble,
        mitigation,
        options.seed,
        modes,
        ancillas,
        electrons,
        reference=None if molecule is None else np.isin(modes, molecule.hf_modes).astype(np.uint8),
        priorities=_priorities(hamiltonian, modes) if mitigation.needs_priorities else None,
        design=design,
        unitaries=mitigation.unitaries(n),
        rdm_order=2 if ensemble.keeps_electrons else options.rdm_order or 2,
    )
