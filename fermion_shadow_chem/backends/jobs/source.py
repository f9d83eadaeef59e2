"""A sampler as the source of a run's records: each round is priced before it is sent."""

import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from fermion_shadow_chem.backends.jobs.allowance import Allowance
from fermion_shadow_chem.backends.jobs.backend import JobBackend
from fermion_shadow_chem.backends.jobs.cost import Cost
from fermion_shadow_chem.errors import InputError, ShadowWarning
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records.journal import Journal, keys_of
from fermion_shadow_chem.records.record import Record, UnevenRecord, record_of
from fermion_shadow_chem.support.machine import serial_blas

#: Gives the records of some chunks, in their order.
Source = Callable[[Sequence[Chunk]], Iterator[Record | UnevenRecord]]

# A round that the cap leaves fewer shots a circuit is not worth its circuits.
_LEAST_REPETITIONS = 10
#: With this much room under the cap, a sample of the circuits tells well enough that they fit.
SAFE_MARGIN = 1.5


class PaidSource(ABC):
    """A ``Source`` that must be asked before each round."""

    @abstractmethod
    def __call__(self, chunks: Sequence[Chunk]) -> Iterator[Record | UnevenRecord]: ...

    @abstractmethod
    def afford(self, chunks: Sequence[Chunk], *, fixed: bool = False) -> Sequence[Chunk]:
        """The round as it is to be measured: as it is, with fewer repetitions, or not at all.

        A ``fixed`` round was begun by an earlier process, and cannot change.
        """


def affordable(source: Source, chunks: Sequence[Chunk]) -> Sequence[Chunk]:
    return source.afford(chunks) if chunks and isinstance(source, PaidSource) else chunks


class JobSource(PaidSource):
    """The jobs of one run, with every step in ``journal``."""

    def __init__(self, backend: JobBackend, protocol: Protocol, journal: Journal) -> None:
        self._backend, self._protocol, self._journal = backend, protocol, journal
        self._options, self._rounds, self._is_cut_short = backend.job_options, 0, False
        if self._options.allowance is not None:
            self._options.allowance.count(journal)

    def __call__(self, chunks: Sequence[Chunk]) -> Iterator[Record | UnevenRecord]:
        draw, seed = self._protocol.draw, self._protocol.seed
        outcomes = self._backend.outcomes(chunks, draw, seed, self._journal, self._may_stop)
        with serial_blas(), closing(outcomes):  # type: ignore[type-var]
            for chunk, bits in zip(chunks, outcomes, strict=True):
                self._is_cut_short |= not all(map(len, bits))
                yield record_of(draw(chunk), bits)

    def send(self, chunks: Sequence[Chunk]) -> None:
        """Queue what is missing of these chunks, and wait for nothing."""
        protocol = self._protocol
        with serial_blas():
            self._backend.queue(chunks, protocol.draw, protocol.seed, self._journal).send_all()

    def afford(self, chunks: Sequence[Chunk], *, fixed: bool = False) -> Sequence[Chunk]:
        self._rounds += 1
        allowance, journal = self._options.allowance, self._journal
        sent = {key for keys in journal.queued.values() for key in keys}
        sent.update(key for chunk in chunks for key in keys_of(chunk) if key in journal)
        is_new = any(key not in sent for chunk in chunks for key in keys_of(chunk))
        if not is_new or not (allowance or self._options.prints_cost):
            return chunks
        model = self._backend.costs(self._protocol.draw)
        cost = model.cost(chunks, sent)
        if allowance is not None and (
            self._is_cut_short or not allowance.covers(SAFE_MARGIN * known_seconds(cost))
        ):
            exact = self._options.seconds_per_shot is None

            def cost_of(chunks: Sequence[Chunk]) -> Cost:
                return model.cost(chunks, sent, exact=exact)

            if not (chunks := self._fitted(chunks, cost_of, allowance, fixed)):
                return chunks
            cost = cost_of(chunks)
        label = f"Round {self._rounds} for" if self._options.has_target else "For"
        name = self._backend.provider.name.replace("The ", "the ", 1)
        print(f"{label} {name}: {cost}.", file=sys.stderr)
        return chunks

    @property
    def _may_stop(self) -> bool:
        """Whether the run would have a result if it stopped at its cap now."""
        return self._options.has_target and self._rounds > 1

    def _fitted(
        self,
        chunks: Sequence[Chunk],
        cost_of: Callable[[Sequence[Chunk]], Cost],
        allowance: Allowance,
        fixed: bool,
    ) -> Sequence[Chunk]:
        """The round with as many of its repetitions as fit."""
        most = max(chunk.repetitions for chunk in chunks)
        least = min(_LEAST_REPETITIONS, most) if self._options.has_target and not fixed else most

        def with_at_most(repetitions: int) -> list[Chunk]:
            return [
                replace(chunk, repetitions=max(chunk.repetitions * repetitions // most, 1))
                for chunk in chunks
            ]

        needed = known_seconds(cost_of(with_at_most(least)))
        if self._is_cut_short or not allowance.covers(needed):
            if not self._may_stop:
                what = "The smallest first round" if least < most else "The run"
                raise allowance.refusal("The rest of the run" if fixed else what, needed)
            if fixed:
                return chunks  # The queue sends the jobs that fit.
            message = (
                f"The run stopped short of its target at max_device_seconds ({allowance.cap:g})."
            )
            warnings.warn(message, ShadowWarning, stacklevel=2)
            return ()
        low, high = least, most + 1
        while high - low > 1:
            middle = (low + high) // 2
            fits = allowance.covers(known_seconds(cost_of(with_at_most(middle))))
            low, high = (middle, high) if fits else (low, middle)
        return with_at_most(low)


def known_seconds(cost: Cost) -> float:
    """The device time, which a cap cannot do without."""
    if cost.device_seconds is None:
        raise InputError(
            "max_device_seconds needs the time of a shot, and the sampler does not report its "
            "durations and its pause between shots. Give seconds_per_shot (--seconds-per-shot)."
        )
    return cost.device_seconds
