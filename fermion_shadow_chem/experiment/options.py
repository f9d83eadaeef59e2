"""What a user may ask of a measurement, checked before any work starts.

The options are those of ``estimate_energy``, and are documented there.
"""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, get_args

from fermion_shadow_chem.backends.jobs.allowance import Allowance
from fermion_shadow_chem.backends.jobs.cost import PRICED_UNITS
from fermion_shadow_chem.choices import BackendName
from fermion_shadow_chem.circuits.devices import GATESETS
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.method import ESTIMATORS, Method
from fermion_shadow_chem.estimation.tally import MAX_REPETITIONS, MAX_SHOTS
from fermion_shadow_chem.experiment.states.resolving import StateOptions
from fermion_shadow_chem.noise import parse_noise
from fermion_shadow_chem.protocols.mitigations.calibration import Calibration
from fermion_shadow_chem.protocols.protocol import Mitigation
from fermion_shadow_chem.protocols.registry import ENSEMBLES, MITIGATIONS
from fermion_shadow_chem.support.options import OptionGroup, count, number, one_of, option, whole

DEFAULT_SHOTS = 100_000

_seconds = number(lambda value: value > 0, "be a positive number of seconds")


def _allowance(value: Any, name: str) -> Allowance:
    return value if isinstance(value, Allowance) else Allowance(_seconds(value, name))


def _prices(value: Any, name: str) -> dict[str, float]:
    if not isinstance(value, Mapping) or not set(value) <= set(PRICED_UNITS):
        raise InputError(
            f"{name} must give the price of a {', '.join(PRICED_UNITS)}, or of some of these, as "
            f"in {{'minute': 96}}; got {value!r:.80}."
        )
    check = number(lambda price: price >= 0, "not be negative")
    return {unit: check(price, f"The price of a {unit}") for unit, price in value.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class ShotOptions(OptionGroup):
    """How many shots are taken, in how many circuits."""

    shots: int | None = option(count(2, MAX_SHOTS))
    calibration_shots: int | None = option(count(0, MAX_SHOTS))
    target: float | None = option(number(lambda value: value > 0, "be a positive error bar"))
    settings: int | None = option(count(2, MAX_SHOTS))
    repetitions: int | None = option(count(1, MAX_REPETITIONS))
    seed: int | None = option(count(0, 2**63 - 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class DeviceOptions(OptionGroup):
    """What runs the circuits."""

    noise: Any = option(record=None)
    noisy_preparation: bool = option(default=False, record=bool)
    backend: str | None = option(one_of(get_args(BackendName)))
    sampler: Any = option(record=None)
    gateset: str | None = option(one_of(GATESETS))
    batch_size: int | None = option(count(1, 10**6), record=None)
    retries: int | None = option(count(0, 100), record=None)
    #: A loop hands one ``Allowance`` to all its runs.
    max_device_seconds: Allowance | None = option(_allowance, record=None)
    seconds_per_shot: float | None = option(_seconds, record=None)
    prices: Mapping[str, float] | None = option(_prices, record=None)


@dataclass(frozen=True, kw_only=True, eq=False)
class AnalysisOptions(OptionGroup):
    """Which settings are measured, and what is made of their outcomes."""

    ensemble: str | None = option(one_of(ENSEMBLES))
    estimator: str = option(one_of(ESTIMATORS), Method.estimator)
    mitigation: str | None = option(one_of(MITIGATIONS))
    rdm_share: float | None = option(number(lambda x: 0 <= x <= 0.9, "lie between 0 and 0.9"))
    rdm_order: int | None = option(count(2, 4))
    guess: Any = option(record=None)
    design: Any = option(record=None)
    references: bool = option(default=True, record=None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Options(StateOptions, ShotOptions, DeviceOptions, AnalysisOptions):
    """All groups together, with what follows from one for another."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mitigation is None:
            default = (self.named and self.named.mitigation) or Calibration.name
            object.__setattr__(self, "mitigation", default)
        if self.seed is None:
            object.__setattr__(self, "seed", secrets.randbelow(2**32))
        if self.method.calibrates and self.calibration_shots is not None:
            whole(self.calibration_shots, "calibration_shots", 2, MAX_SHOTS)
        self._refuse_conflicts()
        self._imply()

    @property
    def method(self) -> Mitigation:
        """The mitigation, as an object."""
        assert self.mitigation is not None
        return MITIGATIONS[self.mitigation]

    def _imply(self) -> None:
        """Switch on what the state, the mitigation and the noise need."""
        packages = {kind.__module__.partition(".")[0] for kind in type(self.sampler).__mro__}
        if self.gateset is None and "cirq_ionq" in packages:
            object.__setattr__(self, "gateset", "ionq")
        whole_circuit = self.method.covers_preparation or any(
            getattr(model, "acts_on_preparation", False) for model in parse_noise(self.noise)
        )
        if whole_circuit:
            object.__setattr__(self, "noisy_preparation", True)
        if self.gateset is None:
            default = "cz" if whole_circuit else self.named and self.named.gateset
            object.__setattr__(self, "gateset", default)

    def _refuse_conflicts(self) -> None:
        ensemble = ENSEMBLES.get(self.ensemble or "")
        if ensemble is not None and (obstacle := self.method.obstacle(ensemble)):
            raise InputError(f"The {ensemble.name} ensemble does not apply: {obstacle}.")
        targeted = self.target is not None
        for conflict, message in (
            (
                self.calibration_shots and not self.method.calibrates,
                f"mitigation {self.mitigation!r} takes no calibration shots.",
            ),
            (
                targeted and self.calibration_shots,
                "With a target, the run splits the shots itself. Leave calibration_shots out.",
            ),
            (
                targeted and self.settings,
                "With a target, the number of circuits grows. Give repetitions, not settings.",
            ),
            (self.settings and self.repetitions, "Give settings or repetitions, not both."),
            (
                self.settings and self.settings > (self.shots or DEFAULT_SHOTS),
                f"{self.settings} settings need at least as many shots.",
            ),
            (
                self.method.covers_preparation and not Method(self.estimator).is_best,
                f"{self.mitigation} mitigation takes the estimator 'best' only.",
            ),
            (
                self.max_device_seconds and self.sampler is None,
                "max_device_seconds caps the time on a sampler. Give one, or leave the cap out.",
            ),
            (
                self.backend == "fast" and self.sampler is not None,
                "A sampler runs real circuits, so the backend cannot be 'fast'.",
            ),
        ):
            if conflict:
                raise InputError(message)
