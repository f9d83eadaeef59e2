"""Whether a fit can be trusted, judged from its own shots."""

from dataclasses import replace

import numpy as np

from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import Estimate, ratio
from fermion_shadow_chem.estimation.wavefunction.likelihood import Likelihood, Model
from fermion_shadow_chem.estimation.wavefunction.selection import (
    MAX_DETERMINANTS,
    MAX_STRINGS,
    Selection,
)

FEWEST_SETTINGS = 30
_FEWEST_SHOTS = 1000
_SIGNIFICANCE = 3.0
#: A second state may have this share of the first one's weight.
_SECOND = 0.25
#: Below this weight, the noise outweighs the state.
_LEAST_WEIGHT = 0.4
#: The χ² of a shot, at which the model is off by a third of a typical probability or more.
_MOST_MISFIT = 0.1
#: The weight that may lie in determinants that the shots do not resolve.
_MOST_DROPPED = 0.02
_SHORTER = "Use a shorter circuit (--max-cz) or better qubits."


def assess(selection: Selection, dropped: Estimate[float]) -> Diagnostics:
    """Every reason not to trust the fit."""
    likelihood, model, found = selection.likelihood, selection.maximum.model, Diagnostics()
    outcomes = likelihood.outcomes
    if outcomes.settings < FEWEST_SETTINGS or outcomes.kept < _FEWEST_SHOTS:
        found.warn(
            f"{outcomes.kept:,} kept shots of {outcomes.settings} circuits are too few for a "
            f"trustworthy error bar. The fit needs {_FEWEST_SHOTS:,} of {FEWEST_SETTINGS}.",
            enough_shots=False,
        )
    (sector, shots), *_ = outcomes.sectors.most_common()
    if shots > outcomes.kept:
        found.warn(
            f"More shots have (N_α, N_β) = {sector} than the molecule's {outcomes.electrons}. The "
            "fit describes only the latter. Check the state's electrons and its order of spins.",
            biased=True,
        )
    if not selection.maximum.converged:
        found.warn(f"The fit of the wavefunction has not converged. {_SHORTER}", biased=True)
    misfit = _misfit(likelihood, model)
    if misfit.value - _SIGNIFICANCE * misfit.stderr > _MOST_MISFIT:
        found.warn(
            f"One pure state and noise do not explain the counts: χ² is {misfit} a shot, and at "
            f"most {_MOST_MISFIT} is accepted. Check that the circuit prepares a pure state, and "
            "that the counts belong to these circuits, in the right order of bits.",
            biased=True,
        )
    first, second = _largest_weights(likelihood, model)
    if second > _SECOND * first or first < _LEAST_WEIGHT:
        found.warn(
            f"No state is clearly the largest part of what was measured: the fitted one has "
            f"{first:.0%} of the kept shots, and the next {second:.0%}. The state is a mixture, or "
            f"the noise is too strong. {_SHORTER}",
            biased=True,
        )
    if dropped.value - 2 * dropped.stderr > _MOST_DROPPED:
        # The smallest amplitude that is resolved falls as the root of the shots, and so, roughly,
        # does the weight below it.
        needed = outcomes.sectors.total() * (2 * dropped.value / _MOST_DROPPED) ** 2
        found.warn(
            f"The state is too spread out for these shots: {dropped.value:.1%} of it lies in "
            f"determinants that they do not resolve. It needs about {needed:.0e} shots. The fit "
            f"keeps at most {MAX_DETERMINANTS:,} determinants, on {MAX_STRINGS} strings a spin.",
            enough_shots=False,
        )
    return found


def _misfit(likelihood: Likelihood, model: Model) -> Estimate[float]:
    """Σ f (f − p) / (p + 1/D) for a setting's true distribution f, from pairs of equal shots.

    Where shots seldom repeat an outcome, this tells nothing, and its error bar says so.
    """
    outcomes, sums = likelihood.outcomes, []
    for number, group in enumerate(outcomes.groups):
        p = likelihood.predictions(model, number)[1] / model.total
        shots = group.by_outcome(np.add.reduceat(group.counts, group.starts[:-1]))
        others = (group.counts - 1) / np.maximum(shots - 1, 1)
        sums.append(group.counts @ ((others - p) / (p + 1 / outcomes.dimension)))
    counts = np.array([[group.counts.sum()] for group in outcomes.groups])
    return ratio("groups", np.array(sums)[:, None], counts).scalars()[0]


def _largest_weights(likelihood: Likelihood, model: Model) -> tuple[float, float]:
    """The weight of the fitted state, and that of the next or a bound on it.

    A complex state can pose as the mixture of its two parts, so it is always put to the test.
    """
    first = float(np.linalg.norm(model.amplitudes) ** 2) / model.total
    if 1 - first <= _SECOND * first and not np.iscomplexobj(model.amplitudes):
        return first, 1 - first
    words = np.r_[model.words, np.setdiff1d(model.background.words, model.words)]
    own = np.pad(model.amplitudes[0], (0, len(words) - len(model.words)))
    other = np.random.default_rng(0).normal(size=len(words)) * 0.3 / np.sqrt(len(words))
    both = replace(model, words=words, amplitudes=np.array([own, other]))
    both = Likelihood(likelihood.outcomes, both).maximise(both, 1.0, 60).model
    diagonal = both.background.diagonal(words) @ both.weights
    density = both.amplitudes.T @ both.amplitudes.conj() + np.diag(diagonal)
    second, first = np.r_[0, np.linalg.eigvalsh(density)][-2:] / both.total
    return first, second
