"""The corrections that divide by a measured damping: the paper's, per-term and symmetry."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from fermion_shadow_chem.estimation.corrections import damping
from fermion_shadow_chem.estimation.corrections.base import Correction, RawMoments
from fermion_shadow_chem.estimation.corrections.occupations import Occupations
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.estimation.sums.groups import GroupSums
from fermion_shadow_chem.estimation.sums.monomial_sums import TargetSums, hit_rates
from fermion_shadow_chem.estimation.sums.occupation_sums import OccupationSums
from fermion_shadow_chem.estimation.sums.vacuum_sums import FlipSums, VacuumSums
from fermion_shadow_chem.estimation.tailored import Features, acceptance
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import TAILORED_CALIBRATION, UNIFORM_CALIBRATION

_CHANCE = 1e-5
_USE_ZNE = "For noise on the state's circuit, use --mitigation zne"


class VacuumCorrection(Correction):
    """The fidelities B_k come from the same kind of circuits, run on the vacuum."""

    name = "calibration"
    by_class = True

    @classmethod
    def empty_sums(
        cls, protocol: Protocol, order: int, listed: Sequence[np.ndarray] | None
    ) -> dict[str, Callable[[], GroupSums]]:
        return super().empty_sums(protocol, order, listed) | {
            UNIFORM_CALIBRATION: lambda: VacuumSums(protocol),
            TAILORED_CALIBRATION: lambda: FlipSums(protocol),
        }

    def fidelities(self, raw: RawMoments, n_groups: int) -> PropagatedEstimate:
        return self._fidelities

    def by_degree(self, fidelities: PropagatedEstimate) -> PropagatedEstimate:
        return fidelities if self.protocol.ensemble.has_design else super().by_degree(fidelities)

    def check(self, diagnostics: Diagnostics) -> None:
        if self._calibration.gate_independence() < _CHANCE:
            diagnostics.warn(
                "The calibration's errors depend on the circuit, so the noise is not "
                "gate-independent and this estimate is biased. Use --mitigation zne if the state "
                "is a circuit that meets this noise too, and else --mitigation per-term.",
                biased=True,
            )

    @property
    def _calibration(self) -> FlipSums | VacuumSums:
        if self.protocol.ensemble.has_design:
            return self.sums(TAILORED_CALIBRATION, FlipSums)
        return self.sums(UNIFORM_CALIBRATION, VacuumSums)

    @cached_property
    def _fidelities(self) -> PropagatedEstimate:
        sums, method = self._calibration, self.method
        if isinstance(sums, FlipSums):
            return damping.flip_fidelities(sums)
        return damping.vacuum_fidelities(sums, method)

    def _features(self, occupations: Occupations, counts: np.ndarray) -> Features:
        flips = self.sums(TAILORED_CALIBRATION, FlipSums)
        values, random_fraction = occupations.calibrated(flips)
        return Features(
            values,
            occupations.counts(post_selected=True),
            used=counts[:, 0],
            acceptance=lambda: occupations.acceptance(flips),
            other_cause=f"the noise depends on the gates. {_USE_ZNE}; for noise on the measurement "
            "alone, --mitigation per-term",
            random_fraction=random_fraction,
        )


class TermCorrection(Correction):
    """A monomial's damping comes from its own eigenstate, a rotation's from a determinant."""

    name = "per-term"
    needs_all_monomials = True

    @classmethod
    def empty_sums(
        cls, protocol: Protocol, order: int, listed: Sequence[np.ndarray] | None
    ) -> dict[str, Callable[[], GroupSums]]:
        return super().empty_sums(protocol, order, listed) | {
            UNIFORM_CALIBRATION: lambda: TargetSums(protocol),
            TAILORED_CALIBRATION: lambda: OccupationSums(protocol),
        }

    def term_damping(
        self, columns: np.ndarray, n_groups: int, diagnostics: Diagnostics
    ) -> PropagatedEstimate:
        return self._damping.of(columns, n_groups, diagnostics)

    @cached_property
    def _damping(self) -> damping.TermDamping:
        sums = self.sums(UNIFORM_CALIBRATION, TargetSums)
        return damping.TermDamping(sums, self.protocol.n_qubits)

    def _features(self, occupations: Occupations, counts: np.ndarray) -> Features:
        determinant = self.sums(TAILORED_CALIBRATION, OccupationSums)
        values, random_fraction = occupations.referenced(determinant)
        return Features(
            values,
            occupations.counts(post_selected=True),
            used=np.minimum(counts[:, 0], determinant.counts.sum(axis=0)[:, 0]),
            acceptance=lambda: acceptance("determinant", determinant.counts),
            other_cause=f"its preparation is noisy, which biases this estimate. {_USE_ZNE}",
            random_fraction=random_fraction,
        )


class SymmetryCorrection(Correction):
    """B_1 and B_2 come from the products of Z's, whose sums the particle number fixes."""

    name = "symmetry"
    by_class = True

    @classmethod
    def monomials(cls, protocol: Protocol) -> list[np.ndarray]:
        return damping.symmetry_monomials(protocol)[0]

    def fidelities(self, raw: RawMoments, n_groups: int) -> PropagatedEstimate:
        terms, known = damping.symmetry_monomials(self.protocol)
        values, classes = raw(terms, n_groups)
        return damping.symmetry_fidelities(values, known, classes, hit_rates(self.protocol).size)

    def by_degree(self, fidelities: PropagatedEstimate) -> PropagatedEstimate:
        return super().by_degree(fidelities)[:3]
