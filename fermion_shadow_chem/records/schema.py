"""The format of the run file: which arrays hold a stream's records, and what they may contain.

docs/development.md describes the same for users. Names and types here are frozen: a change needs a
new format number, and a reader for both.
"""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import (
    Batch,
)
from fermion_shadow_chem.protocols.streams import (
    STREAMS,
    Chunk,
)
from fermion_shadow_chem.records.checks import require
from fermion_shadow_chem.records.codecs import CODECS, Codec, packed, unpacked
from fermion_shadow_chem.records.record import Record

SIGNATURE = "fermion-shadow-chem run"
#: The newest format.
VERSION = 3
OUTCOMES = "outcomes"


def checksum(arrays: Mapping[str, np.ndarray]) -> int:
    """The CRC-32 of the arrays' bytes, in the alphabetical order of their names."""
    value = 0
    for name in sorted(arrays):
        value = zlib.crc32(np.ascontiguousarray(arrays[name]).ravel().view(np.uint8).data, value)
    return value


def version(protocol: Protocol) -> int:
    """The oldest format that holds such a run, so that earlier releases open all they can."""
    large = protocol.design is not None and protocol.design.is_large
    if protocol.reference is None:  # It has no molecule.
        return 3
    return max(1 + large, *(STREAMS[name].version for name in protocol.streams))


def columns(protocol: Protocol, stream: str) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Each dataset's type and the shape of a row. Outcomes have a row a shot, others a circuit."""
    n = protocol.n_qubits
    fields = {"inputs": ("u1", (n,)), "targets": ("<i2", (4,))}
    stored = {name: fields[name] for name in protocol.mitigation.stored_fields(stream)}
    return _codec(protocol, stream).columns(n) | stored | {OUTCOMES: ("u1", (-(-n // 8),))}


def _codec(protocol: Protocol, stream: str) -> Codec:
    return CODECS[STREAMS[stream].settings or protocol.ensemble.settings]


@dataclass(frozen=True, eq=False)
class ChunkTable:
    """Where each chunk of a run lies in the datasets."""

    protocol: Protocol
    chunks: tuple[Chunk, ...]

    @classmethod
    def from_table(cls, protocol: Protocol, table: np.ndarray) -> "ChunkTable":
        require(table.ndim == 2 and table.shape[1] == 3, "its table of chunks has the wrong shape")
        starts, chunks = dict.fromkeys(protocol.streams, 0), []
        names = {STREAMS[name].code: name for name in starts}
        for code, size, repetitions in table.tolist():
            known = code in names
            require(known and size > 0 and repetitions >= 0, "a chunk does not fit its protocol")
            stream = names[code]
            chunks.append(Chunk(stream, starts[stream], size, repetitions))
            starts[stream] += size
        return cls(protocol, tuple(chunks))

    def table(self) -> np.ndarray:
        rows = [(STREAMS[c.stream].code, c.size, c.repetitions) for c in self.chunks]
        return np.array(rows, "<i8").reshape(-1, 3)

    def datasets(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """The type and shape of everything that is filled in while shots come, by path."""
        count = len(self.chunks)
        result = {
            "finished": ("u1", (1,)),
            "done": ("u1", (count,)),
            "checksums": ("<u4", (count,)),
        }
        shapes: dict[str, tuple[str, tuple[int, ...]]] = dict(result)
        for stream in dict.fromkeys(chunk.stream for chunk in self.chunks):
            own = [chunk for chunk in self.chunks if chunk.stream == stream]
            for name, (kind, row) in columns(self.protocol, stream).items():
                rows = sum(chunk.shots if name == OUTCOMES else chunk.size for chunk in own)
                shapes[f"streams/{stream}/{name}"] = (kind, (rows, *row))
        return shapes

    def places(self, number: int) -> Iterable[tuple[str, str, slice]]:
        """The name, the path and the rows of each of a chunk's arrays."""
        chunk, first = self.chunks[number], self._first_shots[number]
        for name in columns(self.protocol, chunk.stream):
            start, count = (first, chunk.shots) if name == OUTCOMES else (chunk.start, chunk.size)
            yield name, f"streams/{chunk.stream}/{name}", slice(start, start + count)

    @cached_property
    def _first_shots(self) -> list[int]:
        totals, firsts = dict.fromkeys(STREAMS, 0), []
        for chunk in self.chunks:
            firsts.append(totals[chunk.stream])
            totals[chunk.stream] += chunk.shots
        return firsts


def encode(protocol: Protocol, stream: str, record: Record) -> dict[str, np.ndarray]:
    batch, settings = record.batch, record.batch.settings
    arrays = {OUTCOMES: packed(record.bits.reshape(-1, protocol.n_qubits))}
    arrays |= _codec(protocol, stream).encode(settings)
    if batch.inputs is not None:
        arrays["inputs"] = np.broadcast_to(batch.inputs, (len(settings), protocol.n_qubits))
    if batch.targets is not None:
        arrays["targets"] = batch.targets
    return {
        name: np.ascontiguousarray(arrays[name], kind)
        for name, (kind, _) in columns(protocol, stream).items()
    }


def decode(protocol: Protocol, chunk: Chunk, arrays: Mapping[str, np.ndarray]) -> Record:
    """The inverse of ``encode``. Compiled kernels trust their indices, so all are checked here."""
    n = protocol.n_qubits
    inputs, targets = arrays.get("inputs"), arrays.get("targets")
    if inputs is not None:
        require(inputs.max() <= 3, "an input state has an unknown code")
    elif STREAMS[chunk.stream].calibrates:
        inputs = np.zeros((1, n), np.uint8)
    if targets is not None:
        a, b, c, d = targets.T
        rest = ((c == -1) & (d == -1)) | ((b < c) & (c < d))
        valid = np.all((a >= 0) & (a < b) & rest) and targets.max() < 2 * n
        require(valid, "a calibration target is not a monomial")
        targets = targets.astype(np.int16)
    bits = unpacked(arrays[OUTCOMES], n).reshape(chunk.size, chunk.repetitions, n)
    settings = _codec(protocol, chunk.stream).decode(protocol, arrays)
    return Record(Batch(settings, chunk.repetitions, inputs, targets), bits)
