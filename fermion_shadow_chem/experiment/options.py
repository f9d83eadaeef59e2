"""What a user may ask of a measurement, checked before any work starts."""

import math
import numbers
import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cirq

from fermion_shadow_chem.circuits.compact import checked_tolerance
from fermion_shadow_chem.circuits.devices import GATESETS
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.estimation.method import ESTIMATORS
from fermion_shadow_chem.estimation.tally import MAX_REPETITIONS, MAX_SHOTS
from fermion_shadow_chem.noise import parse_noise
from fermion_shadow_chem.protocols.mitigations.calibration import Calibration
from fermion_shadow_chem.protocols.mitigations.extrapolation import ZeroNoiseExtrapolation
from fermion_shadow_chem.protocols.protocol import Mitigation
from fermion_shadow_chem.protocols.registry import ENSEMBLES, MITIGATIONS

DEFAULT_SHOTS = 100_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """The options of ``estimate_energy`` that describe the experiment, documented there."""

    state: Any = "fci"
    noise: Any = None
    ensemble: str | None = None
    estimator: str = "best"
    mitigation: str | None = None
    shots: int | None = None
    calibration_shots: int | None = None
    target: float | None = None
    settings: int | None = None
    repetitions: int | None = None
    rdm_share: float | None = None
    guess: Any = None
    backend: str | None = None
    sampler: Any = None
    qubits: Sequence[Any] | None = None
    spin_order: str | None = None
    gateset: str | None = None
    noisy_preparation: bool = False
    seed: int | None = None
    layout: str | None = None
    max_cz: int | None = None
    tolerance: float | None = None
    bit_order: str | None = None
    rdm_order: int | None = None
    design: Any = None
    references: bool = True
    batch_size: int | None = None
    retries: int | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """From all the arguments of a public function, of which these are a part."""
        return cls(
            **{name: arguments[name] for name in cls.__dataclass_fields__ if name in arguments}
        )

    def __post_init__(self) -> None:
        if self.mitigation is None:
            default = ZeroNoiseExtrapolation if self.is_compact else Calibration
            object.__setattr__(self, "mitigation", default.name)
        for name, choices in (
            ("bit_order", (None, "q0-first", "q0-last")),
            ("layout", (None, "ladder", "line")),
            ("ensemble", (None, *ENSEMBLES)),
            ("estimator", ESTIMATORS),
            ("mitigation", MITIGATIONS),
            ("backend", (None, "fast", "cirq")),
            ("spin_order", (None, "interleaved", "blocked")),
            ("gateset", (None, *GATESETS)),
        ):
            if not any(getattr(self, name) is c or getattr(self, name) == c for c in choices):
                names = ", ".join(choice for choice in choices if choice)
                raise InputError(f"{name} must be one of {names}; got {getattr(self, name)!r}.")
        for name, least, most in (
            ("shots", 2, MAX_SHOTS),
            ("calibration_shots", 2 if self.method.calibrates else 0, MAX_SHOTS),
            ("settings", 2, MAX_SHOTS),
            ("repetitions", 1, MAX_REPETITIONS),
            ("batch_size", 1, 10**6),
            ("retries", 0, 100),
            ("max_cz", 0, 10**6),
            ("rdm_order", 2, 4),
            ("seed", 0, 2**63 - 1),
        ):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole(getattr(self, name), name, least, most))
        if self.seed is None:
            object.__setattr__(self, "seed", secrets.randbelow(2**32))
        if self.target is not None and not (_is_number(self.target) and self.target > 0):
            raise InputError(f"target must be a positive error bar, got {self.target!r}.")
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", checked_tolerance(self.tolerance))
        share = self.rdm_share
        if share is not None and not (_is_number(share) and 0 <= share <= 0.9):
            raise InputError(f"rdm_share must lie between 0 and 0.9, got {share!r}.")
        if self.qubits is not None:
            object.__setattr__(self, "qubits", _as_qubits(self.qubits))
        self._refuse_conflicts()
        self._imply()

    @property
    def method(self) -> Mitigation:
        """The mitigation, as an object."""
        assert self.mitigation is not None
        return MITIGATIONS[self.mitigation]

    @property
    def is_compact(self) -> bool:
        return isinstance(self.state, str) and self.state == "compact"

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
        if self.gateset is None and (whole_circuit or self.is_compact):
            object.__setattr__(self, "gateset", "cz")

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
                self.layout and not self.is_compact,
                "layout applies to the state compact only. A circuit of your own has its qubits.",
            ),
            (
                (self.max_cz is not None or self.tolerance is not None) and not self.is_compact,
                "max_cz and tolerance apply to the state compact only. Give --state compact.",
            ),
            (
                self.method.covers_preparation and self.estimator != "best",
                f"{self.mitigation} mitigation takes the estimator 'best' only.",
            ),
            (
                self.backend == "fast" and self.sampler is not None,
                "A sampler runs real circuits, so the backend cannot be 'fast'.",
            ),
        ):
            if conflict:
                raise InputError(message)


def _as_qubits(given: Any) -> tuple[Any, ...]:
    """Whole numbers stand for the qubits of a line, or for a Qiskit back end's own."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"qubits must be a list of Cirq qubits or of numbers, got {given!r}.")
    return tuple(cirq.LineQubit(int(q)) if isinstance(q, numbers.Integral) else q for q in given)


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and abs(value) < math.inf


def whole(value: Any, name: str, least: int, most: int) -> int:
    """``value`` as an int; 1e6 counts as one."""
    if not _is_number(value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    if value > most:
        raise TooLargeError(f"{name} is limited to {most:,}, got {value!r}.")
    return int(value)
