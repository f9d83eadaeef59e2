"""From the three noise scales to none: the weights, the allowance for bias, and the verdict.

Strong noise makes outcomes uniformly random. Post-selection then keeps a share a∞ of the shots, and
any quantity tends to its mean E∞ over the sector. With the accepted share a and the post-selected
value E at a scale, the *signal* (a − a∞)/(1 − a∞) and the product a (E − E∞) both decay nearly
exponentially, at nearly the same rate. Their ratio is almost a straight line where E itself has
begun to level off, so the parabola is laid through that ratio.
"""

from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.errors import NoiseNotInvertibleError
from fermion_shadow_chem.estimation.corrections.damping import SIGNIFICANCE
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import SCALES
from fermion_shadow_chem.protocols.streams import FOLDED

BIAS = f"{FOLDED}/bias"

# These constants come from the exact distributions of benchmarks/zne_bias.py. Biases are in units
# of the change from one scale to the next: that of E and that of the ratio, in quadrature, since
# either can vanish by chance. If the signal decays as exp(−r · scale), the parabola leaves about
# this times r², and twice as much on a device.
_CURVATURE_BIAS = 0.35
# The error of each qubit's first gate grows only half as fast as the scale. That leaves about this
# over m − 1, which is the ratio of qubits to the CZs of a measurement.
_FIRST_GATE_BIAS = 0.03
# The second and fourth copy of a CZ undo it, so their errors act as if they came before it. Where
# a device favours errors that do not commute with the gate, that leaves a bias with no curvature.
# On a device it takes the place of the term before, which is smaller.
_EVEN_COPY_BIAS = 0.045
# That bias also shows in the signal, whose ideal value is known to be 1. In the energy it is about
# this many times larger, but no more than this over m − 1.
_ENERGY_OVER_SIGNAL, _MOST_EVEN_COPY_BIAS = 3.0, 0.15
# Noise that does not grow with the scale shows as a signal that extrapolates to less than 1. Its
# effect is taken as this multiple of that of the other noise: a 95 % interval from none to 1.5.
_UNSCALED_EFFECT, _UNSCALED_UNCERTAINTY = 0.75, 0.4
# Beyond this many scales' worth of such noise, or beyond this decay, no error bar is claimed.
_MOST_UNSCALED = 0.3
_HARMLESS_LOSS = 0.002
_FASTEST_DECAY = 0.4
# On worse devices than this, by the decay for each CZ, the allowance is not known to hold.
_MOST_DECAY_PER_CZ = 0.012
_LEAST_SIGNAL = 0.005
_SHORTER = (
    'Use mitigation="pure-state" (--mitigation pure-state), which folds no gates; or a shorter '
    "circuit (--state compact, with --max-cz), fewer orbitals (--active), or better qubits."
)
FEWER_SHOTS = 'mitigation="pure-state" (--mitigation pure-state) needs far fewer shots than zne.'


def parabola(at: float) -> np.ndarray:
    """The weights of the values at ``SCALES`` in the parabola through them."""
    return np.linalg.solve(np.vander(SCALES).T, np.vander([at], len(SCALES))[0])


