"""What a user may ask of a measurement, checked before any work starts."""

import math
import numbers
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.estimation.moments import ESTIMATORS
from fermion_shadow_chem.estimation.sums.tally import MAX_REPETITIONS, MAX_SHOTS
from fermion_shadow_chem.protocols.protocol import ENSEMBLES, MITIGATIONS

DEFAULT_SHOTS = 100_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """The options of ``estimate_energy`` that describe the experiment, documented there."""

    state: Any = "fci"
    noise: Any = None
    ensemble: str | None = None
    estimator: str = "best"
    mitigation: str = "calibration"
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

    def __post_init__(self) -> None:
        for name, choices in (
            ("ensemble", (None, *ENSEMBLES)),
            ("estimator", ESTIMATORS),
            ("mitigation", MITIGATIONS),
            ("backend", (None, "fast", "cirq")),
            ("spin_order", (None, "interleaved", "blocked")),
            ("gateset", (None, "cz", "sqrt-iswap")),
        ):
            if not any(getattr(self, name) is c or getattr(self, name) == c for c in choices):
                names = ", ".join(choice for choice in choices if choice)
                raise InputError(f"{name} must be one of {names}; got {getattr(self, name)!r}.")
        for name, least, most in (
            ("shots", 2, MAX_SHOTS),
            ("calibration_shots", 2 if self.calibrates else 0, MAX_SHOTS),
            ("settings", 2, MAX_SHOTS),
            ("repetitions", 1, MAX_REPETITIONS),
            ("seed", 0, 2**63 - 1),
        ):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole(getattr(self, name), name, least, most))
        if self.seed is None:
            object.__setattr__(self, "seed", secrets.randbelow(2**32))
        if self.target is not None and not (_is_number(self.target) and self.target > 0):
            raise InputError(f"target must be a positive error bar, got {self.target!r}.")
        share = self.rdm_share
        if share is not None and not (_is_number(share) and 0 <= share <= 0.9):
            raise InputError(f"rdm_share must lie between 0 and 0.9, got {share!r}.")
        self._refuse_conflicts()

    @property
    def calibrates(self) -> bool:
        return self.mitigation in ("calibration", "per-term")

    def _refuse_conflicts(self) -> None:
        targeted = self.target is not None
        for conflict, message in (
            (
                self.calibration_shots and not self.calibrates,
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
                self.ensemble == "haar" and self.mitigation == "per-term",
                "per-term mitigation needs settings that measure single monomials, which haar "
                "settings do not. Use the clifford, spin or tailored ensemble.",
            ),
            (
                self.backend == "fast" and self.sampler is not None,
                "A sampler runs real circuits, so the backend cannot be 'fast'.",
            ),
        ):
            if conflict:
                raise InputError(message)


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
