"""Observables, moments and fidelities, with their error bars, from a tally."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.estimation.corrections.base import Correction, Fit
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.moments import UniformMoments
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate, median_of_means
from fermion_shadow_chem.estimation.spin_free import as_functional, spin_free_part
from fermion_shadow_chem.estimation.sums.groups import FEW_GROUPS, MOST_GROUPS, pooled
from fermion_shadow_chem.estimation.sums.monomial_sums import hit_rates
from fermion_shadow_chem.estimation.tailored import FEWEST_SHOTS_PER_ROTATION
from fermion_shadow_chem.estimation.tally import Tally
from fermion_shadow_chem.majorana.monomials import columns, monomials
from fermion_shadow_chem.protocols.ensembles.design import MAX_DENSE_ORBITALS
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import TAILORED, UNIFORM
from fermion_shadow_chem.support.machine import serial_blas

_FEWEST_DEGREES_OF_FREEDOM = 8
_FEWEST_CIRCUITS = 30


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


class Estimator(Estimates):
    """One method applied to the shots that a tally holds now."""

    def __init__(self, tally: Tally, method: Method) -> None:
        self.tally, self.method, self.protocol = tally, method, tally.protocol
        self.by_operator = self.tailored
        # The moments of a large design are its uniform shots' alone.
        self.is_linear = not method.takes_medians and not self.large
        self._n = tally.protocol.n_modes
        self.correction = tally.correction(method)
        self.uniform = UniformMoments(tally, self.correction)

    @property
    def mitigation(self) -> str:
        """The name of the mitigation that is applied."""
        return self.tally.protocol.mitigation.name if self.method.mitigate else Correction.name

    @property
    def corrects(self) -> bool:
        return self.method.mitigate and self.tally.protocol.mitigation.corrects

    @property
    def tailored(self) -> bool:
        return self.tally.protocol.ensemble.has_design

    @property
    def large(self) -> bool:
        """Whether the design is too large to give all that it sees of the 2-RDM at once."""
        design = self.tally.protocol.design
        return design is not None and design.is_large

    def expectation(self, observable: Observable, diagnostics: Diagnostics) -> PropagatedEstimate:
        """One estimate, of ⟨observable⟩."""
        if not observable.terms:
            return PropagatedEstimate.exact(np.array([observable.constant]))
        terms, parts = zip(*observable.terms.values(), strict=True)
        coefficients = np.concatenate(parts)
        with serial_blas():
            if not self.tailored:
                self._require_visible(terms)
                weights = np.abs(coefficients) ** 2
                result = self.uniform.estimate(terms, MOST_GROUPS, diagnostics, weights)
                result = result.map(coefficients[None], observable.constant)
            else:
                result = self._tailored_expectation(observable, diagnostics)
            result = self.finish(result)
        self.check(diagnostics, self.tally.estimation_circuits)
        if result.spread()[1][0] < _FEWEST_DEGREES_OF_FREEDOM:
            diagnostics.warn(
                "A few circuits or rare outcomes carry the variance: the shots are too few for a "
                "trustworthy error bar.",
                enough_shots=False,
            )
        return result

    def moments(self, order: int, diagnostics: Diagnostics) -> PropagatedEstimate:
        """The moment vector of all monomials up to degree 2·``order``."""
        self.check(diagnostics, self.tally.estimation_circuits)
        with serial_blas():
            return self.finish(self._mean_moments(order, diagnostics))

    def fidelities(self) -> PropagatedEstimate | None:
        """B_0, B_1, …, as far as the mitigation measures them."""
        by_class = self.uniform.fidelities()
        return None if by_class is None else self.correction.by_degree(by_class)

    def spin_free(
        self, diagnostics: Diagnostics, functionals: np.ndarray | None = None
    ) -> PropagatedEstimate:
        """``functionals`` (R, len(y)) @ y of ``estimation.spin_free``, or y itself."""
        if self.large:
            raise TooLargeError(
                f"Past {MAX_DENSE_ORBITALS} orbitals, tailored settings give single operators, and "
                "not the whole spin-free 2-RDM. Use fewer orbitals (--active)."
            )
        part = spin_free_part(self._n // 2)
        rows = np.eye(len(part.offset)) if functionals is None else functionals
        self.check(diagnostics, self.tally.estimation_circuits)
        with serial_blas():
            if self.tailored:
                return self.finish(self.fit.evaluate(rows))
            terms = [monomials(self._n, k) for k in (1, 2)]
            seen = np.flatnonzero(abs(part.matrix).sum(axis=0))
            first = len(terms[0])
            terms = [terms[0][seen[seen < first]], terms[1][seen[seen >= first] - first]]
            moments = self.uniform.estimate(terms, FEW_GROUPS, diagnostics)
            return self.finish(moments.map(rows @ part.matrix[:, seen], rows @ part.offset))

    def spin_free_functional(self, observable: Observable) -> tuple[np.ndarray, complex] | None:
        """f and c with ⟨observable⟩ = f·y + c, unless it has a part that y does not hold."""
        found = as_functional(observable.terms, self._n // 2) if observable.order <= 2 else None
        return None if found is None else (found[1], observable.constant + found[0])

    def fewest_shots(self) -> int:
        """About how many circuits the energy needs before its error bar can be trusted."""
        protocol = self.tally.protocol
        if protocol.design is not None:
            return int(FEWEST_SHOTS_PER_ROTATION / protocol.design.shares.min())
        return max(
            10 * _FEWEST_CIRCUITS, int(20 / hit_rates(protocol)[:3, 0].min() * protocol.n_species)
        )

    def finish(
        self, mean: PropagatedEstimate, own_shots: np.ndarray | None = None
    ) -> PropagatedEstimate:
        """Replace a plain mean by the median of means, if that is the method.

        ``own_shots`` are the sizes of its groups, if they are not the tally's.
        """
        if self.method.takes_medians:
            for stream in (UNIFORM, TAILORED):
                if stream in mean.deviations:
                    shots = self.tally.streams[stream].shots if own_shots is None else own_shots
                    if len(mean.deviations[stream]) > len(shots):
                        mean = mean.pooled(len(shots))
                    shots = pooled(shots, len(mean.deviations[stream]))
                    mean = median_of_means(mean, stream, shots, self.method.batches)
        return mean

    def check(self, diagnostics: Diagnostics, circuits: int) -> None:
        """Warn of too few circuits, and of data that contradict the method's assumptions."""
        if circuits < _FEWEST_CIRCUITS:
            diagnostics.warn(
                f"{circuits} circuits are too few for a trustworthy error bar.", enough_shots=False
            )
        self.correction.check(diagnostics)
        if self.tailored:
            self.fit.check(diagnostics)

    def _require_visible(self, terms: tuple[np.ndarray, ...]) -> None:
        spin_flips = any(np.any((indices >> 1).sum(axis=1) % 2) for indices in terms)
        if self.tally.protocol.n_species == 2 and spin_flips:
            raise InputError(
                "The operator flips a spin, which one matchgate per spin cannot measure. Use the "
                "clifford ensemble."
            )

    @cached_property
    def fit(self) -> Fit:
        with serial_blas():
            return self.correction.fit()

    def _mean_moments(self, order: int, diagnostics: Diagnostics) -> PropagatedEstimate:
        tailored, result = self.tailored, self.correction.moments(diagnostics)
        if tailored and result is None and not self.tally.shots(UNIFORM):
            raise InputError(
                "This needs more of the RDMs than tailored rotations see, and no shots were spent "
                "on the rest. Run with --rdm-share above 0."
                + " Past 26 qubits, a simulation of that takes only a determinant."
                * self.large
            )
        terms = [monomials(self._n, k) for k in range(1, (2 if tailored else order) + 1)]
        if result is None:
            result = self.uniform.estimate(terms, FEW_GROUPS, diagnostics)
        if not tailored:
            return result
        if self.large:
            return result[: len(terms[0])] if order == 1 else result
        part = spin_free_part(self._n // 2)
        seen = self.fit.evaluate(np.eye(len(part.offset))).pooled(FEW_GROUPS)
        # Variances that groups cannot show are carried past the projection, not through it.
        rest = PropagatedEstimate(result.value, result.deviations, 0 * result.extra)
        change = (seen - rest.map(part.matrix, part.offset)).map(part.inverse_gram)
        change = change.map(part.matrix.T)
        merged = result + PropagatedEstimate(change.value, change.deviations, 0 * change.extra)
        return merged[: len(terms[0])] if order == 1 else merged

    def _tailored_expectation(
        self, observable: Observable, diagnostics: Diagnostics
    ) -> PropagatedEstimate:
        if observable.order > 2:
            raise InputError("The tailored ensemble measures 1- and 2-body operators only.")
        if self.correction.by_class:
            self.uniform.invertible(np.array([1, 2]), MOST_GROUPS, diagnostics)
        if (found := self.spin_free_functional(observable)) is None:
            moments = self._mean_moments(2, diagnostics)
            vector = coefficient_vector(observable, self._n, len(moments.value))
            return moments.map(vector[None], observable.constant)
        result = self.fit.evaluate(found[0][None])
        return result.with_value(result.value + found[1])


def coefficient_vector(observable: Observable, n: int, size: int) -> np.ndarray:
    """The observable's coefficients, laid out like a moment vector of ``size`` entries."""
    vector = np.zeros(size, float if observable.is_hermitian else complex)
    for indices, coefficients in observable.terms.values():
        vector[columns(n, indices)] = coefficients
    return vector