@dataclass(frozen=True, eq=False)
class ScaleWeights:
    """An estimate is E∞ + ``value`` · (E − E∞), for its values E at the scales.

    Attributes:
        value: (scales,).
        fluctuations: Those of ``value``, which come from the accepted shares.
        allowance: (2, scales); ``allowance`` · (E − E∞) are the parts of the allowance for bias.
        diagnostics: What the accepted shares say of the extrapolation.
        decay: The rate r at which the signal falls, as exp(−r · scale).
    """

    value: np.ndarray
    fluctuations: PropagatedEstimate
    allowance: np.ndarray
    diagnostics: Diagnostics
    decay: float = 0.0

    @classmethod
    def unmitigated(cls) -> "ScaleWeights":
        value = np.eye(len(SCALES))[0]
        return cls(value, PropagatedEstimate.exact(0 * value), 0 * value[None], Diagnostics())

    @classmethod
    def of(
        cls, acceptance: PropagatedEstimate, chance: float, protocol: Protocol
    ) -> "ScaleWeights":
        """For the accepted shares at the scales, and the share a∞ that random bits would have."""
        signal = acceptance.with_value(acceptance.value - chance) * (1 / (1 - chance))
        diagnostics = _require_signal(signal, acceptance.value, chance)
        decay = max(float(np.log(signal.value[0] / signal.value[1])) / (SCALES[1] - SCALES[0]), 0)
        if decay > _FASTEST_DECAY:
            diagnostics.warn(
                "The circuit is too deep for this noise, so the extrapolation cannot be trusted: "
                f"post-selection keeps {_shares(acceptance.value)} of the shots at the three "
                f"scales, and {chance:.1%} of random bits. {_SHORTER}",
                biased=True,
            )
        unscaled = _unscaled_noise(signal, decay, diagnostics)
        weights = parabola(-_UNSCALED_EFFECT * max(unscaled, 0))
        slopes = -weights * chance / (1 - chance) / signal.value**2
        others = protocol.n_qubits // 2 - 1
        seen = min(_ENERGY_OVER_SIGNAL * abs(unscaled), _MOST_EVEN_COPY_BIAS / others)
        share = np.linalg.norm(
            [
                _CURVATURE_BIAS * (1 + protocol.on_device) * decay**2,
                max(_EVEN_COPY_BIAS, seen) if protocol.on_device else _FIRST_GATE_BIAS / others,
                _UNSCALED_UNCERTAINTY * unscaled,
            ]
        )
        step = share * np.array([-1, 1, 0]) / (SCALES[1] - SCALES[0])
        return cls(
            weights * acceptance.value / signal.value,
            (acceptance * slopes).with_value(np.zeros(len(SCALES))),
            np.array([step, step * acceptance.value / signal.value]),
            diagnostics,
            decay,
        )

    def completed(
        self, weighted: PropagatedEstimate, by_scale: np.ndarray, mixed: np.ndarray
    ) -> PropagatedEstimate:
        """R estimates from ``value`` · E with its fluctuations, E as (scales, R), and E∞."""
        result = weighted + self.fluctuations.map((by_scale - mixed).T)
        deviations = {**result.deviations, BIAS: self.allowance @ (by_scale - mixed)}
        return PropagatedEstimate(
            result.value + (1 - self.value.sum()) * mixed, deviations, result.extra
        )

    def check(self, diagnostics: Diagnostics) -> None:
        own = self.diagnostics
        for message in own.warnings:
            diagnostics.warn(message, enough_shots=own.enough_shots, biased=own.biased)

    def check_device(self, czs: int, diagnostics: Diagnostics) -> None:
        """For a device that ran circuits of so many CZs before folding."""
        if self.decay > _MOST_DECAY_PER_CZ * czs > 0:
            diagnostics.warn(
                f"The device loses {self.decay / czs:.1%} of the signal with each CZ. Past "
                f"{_MOST_DECAY_PER_CZ:.1%}, the extrapolation's bias can be several times the "
                'allowance for it. Use better qubits, or mitigation="pure-state" (--mitigation '
                "pure-state).",
                biased=True,
            )


def _shares(values: np.ndarray) -> str:
    return f"{values[0]:.1%}, {values[1]:.1%} and {values[2]:.1%}"


def _require_signal(
    signal: PropagatedEstimate, acceptance: np.ndarray, chance: float
) -> Diagnostics:
    found, diagnostics = signal.estimate(), Diagnostics()
    if np.any(found.value < np.maximum(SIGNIFICANCE * found.stderr, _LEAST_SIGNAL)):
        more = " With few shots, more of them may be enough." * bool(found.stderr.max() > 0.01)
        raise NoiseNotInvertibleError(
            f"The noise is too strong to undo: {_shares(acceptance)} of the shots at the three "
            f"scales have the molecule's N_α and N_β, where random bits would give {chance:.1%}. "
            f"{_SHORTER}{more}"
        )
    if np.any(found.stderr > 0.15 * found.value):
        diagnostics.warn(
            "Too little signal is left at the highest noise scale for a trustworthy error bar. "
            f"Take more shots. {FEWER_SHOTS}",
            enough_shots=False,
        )
    return diagnostics


def _unscaled_noise(signal: PropagatedEstimate, decay: float, diagnostics: Diagnostics) -> float:
    """The noise that folding does not scale, in scales, as far as the shots are sure of it."""
    logarithm = (signal * (1 / signal.value)).with_value(np.log(signal.value))
    loss = logarithm.map(-parabola(0)[None]).scalars()[0]
    # The logarithm is not quite a parabola either.
    unexplained = abs(loss.value) - 0.1 * decay**3
    if unexplained - SIGNIFICANCE * loss.stderr > _MOST_UNSCALED * decay + _HARMLESS_LOSS:
        diagnostics.warn(
            f"Extrapolated to no noise, {np.exp(-loss.value):.1%} of the signal is left, not all. "
            "So there is noise that folding does not scale, and the estimate is biased. Check "
            "that no compiler removes the repeated CZs, that the state has the molecule's N_α and "
            "N_β, and that readout errors are independent between qubits.",
            biased=True,
        )
    sure = max(unexplained - 2 * loss.stderr, 0)
    return float(np.sign(loss.value) * min(sure / max(decay, 1e-9), _MOST_UNSCALED))
