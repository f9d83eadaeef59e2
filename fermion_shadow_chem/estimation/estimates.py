"""What a result asks of the shots behind it."""

from abc import ABC, abstractmethod

import numpy as np

from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.protocols.protocol import Protocol


class Estimates(ABC):
    """Means of one- and two-body operators, whichever way they are estimated.

    Attributes:
        by_operator: Whether a few operators are better asked for by themselves than as moments.
        is_linear: Whether an operator's estimate is the sum of those of its moments.
    """

    protocol: Protocol
    by_operator: bool
    is_linear: bool

    @abstractmethod
    def expectation(self, observable: Observable, diagnostics: Diagnostics) -> PropagatedEstimate:
        """One estimate, of ⟨observable⟩."""

    @abstractmethod
    def moments(self, order: int, diagnostics: Diagnostics) -> PropagatedEstimate:
        """The moment vector of all monomials up to degree 2·``order``."""

    @abstractmethod
    def spin_free(
        self, diagnostics: Diagnostics, functionals: np.ndarray | None = None
    ) -> PropagatedEstimate:
        """``functionals`` (R, len(y)) @ y of ``estimation.spin_free``, or y itself."""
