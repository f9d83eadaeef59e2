"""CASSCF on measured RDMs."""

import warnings
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from fermion_shadow_chem.api.energy import estimate_energy
from fermion_shadow_chem.api.loops import Series, checked_options, first_round_seconds, state_for
from fermion_shadow_chem.backends.jobs.allowance import Allowance, OverCapError
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.common import serial
from fermion_shadow_chem.choices import SavedRunOptions
from fermion_shadow_chem.correlation.casscf.relaxation import Relaxation
from fermion_shadow_chem.correlation.casscf.search import OrbitalHistory, signature
from fermion_shadow_chem.correlation.casscf.start import correlating_orbitals
from fermion_shadow_chem.errors import ConvergenceError, InputError, RunFileError, ShadowWarning
from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.estimation.sums.sector_sums import require_few_orbitals
from fermion_shadow_chem.estimation.tally import MAX_SHOTS
from fermion_shadow_chem.experiment.limits import load_for
from fermion_shadow_chem.experiment.options import DEFAULT_SHOTS, Options, whole
from fermion_shadow_chem.experiment.preparation import prepare
from fermion_shadow_chem.protocols.ensembles.kinds import Spin
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.results.energy import EnergyResult
from fermion_shadow_chem.results.further import require_spin_free, spin_free_vector
from fermion_shadow_chem.runs.saving import KEPT, OtherRunError
from fermion_shadow_chem.runs.series import RunFolder, charge, rounds_folder
from fermion_shadow_chem.runs.stored import open_run

# The last rounds take a share of the final shots, and early rounds a share of that, but no fewer
# than the least. Rounds are tailored, so they need far fewer shots than higher RDMs do.
_LAST_SHARE = 0.5
_LAST_SHARE_OF_HIGHER_RDMS = 0.1
_EARLY_SHARE = 0.25
_LEAST_SHOTS = 20_000
# The orbitals carry the noise of earlier rounds, so this many must have had all their shots.
_FULL_ROUNDS = 2
# An energy has risen if by this many standard errors, and by this much in hartree.
_SIGNIFICANCE = 4.5
_NEGLIGIBLE = 1e-6
# Under a cap with a target: the final measurement's share of the time, and a round's of the rest.
_FINAL_SHARE_OF_TIME = 0.5
_ROUND_SHARE_OF_TIME = 0.25
# The circuits change a little with the orbitals.
_RESERVE_MARGIN = 1.05
_FINAL_ONLY = ("out", "overwrite", "rdm_order", "references", "calibration_shots", "rdm_share")
_TAILORED_ONLY = ("guess", "design", "rdm_share")


