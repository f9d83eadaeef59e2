"""A simulated run, from whose variances follow the shots and the cost of any error bar."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.backends.assembly import Assembly
from fermion_shadow_chem.backends.cirq.backend import cirq_provider
from fermion_shadow_chem.backends.jobs.backend import JobBackend
from fermion_shadow_chem.backends.jobs.cost import Cost
from fermion_shadow_chem.backends.measurement import Measurement
from fermion_shadow_chem.backends.qiskit import samplers
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError, NoiseNotInvertibleError
from fermion_shadow_chem.estimation.bounds import SampleBounds, sample_bounds
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimator
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.estimation.tally import MAX_SHOTS
from fermion_shadow_chem.experiment.devices import choose_backend, make_setup
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import (
    majorana_hamiltonian,
    prepare,
)
from fermion_shadow_chem.experiment.rounds import take_shots
from fermion_shadow_chem.experiment.schedule import Budget, shot_variances
from fermion_shadow_chem.experiment.summary import CircuitSummary, summarise
from fermion_shadow_chem.noise import Composite, parse_noise
from fermion_shadow_chem.results.analyses.registry import analysis_for
from fermion_shadow_chem.results.verdicts import check_preparation

_LEAST_REPETITIONS = 100
#: The model of a processor that reports no errors: about that of today's better ones.
_USUAL_CZ_ERROR = 0.005
# Past this many circuits, the cost is scaled up from that of so many.
_MOST_PRICED_CIRCUITS = 4000


class Pilot:
    """Runs the pilot, on a model if the sampler is not a simulator on this machine.

    Attributes:
        experiment: The run as it would be on the sampler.
        analysis: Of the pilot's shots.
        variances: Its ``shot_variances``; None if the noise is too strong to undo.
        diagnostics, notes: What is to be said about it.
    """

    def __init__(self, molecule: Molecule, asked: Options, client: Any, progress: bool) -> None:
        is_paid = asked.sampler is not None and not _is_local(asked.sampler)
        self.molecule, self._asked, self.diagnostics = molecule, asked, Diagnostics()
        self.experiment = prepare(molecule, replace(asked, noise=None) if is_paid else asked)
        measurement, self._costs = self.experiment.measurement, None
        if isinstance(measurement.backend, JobBackend):
            self._costs = measurement.backend.costs(measurement.protocol.draw)
        rehearsal, self.notes = self._rehearsal(is_paid)
        self.analysis = analysis = analysis_for(
            molecule, self.experiment.measurement.protocol, Method(asked.estimator)
        )
        take_shots(self.experiment, analysis, rehearsal.source(client), progress)
        self.variances: tuple[float, ...] | None = None
        try:
            energy = analysis.energy(self.diagnostics)
        except NoiseNotInvertibleError as error:
            if not asked.method.covers_preparation:
                raise
            self.diagnostics.warn(str(error), biased=True)
            return
        description, corrects = self.experiment.description, asked.method.corrects
        check_preparation(analysis.estimates(), corrects, description, self.diagnostics)
        shots = analysis.estimation_shots, analysis.calibration_shots
        self.variances = shot_variances(energy, *shots)

    @property
    def bias(self) -> float:
        """The part of the error bar that no number of shots removes."""
        return math.sqrt(self.variances[3]) if self.variances else 0.0

    def budget(self, scatter: float, diagnostics: Diagnostics) -> Budget:
        """The shots that bring the statistical part of the error bar down to ``scatter``."""
        asked, pilot = self._asked, self.experiment.budget
        if self.variances is None:
            return replace(pilot, shots=0, calibration_shots=0)
        # A method that always repeats its circuits gets more repetitions of about as many of them.
        regroups = asked.method.always_repeats and not asked.repetitions
        repetitions = _LEAST_REPETITIONS if regroups else pilot.repetitions
        least = self.analysis.fewest_shots(scatter, repetitions)
        floor = asked.method.least_calibration_circuits
        shots, calibration = _split(
            self.variances[:3], scatter, least if floor is None else floor * repetitions
        )
        if shots < least and asked.method.ensemble is None:
            diagnostics.warn(
                f"{shots:,} shots would reach the target, but its error bar needs {least:,}."
            )
        shots = max(shots, least)
        if max(shots, calibration) > MAX_SHOTS:
            diagnostics.warn(
                f"One run takes at most {MAX_SHOTS:.0e} shots. Choose a larger target."
            )
        if regroups:
            repetitions = math.ceil(shots / asked.method.default_circuits(pilot.n_qubits, shots))
            calibration = max(calibration, (floor or 0) * repetitions)
        return Budget(
            asked.method, pilot.n_qubits, shots, calibration, repetitions, pilot.rdm_share
        )

    def cost(self, budget: Budget) -> Cost:
        """On the sampler. Without one, only the user's rate gives a time."""
        budget, asked = replace(budget, n_qubits=self.experiment.budget.n_qubits), self._asked
        circuits = sum(budget.circuits().values())
        if self._costs is None:
            cost = Cost(None, circuits, budget.shots + budget.calibration_shots)
            return cost.at(asked.seconds_per_shot, asked.prices)
        factor = math.ceil(circuits / _MOST_PRICED_CIRCUITS) or 1
        part = replace(
            budget,
            shots=budget.shots // factor,
            calibration_shots=budget.calibration_shots // factor,
        )
        return self._costs.cost(part.chunks(100)).times(factor)

    def default_budget(self, shots: int) -> Budget:
        """That of a round of orbital optimisation with so many shots."""
        protocol, backend = (
            self.experiment.measurement.protocol,
            self.experiment.measurement.backend,
        )
        options = replace(self._asked, shots=min(shots, MAX_SHOTS), rdm_share=0.0)
        return Budget.of(options, protocol.ensemble, type(backend), protocol.n_qubits)

    def rigorous(self, target: float, failure_probability: float) -> SampleBounds | None:
        if self._asked.method.covers_preparation:
            return None
        hamiltonian = majorana_hamiltonian(self.molecule)
        estimator = self.analysis.estimates()
        assert isinstance(estimator, Estimator)
        return _rigorous(
            hamiltonian, self._asked, estimator, target, failure_probability, self.diagnostics
        )

    def circuit(self) -> CircuitSummary | None:
        experiment, setup = self.experiment, self.experiment.setup
        if experiment.description.circuit or not isinstance(experiment.state.form, cirq.Circuit):
            return experiment.description.circuit
        assembly = Assembly(setup.assembly().preparation, setup.qubits, setup.gateset or "cz")
        return summarise(assembly, experiment.measurement.protocol, None)

    def _rehearsal(self, is_paid: bool) -> tuple[Measurement, list[str]]:
        """What runs the pilot's circuits, and what the plan says about that."""
        experiment, asked = self.experiment, self._asked
        protocol, backend = experiment.measurement.protocol, experiment.measurement.backend
        if not isinstance(backend, JobBackend):
            return experiment.measurement, backend.notes()
        sampler, notes = samplers.simulated_if_possible(asked.sampler), list[str]()
        noise = parse_noise(asked.noise)
        if is_paid and (noise or sampler is asked.sampler):
            model, error = "your noise", backend.provider.two_qubit_error()
            if not noise:
                spec = f"device:{min(max(error or _USUAL_CZ_ERROR, 0), 0.1):.2g}"
                origin = "from its reported errors" if error else "a guess; give a better as noise"
                noise, model = parse_noise(spec), f"the noise {spec} ({origin})"
            options = replace(asked, sampler=None, noise=noise, gateset="cz", backend=None)
            kind, notes = choose_backend(options, experiment.state)
            simulator = kind.build(make_setup(options, experiment.state, protocol))
            note = f"Nothing was sent. The pilot ran on a model of the processor: {model}."
            return Measurement(protocol, simulator), [note, *notes, *backend.provider.notes()]
        if is_paid:
            notes.append("Nothing was sent. The pilot ran on Aer, with the back end's error rates.")
        silent = replace(experiment.setup.job_options, prints_cost=False)
        local = type(backend).build(replace(experiment.setup, sampler=sampler, job_options=silent))
        return Measurement(protocol, local), [*local.notes(), *notes]


def _is_local(sampler: Any) -> bool:
    if samplers.is_qiskit(sampler):
        return samplers.is_local(sampler)
    return cirq_provider(sampler, None, None).is_local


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
