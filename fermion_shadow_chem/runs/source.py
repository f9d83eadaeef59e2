"""A source of records that saves them, and reads back those that the file has."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from fermion_shadow_chem.backends.jobs.source import JobSource, PaidSource, Source
from fermion_shadow_chem.errors import RunFileError
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records.header import Header
from fermion_shadow_chem.records.journal import Journal
from fermion_shadow_chem.records.reader import RunReader
from fermion_shadow_chem.records.record import Record, UnevenRecord
from fermion_shadow_chem.records.returned import (
    finish_from_journal,
    other_circuits,
    with_drawn,
    with_jobs,
)
from fermion_shadow_chem.records.writer import RunWriter


class SavingSource(PaidSource):
    """Measures through ``source`` what ``stored`` lacks."""

    def __init__(
        self,
        source: Source,
        writer: RunWriter,
        header: Header,
        journal: Journal,
        stored: RunReader | None,
        *,
        sync_every_chunk: bool,
    ) -> None:
        self._source, self._writer, self._header = source, writer, header
        self._journal = journal
        self._stored, self._sync_every_chunk = stored, sync_every_chunk
        self._planned: list[Chunk] = [] if stored is None else list(stored.chunk_table.chunks)
        self._done: list[bool] = [] if stored is None else stored.done.tolist()
        self._position, self._is_uneven = 0, False
        if stored is not None:
            writer.reopen(stored)

    def afford(self, chunks: Sequence[Chunk], *, fixed: bool = False) -> Sequence[Chunk]:
        """A round that the file has stays as it was begun, whatever the cap is now."""
        if not isinstance(self._source, PaidSource):
            return chunks
        numbers = range(self._position, min(self._position + len(chunks), len(self._planned)))
        if not numbers:
            return self._source.afford(chunks)
        begun = [self._planned[number] for number in numbers]
        if len(begun) != len(chunks) or any(
            chunk != replace(own, repetitions=max(own.repetitions, chunk.repetitions))
            for chunk, own in zip(chunks, begun, strict=True)
        ):
            raise self._other_schedule()
        self._source.afford(self._missing(numbers), fixed=True)
        return begun

    def __call__(self, chunks: Sequence[Chunk]) -> Iterator[Record | UnevenRecord]:
        numbers = self._place(chunks)
        with closing(self._source(self._missing(numbers))) as fresh:  # type: ignore[type-var]
            for number in numbers:
                if self._stored is not None and self._done[number]:
                    yield self._stored.record(number)
                    continue
                record = next(fresh)
                if isinstance(record, Record):
                    self._writer.save(number, record, sync_now=self._sync_every_chunk)
                else:  # It does not fit its place, and stays in the journal until the end.
                    self._is_uneven = True
                yield record

    def send(self, chunks: Sequence[Chunk]) -> None:
        """Queue the jobs that are missing, and wait for none."""
        assert isinstance(self._source, JobSource)
        self._source.send(self._missing(self._place(self.afford(chunks))))

    def finish(self) -> None:
        if self._position != len(self._planned):
            raise self._other_schedule()
        if self._is_uneven:
            self._close_stored()
            finish_from_journal(self._writer, self._header)
            return
        if self._journal.has_entries:
            self._lay_out(keep=True)
        self._writer.finish()

    def _place(self, chunks: Sequence[Chunk]) -> range:
        """The numbers of the next round's chunks in the file, which gets room for a new round."""
        first, self._position = self._position, self._position + len(chunks)
        if first == len(self._planned):
            self._planned += chunks
            self._done += [False] * len(chunks)
            if first == 0 and isinstance(self._source, PaidSource):
                self._header = with_drawn(self._header, chunks)
            self._lay_out(keep=first > 0)
        elif self._planned[first : self._position] != list(chunks):
            raise self._other_schedule()
        return range(first, self._position)

    def _missing(self, numbers: range) -> list[Chunk]:
        return [self._planned[number] for number in numbers if not self._done[number]]

    def _other_schedule(self) -> RunFileError:
        return other_circuits(self._writer.path, self._header)

    def _lay_out(self, *, keep: bool) -> None:
        self._close_stored()
        self._writer.lay_out(with_jobs(self._header, self._journal), self._planned, keep=keep)

    def _close_stored(self) -> None:
        if self._stored is not None:
            self._stored.close()  # Windows cannot replace an open file.