def optimize_orbitals(
    molecule: Any,
    *,
    round_shots: int | None = None,
    max_rounds: int = 30,
    **options: Unpack[SavedRunOptions],
) -> EnergyResult:
    """Optimise the orbitals on measured RDMs (CASSCF), then measure the state in them afresh.

    Each round measures the 2-RDM and minimises its energy over the orbitals, which takes no shots.
    The rounds end when the orbital gradient is within its noise. If the empty active orbitals
    correlate the electrons poorly, as Hartree–Fock's do in a large basis, MP2 improves them first.

    Args:
        molecule: A ``Molecule`` with a geometry, or anything that ``load_molecule`` takes.
        round_shots: Shots on the state in each of the last rounds; earlier ones take a quarter.
            By default half of ``shots``, or a tenth with ``rdm_order=4``.
        max_rounds: Stop with a warning after this many rounds.
        **options: Keywords of ``estimate_energy``. ``shots``, ``target`` and ``out`` are those of
            the final measurement. ``state`` may also be a function from the current `Molecule` to
            a state, such as a VQE. With ``out="run.h5"`` the rounds are saved in the folder
            ``run.rounds``, and the same call resumes them. ``max_device_seconds`` holds for all
            together: the rounds end early if the final measurement would no longer fit.

    Returns:
        The final measurement. Its ``molecule`` has the optimised orbitals, and its
        ``optimization`` has the rounds and all the shots spent.

    Raises:
        ConvergenceError: The energy of an excited state rose from one round to the next.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> h2 = fsc.load_molecule("H 0 0 0; H 0 0 1.2", basis="6-31g", active=(2, 2))
        >>> result = fsc.optimize_orbitals(h2, noise="depolarizing:0.05", seed=1)
        >>> result.optimization.converged, bool(result.fci_energy < h2.fci_energy - 0.005)
        (True, True)
    """
    checked = checked_options("optimize_orbitals", options, ())
    max_rounds = whole(max_rounds, "max_rounds", 1, 1000)
    if round_shots is not None:
        round_shots = whole(round_shots, "round_shots", 2, MAX_SHOTS)
    molecule = load_for(molecule, checked)
    require_spin_free(molecule, "Orbital optimisation")
    field = molecule.pyscf_mean_field("Orbital optimisation", x2c=True)
    higher_rdms = checked.rdm_order not in (None, 2)
    if higher_rdms:
        _require_higher_rdms(checked, molecule)
    unused = _TAILORED_ONLY if higher_rdms else ()
    final: dict[str, Any] = {name: value for name, value in options.items() if name not in unused}
    allowance = final["max_device_seconds"] = checked.max_device_seconds
    optimized = _stored_orbitals(molecule, options)
    folder = _rounds_folder(options, checked, is_done=optimized is not None)
    if optimized is None:
        rounds = {name: value for name, value in options.items() if name not in _FINAL_ONLY}
        if allowance is not None:
            allowance = allowance.keeping(_reserve(molecule, final, allowance))
        seed = final["seed"] = folder.seed if folder else checked.seed
        assert seed is not None
        series, budgets = Series(rounds, seed, folder), round_budgets(checked, round_shots)
        rng = np.random.default_rng(seed)
        optimized = _optimized(molecule, field, series, budgets, max_rounds, rng, allowance)
    result = estimate_energy(optimized, **final | {"state": state_for(options, optimized)})
    if folder:
        folder.finish()
    return result


def _rounds_folder(options: Mapping[str, Any], checked: Options, is_done: bool) -> RunFolder | None:
    """Where the rounds are saved, with their device time counted against the cap."""
    if options.get("out") is None:
        return None
    path, seed = rounds_folder(options["out"]), checked.seed
    if is_done and not path.is_dir():
        return None
    assert seed is not None
    seeded, overwrite = options.get("seed") is not None, bool(options.get("overwrite"))
    folder = RunFolder(
        path, seed, seeded=seeded and not is_done, overwrite=overwrite and not is_done
    )
    charge(path, checked.max_device_seconds)
    return folder


def _reserve(molecule: Molecule, final: Mapping[str, Any], allowance: Allowance) -> float:
    """The device time that the rounds must leave to the final measurement."""
    options = Options.of({**final, "state": state_for(final, molecule)})
    if options.target is not None:
        return _FINAL_SHARE_OF_TIME * allowance.left
    return _RESERVE_MARGIN * first_round_seconds([prepare(molecule, options)], allowance)


def _require_higher_rdms(options: Options, molecule: Molecule) -> None:
    """Refuse, before the rounds, what the final measurement would refuse."""
    require_few_orbitals(molecule.n_orbitals)
    if options.ensemble not in (None, Spin.name) or options.method.highest_order < 4:
        raise InputError(
            "The 3- and 4-RDMs need the spin ensemble, with the mitigation calibration or none."
        )


def _stored_orbitals(molecule: Molecule, options: Mapping[str, Any]) -> Molecule | None:
    """The molecule of the run in ``out``, if that run began with this one and is to go on.

    Any other content is refused now, before the rounds spend their shots.
    """
    if (path := options.get("out")) is None:
        return None
    with RunWriter(path) as writer:
        if not writer.occupied:
            return None
        try:
            with open_run(writer.path) as run:
                search = None if run.molecule is None else OrbitalHistory.of(run.molecule)
                if search is None or not np.allclose(search.start, signature(molecule), 0, 1e-6):
                    raise RunFileError(f"{writer.path} holds no optimisation of these orbitals.")
                if options.get("overwrite"):
                    seed, own = run.protocol.seed, options.get("seed")
                    return None if run.file.finished or own not in (None, seed) else run.molecule
                return run.molecule
        except RunFileError as error:
            if options.get("overwrite"):
                return None
            raise OtherRunError(f"{error} {KEPT}") from error


