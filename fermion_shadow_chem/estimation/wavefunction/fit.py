"""The wavefunction behind noisy shots. Nothing here sees the Hamiltonian or the circuit."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from fermion_shadow_chem.errors import NoiseNotInvertibleError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import Estimate, PropagatedEstimate
from fermion_shadow_chem.estimation.wavefunction import checks
from fermion_shadow_chem.estimation.wavefunction.background import Background
from fermion_shadow_chem.estimation.wavefunction.determinants import split
from fermion_shadow_chem.estimation.wavefunction.fitted import FittedState
from fermion_shadow_chem.estimation.wavefunction.likelihood import Model
from fermion_shadow_chem.estimation.wavefunction.outcomes import GROUPS, Outcomes
from fermion_shadow_chem.estimation.wavefunction.selection import ITERATIONS, TOLERANCE, select
from fermion_shadow_chem.majorana.selected import SelectedState
from fermion_shadow_chem.protocols.streams import RANDOM_ROTATIONS
from fermion_shadow_chem.support.machine import serial_blas

#: Sources of variance: the settings' scatter, the model of the noise, the determinants left out.
MEASURED, BIAS, DROPPED = (RANDOM_ROTATIONS + end for end in ("", "/bias", "/dropped"))
_FLOOR = f"{MEASURED}/floor"
_LEAST_SHOTS = 20


@dataclass(frozen=True, eq=False)
class WavefunctionFit:
    """The largest pure component of the measured state, and the noise beside it.

    Attributes:
        fitted: On the determinants that the shots support.
        extended: On those, and after them on all other candidates. Each of these amplitudes is
            lost in its noise, but sums over them are not. It is scaled like ``fitted``.
        background: The components of the noise.
        noise: Their weights, as shares of the kept shots.
        dropped: The squared norm of the other candidates.
        acceptance: The share of the shots that post-selection kept.
    """

    fitted: FittedState
    extended: FittedState
    background: Background
    noise: PropagatedEstimate
    dropped: Estimate[float]
    acceptance: float
    diagnostics: Diagnostics


def fit_wavefunction(outcomes: Outcomes) -> WavefunctionFit:
    """Maximise the likelihood, and find the error bars from the scatter between settings.

    The allowance for bias is how far the state moves between a flat background and the fitted one:
    what the model of the noise misses is taken to matter no more than what it has found.
    """
    if outcomes.kept < _LEAST_SHOTS or len(outcomes.groups) < 3:
        raise NoiseNotInvertibleError(
            f"Only {outcomes.kept:,} shots of {outcomes.settings} circuits have the molecule's "
            "numbers of α and β electrons, too few to fit a wavefunction. Check the state and the "
            "order of the bits, or use a shorter circuit or more shots."
        )
    with serial_blas():
        selection = select(outcomes)
        likelihood, model = selection.likelihood, selection.maximum.model
        pulled = likelihood.deviations(model)
        flat = replace(model, weights=model.weights.sum(keepdims=True))
        flat = likelihood.maximise(flat, TOLERANCE, ITERATIONS).model
        size, screening = len(model.words), selection.screening
        rest, rest_rows = screening.amplitudes[size:], screening.deviations[:, size:]
        if not np.iscomplexobj(model.amplitudes):
            rest, rest_rows = rest.real, rest_rows.real
        vector = _largest_component(model)
        order = np.argsort(-np.abs(vector), kind="stable")
        phase = np.conj(vector[order[0]]) / abs(vector[order[0]])

        def shift(other: Model) -> np.ndarray:
            moved = _largest_component(other)
            overlap = np.vdot(vector, moved)
            return (moved / overlap - vector)[order] * phase

        scale = phase / np.linalg.norm(model.amplitudes)
        rows = np.hstack([[shift(other) for other in pulled], rest_rows * scale])
        amplitudes = PropagatedEstimate(
            np.r_[vector[order] * phase, rest * scale],
            {MEASURED: _padded(rows), BIAS: np.pad(shift(flat), (0, len(rest)))[None]},
            np.zeros(len(screening.words)),
        )
        words = np.r_[model.words[order], screening.words[size:]]
        dropped = _squared_norm(amplitudes[size:])
        diagnostics = checks.assess(selection, dropped)

    def state(count: int) -> FittedState:
        m, part = outcomes.n_orbitals, amplitudes[:count]
        alpha, beta = split(words[:count], m)
        return FittedState(SelectedState(m, outcomes.electrons, alpha, beta, part.value), part)

    shares = model.weights / model.total
    scatter = np.array([other.weights / other.total - shares for other in pulled])
    # Flat noise below the floor does not show in the weights.
    unseen = np.eye(1, len(shares)) * model.floor
    noise = PropagatedEstimate(shares, {MEASURED: _padded(scatter), _FLOOR: unseen}, 0 * shares)
    acceptance = outcomes.kept / outcomes.sectors.total()
    return WavefunctionFit(
        state(size), state(len(words)), model.background, noise, dropped, acceptance, diagnostics
    )


def _largest_component(model: Model) -> np.ndarray:
    """The eigenvector of c c† + diag(d) that c leads to: c / (λ − d), with Σ|c|² / (λ − d) = 1.

    It differs from c because the background lacks the leading determinant, whose dephased part
    c has taken up.
    """
    c = model.amplitudes[0]
    d = model.background.diagonal(model.words)[:, : len(model.weights)] @ model.weights
    squares, gaps = np.abs(c) ** 2 + 1e-18, d.max() - d
    above = scipy.optimize.brentq(
        lambda x: np.sum(squares / (x + gaps)) - 1, 1e-19, 2 * squares.sum(), xtol=1e-15
    )
    vector = c / (above + gaps)
    return vector / np.linalg.norm(vector)


def _padded(rows: np.ndarray) -> np.ndarray:
    return np.pad(rows, ((0, GROUPS - len(rows)), (0, 0)))


def _squared_norm(amplitudes: PropagatedEstimate) -> Estimate[float]:
    """Without the part that is shot noise."""
    rows = amplitudes.deviations[MEASURED]
    value = np.linalg.norm(amplitudes.value) ** 2 - np.linalg.norm(rows) ** 2
    slopes = 2 * (rows.conj() @ amplitudes.value).real
    return Estimate(float(value), float(np.linalg.norm(slopes)))
