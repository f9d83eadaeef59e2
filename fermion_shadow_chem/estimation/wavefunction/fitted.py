"""A fitted state with its fluctuations, so that error bars follow any function of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.majorana.selected import SelectedState


@dataclass(frozen=True, eq=False)
class FittedState:
    """The state that fits the shots best, with its largest amplitude first and positive.

    Attributes:
        state: The determinants that the shots support.
        amplitudes: Those of ``state``, with their deviations. The measured source has a row for
            each group of settings, and each allowance a row by which the whole state may be off.
    """

    state: SelectedState
    amplitudes: PropagatedEstimate

    def propagate(
        self, function: Callable[[SelectedState], np.ndarray], groups: int | None = None
    ) -> PropagatedEstimate:
        """``function`` of the true state, as (R,) values, without the bias from shot noise.

        It is called twice for each row of deviations, always on the same determinants. For a dear
        function, ``groups`` joins the measured rows into fewer.
        """
        amplitudes = self.amplitudes.pooled(groups) if groups else self.amplitudes

        def shifted(step: np.ndarray) -> np.ndarray:
            return np.atleast_1d(function(self.state.with_amplitudes(amplitudes.value + step)))

        centre = np.atleast_1d(function(self.state))
        value, deviations = centre, {}
        for source, rows in amplitudes.deviations.items():
            up, down = (np.array([shifted(sign * row) for row in rows]) for sign in (1, -1))
            slope, curvature = (up - down) / 2, (up + down) / 2 - centre
            if "/" in source:
                deviations[source] = np.concatenate([slope, curvature])
            else:
                deviations[source], value = slope, value - curvature.sum(axis=0)
        return PropagatedEstimate(value, deviations, np.zeros(len(value)))
