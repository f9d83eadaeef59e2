"""The refusals that follow from a run's options, made before Hartree–Fock and any search."""

import os
from functools import partial
from typing import Any

from fermion_shadow_chem.backends.fast.simulator import FastBackend
from fermion_shadow_chem.backends.qiskit import samplers
from fermion_shadow_chem.chemistry import Molecule, load_molecule
from fermion_shadow_chem.chemistry.options import checking_size
from fermion_shadow_chem.circuits.compact import check_request
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.estimation.sums.monomial_sums import require_room
from fermion_shadow_chem.estimation.sums.sector_sums import require_few_orbitals
from fermion_shadow_chem.experiment.choice import for_higher_rdms, require_few_terms
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.schedule import Budget
from fermion_shadow_chem.experiment.states import is_exact
from fermion_shadow_chem.protocols.ensembles import tailoring
from fermion_shadow_chem.protocols.ensembles.kinds import Clifford, Tailored
from fermion_shadow_chem.protocols.registry import ENSEMBLES


def load_for(source: Any, options: Options, **keywords: Any) -> Molecule:
    """`load_molecule`, unless a run with these options could not measure the result."""
    _require_consistent(options)
    if isinstance(source, Molecule) and not keywords:
        return source
    with checking_size(partial(require_size, options)):
        return load_molecule(source, needs_fci=is_exact(options.state), **keywords)


def _require_consistent(options: Options) -> None:
    ensemble = ENSEMBLES.get(options.ensemble or "")
    if options.rdm_order not in (None, 2) and options.method.ensemble is None:
        for_higher_rdms(options)
    if isinstance(options.sampler, str):
        samplers.resolved(options.sampler)
    state = options.state
    if options.named is None and isinstance(state, str | os.PathLike) and not os.path.exists(state):
        options.resolve(None)
    if options.named is not None and not options.named.has_gates:
        if options.method.folds:
            raise no_gates_to_fold(options)
        if options.sampler is not None:
            raise InputError(
                f"A state vector has no gates to run. The default state, {options.state}, is such "
                "a vector. Choose --state compact, uccsd or hf, or give the state as a circuit."
            )
    tailors = options.guess is not None or options.rdm_share is not None
    if tailors and ensemble and not ensemble.has_design and options.rdm_order in (None, 2):
        raise InputError(
            f"guess and rdm_share apply to the tailored ensemble, not to {ensemble.name}."
        )


def no_gates_to_fold(options: Options) -> InputError:
    return InputError(
        f"{options.mitigation} mitigation folds the gates of the state's circuit, and a state "
        "vector has none. Use --state compact, or give a circuit."
    )


def require_size(options: Options, m: int, electrons: tuple[int, int]) -> None:
    """Refuse an active space of m orbitals that is too large, or gets too few circuits."""
    own_settings = options.method.ensemble is not None
    if m > tailoring.MAX_ORBITALS and not own_settings:
        _require_uniform_settings(m, options)
    options.method.require_size(2 * m)
    if options.method.needs_priorities:
        require_few_terms(2 * m)
    if options.named is not None and options.qubits is not None and len(options.qubits) < 2 * m:
        raise InputError(f"qubits must list {2 * m} qubits; got {len(options.qubits)}.")
    if options.rdm_order not in (None, 2) and not own_settings:
        require_few_orbitals(m)
    if options.named is not None and options.named.is_searched:
        check_request(m, electrons, "line", 1.0, None)
    tailored, uniform = ENSEMBLES[Tailored.name], ENSEMBLES[Clifford.name]
    must_tailor = options.ensemble == tailored.name or options.method.obstacle(uniform)
    if must_tailor and not own_settings and options.settings and options.design is None and m > 1:
        circuits = Budget.of(options, tailored, FastBackend, 2 * m).circuits()
        if shortage := options.method.shortage(circuits, tailoring.rotation_count(m)):
            raise InputError(f"The tailored ensemble does not apply: {shortage}.")


def _require_uniform_settings(m: int, options: Options) -> None:
    """For a molecule with too many orbitals to tailor."""
    limit = f"The tailored ensemble takes at most {tailoring.MAX_ORBITALS} orbitals, got {m}."
    if options.ensemble and ENSEMBLES[options.ensemble].has_design:
        raise TooLargeError(f"{limit} Use fewer orbitals (--active).")
    try:
        require_room(2 * m, 2)
    except TooLargeError as error:
        if options.ensemble:
            raise
        raise TooLargeError(f"{limit} Uniform settings need all of the RDMs. {error}") from None
