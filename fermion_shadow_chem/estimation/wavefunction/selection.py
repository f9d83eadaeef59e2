"""Grow a model until it has all that the shots support: determinants, phases and background."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from fermion_shadow_chem.errors import NoiseNotInvertibleError
from fermion_shadow_chem.estimation.wavefunction.background import Background
from fermion_shadow_chem.estimation.wavefunction.determinants import split
from fermion_shadow_chem.estimation.wavefunction.likelihood import Likelihood, Maximum, Model
from fermion_shadow_chem.estimation.wavefunction.outcomes import Outcomes
from fermion_shadow_chem.estimation.wavefunction.screening import (
    Screening,
    leading_determinant,
    screen,
)

MAX_DETERMINANTS = 2000
#: Of each spin.
MAX_STRINGS = 256
#: In the log-likelihood, where one standard error costs 1/2.
TOLERANCE = 0.02
ITERATIONS = 300
# In standard errors. The gap keeps a determinant from entering and leaving in turn.
_ENTERS, _LEAVES = 3.7, 3.0
_FALSE_COMPLEX_RATE = 1e-4
# The likelihood has false maxima, which a large flat part smooths away.
_FLOORS = (0.5, 0.1)
# In shots. It only bounds the pull of an outcome at a node of the amplitude.
_LAST_FLOOR = 10
# The share of the determinants that may still change in the last round.
_SETTLED = 0.05
_GROWTH, _LEAST_GROWTH = 4, 16
_MOST_ROUNDS, _ROUGH_ITERATIONS = 24, 12
# Determinants with a weight of their own in the background: in all, and new in a round.
_NOISY, _NEW_NOISY = 40, 20
# Random bits gain about half a unit for each determinant that is fitted to them.
_LEAST_GAIN = 25


@dataclass(frozen=True, eq=False)
class Selection:
    """The last round: its likelihood, the maximum, and what is left outside the model."""

    likelihood: Likelihood
    maximum: Maximum
    screening: Screening


def select(outcomes: Outcomes) -> Selection:
    """Fit and screen in turn: first over a flat background, then over a mixture."""
    m, word = outcomes.n_orbitals, leading_determinant(outcomes)
    resolution = min(outcomes.kept**-0.5, _FLOORS[-1])
    floors = [*_FLOORS, resolution]
    start = np.array([[np.sqrt(1 - floors[0])]])
    model = Model(np.array([word]), start, Background(m, word), np.zeros(1), floors.pop(0))
    mixed_rounds = 0
    for _ in range(_MOST_ROUNDS):
        likelihood = Likelihood(outcomes, model)
        if mixed_rounds < 2:
            maximum = likelihood.maximise(model, 1.0, _ROUGH_ITERATIONS)
        else:
            maximum = likelihood.maximise(model, TOLERANCE, ITERATIONS)
        screening = screen(likelihood, maximum.model)
        before = maximum.model
        # Late in the search no determinant leaves, so that the search ends.
        model = _with_supported(before, screening, _LEAVES * (mixed_rounds < 3))
        changed = len(np.setxor1d(model.words, before.words)) / len(model.words)
        changed += model.amplitudes.dtype != before.amplitudes.dtype
        grows = len(model.words) >= _room(len(before.words))
        if mixed_rounds >= 2 and changed <= _SETTLED:
            return Selection(likelihood, maximum, screening)
        if floors:
            model = model if grows else replace(model, floor=floors.pop(0))
        elif mixed_rounds or not grows:
            _require_signal(maximum, outcomes)
            model = _with_mixture(model, screening, resolution)
            model = replace(model, floor=min(_LAST_FLOOR / outcomes.kept, resolution))
            mixed_rounds += 1
        likelihood = None  # type: ignore[assignment]  # Its tables are most of the memory.
    _require_signal(maximum, outcomes)
    last = replace(maximum, converged=False)
    return Selection(Likelihood(outcomes, maximum.model), last, screening)


def _require_signal(maximum: Maximum, outcomes: Outcomes) -> None:
    if outcomes.dimension > 1 and maximum.gain < _LEAST_GAIN + maximum.model.amplitudes.size:
        raise NoiseNotInvertibleError(
            f"The {outcomes.kept:,} shots with the right numbers of electrons cannot be told from "
            "random bits, so they give no wavefunction. Check the order of the bits and that the "
            "counts belong to these circuits, or use a shorter circuit or more shots."
        )


def _room(size: int) -> int:
    """The most determinants after a round. The first rounds find many that are not there."""
    return max(_GROWTH * size, _LEAST_GROWTH)


def _with_supported(model: Model, screening: Screening, leaves: float) -> Model:
    """With the significant determinants, the largest first, real unless the shots say otherwise."""
    size, m = len(model.words), model.background.n_orbitals
    is_complex = np.iscomplexobj(model.amplitudes) or _shows_phases(screening, size)
    significance = screening.significance(imaginary=is_complex)
    significance[0] = np.inf
    is_own = np.arange(len(significance)) < size
    chosen = np.flatnonzero(significance > np.where(is_own, leaves, _ENTERS))
    chosen = chosen[np.argsort(-significance[chosen], kind="stable")]
    chosen = chosen[: min(_room(size), MAX_DETERMINANTS)]
    for spin in range(2):
        strings = split(screening.words[chosen], m)[spin]
        first = np.sort(np.unique(strings, return_index=True)[1])
        chosen = chosen[np.isin(strings, strings[first[:MAX_STRINGS]])]
    amplitudes = screening.amplitudes[chosen]
    order = np.argsort(-np.abs(amplitudes), kind="stable")
    amplitudes = (
        amplitudes[order] * np.exp(-1j * np.angle(amplitudes[order[0]]))
        if is_complex
        else amplitudes.real[order]
    )
    words = screening.words[chosen[order]]
    background = replace(model.background, reference=int(words[0]))
    return replace(model, words=words, amplitudes=amplitudes[None], background=background)


def _shows_phases(screening: Screening, size: int) -> bool:
    """Whether any one imaginary part is significant, or those of the model's together."""
    squares = (screening.amplitudes.imag / screening.errors[1]) ** 2
    # One determinant's scatter may exceed the common one.
    own = np.sum(screening.deviations.imag**2, axis=0) / screening.errors[1] ** 2
    squares /= np.maximum(own, 1)
    single = scipy.special.chdtrc(1, squares.max()) * len(squares)
    return min(single, scipy.special.chdtrc(size, squares[:size].sum())) < _FALSE_COMPLEX_RATE


def _with_mixture(model: Model, screening: Screening, resolution: float) -> Model:
    """With the even mixtures at first, and then with the determinants that the background lacks."""
    old = model.background
    if old.is_flat:
        background = replace(old, is_flat=False)
        weights = np.full(len(background), (model.weights[0] + model.floor) / len(background))
        return replace(model, background=background, weights=weights)
    mixtures = len(old) - len(old.words)
    stays = (model.weights[mixtures:] > resolution / 10) & (old.words != old.reference)
    wanted = screening.words[np.argsort(-screening.excess)[: np.sum(screening.excess > _LEAVES)]]
    wanted = wanted[~np.isin(wanted, [old.reference, *old.words[stays]])]
    wanted = wanted[: min(_NEW_NOISY, _NOISY - stays.sum())]
    kept = model.weights[np.r_[np.ones(mixtures, bool), stays]]
    return replace(
        model,
        background=replace(old, words=np.r_[old.words[stays], wanted]),
        weights=np.r_[kept, np.full(len(wanted), resolution / 3)],
    )
