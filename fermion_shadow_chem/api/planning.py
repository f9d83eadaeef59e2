"""How many shots an error bar will take: from a pilot run, and by the paper's Theorem 1."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, Unpack

import numpy as np

from fermion_shadow_chem.api import orbitals
from fermion_shadow_chem.api.orbitals import round_budgets
from fermion_shadow_chem.api.pilot import Pilot
from fermion_shadow_chem.api.scan_inputs import scan_inputs
from fermion_shadow_chem.api.scanning import MOLECULE_OPTIONS
from fermion_shadow_chem.backends.jobs.cost import Cost
from fermion_shadow_chem.backends.jobs.source import known_seconds
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.choices import MethodOptions
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.bounds import SampleBounds
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.tally import MAX_SHOTS
from fermion_shadow_chem.experiment.limits import load_for
from fermion_shadow_chem.experiment.options import DeviceOptions, Options, whole
from fermion_shadow_chem.experiment.rounds import MOST_BIAS
from fermion_shadow_chem.experiment.schedule import Budget
from fermion_shadow_chem.experiment.summary import CircuitSummary
from fermion_shadow_chem.protocols.registry import MITIGATIONS
from fermion_shadow_chem.results import report
from fermion_shadow_chem.results.energy import announce

# About five minutes of a superconducting processor.
_MANY_SHOTS = 10**6
_SMALLEST_TARGET = 1e-12
_MOST_TARGETS = 20
_SMALLEST_SCATTER = 1e-7
# The run draws other circuits than the pilot, and must still fit its cap.
_USABLE_SHARE = 0.97
_COUNTS = {"shots", "calibration_shots", "settings"}


@dataclass(frozen=True)
class Quote:
    """An error bar, the shots that reach it, and their cost.

    Attributes:
        target: In hartree.
        shots, calibration_shots, repetitions: As in a ``Plan``.
        cost: Of all points of a scan, and with the orbital rounds.
    """

    target: float
    shots: int
    calibration_shots: int
    repetitions: int
    cost: Cost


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
        notes: What the pilot ran on, and what the cost includes.
        cost: On the sampler; of all points of a scan, and with the orbital rounds.
        jobs, device_seconds: Those of ``cost``.
        quotes: One for each target that was given.
        affordable: What ``max_device_seconds`` buys, if it was given and buys anything.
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
    cost: Cost | None = None
    jobs: int | None = None
    device_seconds: float | None = None
    quotes: tuple[Quote, ...] = ()
    affordable: Quote | None = None

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(self).items()}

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
        if self.cost and (self.jobs or self.device_seconds or self.cost.price is not None):
            remarks.append(f"Cost: {self.cost}.")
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
        return report.Report(title, [table, *self._quotes()], remarks + warned)

    def _quotes(self) -> list[list[list[str]]]:
        labelled = [("target", quote) for quote in self.quotes]
        labelled += [("the time buys", self.affordable)] if self.affordable else []
        if len(labelled) < 2:
            return []
        rows = [["", "± / mHa", "shots", "calibration", "repetitions", "device time / s", "price"]]
        for label, quote in labelled:
            seconds, price = quote.cost.device_seconds, quote.cost.price
            rows.append(
                [
                    label,
                    f"{1e3 * quote.target:.3g}",
                    *(f"{n:,}" for n in (quote.shots, quote.calibration_shots, quote.repetitions)),
                    "unknown" if seconds is None else f"{seconds:,.0f}",
                    "" if price is None else f"{price:,.2f}",
                ]
            )
        return [rows if rows[1][-1] else [row[:-1] for row in rows]]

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


class _Work:
    """All the runs that a plan is for: one energy or a scan, with or without orbital rounds.

    Attributes:
        pilots: Of the molecule, or of some points of the scan.
        points: How many energies are wanted.
        rounds: For each pilot, its early and its last orbital rounds.
    """

    def __init__(self, pilots: list[Pilot], points: int, optimizes: bool) -> None:
        self.pilots, self.points = pilots, points
        self.rounds = [_orbital_rounds(pilot) if optimizes else (0, 0) for pilot in pilots]

    def hardest(self, target: float) -> Pilot:
        """The pilot that needs the most shots, if any number is enough."""
        return max(
            self.pilots,
            key=lambda pilot: (
                pilot.budget(_scatter(pilot, target), Diagnostics()).shots or math.inf
            ),
        )

    def quote(self, target: float, budget: Budget) -> Quote:
        """Every point gets the same shots, as in ``scan``."""
        costs = []
        for pilot, counts in zip(self.pilots, self.rounds, strict=True):
            costs.append(pilot.cost(budget))
            if any(counts) and budget.shots:
                sizes = round_budgets(Options(shots=min(budget.shots, MAX_SHOTS)), None)
                for count, size in zip(counts, sizes, strict=True):
                    costs.append(pilot.cost(pilot.default_budget(size["shots"])).times(count))
        cost = sum(costs[1:], costs[0]).times(self.points / len(self.pilots))
        return Quote(target, budget.shots, budget.calibration_shots, budget.repetitions, cost)

    def affordable(self, pilot: Pilot, seconds: float, diagnostics: Diagnostics) -> Quote | None:
        """The smallest error bar in this time, by bisection of its logarithm."""

        def quote(scatter: float) -> Quote:
            return self.quote(math.hypot(scatter, pilot.bias), pilot.budget(scatter, Diagnostics()))

        low, high = _SMALLEST_SCATTER, 1.0
        best, allowed = quote(high), _USABLE_SHARE * seconds
        if (least := known_seconds(best.cost)) > allowed:
            diagnostics.warn(f"{seconds:g} s buy no result: the smallest run takes {least:,.1f} s.")
            return None
        while high > 1.005 * low:
            middle = math.sqrt(low * high)
            shots = pilot.budget(middle, Diagnostics()).shots
            if shots <= MAX_SHOTS and known_seconds((found := quote(middle)).cost) <= allowed:
                best, high = found, middle
            else:
                low = middle
        return best

    def notes(self) -> list[str]:
        notes = [note for pilot in self.pilots for note in pilot.notes]
        if self.points > 1:
            notes.append(
                f"The shots are for each of {self.points:,} points, from pilots at "
                f"{len(self.pilots)} of them. The cost is for all."
            )
        if rounds := max(map(sum, self.rounds)):
            notes.append(
                f"The shots are for the final measurement. The cost includes up to {rounds} "
                "orbital rounds before it, as a simulation without noise took; a device may differ."
            )
        return list(dict.fromkeys(notes))


def _orbital_rounds(pilot: Pilot) -> tuple[int, int]:
    """The early and the last rounds of an optimisation of the exact state."""
    molecule, seed = pilot.molecule, pilot.experiment.options.seed
    with warnings.catch_warnings(action="ignore"):
        optimization = orbitals.optimize_orbitals(molecule, seed=seed).optimization
    assert optimization is not None
    shots = [entry.shots for entry in optimization.history]
    early = sum(count < 1.5 * shots[0] for count in shots)
    return early, len(shots) - early


def _scatter(pilot: Pilot, target: float) -> float:
    """What the target leaves to the statistical error; all of it, if the bias leaves nothing."""
    return target if pilot.bias > MOST_BIAS * target else math.sqrt(target**2 - pilot.bias**2)


def plan(
    molecule: Any,
    *,
    target: float | Sequence[float] = 1.6e-3,
    pilot_shots: int = 200_000,
    failure_probability: float = 0.05,
    optimize_orbitals: bool = False,
    scan: Mapping[str, Any] | None = None,
    client: Any = None,
    progress: bool = False,
    **options: Unpack[MethodOptions],
) -> Plan:
    """Propose the shots that reach a standard error of ``target`` hartree, and give their cost.

    No job is sent to a service. A Qiskit back end is simulated from its error rates. For any other
    ``sampler`` but a simulator on this machine, the pilot runs on a model: ``noise`` if given, or
    else "device:P" with the processor's reported error, or with 0.5 %.

    Args:
        molecule: A ``Molecule``, or anything that ``load_molecule`` takes.
        target: The standard error to reach, and the error that the rigorous bound guarantees.
            Several are answered from one pilot, in ``quotes``; the plan is for the first.
        pilot_shots: Shots on the state in the pilot run, whose variances are extrapolated.
        failure_probability: For the rigorous bound.
        optimize_orbitals: Include the cost of the rounds of that function.
        scan: Plan a scan of ``molecule``, which is then its source. This holds the ``values`` and
            any keywords of ``load_molecule``, as in ``{"values": [0.7, 1.4], "basis": "6-31g"}``.
        client: A ``dask.distributed.Client`` whose workers take the pilot's shots.
        progress: Show a progress bar on stderr.
        options: Those of ``estimate_energy`` that describe the state, the noise and the method.
            With ``max_device_seconds``, ``affordable`` says what error bar that time buys.

    Returns:
        The shots, the circuits and their cost, and whether the circuit is too deep for the noise.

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
    targets = _targets(target)
    if not (isinstance(failure_probability, Real) and 0 < failure_probability < 1):
        raise InputError(
            f"failure_probability must lie between 0 and 1, got {failure_probability!r}."
        )
    cap = DeviceOptions.of(options).max_device_seconds
    options["max_device_seconds"] = None
    asked = Options(shots=whole(pilot_shots, "pilot_shots", 2, MAX_SHOTS), **options)
    molecules, points = _molecules(molecule, scan, asked)
    pilots = [Pilot(each, asked, client, progress) for each in molecules]
    work = _Work(pilots, points, optimize_orbitals)
    pilot, target = work.hardest(targets[0]), targets[0]
    analysis, diagnostics = pilot.analysis, pilot.diagnostics
    if pilot.bias > MOST_BIAS * min(targets):
        diagnostics.warn(
            f"{analysis.bias.capitalize()} alone needs an allowance of {1e3 * pilot.bias:.2g} "
            "mHa, so no number of shots reaches the target. These shots bring the statistical "
            "error down to it. Use a shorter circuit or better qubits."
        )
    budgets = [pilot.budget(_scatter(pilot, each), diagnostics) for each in targets]
    quotes, budget = tuple(map(work.quote, targets, budgets)), budgets[0]
    affordable = work.affordable(pilot, cap.cap, diagnostics) if cap and budget.shots else None
    bound, variances = pilot.rigorous(target, failure_probability), pilot.variances or (0.0, 0.0)
    too_deep = asked.method.covers_preparation and (
        diagnostics.biased or pilot.bias > MOST_BIAS * target
    )
    notes = work.notes()
    if analysis.advice and (too_deep or budget.shots > _MANY_SHOTS):
        notes.append(analysis.advice)
    announce(diagnostics)
    return Plan(
        molecule=pilot.molecule.name,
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
        circuit=pilot.circuit(),
        bias_allowance=pilot.bias,
        notes=tuple(notes),
        too_deep=too_deep,
        cost=quotes[0].cost,
        jobs=quotes[0].cost.jobs,
        device_seconds=quotes[0].cost.device_seconds,
        quotes=quotes,
        affordable=affordable,
    )


