"""Take an experiment's shots: all at once, or in rounds until a target error bar is met."""

import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

from tqdm import tqdm

from fermion_shadow_chem.backends.measurement import Source
from fermion_shadow_chem.errors import NoiseNotInvertibleError, ShadowWarning, TooLargeError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimator
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.tally import MAX_SHOTS, Tally
from fermion_shadow_chem.experiment.preparation import Experiment, majorana_hamiltonian
from fermion_shadow_chem.experiment.schedule import Budget, best_split, shot_variances
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records.record import Record

# A round aims a little past the target, and trusts a small pilot only so far.
_MARGIN = 1.05
_MARGIN_UNDER_A_LIMIT = 1.2
_MOST_GROWTH = 10
# Rounds spent on resolving a fidelity or on an error bar that cannot yet be trusted.
_MAX_RETRIES = 3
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
            yield chunk.stream, record


def take_shots(
    experiment: Experiment, source: Source, progress: bool = False, planned: Sequence[Chunk] = ()
) -> Tally:
    """Ask ``source`` for each round's chunks. The same records always lead to the same rounds.

    ``planned`` replaces the chunks of a run that has only one round.
    """
    protocol = experiment.apparatus.protocol
    tally, setbacks = Tally(protocol), 0
    budget: Budget | None = experiment.budget
    with progress_bar(progress) as bar:
        while budget is not None:
            done = {name: sums.circuits for name, sums in tally.streams.items()}
            chunks = planned or budget.chunks(experiment.chunk_size, done)
            if not chunks:
                break
            tally.add(measured(source, chunks, bar))
            budget, setback = _next_budget(experiment, tally, budget, setbacks < _MAX_RETRIES)
            setbacks += setback
    return tally


def _next_budget(
    experiment: Experiment, tally: Tally, spent: Budget, may_retry: bool
) -> tuple[Budget | None, bool]:
    """The totals after the next round, if one is needed, and whether this one was inconclusive."""
    options = experiment.options
    if options.target is None:
        return None, False
    have = (tally.estimation_shots, tally.calibration_shots)
    estimator, diagnostics = Estimator(tally, Method(options.estimator)), Diagnostics()
    try:
        energy = estimator.expectation(majorana_hamiltonian(experiment.molecule), diagnostics)
    except NoiseNotInvertibleError:
        want, setback = (4 * have[0], 4 * have[1]), True
    else:
        if energy.scalars()[0].stderr > options.target:
            estimation, calibration, unseen, bias = shot_variances(energy, *have)
            if bias > (MOST_BIAS * options.target) ** 2:
                return None, False
            allowed = math.sqrt(options.target**2 - bias)
            need = best_split(estimation, calibration + unseen / max(have[1], 1), allowed)
            if diagnostics.enough_shots and not options.shots and sum(need) > MAX_SHOTS:
                raise TooLargeError(
                    f"An error bar of {options.target:g} Ha would take about {sum(need):.1e} "
                    f"shots, and the limit is {MAX_SHOTS:.0e}. Choose a larger target."
                )
            # Under a limit on the circuits, there is room for only a few rounds.
            limited = spent.max_circuits is not None
            growth = (_MOST_GROWTH if diagnostics.enough_shots else 3) * (3 if limited else 1)
            scale = min(
                _MARGIN_UNDER_A_LIMIT if limited else _MARGIN,
                growth * sum(have) / max(sum(need), 1),
            )
            want, setback = (int(need[0] * scale), int(need[1] * scale)), False
            if want[0] < 1.02 * have[0] and want[1] < 1.02 * have[1] + 1:
                want = (int(1.1 * have[0]) + 1, int(1.1 * have[1]))
        elif diagnostics.enough_shots:
            return None, False
        else:
            want, setback = (2 * have[0], 2 * have[1]), True
    if setback and not may_retry:
        return None, True
    more = [max(wanted - had, 0) for wanted, had in zip(want, have, strict=True)]
    room = min(1, max((options.shots or MAX_SHOTS) - sum(have), 0) / max(sum(more), 1))
    shots, calibration = (int(room * extra) for extra in more)
    if not shots + calibration:
        return None, setback
    budget = spent.extended(have, (shots, calibration), raise_repetitions=not options.repetitions)
    if budget is None or (budget.max_circuits and budget.circuits() == spent.circuits()):
        message = (
            f"The run stopped short of its target, because a sampler gets at most "
            f"{spent.max_circuits:,} circuits. To allow more, give both repetitions and shots."
        )
        warnings.warn(message, ShadowWarning, stacklevel=4)
        return None, setback
    return budget, setback
