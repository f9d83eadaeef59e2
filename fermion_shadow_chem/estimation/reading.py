"""Read observables, moments and fidelities, with their error bars, off a tally."""

from functools import cached_property

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.corrections import damping
from fermion_shadow_chem.estimation.corrections.damping import Findings
from fermion_shadow_chem.estimation.linear import Linear, median_of_means
from fermion_shadow_chem.estimation.moments import Method, UniformMoments
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.estimation.spin_free import spin_free_part
from fermion_shadow_chem.estimation.sums.groups import FEW_GROUPS, MOST_GROUPS, pooled
from fermion_shadow_chem.estimation.sums.monomial_sums import class_sizes, hit_rates
from fermion_shadow_chem.estimation.sums.tally import Tally
from fermion_shadow_chem.estimation.tailored import FEWEST_SHOTS_PER_ROTATION, TailoredFit
from fermion_shadow_chem.majorana.monomials import columns, monomials
from fermion_shadow_chem.protocols.protocol import TAILORED, UNIFORM
from fermion_shadow_chem.support.machine import serial_blas

_FEWEST_DEGREES_OF_FREEDOM = 8
_FEWEST_CIRCUITS = 30
_CHANCE = 1e-5


class Reading:
    """One method applied to the shots that a tally holds now."""

    def __init__(self, tally: Tally, method: Method) -> None:
        self.tally, self.method = tally, method
        self._n = tally.protocol.n_modes
        self.uniform = UniformMoments(tally, method)

    def expectation(self, observable: Observable, findings: Findings) -> Linear:
        """One estimate, of ⟨observable⟩."""
        if not observable.terms:
            return Linear.exact(np.array([observable.constant]))
        terms, parts = zip(*observable.terms.values(), strict=True)
        coefficients = np.concatenate(parts)
        with serial_blas():
            if self.tally.tailored is None:
                self._require_visible(terms)
                weights = np.abs(coefficients) ** 2
                result = self.uniform.estimate(terms, MOST_GROUPS, findings, weights)
                result = result.map(coefficients[None], observable.constant)
            else:
                result = self._tailored_expectation(observable, findings)
            result = self.finish(result)
        self.check(findings, self.tally.estimation_circuits)
        if result.spread()[1][0] < _FEWEST_DEGREES_OF_FREEDOM:
            findings.warn(
                "A few circuits or rare outcomes carry the variance: the shots are too few for a "
                "trustworthy error bar.",
                reliable=False,
            )
        return result

    def moments(self, order: int, findings: Findings) -> Linear:
        """The moment vector of all monomials up to degree 2·``order``."""
        self.check(findings, self.tally.estimation_circuits)
        with serial_blas():
            return self.finish(self._mean_moments(order, findings))

    def fidelities(self) -> Linear | None:
        """B_0, B_1, …, as far as the mitigation measures them."""
        by_class = self.uniform.fidelities()
        if by_class is None or self.tally.flips is not None:
            return by_class
        result = damping.by_total_degree(by_class, class_sizes(self.tally.protocol))
        return result[:3] if self.uniform.mitigation == "symmetry" else result

    def fewest_shots(self) -> int:
        """About how many circuits the energy needs before its error bar can be trusted."""
        protocol = self.tally.protocol
        if protocol.design is not None:
            return int(FEWEST_SHOTS_PER_ROTATION / protocol.design.shares.min())
        return max(
            10 * _FEWEST_CIRCUITS, int(20 / hit_rates(protocol)[:3, 0].min() * protocol.n_species)
        )

    def finish(self, mean: Linear, own_shots: np.ndarray | None = None) -> Linear:
        """Replace a plain mean by the median of means, if that is the method.

        ``own_shots`` are the sizes of its groups, if they are not the tally's.
        """
        if self.method.estimator == "median-of-means":
            for stream in (UNIFORM, TAILORED):
                if stream in mean.deviations:
                    shots = self.tally.streams[stream].shots if own_shots is None else own_shots
                    shots = pooled(shots, len(mean.deviations[stream]))
                    mean = median_of_means(mean, stream, shots, self.method.batches)
        return mean

    def check(self, findings: Findings, circuits: int) -> None:
        """Warn of too few circuits, and of data that contradict the method's assumptions."""
        tally = self.tally
        if circuits < _FEWEST_CIRCUITS:
            findings.warn(
                f"{circuits} circuits are too few for a trustworthy error bar.", reliable=False
            )
        calibration = tally.vacuum or tally.flips
        if self.method.mitigate and calibration and calibration.gate_independence() < _CHANCE:
            findings.warn(
                "The calibration's errors depend on the circuit, so the noise is not "
                "gate-independent and this estimate is biased. Use --mitigation per-term."
            )
        if tally.tailored is not None:
            self._fit.check(findings)

    def _require_visible(self, terms: tuple[np.ndarray, ...]) -> None:
        spin_flips = any(np.any((indices >> 1).sum(axis=1) % 2) for indices in terms)
        if self.tally.protocol.ensemble == "spin" and spin_flips:
            raise InputError(
                "The operator flips a spin, which one matchgate per spin cannot measure. Use the "
                "clifford ensemble."
            )

    @cached_property
    def _fit(self) -> TailoredFit:
        with serial_blas():
            return TailoredFit(self.tally, self.method)

    def _mean_moments(self, order: int, findings: Findings) -> Linear:
        tailored = self.tally.tailored is not None
        if tailored and not self.tally.shots(UNIFORM):
            raise InputError(
                "This needs more of the RDMs than tailored rotations see, and no shots were spent "
                "on the rest. Run with --rdm-share above 0."
            )
        terms = [monomials(self._n, k) for k in range(1, (2 if tailored else order) + 1)]
        result = self.uniform.estimate(terms, FEW_GROUPS, findings)
        if not tailored:
            return result
        part = spin_free_part(self._n // 2)
        seen = self._fit.evaluate(np.eye(len(part.offset))).pooled(FEW_GROUPS)
        # Variances that groups cannot show are carried past the projection, not through it.
        rest = Linear(result.value, result.deviations, 0 * result.extra)
        change = (seen - rest.map(part.matrix, part.offset)).map(part.inverse_gram)
        change = change.map(part.matrix.T)
        merged = result + Linear(change.value, change.deviations, 0 * change.extra)
        return merged[: len(terms[0])] if order == 1 else merged

    def _tailored_expectation(self, observable: Observable, findings: Findings) -> Linear:
        if observable.order > 2:
            raise InputError("The tailored ensemble measures 1- and 2-body operators only.")
        if self.uniform.mitigation == "calibration":
            self.uniform.invertible(np.array([1, 2]), MOST_GROUPS, findings)
        part = spin_free_part(self._n // 2)
        vector = coefficient_vector(observable, self._n, part.matrix.shape[1])
        functional = part.inverse_gram @ (part.matrix @ vector)
        if np.abs(vector - part.matrix.T @ functional).max() > 1e-7 * np.abs(vector).max():
            return self._mean_moments(2, findings).map(vector[None], observable.constant)
        result = self._fit.evaluate(functional[None])
        return result.with_value(result.value + observable.constant - functional @ part.offset)


def coefficient_vector(observable: Observable, n: int, size: int) -> np.ndarray:
    """The observable's coefficients, laid out like a moment vector of ``size`` entries."""
    vector = np.zeros(size, float if observable.is_hermitian else complex)
    for indices, coefficients in observable.terms.values():
        vector[columns(n, indices)] = coefficients
    return vector