def _targets(given: Any) -> list[float]:
    several = isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)
    targets = list(given) if several else [given]
    if not 0 < len(targets) <= _MOST_TARGETS or not all(
        isinstance(each, Real) and _SMALLEST_TARGET <= float(each) < 1 / _SMALLEST_TARGET
        for each in targets
    ):
        raise InputError(
            f"target must be an error bar from 1e-12 to 1e12 hartree, or up to {_MOST_TARGETS} "
            f"of them; got {given!r:.80}."
        )
    return [float(each) for each in targets]


def _molecules(source: Any, scan: Any, asked: Options) -> tuple[list[Molecule], int]:
    """Those that get a pilot, and how many they stand for: a scan's ends and its middle."""
    if scan is None:
        return [load_for(source, asked)], 1
    if not isinstance(scan, Mapping) or not set(scan) <= MOLECULE_OPTIONS | {"values"}:
        raise InputError(
            "scan must hold the scan's 'values', if it has any, and keywords of load_molecule; "
            f"got {scan!r:.80}."
        )
    keywords = {name: value for name, value in scan.items() if name in MOLECULE_OPTIONS}
    inputs = scan_inputs(source, scan.get("values"))[2]
    places = sorted({0, len(inputs) // 2, len(inputs) - 1})
    return [load_for(inputs[i].source, asked, **keywords) for i in places], len(inputs)
