"""How many shots an error bar will take: from a pilot run, and by the paper's Theorem 1."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any, Unpack

import cirq
import numpy as np

from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.backends.qiskit.samplers import simulated_if_possible
from fermion_shadow_chem.choices import MethodOptions
from fermion_shadow_chem.errors import InputError, NoiseNotInvertibleError
from fermion_shadow_chem.estimation.bounds import SampleBounds, sample_bounds
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimator
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.estimation.tally import MAX_SHOTS
from fermion_shadow_chem.experiment.limits import load_for
from fermion_shadow_chem.experiment.options import Options, whole
from fermion_shadow_chem.experiment.preparation import (
    Experiment,
    majorana_hamiltonian,
    prepare,
)
from fermion_shadow_chem.experiment.rounds import MOST_BIAS, take_shots
from fermion_shadow_chem.experiment.schedule import Budget, shot_variances
from fermion_shadow_chem.experiment.summary import CircuitSummary, summarise
from fermion_shadow_chem.noise import Composite, parse_noise
from fermion_shadow_chem.protocols.registry import MITIGATIONS
from fermion_shadow_chem.results import report
from fermion_shadow_chem.results.analyses.base import EnergyAnalysis
from fermion_shadow_chem.results.analyses.registry import analysis_of
from fermion_shadow_chem.results.energy import announce
from fermion_shadow_chem.results.verdicts import check_preparation

_LEAST_REPETITIONS = 100
# About five minutes of a superconducting processor.
_MANY_SHOTS = 10**6
_SMALLEST_TARGET = 1e-12
_COUNTS = {"shots", "calibration_shots", "settings"}


@dataclass(frozen=True, repr=False)
class Plan(report.Printable):
    """The shots for a target error bar.

    Attributes:
        target: In hartree.
        shots: The shots on the state with which the standard error should be ``target``.
        calibration_shots: The calibration shots to go with them, for the least total.
        repetitions: The shots of each circuit, as in the pilot. The run must use the same.
        variance: V_e in stderr² = V_e / shots + V_c / calibration_shots, from the pilot.
        calibration_variance: V_c.
        circuits: The circuits that those shots take, with the calibration.
        circuit: Their CZs and depth before folding; None for a state without gates.
        bias_allowance: With zne or pure-state, the part of the error bar that allows for bias.
        too_deep: With those, whether the circuit is too deep for the noise to reach ``target``
            with an error bar that can be trusted. ``shots`` is 0 if no number is enough.
        rigorous: Theorem 1's shots, with which the paper's median of means is within ``target``
            in any state, except with ``failure_probability``. None if the noise has no B_k.
        notes: The processor and the qubits of the pilot, if a Qiskit back end was given.
    """

    molecule: str
    target: float
    ensemble: str
    estimator: str
    mitigation: str
    shots: int
    calibration_shots: int
    repetitions: int
    variance: float
    calibration_variance: float
    pilot_shots: int
    seed: int
    failure_probability: float
    rigorous: SampleBounds | None
    warnings: tuple[str, ...]
    circuits: int = 0
    circuit: CircuitSummary | None = None
    bias_allowance: float = 0.0
    too_deep: bool = False
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return asdict(self) | {"warnings": list(self.warnings), "notes": list(self.notes)}

    def _report(self) -> report.Report:
        def row(label: str, shots: int, calibration: int) -> list[str]:
            return [label, *(f"{count:,}" for count in (shots, calibration, shots + calibration))]

        title = f"{self.molecule}: shots for {1e3 * self.target:g} mHa"
        warned = [f"Warning: {text}" for text in self.warnings]
        if not self.shots:
            verdict = "The circuit is too deep for this device: no number of shots is enough."
            return report.Report(
                title, [], [verdict, *self._gates(), *report.remarks(self.notes), *warned]
            )
        table = [
            ["", "shots", "calibration", "total"],
            row("practical", self.shots, self.calibration_shots),
        ]
        remarks = [
            f"Practical: a standard error of {1e3 * self.target:g} mHa with the {self.ensemble} "
            f"ensemble, the {self.estimator} estimator and mitigation {self.mitigation!r}, from a "
            f"pilot of {self.pilot_shots:,} shots with seed {self.seed}."
        ]
        if self.repetitions > 1:
            remarks[0] += f" It holds for {self.repetitions:,} repetitions of each circuit."
        remarks += self._gates()
        if self.too_deep:
            remarks.append("The circuit is too deep for this device.")
        if (bound := self.rigorous) is not None:
            table.append(row("rigorous (Theorem 1)", bound.R_e, bound.R_c))
            table.append([*row("  N, shots a batch", bound.N_e, bound.N_c)[:-1], ""])
            table.append([*row("  K, batches", bound.K_e, bound.K_c)[:-1], ""])
            remarks.append(
                f"Rigorous: the paper's median of means is within {1e3 * self.target:g} mHa in any "
                f"state, with probability {1 - self.failure_probability:g}."
            )
        remarks += [f"Note: {text}" for text in self.notes]
        return report.Report(title, [table], remarks + warned)

    def _gates(self) -> list[str]:
        if (circuit := self.circuit) is None:
            return []
        start = f"Circuits: {self.circuits:,}, with" if self.shots else "A circuit has"
        folded = MITIGATIONS[self.mitigation].folds
        return [
            f"{start} {circuit.state_cz} two-qubit gates for the state and up to "
            f"{circuit.measurement_cz} to measure it, in depth {circuit.depth}."
            + " Folding multiplies these by up to 5."
            * folded
        ]


def _split(variances: Sequence[float], target: float, least: int) -> tuple[int, int]:
    """The shots and calibration shots, ``least`` or more of the latter, with the smallest total."""
    estimation, calibration, unseen = variances
    # Try each share of the squared target that calibration could take.
    allowed = target**2 * np.linspace(0, 1, 1001)[1:-1]
    counts = (calibration + np.sqrt(calibration**2 + 4 * allowed * unseen)) / (2 * allowed)
    counts = np.maximum(np.ceil(counts), least)
    divisor = np.maximum(counts, 1)
    shots = estimation / (target**2 - calibration / divisor - unseen / divisor**2)
    best = np.argmin(shots + counts)
    return math.ceil(shots[best]), int(counts[best])


def _rigorous(
    hamiltonian: Observable,
    asked: Options,
    estimator: Estimator,
    target: float,
    failure_probability: float,
    diagnostics: Diagnostics,
) -> SampleBounds | None:
    """Theorem 1, with the noise model's B_k if it has any, and else with the pilot's."""
    n, known = estimator.tally.protocol.n_modes, None
    if asked.sampler is None:
        with suppress(InputError):
            known = Composite(parse_noise(asked.noise)).fidelities(n, up_to=min(n, 4))
    if known is None:
        measured = estimator.fidelities() if asked.method.calibrates else None
        if measured is None:
            diagnostics.warn("This noise has no exact B_k, so Theorem 1 gives no bound.")
            return None
        diagnostics.warn(
            "This noise has no exact B_k. Theorem 1 uses the pilot's, as a guide only."
        )
        known = measured.value.clip(-1, 1)
    try:
        return sample_bounds(
            hamiltonian, n, known, error=target, failure_probability=failure_probability
        )
    except NoiseNotInvertibleError as error:
        diagnostics.warn(f"Theorem 1 gives no bound. {error}")
        return None


def plan(
    molecule: Any,
    *,
    target: float = 1.6e-3,
    pilot_shots: int = 200_000,
    failure_probability: float = 0.05,
    client: Any = None,
    progress: bool = False,
    **options: Unpack[MethodOptions],
) -> Plan:
    """Propose the shots that reach a standard error of ``target`` hartree.

    Args:
        molecule: A ``Molecule``, or anything that ``load_molecule`` takes.
        target: The standard error to reach, and the error that the rigorous bound guarantees.
        pilot_shots: Shots on the state in the pilot run, whose variances are extrapolated.
        failure_probability: For the rigorous bound.
        client: A ``dask.distributed.Client`` whose workers take the pilot's shots.
        progress: Show a progress bar on stderr.
        options: Those of ``estimate_energy`` that describe the state, the noise and the method.
            A Qiskit back end that reports its error rates is simulated, and is sent nothing. Any
            other ``sampler`` runs the pilot; to send nothing, give a model of it as ``noise``.

    Returns:
        The shots and circuits, and with zne whether the circuit is too deep for the noise.

    Example:
        >>> plan("h2", state="compact", noise="device:0.003", seed=1).too_deep
        False
    """
    if counts := sorted(_COUNTS & set(options)):
        raise InputError(
            f"plan works out the numbers of shots and circuits, so it takes no {counts[0]!r}. "
            "Size the pilot with pilot_shots, and repeat circuits with repetitions."
        )
    if unknown := sorted(set(options) - set(Options.names())):
        raise InputError(f"plan takes no option {unknown[0]!r}; see estimate_energy for the names.")
    if not (isinstance(target, Real) and _SMALLEST_TARGET <= target < 1 / _SMALLEST_TARGET):
        raise InputError(f"target must be an error bar from 1e-12 to 1e12 hartree, got {target!r}.")
    if not (isinstance(failure_probability, Real) and 0 < failure_probability < 1):
        raise InputError(
            f"failure_probability must lie between 0 and 1, got {failure_probability!r}."
        )
    asked = Options(shots=whole(pilot_shots, "pilot_shots", 2, MAX_SHOTS), **options)
    asked = replace(asked, sampler=simulated_if_possible(asked.sampler))
    experiment = prepare(load_for(molecule, asked), asked)
    analysis, diagnostics = analysis_of(experiment), Diagnostics()
    take_shots(experiment, analysis, experiment.apparatus.source(client), progress)
    whole_circuit = asked.method.covers_preparation
    try:
        energy = analysis.energy(diagnostics)
    except NoiseNotInvertibleError as error:
        if not whole_circuit:
            raise
        diagnostics.warn(str(error), biased=True)
        variances, budget = (
            (0.0, 0.0, 0.0, 0.0),
            replace(experiment.budget, shots=0, calibration_shots=0),
        )
    else:
        corrects = asked.method.corrects
        check_preparation(analysis.estimates(), corrects, experiment.description, diagnostics)
        variances = shot_variances(energy, analysis.estimation_shots, analysis.calibration_shots)
        budget = _budget(experiment, analysis, variances, target, diagnostics)
    bound = None
    if not whole_circuit:
        hamiltonian, estimator = majorana_hamiltonian(experiment.molecule), analysis.estimates()
        assert isinstance(estimator, Estimator)
        bound = _rigorous(hamiltonian, asked, estimator, target, failure_probability, diagnostics)
    allowance = math.sqrt(variances[3])
    too_deep = whole_circuit and (diagnostics.biased or allowance > MOST_BIAS * target)
    notes = experiment.apparatus.backend.notes()
    if analysis.advice and (too_deep or budget.shots > _MANY_SHOTS):
        notes.append(analysis.advice)
    announce(diagnostics)
    return Plan(
        molecule=experiment.molecule.name,
        target=target,
        ensemble=analysis.protocol.ensemble.name,
        estimator=asked.estimator,
        mitigation=asked.method.name,
        shots=budget.shots,
        calibration_shots=budget.calibration_shots,
        repetitions=budget.repetitions,
        variance=variances[0],
        calibration_variance=variances[1],
        pilot_shots=analysis.estimation_shots,
        seed=analysis.protocol.seed,
        failure_probability=failure_probability,
        rigorous=bound,
        warnings=tuple(diagnostics.warnings),
        circuits=sum(budget.circuits().values()),
        circuit=_summary(experiment),
        bias_allowance=allowance,
        notes=tuple(notes),
        too_deep=too_deep,
    )


def _budget(
    experiment: Experiment,
    analysis: EnergyAnalysis,
    variances: Sequence[float],
    target: float,
    diagnostics: Diagnostics,
) -> Budget:
    """The shots for the target, from the pilot's ``shot_variances``."""
    asked, pilot, bias = experiment.options, experiment.budget, variances[3]
    if bias > (MOST_BIAS * target) ** 2:
        diagnostics.warn(
            f"{analysis.bias.capitalize()} alone needs an allowance of {1e3 * bias**0.5:.2g} "
            "mHa, so no number of shots reaches the target. These shots bring the statistical "
            "error down to it. Use a shorter circuit or better qubits."
        )
    else:
        target = math.sqrt(target**2 - bias)
    # A method that always repeats its circuits gets more repetitions of about as many of them.
    regroups = asked.method.always_repeats and not asked.repetitions
    repetitions = _LEAST_REPETITIONS if regroups else pilot.repetitions
    least = analysis.fewest_shots(target, repetitions)
    floor = asked.method.least_calibration_circuits
    shots, calibration = _split(
        variances[:3], target, least if floor is None else floor * repetitions
    )
    if shots < least and asked.method.ensemble is None:
        diagnostics.warn(
            f"{shots:,} shots would reach the target, but its error bar needs {least:,}."
        )
    shots = max(shots, least)
    if max(shots, calibration) > MAX_SHOTS:
        diagnostics.warn(f"One run takes at most {MAX_SHOTS:.0e} shots. Choose a larger target.")
    if regroups:
        repetitions = math.ceil(shots / asked.method.default_circuits(pilot.n_qubits, shots))
        calibration = max(calibration, (floor or 0) * repetitions)
    return Budget(asked.method, pilot.n_qubits, shots, calibration, repetitions, pilot.rdm_share)


def _summary(experiment: Experiment) -> CircuitSummary | None:
    setup = experiment.setup
    if experiment.description.circuit or not isinstance(experiment.state.form, cirq.Circuit):
        return experiment.description.circuit
    assembly = Assembly(setup.assembly().preparation, setup.qubits, setup.gateset or "cz")
    return summarise(assembly, experiment.apparatus.protocol, None)
