"""The estimating half of a mitigation: which sums it keeps, and how it corrects them."""

import typing
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, TypeVar

import numpy as np

from fermion_shadow_chem.estimation.corrections import damping
from fermion_shadow_chem.estimation.corrections.occupations import Occupations
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.estimation.sums.groups import GroupSums
from fermion_shadow_chem.estimation.sums.monomial_sums import MonomialSums, class_sizes
from fermion_shadow_chem.estimation.sums.occupation_sums import OccupationSums
from fermion_shadow_chem.estimation.tailored import Features, TailoredFit
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import TAILORED, UNIFORM

_Sums = TypeVar("_Sums", bound=GroupSums)
#: For monomials by qubit and a number of groups: their uncorrected values, and their classes.
RawMoments = Callable[[Sequence[np.ndarray], int], tuple[PropagatedEstimate, np.ndarray]]


class Fit(typing.Protocol):
    """The spin-free part y of the RDMs (see ``estimation.spin_free``), from a design's shots."""

    def evaluate(self, functionals: np.ndarray) -> PropagatedEstimate:
        """``functionals`` (R, len(y)) @ y."""

    def check(self, diagnostics: Diagnostics) -> None:
        """Warn of thin data, and of shots that contradict the method's assumptions."""


class Correction:
    """A mitigation applied to the sums of one run. This base class leaves the noise in.

    Attributes:
        name: That of the ``Mitigation`` whose other half this is.
        by_class: Whether it divides all monomials of one class by one of its ``fidelities``.
        needs_all_monomials: Whether it looks a monomial up by its place among all of them.
    """

    name: ClassVar[str] = "none"
    by_class: ClassVar[bool] = False
    needs_all_monomials: ClassVar[bool] = False

    def __init__(self, protocol: Protocol, sums: Mapping[str, GroupSums], method: Method) -> None:
        self.protocol, self._sums, self.method = protocol, sums, method

    @classmethod
    def empty_sums(
        cls, protocol: Protocol, order: int, listed: Sequence[np.ndarray] | None
    ) -> dict[str, Callable[[], GroupSums]]:
        """What makes the sums of each stream. They can be large, so each waits until needed."""
        return {
            UNIFORM: lambda: MonomialSums(protocol, order, listed),
            TAILORED: lambda: OccupationSums(protocol),
        }

    @classmethod
    def monomials(cls, protocol: Protocol) -> list[np.ndarray]:
        """The monomials (by qubit) of the state that it reads the noise off."""
        return []

    def sums(self, stream: str, kind: type[_Sums]) -> _Sums:
        found = self._sums[stream]
        assert isinstance(found, kind)
        return found

    def uncorrected(self) -> "Correction":
        """What reads the same shots with the noise left in."""
        return Correction(self.protocol, self._sums, self.method)

    def fidelities(self, raw: RawMoments, n_groups: int) -> PropagatedEstimate | None:
        """B by class, flattened like ``hit_rates``, where the mitigation has such a thing."""
        return None

    def by_degree(self, fidelities: PropagatedEstimate) -> PropagatedEstimate:
        """B_0, B_1, … from ``fidelities``."""
        return damping.by_total_degree(fidelities, class_sizes(self.protocol))

    def term_damping(
        self, columns: np.ndarray, n_groups: int, diagnostics: Diagnostics
    ) -> PropagatedEstimate | None:
        """Each monomial's own damping, where the mitigation measures that."""
        return None

    def fit(self) -> Fit:
        sums = self.sums(TAILORED, OccupationSums)
        occupations = Occupations(self.protocol, sums, self.method.is_best)
        return TailoredFit(
            self.protocol, sums, self._features(occupations, sums.counts.sum(axis=0))
        )

    def moments(self, diagnostics: Diagnostics) -> PropagatedEstimate | None:
        """All monomials of degree 2 and 4, if they do not come from the uniform stream."""
        return None

    def check(self, diagnostics: Diagnostics) -> None:
        """Warn of a calibration that contradicts the mitigation's assumptions."""

    def _features(self, occupations: Occupations, counts: np.ndarray) -> Features:
        """``counts`` (S, 2) are each rotation's shots inside and outside the sector."""
        values, excess = occupations.raw()
        return Features(
            values,
            occupations.counts(post_selected=False),
            used=counts.sum(axis=1),
            acceptance=lambda: PropagatedEstimate.exact(np.ones(1)),
            other_cause="there is noise, which nothing mitigates here",
            excess=excess,
        )
