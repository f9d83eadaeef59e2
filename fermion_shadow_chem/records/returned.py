"""Every shot that a run file holds: in its datasets, and in the journal of a sampler's jobs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from fermion_shadow_chem.errors import RunFileError
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records import schema
from fermion_shadow_chem.records.header import Header
from fermion_shadow_chem.records.journal import Journal, keys_of
from fermion_shadow_chem.records.reader import RunReader, as_run_file_error
from fermion_shadow_chem.records.record import Record, UnevenRecord
from fermion_shadow_chem.records.writer import RunWriter


def journal_of(file: RunReader, writer: RunWriter | None = None) -> Journal:
    """The file's journal. With a ``writer``, new entries go to the file."""
    facts, protocol = file.header.facts, file.header.protocol
    with as_run_file_error(file.path):
        journal = Journal(
            file.journal_lines(),
            None if writer is None else writer.append,
            path=file.path,
            job_ids=facts.get("jobs", ()),
            seconds=float(facts.get("device_seconds", 0)),
        )
        drawn = dict(facts.get("drawn", {})) if journal.has_entries else {}
        if any(_drawn(protocol, stream) != checksum for stream, checksum in drawn.items()):
            raise other_circuits(file.path, file.header)
    return journal


def with_drawn(header: Header, chunks: Sequence[Chunk]) -> Header:
    """The header with a checksum of each stream's first settings.

    The journal has no settings: they are drawn again from the seed. An installation that drew
    others would pair the shots with the wrong ones.
    """
    drawn = {name: _drawn(header.protocol, name) for name in {chunk.stream for chunk in chunks}}
    return replace(header, facts={**header.facts, "drawn": drawn})


def _drawn(protocol: Protocol, stream: str) -> int:
    batch = protocol.draw(Chunk(stream, 0, 2, 1))
    arrays = schema.encode(protocol, stream, Record(batch, np.zeros((0, 0, 0), np.uint8)))
    # Another machine rounds a random rotation otherwise. Adding 0 turns −0 into 0.
    return schema.checksum(
        {name: a.round(3) + 0 if a.dtype.kind in "fc" else a for name, a in arrays.items()}
    )


def other_circuits(path: str, header: Header) -> RunFileError:
    return RunFileError(
        f"{path} cannot be resumed, because this installation would take other circuits. "
        "To finish it, install the versions that began it: "
        f"{header.facts.get('versions')}."
    )


def with_jobs(header: Header, journal: Journal) -> Header:
    """The header with what outlasts the journal: the jobs' ids and their device time."""
    facts = {"jobs": journal.job_ids, "device_seconds": journal.seconds}
    return replace(header, facts={**header.facts, **{k: v for k, v in facts.items() if v}})


class ReturnedShots:
    """The chunks that are done, and the circuits of the others that the journal has.

    Args:
        file: The run.
        done: Which chunks its datasets hold, if not those that it has marked.

    Attributes:
        journal: The file's.
        chunks: One for each of the ``records``: circuits with equally many shots, numbered anew.
    """

    def __init__(self, file: RunReader, done: Sequence[bool] | None = None) -> None:
        self._file, self.journal = file, journal_of(file)
        self._planned = list(zip(file.chunk_table.chunks, done or file.done, strict=True))
        self.chunks: list[Chunk] = []
        starts = Counter[str]()
        for chunk, is_done in self._planned:
            for size, shots in [(chunk.size, chunk.repetitions)] if is_done else self._cut(chunk):
                self.chunks.append(Chunk(chunk.stream, starts[chunk.stream], size, shots))
                starts[chunk.stream] += size

    @property
    def shots(self) -> int:
        return sum(chunk.shots for chunk in self.chunks)

    def records(self) -> Iterator[tuple[str, Record]]:
        protocol = self._file.header.protocol
        for number, (chunk, is_done) in enumerate(self._planned):
            if is_done:
                yield chunk.stream, self._file.record(number)
            elif self._cut(chunk):
                for piece in UnevenRecord(protocol.draw(chunk), self._bits(chunk)).pieces():
                    yield chunk.stream, piece

    def _cut(self, chunk: Chunk) -> list[tuple[int, int]]:
        """The circuits and the shots of each piece of a chunk that the journal has."""
        if not self.journal.has_entries:
            return []
        counts = (self.journal.shots(key, chunk.repetitions) for key in keys_of(chunk))
        return [(len(list(rows)), shots) for shots, rows in groupby(filter(None, counts))]

    def _bits(self, chunk: Chunk) -> list[np.ndarray]:
        n = self._file.header.protocol.n_qubits
        with as_run_file_error(self._file.path):
            return [self.journal.bits(key, chunk.repetitions, n) for key in keys_of(chunk)]


def finish_from_journal(writer: RunWriter, header: Header) -> None:
    """Replace the file by a finished one with all its shots, however many each circuit has."""
    with RunReader(writer.path) as file:
        shots = ReturnedShots(file)

        def records() -> Iterator[Record]:
            yield from (record for _, record in shots.records())
            file.close()  # Windows cannot replace an open file.

        writer.write_whole(with_jobs(header, shots.journal), shots.chunks, records())
