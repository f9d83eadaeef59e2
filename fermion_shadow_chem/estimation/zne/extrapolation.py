"""From the three noise scales to none: the weights, the allowance for bias, and the verdict."""

from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.linear import Linear
from fermion_shadow_chem.protocols.streams import FOLDED

PARABOLA = np.array([15, -10, 3]) / 8


@dataclass(frozen=True, eq=False)
class ScaleWeights:
    value: np.ndarray
    allowances: np.ndarray
    warnings: tuple[str, ...] = ()
    source = f"{FOLDED}/bias"

    @classmethod
    def unmitigated(cls) -> "ScaleWeights":
        return cls(np.array([1.0, 0, 0]), np.zeros((0, 3)))

    @classmethod
    def of(cls, acceptance: Linear, chance: float) -> "ScaleWeights":
        return cls(PARABOLA, np.zeros((1, 3)))

    def with_allowance(self, estimate: Linear, by_scale: np.ndarray) -> Linear:
        deviations = {**estimate.deviations, self.source: self.allowances @ by_scale}
        return Linear(estimate.value, deviations, estimate.extra)

    def check(self, diagnostics: Diagnostics) -> None:
        for message in self.warnings:
            diagnostics.warn(message, biased=True)
