"""How many shots an error bar will take: from a pilot run, and by the paper's Theorem 1."""

from dataclasses import asdict, dataclass
from typing import Any

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.bounds import SampleBounds, sample_bounds
from fermion_shadow_chem.estimation.damping import Findings
from fermion_shadow_chem.estimation.moments import Method
from fermion_shadow_chem.estimation.reading import Reading
from fermion_shadow_chem.noise import Composite, parse_noise
from fermion_shadow_chem.workflow import report
from fermion_shadow_chem.workflow.energy import as_molecule
from fermion_shadow_chem.workflow.experiment import majorana_hamiltonian, prepare
from fermion_shadow_chem.workflow.options import Options
from fermion_shadow_chem.workflow.result import announce
from fermion_shadow_chem.workflow.rounds import take_shots
from fermion_shadow_chem.workflow.schedule import best_split, shot_variances

_LEAST_CALIBRATION = 200
_MEASUREMENT_OPTIONS = set(Options.__dataclass_fields__) - {"shots", "calibration_shots", "target"}


@dataclass(frozen=True, repr=False)
class Plan:
    """The shots for a target error bar.

    Attributes:
        target: In hartree.
        shots: The shots on the state with which the standard error should be ``target``.
        calibration_shots: The calibration shots to go with them, for the least total.
        variance: V_e in stderr² = V_e / shots + V_c / calibration_shots, from the pilot.
        calibration_variance: V_c.
        rigorous: Theorem 1's shots, with which the paper's median of means is within ``target``
            in any state, except with ``failure_probability``. None if the noise has no B_k.
    """

    molecule: str
    target: float
    ensemble: str
    estimator: str
    mitigation: str
    shots: int
    calibration_shots: int
    variance: float
    calibration_variance: float
    pilot_shots: int
    seed: int
    failure_probability: float
    rigorous: SampleBounds | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return asdict(self) | {"warnings": list(self.warnings)}

    def _report(self) -> report.Report:
        def row(label: str, shots: int, calibration: int) -> list[str]:
            return [label, *(f"{count:,}" for count in (shots, calibration, shots + calibration))]

        table = [
            ["", "shots", "calibration", "total"],
            row("practical", self.shots, self.calibration_shots),
        ]
        remarks = [
            f"Practical: a standard error of {1e3 * self.target:g} mHa with the {self.ensemble} "
            f"ensemble, the {self.estimator} estimator and mitigation {self.mitigation!r}, from a "
            f"pilot of {self.pilot_shots:,} shots with seed {self.seed}."
        ]
        if (bound := self.rigorous) is not None:
            table.append(row("rigorous (Theorem 1)", bound.R_e, bound.R_c))
            table.append([*row("  N, shots a batch", bound.N_e, bound.N_c)[:-1], ""])
            table.append([*row("  K, batches", bound.K_e, bound.K_c)[:-1], ""])
            remarks.append(
                f"Rigorous: the paper's median of means is within {1e3 * self.target:g} mHa in any "
                f"state, with probability {1 - self.failure_probability:g}."
            )
        remarks += [f"Warning: {text}" for text in self.warnings]
        return report.Report(
            f"{self.molecule}: shots for {1e3 * self.target:g} mHa", [table], remarks
        )

    def __repr__(self) -> str:
        return report.as_text(self._report())

    def _repr_html_(self) -> str:
        return report.as_html(self._report())


def plan(
    molecule: Any,
    *,
    target: float = 1.6e-3,
    pilot_shots: int = 200_000,
    failure_probability: float = 0.05,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> Plan:
    """Propose the shots that reach a standard error of ``target`` hartree.

    ``options`` are those of ``estimate_energy`` that describe the state, the noise and the method.
    """
    if unknown := sorted(set(options) - _MEASUREMENT_OPTIONS):
        raise InputError(f"plan takes no option {unknown[0]!r}.")
    Options(target=target)
    if not 0 < failure_probability < 1:
        raise InputError(
            f"failure_probability must lie between 0 and 1, got {failure_probability}."
        )
    asked = Options(shots=pilot_shots, **options)
    experiment = prepare(as_molecule(molecule, asked.state), asked)
    tally = take_shots(experiment, experiment.apparatus.source(client), progress)
    hamiltonian, n = majorana_hamiltonian(experiment.molecule), experiment.molecule.n_qubits
    reading, findings = Reading(tally, Method(asked.estimator)), Findings()
    energy = reading.expectation(hamiltonian, findings)
    variances = shot_variances(energy, tally.estimation_shots, tally.calibration_shots)
    shots, calibration_shots = best_split(*variances, target)
    least = reading.fewest_shots() * experiment.budget.repetitions
    if shots < least:
        findings.warn(f"{shots:,} shots would reach the target, but its error bar needs {least:,}.")
    if asked.calibrates:
        floor = least if asked.mitigation == "per-term" else max(_LEAST_CALIBRATION, shots // 50)
        calibration_shots = max(calibration_shots, floor)

    try:
        known = Composite(parse_noise(asked.noise)).fidelities(n, up_to=min(n, 4))
    except InputError:
        known = None
    if known is None or asked.sampler is not None:
        fidelities = reading.fidelities() if asked.mitigation == "calibration" else None
        known = None if fidelities is None else fidelities.value.clip(-1, 1)
        findings.warn(
            "This noise has no exact B_k, so "
            + ("Theorem 1 gives no bound." if known is None else "Theorem 1 uses the pilot's.")
        )
    bound = None
    if known is not None:
        bound = sample_bounds(
            hamiltonian, n, known, error=target, failure_probability=failure_probability
        )
    announce(findings)
    return Plan(
        experiment.molecule.name,
        target,
        tally.protocol.ensemble,
        asked.estimator,
        asked.mitigation,
        max(shots, least),
        calibration_shots,
        *variances,
        tally.estimation_shots,
        tally.protocol.seed,
        failure_probability,
        bound,
        tuple(findings.warnings),
    )
