"""Everything about an energy run that is fixed before its first shot."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fermion_shadow_chem.backends.measurement import Apparatus
from fermion_shadow_chem.chemistry import Molecule, load_molecule
from fermion_shadow_chem.errors import TooLargeError
from fermion_shadow_chem.estimation.observables import Observable, to_observable
from fermion_shadow_chem.estimation.sums.monomial_sums import require_room
from fermion_shadow_chem.experiment.choice import choose_ensemble, make_protocol
from fermion_shadow_chem.experiment.devices import choose_backend, make_backend
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.schedule import Budget, chunk_circuits
from fermion_shadow_chem.experiment.states import State, resolve_state
from fermion_shadow_chem.majorana.pfaffians import monomial_values
from fermion_shadow_chem.noise import parse_noise
from fermion_shadow_chem.protocols import protocol as streams

_hamiltonians: WeakKeyDictionary[Molecule, Observable] = WeakKeyDictionary()


def as_molecule(source: Any, state: Any) -> Molecule:
    if isinstance(source, Molecule):
        return source
    return load_molecule(source, needs_fci=isinstance(state, str) and state == "fci")


def majorana_hamiltonian(molecule: Molecule) -> Observable:
    if molecule not in _hamiltonians:
        _hamiltonians[molecule] = to_observable(molecule.hamiltonian, molecule.n_qubits)
    return _hamiltonians[molecule]


@dataclass(frozen=True)
class Description:
    """What a result reports beside its estimates. None of it enters an estimate."""

    state: str
    noise: tuple[str, ...]
    backend: str
    ensemble_reason: str
    hf_energy: float
    fci_energy: float | None
    state_energy: float | None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Experiment:
    """A molecule, its state, the apparatus that measures it, and the shots to spend."""

    molecule: Molecule
    options: Options
    state: State
    apparatus: Apparatus
    budget: Budget
    chunk_size: int
    description: Description


def prepare(molecule: Molecule, options: Options) -> Experiment:
    """Solve for the state and the references, and design the measurement."""
    noise = parse_noise(options.noise)
    require_room(molecule.n_qubits, 2)
    state = resolve_state(options.state, molecule, options.qubits, options.spin_order)
    backend, notes = choose_backend(options, state)
    per_term = options.mitigation == "per-term"
    circuits = Budget.of(options, "tailored", backend).circuits(per_term)
    fewest = circuits[streams.TAILORED]
    if per_term:
        fewest = min(fewest, circuits[streams.TAILORED_CALIBRATION])
    ensemble, reason = choose_ensemble(options, molecule, state, fewest)
    protocol = make_protocol(options, ensemble, state, molecule, majorana_hamiltonian(molecule))
    apparatus = Apparatus(protocol, make_backend(backend, options, state, protocol))
    if protocol.ancillas:
        notes.append(
            f"{protocol.ancillas} empty ancilla mode(s) were added, because the particle number "
            "alone says too little about the noise here."
        )
    if per_term and ensemble == "tailored":
        notes.append(
            "With tailored rotations, per-term mitigation is biased: it removes what noise does "
            "to the Hartree–Fock determinant exactly, but only rescales the rest. With --ensemble "
            "clifford it is unbiased."
        )
    if options.noisy_preparation:
        notes.append("Noise strikes the preparation too. No calibration undoes that part.")
    try:
        molecule.require_fci()
        fci_energy = molecule.fci_energy
    except TooLargeError:
        fci_energy = None
    description = Description(
        state.label,
        tuple(" ".join(repr(model).split())[:200] for model in noise),
        backend,
        reason,
        molecule.hf_energy,
        fci_energy,
        _exact_energy(molecule, state),
        tuple(notes),
    )
    budget = Budget.of(options, ensemble, backend)
    size = chunk_circuits(protocol, backend, budget.repetitions)
    return Experiment(molecule, options, state, apparatus, budget, size, description)


def _exact_energy(molecule: Molecule, state: State) -> float | None:
    if state.label in ("fci", "hf"):
        return molecule.fci_energy if state.label == "fci" else molecule.hf_energy
    form = state.simulable
    if form is None or isinstance(form, np.ndarray):
        return None if form is None else molecule.energy_of(form)
    hamiltonian = majorana_hamiltonian(molecule)
    return hamiltonian.constant.real + sum(
        float(np.real(monomial_values(form.covariance[None], indices)[0] @ coefficients))
        for indices, coefficients in hamiltonian.terms.values()
    )
