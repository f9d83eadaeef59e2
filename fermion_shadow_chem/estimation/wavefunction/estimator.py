"""Observables and moments of a fitted wavefunction, with their error bars."""

from functools import cached_property
from math import comb

import numpy as np
import scipy.sparse

from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimates
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.estimation.spin_free import spin_free_part
from fermion_shadow_chem.estimation.wavefunction.determinants import join
from fermion_shadow_chem.estimation.wavefunction.fit import (
    BIAS,
    DROPPED,
    MEASURED,
    WavefunctionFit,
)
from fermion_shadow_chem.estimation.wavefunction.operators import Paulis, coupled
from fermion_shadow_chem.estimation.wavefunction.outcomes import GROUPS
from fermion_shadow_chem.majorana.monomials import monomials
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.support.machine import require_memory, serial_blas


class FitEstimator(Estimates):
    """Means in the pure state or, without ``mitigate``, in the whole fitted noisy state.

    A mean is quadratic in the amplitudes, so their noise biases it. Products of different groups'
    amplitudes are free of that bias, as in a fit of two halves, and only those are kept.

    The determinants that the fit left out count too: by their coupling to the others, and each by
    its own diagonal element. Half of what they add is an allowance for their couplings among
    themselves, and for those that were no candidates.
    """

    by_operator = True
    is_linear = False

    def __init__(self, protocol: Protocol, fit: WavefunctionFit, *, mitigate: bool = True) -> None:
        self.protocol, self.fit, self._mitigate = protocol, fit, mitigate
        state, self._size = fit.extended.state, len(fit.fitted.state.amplitudes)
        self._words = join(state.alpha, state.beta, state.n_orbitals)
        self._amplitudes = fit.extended.amplitudes

    def expectation(self, observable: Observable, diagnostics: Diagnostics) -> PropagatedEstimate:
        diagnostics.include(self.fit.diagnostics)
        constant = PropagatedEstimate.exact(np.array([observable.constant]))
        if not observable.terms:
            return constant
        paulis, coefficients = self._paulis(observable)
        with serial_blas():
            result = self._mean(self._matrix(paulis, coefficients.real))
            if np.iscomplexobj(coefficients):
                result += self._mean(self._matrix(paulis, coefficients.imag)) * 1j
            return self._with_noise(result, paulis, coefficients[None]) + constant

    def exact(self, observable: Observable) -> float:
        """The mean of a Hermitian observable in the state as it was fitted."""
        if not observable.terms:
            return observable.constant.real
        c, size = self.fit.fitted.state.amplitudes, self._size
        matrix = self._matrix(*self._paulis(observable))[:size, :size]
        return float((np.vdot(c, matrix @ c) / np.vdot(c, c) + observable.constant).real)

    def moments(self, order: int, diagnostics: Diagnostics) -> PropagatedEstimate:
        """To first order in the determinants that were left out."""
        diagnostics.include(self.fit.diagnostics)
        n = self.protocol.n_modes
        require_memory(
            40.0 * GROUPS * comb(2 * n, 2 * order),
            f"The {order}-RDM of {n} modes with its error bars",
            "Ask for single operators with expectation().",
        )
        terms = [monomials(n, k) for k in range(1, order + 1)]
        paulis, size = Paulis.of(terms, self.protocol.qubit_of_mode), self._size
        bras, kets = (np.r_[np.arange(size), side] for side in self._pairs)
        c = self._amplitudes.value
        rows = np.vstack([self._amplitudes.deviations[name] for name in (MEASURED, BIAS)]).T
        sums, norms = np.zeros((len(paulis.x), 2 + GROUPS)), np.zeros(2 + GROUPS)
        for pairs, elements in paulis.between(self._words[bras], self._words[kets]):
            i, j = bras[pairs], kets[pairs]
            mean = c[i].conj() * c[j] - np.sum(rows[i, :GROUPS].conj() * rows[j, :GROUPS], axis=1)
            slopes = rows[i].conj() * c[j, None] + c[i, None].conj() * rows[j]
            products = np.column_stack([mean, slopes]) * np.where(i == j, 1, 2)[:, None]
            sums += (elements.T @ products).real
            norms += products[i == j].sum(axis=0).real
        value = sums[:, 0] / norms[0]
        slopes = (sums[:, 1:] - np.outer(value, norms[1:])).T / norms[0]
        deviations = {MEASURED: slopes[:GROUPS], BIAS: slopes[GROUPS:]}
        result = PropagatedEstimate(value, deviations, 0 * value)
        return self._with_noise(result, paulis, scipy.sparse.eye_array(len(value), format="csr"))

    def spin_free(
        self, diagnostics: Diagnostics, functionals: np.ndarray | None = None
    ) -> PropagatedEstimate:
        moments, part = self.moments(2, diagnostics), spin_free_part(self.protocol.n_modes // 2)
        y = moments.map(part.matrix, part.offset)
        return y if functionals is None else y.map(functionals)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return coupled(self._words, self._size)

    def _paulis(self, observable: Observable) -> tuple[Paulis, np.ndarray]:
        terms, coefficients = zip(*observable.terms.values(), strict=True)
        return Paulis.of(terms, self.protocol.qubit_of_mode), np.concatenate(coefficients)

    def _matrix(self, paulis: Paulis, coefficients: np.ndarray) -> scipy.sparse.csr_array:
        """A Hermitian operator, without the couplings among the determinants left out."""
        count = len(self._words)
        bras, kets = (np.r_[np.arange(count), side] for side in self._pairs)
        parts = paulis.between(self._words[bras], self._words[kets])
        values = np.concatenate([elements @ coefficients for _, elements in parts])
        values[:count] /= 2
        lower = scipy.sparse.csr_array((values, (bras, kets)), (count, count))
        lower.eliminate_zeros()
        return lower + lower.conj().T

    def _mean(self, matrix: scipy.sparse.csr_array) -> PropagatedEstimate:
        size, c = self._size, self._amplitudes.value
        rows, (bias,) = (self._amplitudes.deviations[name] for name in (MEASURED, BIAS))
        centre = np.vdot(c[:size], matrix[:size, :size] @ c[:size]).real
        shifted = matrix - centre * scipy.sparse.eye_array(len(c))
        pull, products = shifted @ c, (rows.conj() @ (shifted @ rows.T)).real
        norm = 1 + max(self.fit.dropped.value, 0)
        change = (np.vdot(c, pull).real - np.trace(products)) / norm
        own = rows[:, :size]
        left_out = change + np.sum(own.T.conj() * (shifted[:size, :size] @ own.T)).real
        slopes = 2 * (rows.conj() @ pull).real
        # Slopes at the noisy amplitudes count the variance of the quadratic part twice.
        quadratic = _quadratic_variance(products, np.sum(abs(rows) ** 2, axis=1))
        total = slopes @ slopes + 1e-300
        slopes *= np.sqrt(max(total - quadratic, quadratic) / total)
        # Of the slope along the bias, only what exceeds its own shot noise is bias.
        turn = shifted @ bias
        excess = np.vdot(turn, c).real ** 2 - np.sum((rows @ turn.conj()).real ** 2)
        slope = 2 * np.copysign(np.sqrt(max(excess, 0)), np.vdot(turn, c).real)
        allowance = [slope, np.vdot(bias, turn).real]
        deviations = {
            MEASURED: slopes,
            BIAS: np.array(allowance),
            DROPPED: np.array([left_out / 2]),
        }
        columns = {name: part[:, None] for name, part in deviations.items()}
        return PropagatedEstimate(np.array([centre + change]), columns, np.zeros(1))

    def _with_noise(
        self, pure: PropagatedEstimate, paulis: Paulis, sums: np.ndarray | scipy.sparse.csr_array
    ) -> PropagatedEstimate:
        """``pure`` is ``sums`` of the monomials. Unless that is wanted, mix the background in."""
        if self._mitigate:
            return pure
        noise, diagonal = self.fit.noise, np.flatnonzero(paulis.x == 0)
        means = paulis.phases[diagonal, None].real * self.fit.background.parities(
            paulis.z[diagonal]
        )
        change = noise.map(sums[:, diagonal] @ means - pure.value[:, None])
        return (pure * (1 - noise.value.sum()) + change).with_value(pure.value + change.value)


def _quadratic_variance(products: np.ndarray, sizes: np.ndarray) -> float:
    """From the products of the groups' deviations, less what these share by summing to zero."""
    shares = sizes / (sizes.sum() + 1e-300)
    shares /= np.sqrt(1 - shares + 1e-9)
    between = products + np.trace(products) * np.outer(shares, shares)
    return float(2 * (np.sum(between**2) - np.sum(between.diagonal() ** 2)))