def round_budgets(options: Options, round_shots: int | None) -> list[dict[str, Any]]:
    """The options that size an early round, and one of the last."""
    share = _LAST_SHARE if options.rdm_order in (None, 2) else _LAST_SHARE_OF_HIGHER_RDMS
    if options.target is not None and round_shots is None:
        return [{"target": options.target / np.sqrt(_LAST_SHARE * k)} for k in (_EARLY_SHARE, 1)]
    shots = options.shots or DEFAULT_SHOTS
    last = round_shots or max(int(shots * share), min(shots, _LEAST_SHOTS))
    early = max(int(last * _EARLY_SHARE), min(last, _LEAST_SHOTS))
    return [{"shots": max(n, options.settings or 0), "target": None} for n in (early, last)]


def _require_descent(value: float, stderr: float, energy: Estimate[float]) -> None:
    """A step at fixed RDMs cannot raise the energy of a ground state, but may of an excited one."""
    if energy.value - value > _SIGNIFICANCE * np.hypot(stderr, energy.stderr) + _NEGLIGIBLE:
        raise ConvergenceError(
            f"The energy of the excited state rose by {1e3 * (energy.value - value):.3g} mHa in "
            "one round, because a lower state mixes in as the orbitals change. Optimise its "
            "orbitals in PySCF (state_specific_ or state_average_), and measure in those."
        )


def _optimized(
    molecule: Molecule,
    field: Any,
    series: Series,
    budgets: list[dict[str, Any]],
    max_rounds: int,
    rng: np.random.Generator,
    allowance: Allowance | None,
) -> Molecule:
    start, history, previous = signature(molecule), list[list[float]](), None
    with serial():
        if (better := correlating_orbitals(molecule, field)) is not None:
            molecule = molecule.with_orbitals(better, mean_field=field)
    late, full_rounds, converged = budgets[0] == budgets[1], 0, False
    while not converged and len(history) < max_rounds:
        own = allowance
        if allowance is not None and budgets[late]["target"] is not None:
            own = allowance.keeping((1 - _ROUND_SHARE_OF_TIME) * allowance.left)
        try:
            result = series.measure(molecule, **budgets[late], max_device_seconds=own)
        except OverCapError:
            if not history:
                raise
            message = (
                f"The orbital rounds ended after round {len(history)}, to leave the final "
                "measurement its part of max_device_seconds."
            )
            warnings.warn(message, ShadowWarning, stacklevel=3)
            break
        full_rounds += late
        if molecule.root and history:
            _require_descent(history[-1][0], history[-1][1], result.energy)
        if result.design is not None:
            # The rounds need only the part of the RDMs that tailored settings see.
            budgets = [budget | {"rdm_share": 0} for budget in budgets]
        with serial():
            found = Relaxation(molecule, field, spin_free_vector(result), rng)
            settled = found.within_noise(previous)
            decisive = settled and (not late or full_rounds >= _FULL_ROUNDS)
            lower = found.lower_minimum() if decisive else None
        converged = late and decisive and lower is None
        late, previous = late or (settled and lower is None), found
        shots, energy = result.shots + result.calibration_shots, result.energy
        sizes = [found.gradient[0], found.noise[:, 0].mean()]
        history.append([energy.value, energy.stderr, shots, *sizes])
        coefficients = found.coefficients if lower is None else lower
        molecule = molecule.with_orbitals(coefficients, mean_field=field)
    # Orbitals that have not converged err by more than noise, and the result warns of that.
    alternatives = found.alternatives() if lower is None else coefficients[None]
    search = OrbitalHistory(start, np.array(history), alternatives)
    purpose = result.state if converged else None
    return molecule.with_orbitals(coefficients, purpose, mean_field=field, search=vars(search))
