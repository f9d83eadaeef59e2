"""The choice of estimator."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from fermion_shadow_chem.choices import EstimatorName
from fermion_shadow_chem.errors import InputError

ESTIMATORS: tuple[str, ...] = get_args(EstimatorName)


@dataclass(frozen=True)
class Method:
    """How to turn sums into estimates.

    Attributes:
        estimator: One of ``ESTIMATORS``.
        mitigate: Whether to apply the protocol's mitigation.
        batches: K of the median of means, for estimation.
        calibration_batches: The same for calibration.
    """

    estimator: str = "best"
    mitigate: bool = True
    batches: int = 10
    calibration_batches: int = 20

    def __post_init__(self) -> None:
        if self.estimator not in ESTIMATORS:
            raise InputError(
                f"estimator must be one of {', '.join(ESTIMATORS)}; got {self.estimator!r}."
            )
        for count in (self.batches, self.calibration_batches):
            if not isinstance(count, int | np.integer) or not 1 <= count <= 30:
                raise InputError(f"The median of means takes 1 to 30 batches, got {count!r}.")

    @property
    def is_best(self) -> bool:
        """Whether estimates may go beyond the paper's means, to lower their variance."""
        return self.estimator == "best"

    @property
    def takes_medians(self) -> bool:
        """Whether estimates are medians of means, and so not linear in the observable."""
        return self.estimator == "median-of-means"
