"""What circuits will cost on a sampler: jobs, shots, gates, device time and money."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fermion_shadow_chem.backends.jobs.batching import JobOptions, new_jobs
from fermion_shadow_chem.backends.jobs.provider import Gates, Provider
from fermion_shadow_chem.protocols.settings import Batch, Folds
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records.journal import CircuitKey, keys_of
from fermion_shadow_chem.records.record import rows_of

#: What a price can be given for.
PRICED_UNITS = ("shot", "circuit", "minute")
#: Circuits that are built to stand for all of one stream and noise scale.
_SAMPLE = 6


@dataclass(frozen=True)
class Cost:
    """What a run takes of a processor. None stands for what cannot be known.

    Attributes:
        jobs: The jobs that are sent.
        circuits: All circuits, with those for calibration.
        shots: All shots, with those for calibration.
        gates: All gates of all circuits, on one or two qubits, counting each circuit once.
        two_qubit_gates: Those of them that act on two qubits.
        device_seconds: The time on the processor, without the wait in its queue.
        price: In the currency of the user's ``prices``.
    """

    jobs: int | None
    circuits: int
    shots: int
    gates: int | None = None
    two_qubit_gates: int | None = None
    device_seconds: float | None = None
    price: float | None = None

    def __add__(self, other: "Cost") -> "Cost":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        values: list[Any] = [None if None in (a, b) else a + b for a, b in pairs]
        return Cost(*values)

    def times(self, factor: float) -> "Cost":
        """The cost of a run that has ``factor`` times the circuits."""
        values: list[Any] = [
            None if v is None else round(v * factor) if isinstance(v, int) else v * factor
            for v in vars(self).values()
        ]
        return Cost(*values)

    def at(self, seconds_per_shot: float | None, prices: Mapping[str, float] | None) -> "Cost":
        """With the user's rate, unless the time is known, and the user's prices."""
        seconds = self.device_seconds
        if seconds is None and seconds_per_shot is not None:
            seconds = self.shots * seconds_per_shot
        price = None
        if prices and (seconds is not None or "minute" not in prices):
            amounts = {"shot": self.shots, "circuit": self.circuits, "minute": (seconds or 0) / 60}
            price = float(sum(amounts[unit] * each for unit, each in prices.items()))
        return replace(self, device_seconds=seconds, price=price)

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return asdict(self)

    def __str__(self) -> str:
        parts = [] if self.jobs is None else [f"{self.jobs:,} job{'s' * (self.jobs != 1)}"]
        parts += [f"{self.circuits:,} circuits", f"{self.shots:,} shots"]
        if self.gates is not None:
            parts.append(f"{self.gates:,} gates ({self.two_qubit_gates:,} on two qubits)")
        if self.device_seconds is None:
            parts.append("an unknown device time (--seconds-per-shot gives a rate)")
        else:
            parts.append(f"{self.device_seconds:,.1f} s of device time")
        if self.price is not None:
            parts.append(f"{self.price:,.2f} at your prices")
        return ", ".join(parts)


def job_seconds(
    provider: Provider, options: JobOptions, circuits: Iterable[Gates], repetitions: int
) -> float | None:
    """The device time of one job. The user's rate goes before the provider's durations."""
    times = [options.seconds_per_shot or gates.seconds for gates in circuits]
    if None in times:
        return None
    return provider.job_seconds + provider.shots_run(repetitions) * sum(filter(None, times))


class CostModel:
    """Works out the cost of a run's chunks from their circuits, and sends nothing.

    Args:
        provider: Where the jobs would go.
        options: The user's.
        draw: Gives a chunk's settings.
        build: Gives their circuits in the provider's form.
    """

    def __init__(
        self,
        provider: Provider,
        options: JobOptions,
        draw: Callable[[Chunk], Batch],
        build: Callable[[Batch], Sequence[Any]],
    ) -> None:
        self._provider, self._options, self._draw, self._build = provider, options, draw, build
        self._built: dict[tuple[Chunk, int], tuple[Gates, int]] = {}
        self._means: dict[tuple[str, int], tuple[Gates, float]] = {}
        self._drawn: dict[Chunk, Batch] = {}

    def cost(
        self, chunks: Sequence[Chunk], skip: Container[CircuitKey] = (), *, exact: bool = False
    ) -> Cost:
        """Without the circuits in ``skip``. Unless ``exact``, the gates are those of a sample."""
        provider, options = self._provider, self._options
        sizes = self._sizes(chunks, skip, exact)
        jobs = new_jobs(
            chunks, keys_of, skip, provider, options, size=lambda key: round(sizes[key][1])
        )
        total = Cost(0, 0, 0, 0, 0, 0.0)
        for job in jobs:
            gates = [sizes[key][0] for key in job.keys]
            total += Cost(
                1,
                len(gates),
                len(gates) * provider.shots_run(job.repetitions),
                round(sum(each.total for each in gates)),
                round(sum(each.two_qubit for each in gates)),
                job_seconds(provider, options, gates, job.repetitions),
            )
        return total.at(None, options.prices)

    def _sizes(
        self, chunks: Sequence[Chunk], skip: Container[CircuitKey], exact: bool
    ) -> dict[CircuitKey, tuple[Gates, float]]:
        """Each circuit's gates and the provider's size; or the means of circuits like it."""
        kinds: dict[tuple[str, int], list[tuple[Chunk, int]]] = defaultdict(list)
        for chunk in (replace(chunk, repetitions=1) for chunk in chunks):
            if chunk not in self._drawn:
                self._drawn[chunk] = self._draw(chunk)
            settings = self._drawn[chunk].settings
            scales = settings.scale.tolist() if isinstance(settings, Folds) else [1] * chunk.size
            for row, key in enumerate(keys_of(chunk)):
                if key not in skip:
                    kinds[chunk.stream, scales[row]].append((chunk, row))
        sizes: dict[CircuitKey, tuple[Gates, float]] = {}
        for kind, members in kinds.items():
            keys = [(chunk.stream, chunk.start + row) for chunk, row in members]
            if exact or len(members) <= _SAMPLE:
                sizes.update(zip(keys, map(self._measured, members), strict=True))
            else:
                self._means[kind] = self._means.get(kind) or self._mean(members)
                sizes.update(dict.fromkeys(keys, self._means[kind]))
        return sizes

    def _mean(self, members: Sequence[tuple[Chunk, int]]) -> tuple[Gates, float]:
        chosen = np.random.default_rng(0).choice(len(members), _SAMPLE, replace=False)
        gates, lengths = zip(*(self._measured(members[i]) for i in chosen), strict=True)
        means: list[Any] = [
            None if None in column else sum(column) / _SAMPLE for column in zip(*gates, strict=True)
        ]
        return Gates(*means), sum(lengths) / _SAMPLE

    def _measured(self, place: tuple[Chunk, int]) -> tuple[Gates, int]:
        if place not in self._built:
            (circuit,) = self._build(rows_of(self._drawn[place[0]], [place[1]], 1))
            self._built[place] = self._provider.gates(circuit), self._provider.size(circuit)
        return self._built[place]
