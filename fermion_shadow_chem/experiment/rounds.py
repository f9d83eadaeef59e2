"""Take an experiment's shots: all at once, or in rounds until a target error bar is met."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

from tqdm import tqdm

from fermion_shadow_chem.backends.jobs.source import Source, affordable
from fermion_shadow_chem.errors import (
    NoiseNotInvertibleError,
    TooLargeError,
    warn_user,
)
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.tally import MAX_REPETITIONS, MAX_SHOTS
from fermion_shadow_chem.estimation.zne.extrapolation import FEWER_SHOTS
from fermion_shadow_chem.experiment.analysis import Analysis
from fermion_shadow_chem.experiment.preparation import Experiment
from fermion_shadow_chem.experiment.schedule import Budget, best_split, shot_variances
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records.record import Record

# A round aims a little past the target, and trusts a small pilot only so far.
_MARGIN = 1.05
_MARGIN_UNDER_A_LIMIT = 1.2
_MOST_GROWTH = 10
# Rounds spent on resolving a fidelity or on an error bar that cannot yet be trusted.
_MAX_INCONCLUSIVE_ROUNDS = 3
# Shots × variance is B + A × repetitions, where A is the variance between circuits. It must have
# grown by this factor before A is believed. Past this many times B / A, repetitions are wasted.
_SIGNIFICANT_GROWTH = 1.5
_USEFUL_REPETITIONS = 4
#: With an allowance for bias above this share of the target, more shots are wasted.
MOST_BIAS = 0.9


def progress_bar(show: bool) -> Any:
    """Shown only where stderr is a terminal."""
    hidden = None if show else True
    return tqdm(total=0, unit="shot", unit_scale=True, file=sys.stderr, leave=False, disable=hidden)


def measured(source: Source, chunks: Sequence[Chunk], bar: Any) -> Iterator[tuple[str, Record]]:
    """The chunks' streams and records, counted on a progress bar."""
    bar.total += sum(chunk.shots for chunk in chunks)
    with closing(source(chunks)) as records:  # type: ignore[type-var]
        for chunk, record in zip(chunks, records, strict=True):
            bar.update(chunk.shots)
            yield from ((chunk.stream, piece) for piece in record.pieces())


def take_shots(
    experiment: Experiment,
    analysis: Analysis,
    source: Source,
    progress: bool = False,
    planned: Sequence[Chunk] = (),
) -> None:
    """Ask ``source`` for each round's chunks, and hand their records to the analysis.

    The same records always lead to the same rounds. ``planned`` replaces the chunks of a run that
    has only one round.
    """
    rounds = _Rounds(experiment)
    budget: Budget | None = experiment.budget
    with progress_bar(progress) as bar:
        while budget is not None:
            chunks = affordable(
                source, planned or budget.chunks(experiment.chunk_size, analysis.circuits)
            )
            if not chunks:
                break
            analysis.add(measured(source, chunks, bar))
            budget = rounds.next_budget(analysis, budget)


class _Rounds:
    """Sizes each round of a run with a target from the shots so far."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._inconclusive = experiment, 0
        self._first_variance: float | None = None
        self._useful_repetitions = MAX_REPETITIONS

    def next_budget(self, analysis: Analysis, spent: Budget) -> Budget | None:
        """The totals after the next round, if one is needed."""
        options = self._experiment.options
        have = (analysis.estimation_shots, analysis.calibration_shots)
        if options.target is None or not (want := self._wanted(analysis, spent, options.target)):
            return None
        more = [max(wanted - had, 0) for wanted, had in zip(want, have, strict=True)]
        room = min(1, max((options.shots or MAX_SHOTS) - sum(have), 0) / max(sum(more), 1))
        shots, calibration = (int(room * extra) for extra in more)
        if not shots + calibration:
            return None
        most = options.repetitions or self._useful_repetitions
        budget = spent.extended(have, (shots, calibration), most_repetitions=most)
        if budget is None or (budget.max_circuits and budget.circuits() == spent.circuits()):
            message = (
                f"The run stopped short of its target, because a sampler gets at most "
                f"{spent.max_circuits:,} circuits. To allow more, give both repetitions and shots."
            )
            warn_user(message)
            return None
        return budget

    def _wanted(self, analysis: Analysis, spent: Budget, target: float) -> tuple[int, int] | None:
        """The estimation and calibration shots to aim at, or None if the run is over."""
        options, have = (
            self._experiment.options,
            (analysis.estimation_shots, analysis.calibration_shots),
        )
        diagnostics = Diagnostics()
        try:
            energy = analysis.energy(diagnostics)
        except NoiseNotInvertibleError:
            return self._after_inconclusive_round(have, 4)
        if energy.scalars()[0].stderr <= target:
            return None if diagnostics.enough_shots else self._after_inconclusive_round(have, 2)
        estimation, calibration, unseen, bias = shot_variances(energy, *have)
        if bias > (MOST_BIAS * target) ** 2:
            return None
        allowed = math.sqrt(target**2 - bias)
        need = best_split(estimation, calibration + unseen / max(have[1], 1), allowed)
        if diagnostics.enough_shots and not options.shots and sum(need) > MAX_SHOTS:
            raise TooLargeError(
                f"An error bar of {target:g} Ha would take about {sum(need):.1e} shots, and the "
                f"limit is {MAX_SHOTS:.0e}. Choose a larger target."
                + f" {FEWER_SHOTS}"
                * self._experiment.options.method.folds
            )
        if diagnostics.enough_shots:
            self._limit_repetitions(estimation, spent.repetitions)
        # Under a limit on the circuits, there is room for only a few rounds.
        limited = spent.max_circuits is not None
        growth = (_MOST_GROWTH if diagnostics.enough_shots else 3) * (3 if limited else 1)
        margin = _MARGIN_UNDER_A_LIMIT if limited else _MARGIN
        scale = min(margin, growth * sum(have) / max(sum(need), 1))
        want = int(need[0] * scale), int(need[1] * scale)
        if want[0] < 1.02 * have[0] and want[1] < 1.02 * have[1] + 1:
            return int(1.1 * have[0]) + 1, int(1.1 * have[1])
        return want

    def _limit_repetitions(self, variance: float, repetitions: int) -> None:
        """From shots × variance after a round with these repetitions, and after the first."""
        first = self._first_variance = self._first_variance or variance
        self._useful_repetitions = MAX_REPETITIONS
        if variance > _SIGNIFICANT_GROWTH * first:
            useful = _USEFUL_REPETITIONS * repetitions * first / (variance - first)
            self._useful_repetitions = min(int(useful), MAX_REPETITIONS)

    def _after_inconclusive_round(
        self, have: tuple[int, int], factor: int
    ) -> tuple[int, int] | None:
        self._inconclusive += 1
        if self._inconclusive > _MAX_INCONCLUSIVE_ROUNDS:
            return None
        return factor * have[0], factor * have[1]
