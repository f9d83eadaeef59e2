"""Everything about an energy run that is fixed before its first shot."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from fermion_shadow_chem.backends.base import Backend, Setup
from fermion_shadow_chem.backends.fast.orbitals import require_table
from fermion_shadow_chem.backends.fast.simulator import FastBackend
from fermion_shadow_chem.backends.measurement import Measurement
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import EarlyWarning, TooLargeError, warn_user
from fermion_shadow_chem.estimation.observables import (
    Observable,
    spin_free_observable,
    to_observable,
)
from fermion_shadow_chem.estimation.sums.monomial_sums import require_room
from fermion_shadow_chem.estimation.wavefunction.checks import FEWEST_SETTINGS
from fermion_shadow_chem.experiment.choice import choose_ensemble, in_sector, make_protocol
from fermion_shadow_chem.experiment.devices import (
    choose_backend,
    compact_layout,
    has_noisy_entangling_gates,
    make_setup,
)
from fermion_shadow_chem.experiment.limits import no_gates_to_fold, require_size
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.schedule import Budget, chunk_circuits
from fermion_shadow_chem.experiment.state_checks import check_state
from fermion_shadow_chem.experiment.states import MAX_VECTOR_QUBITS, State
from fermion_shadow_chem.experiment.summary import CircuitSummary, summarise
from fermion_shadow_chem.majorana.pfaffians import monomial_values
from fermion_shadow_chem.majorana.sectors import SectorState
from fermion_shadow_chem.noise import parse_noise
from fermion_shadow_chem.noise.base import Supplies, supplies
from fermion_shadow_chem.protocols.ensembles import tailoring
from fermion_shadow_chem.protocols.protocol import Ensemble

# Past this, settings that keep the electrons are simulated on a CI matrix, without its vector.
_SMALL_QUBITS = 20
_hamiltonians: WeakKeyDictionary[Molecule, Observable] = WeakKeyDictionary()


def majorana_hamiltonian(molecule: Molecule) -> Observable:
    if molecule not in _hamiltonians:
        integrals = molecule.spin_free_integrals
        _hamiltonians[molecule] = (
            spin_free_observable(*integrals)
            if integrals
            else to_observable(molecule.hamiltonian, molecule.n_qubits)
        )
    return _hamiltonians[molecule]


@dataclass(frozen=True)
class Description:
    """What a result reports beside its estimates. None of it enters an estimate.

    Attributes:
        in_sector: False if the ideal state is known not to have the molecule's N_α and N_β.
        unmitigated_preparation: Whether simulated noise acts on gates of the state's circuit, and
            the mitigation does not undo that.
        warnings: Doubts about how the user's state was read.
    """

    state: str
    noise: tuple[str, ...]
    backend: str
    ensemble_reason: str
    hf_energy: float | None
    fci_energy: float | None
    state_energy: float | None
    notes: tuple[str, ...] = ()
    circuit: CircuitSummary | None = None
    in_sector: bool = True
    unmitigated_preparation: bool = False
    warnings: tuple[str, ...] = ()

    @staticmethod
    def noise_of(options: Options) -> tuple[str, ...]:
        return tuple(" ".join(repr(model).split())[:200] for model in parse_noise(options.noise))


@dataclass(frozen=True, eq=False)
class Experiment:
    """A molecule, its state, how it is measured, and the shots to spend."""

    molecule: Molecule | None  # None for a shadow of any state.
    options: Options
    state: State
    measurement: Measurement
    budget: Budget
    chunk_size: int
    description: Description
    setup: Setup


def prepare(
    molecule: Molecule, options: Options, backend: type[Backend] | None = None
) -> Experiment:
    """Solve for the state and the references, and design the measurement."""
    noise, mitigation = parse_noise(options.noise), options.method
    require_size(options, molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta))
    state = state_of(molecule, options)
    backend, notes = (backend, []) if backend else choose_backend(options, state)
    if mitigation.ensemble is None:
        options, ensemble, reason = _averaged_settings(options, molecule, state, backend, notes)
    else:
        ensemble, reason = choose_ensemble(options, molecule, state, backend)
    hamiltonian, noisy = majorana_hamiltonian(molecule), bool(noise) or backend.is_device
    protocol = make_protocol(options, ensemble, state, molecule, hamiltonian, noisy=noisy)
    protocol = replace(protocol, on_device=backend.is_device and mitigation.folds)
    setup = make_setup(options, state, protocol)
    measurement = Measurement(protocol, backend.build(setup))
    notes += measurement.backend.notes()
    if protocol.ancillas:
        notes.append(
            f"{protocol.ancillas} empty ancilla mode(s) were added, because the particle number "
            "alone says too little about the noise here."
        )
    notes += mitigation.notes(ensemble)
    if protocol.on_device:
        notes.append(
            "Extrapolation is biased. The error bar's allowance for that is an estimate and no "
            "bound, so do not rely on an error bar that is mostly that allowance."
        )
    unmitigated = options.noisy_preparation and not mitigation.covers_preparation
    if unmitigated:
        notes.append("Noise acts on the preparation too. No calibration undoes that part.")
    fci_energy = _fci_energy(molecule) if options.references else None
    state_energy = _exact_energy(molecule, state) if options.references else None
    summary = None
    if (mitigation.covers_preparation and state.has_gates) or state.compact:
        distance = None if fci_energy is None or state_energy is None else state_energy - fci_energy
        summary = summarise(setup.assembly(), protocol, distance)
    doubts = list(state.warnings)
    if options.named is None:
        doubts, remarks = check_state(molecule, state, state_energy)
        notes += remarks
    description = Description(
        state.label,
        Description.noise_of(options),
        backend.name,
        reason,
        molecule.hf_energy,
        fci_energy,
        state_energy,
        tuple(notes),
        summary,
        molecule.conserves_spin_z and in_sector(state, molecule) is not False,
        unmitigated and has_noisy_entangling_gates(setup),
        (*doubts, *molecule.remarks.for_results),
    )
    budget = Budget.of(options, ensemble, backend, protocol.n_qubits)
    _warn_of_too_few(molecule, options, budget)
    size = chunk_circuits(protocol, backend, budget.repetitions)
    return Experiment(molecule, options, state, measurement, budget, size, description, setup)


def _warn_of_too_few(molecule: Molecule, options: Options, budget: Budget) -> None:
    """Before any shot, for a method that knows how many it needs."""
    fewest = options.method.fewest_shots(molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta))
    circuits = sum(budget.circuits().values())
    if options.shots and options.shots < fewest:
        message = (
            f"{options.shots:,} shots are too few for the determinants of {molecule.n_orbitals} "
            f"orbitals, and the error bar will be large. Take at least {fewest:,}."
        )
        warn_user(message, EarlyWarning)
    elif fewest and circuits < FEWEST_SETTINGS:
        message = f"{circuits} circuits are too few for the fit. Take at least {FEWEST_SETTINGS}."
        warn_user(message, EarlyWarning)


def _averaged_settings(
    options: Options, molecule: Molecule, state: State, backend: type[Backend], notes: list[str]
) -> tuple[Options, Ensemble, str]:
    """`choose_ensemble`, with as much of the RDMs as can be simulated and summed."""
    if isinstance(state.form, SectorState):
        _require_sector_simulation(options, state.form, backend)
    planned, cause = options, _obstacle_to_rdms(options, state)
    if cause:
        planned = replace(options, rdm_share=0.0)
    ensemble, reason = choose_ensemble(planned, molecule, state, backend)
    if isinstance(state.form, SectorState) and not ensemble.has_design:
        raise _past_vectors(state.form, f"the {ensemble.name} ensemble ({reason})")
    if cause and ensemble.has_design:
        options = planned
        notes.append(f"No shots were spent on the rest of the RDMs, because {cause}.")
    if options.rdm_share != 0 or not ensemble.has_design:
        require_room(molecule.n_qubits, 2)
    return options, ensemble, reason


def _obstacle_to_rdms(options: Options, state: State) -> str | None:
    """Why a tailored run cannot have its default share of uniform settings."""
    if options.rdm_share is not None:
        return None
    if isinstance(state.form, SectorState):
        return "uniform settings cannot be simulated on a CI matrix of this size"
    try:
        require_room(state.n_modes, 2)
    except TooLargeError:
        return "their sums would not fit in memory"
    return None


def _require_sector_simulation(
    options: Options, state: SectorState, backend: type[Backend]
) -> None:
    for needed, what in (
        (not supplies(Supplies.BITS, *parse_noise(options.noise)), "this noise model"),
        (backend is not FastBackend, "anything but the fast backend"),
        (options.rdm_share, "rdm_share above 0"),
    ):
        if needed:
            raise _past_vectors(state, what)
    if state.n_orbitals <= tailoring.MAX_ORBITALS:
        require_table(tailoring.rotation_count(state.n_orbitals), state.matrix.size)


def _past_vectors(state: SectorState, what: str) -> TooLargeError:
    return TooLargeError(
        f"This state is too large for {what}, which needs all its 2^{2 * state.n_orbitals} "
        f"amplitudes. Past {MAX_VECTOR_QUBITS} qubits, the fast backend simulates it with tailored "
        "settings, under depolarizing, damping or readout noise. Use those, the state hf, or fewer "
        "orbitals (--active)."
    )


def state_of(molecule: Molecule, options: Options) -> State:
    n, method = molecule.n_qubits, options.method
    as_matrix = method.ensemble is not None and n > _SMALL_QUBITS and molecule.conserves_spin_z
    state = options.resolve(molecule, compact_layout(options, n), as_matrix=as_matrix)
    if method.folds and not state.has_gates:
        raise no_gates_to_fold(options)
    return state


def _fci_energy(molecule: Molecule) -> float | None:
    try:
        molecule.require_fci()
    except TooLargeError:
        return None
    return molecule.fci_energy


def _exact_energy(molecule: Molecule, state: State) -> float | None:
    if state.energy is not None:
        return state.energy
    form = state.simulable
    if isinstance(form, SectorState):
        return molecule.energy_of_matrix(form.matrix)
    if form is None or isinstance(form, np.ndarray):
        return None if form is None else molecule.energy_of(form)
    hamiltonian = majorana_hamiltonian(molecule)
    return hamiltonian.constant.real + sum(
        float(np.real(monomial_values(form.covariance[None], indices)[0] @ coefficients))
        for indices, coefficients in hamiltonian.terms.values()
    )
