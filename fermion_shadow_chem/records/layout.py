"""Format 1 of the run file: which arrays hold a stream's records, and what they may contain.

docs/run-files.md describes the same for users. Names and types here are frozen: a change needs a
new format number, and a reader for both.
"""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fermion_shadow_chem.protocols.protocol import (
    TAILORED,
    TAILORED_CALIBRATION,
    UNIFORM,
    UNIFORM_CALIBRATION,
    Chunk,
    Protocol,
)
from fermion_shadow_chem.protocols.settings import (
    Batch,
    Orthogonals,
    Permutations,
    Rotations,
    Settings,
)
from fermion_shadow_chem.records.record import Record

SIGNATURE = "fermion-shadow-chem run"
VERSION = 1
#: A stream's number in the table of chunks is its place here.
STREAM_CODES = (UNIFORM, UNIFORM_CALIBRATION, TAILORED, TAILORED_CALIBRATION)
OUTCOMES = "outcomes"


def require(condition: object, complaint: str) -> None:
    """Stored data break the format. The reader adds the file's name to the complaint."""
    if not condition:
        raise ValueError(complaint)


def are_permutations(rows: np.ndarray) -> bool:
    return bool(np.all(np.sort(rows.astype(np.int32), axis=-1) == np.arange(rows.shape[-1])))


def are_orthogonal(matrices: np.ndarray) -> bool:
    if not np.all(np.abs(matrices) < 2):
        return False
    products = matrices @ matrices.swapaxes(-1, -2)
    return bool(np.all(np.abs(products - np.eye(matrices.shape[-1])) < 1e-8))


def checksum(arrays: Mapping[str, np.ndarray]) -> int:
    """The CRC-32 of the arrays' bytes, in the alphabetical order of their names."""
    value = 0
    for name in sorted(arrays):
        value = zlib.crc32(np.ascontiguousarray(arrays[name]).ravel().view(np.uint8).data, value)
    return value


def streams_of(protocol: Protocol) -> list[str]:
    """The streams that a run with this protocol can have."""
    tailored, per_term = protocol.ensemble == "tailored", protocol.mitigation == "per-term"
    paper = protocol.mitigation == "calibration"
    present = (
        True,
        per_term or (paper and not tailored),
        tailored,
        tailored and (paper or per_term),
    )
    return [name for name, has in zip(STREAM_CODES, present, strict=True) if has]


def columns(protocol: Protocol, stream: str) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Each dataset's type and the shape of a row. Outcomes have a row a shot, others a circuit."""
    n = protocol.n_qubits
    index = "u1" if 2 * n <= 256 else "<u2"
    result: dict[str, tuple[str, tuple[int, ...]]]
    if stream in (TAILORED, TAILORED_CALIBRATION):
        result = {"rotation": ("<u2", ()), "order": (index, (n,)), "paulis": ("u1", (n,))}
    elif protocol.ensemble == "haar":
        result = {"matrix": ("<f8", (2 * n, 2 * n))}
    else:
        result = {"permutation": (index, (2 * n,)), "negative": ("u1", (-(-2 * n // 8),))}
    if protocol.mitigation == "per-term" and stream in (UNIFORM_CALIBRATION, TAILORED_CALIBRATION):
        result["inputs"] = ("u1", (n,))
        if stream == UNIFORM_CALIBRATION:
            result["targets"] = ("<i2", (4,))
    return result | {OUTCOMES: ("u1", (-(-n // 8),))}


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each chunk of a run lies in the datasets."""

    protocol: Protocol
    chunks: tuple[Chunk, ...]

    @classmethod
    def from_table(cls, protocol: Protocol, table: np.ndarray) -> "Layout":
        require(table.ndim == 2 and table.shape[1] == 3, "its table of chunks has the wrong shape")
        starts, chunks = dict.fromkeys(streams_of(protocol), 0), []
        for code, size, repetitions in table.tolist():
            known = 0 <= code < len(STREAM_CODES) and STREAM_CODES[code] in starts
            require(known and size > 0 and repetitions >= 0, "a chunk does not fit its protocol")
            stream = STREAM_CODES[code]
            chunks.append(Chunk(stream, starts[stream], size, repetitions))
            starts[stream] += size
        return cls(protocol, tuple(chunks))

    def table(self) -> np.ndarray:
        rows = [(STREAM_CODES.index(c.stream), c.size, c.repetitions) for c in self.chunks]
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
        totals, firsts = dict.fromkeys(STREAM_CODES, 0), []
        for chunk in self.chunks:
            firsts.append(totals[chunk.stream])
            totals[chunk.stream] += chunk.shots
        return firsts


def encode(protocol: Protocol, stream: str, record: Record) -> dict[str, np.ndarray]:
    batch, settings = record.batch, record.batch.settings
    arrays = {OUTCOMES: _packed(record.bits.reshape(-1, protocol.n_qubits))}
    if isinstance(settings, Rotations):
        arrays |= {"rotation": settings.index, "order": settings.order, "paulis": settings.paulis}
    elif isinstance(settings, Orthogonals):
        arrays["matrix"] = settings.q
    else:
        arrays |= {"permutation": settings.permutation, "negative": _packed(settings.signs < 0)}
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
    elif chunk.stream in (UNIFORM_CALIBRATION, TAILORED_CALIBRATION):
        inputs = np.zeros((1, n), np.uint8)
    if targets is not None:
        a, b, c, d = targets.T
        rest = ((c == -1) & (d == -1)) | ((b < c) & (c < d))
        valid = np.all((a >= 0) & (a < b) & rest) and targets.max() < 2 * n
        require(valid, "a calibration target is not a monomial")
        targets = targets.astype(np.int16)
    bits = _unpacked(arrays[OUTCOMES], n).reshape(chunk.size, chunk.repetitions, n)
    return Record(Batch(_settings(protocol, arrays), chunk.repetitions, inputs, targets), bits)


def _settings(protocol: Protocol, arrays: Mapping[str, np.ndarray]) -> Settings:
    if "matrix" in arrays:
        require(are_orthogonal(arrays["matrix"]), "a setting is not an orthogonal matrix")
        return Orthogonals(arrays["matrix"].astype(float, copy=False))
    if "rotation" in arrays:
        assert protocol.design is not None
        orbitals, rotation, order = protocol.design.orbitals, arrays["rotation"], arrays["order"]
        require(rotation.max() < len(orbitals), "a setting names a rotation that the design lacks")
        require(are_permutations(order), "a setting's order of modes is not a permutation")
        require(arrays["paulis"].max() <= 3, "a setting has an unknown Pauli gate")
        index, order = rotation.astype(np.int16), order.astype(np.int16)
        return Rotations(orbitals, protocol.spin_modes, index, order, arrays["paulis"])
    permutation = arrays["permutation"]
    require(are_permutations(permutation), "a setting is not a permutation")
    if protocol.n_species > 1:
        species = np.repeat(protocol.species, 2).astype(np.uint8)
        require(np.all(species[permutation] == species), "a setting mixes the spins")
    negative = _unpacked(arrays["negative"], permutation.shape[1]).view(np.int8)
    return Permutations(permutation.astype(np.int16), 1 - 2 * negative)


def _packed(bits: np.ndarray) -> np.ndarray:
    # Packing whole bytes of one flat array is several times faster than packing short rows.
    width = -(-bits.shape[1] // 8)
    padded = np.zeros((len(bits), 8 * width), np.uint8)
    padded[:, : bits.shape[1]] = bits
    return np.packbits(padded).reshape(-1, width)


def _unpacked(packed: np.ndarray, count: int) -> np.ndarray:
    return np.ascontiguousarray(np.unpackbits(packed).reshape(-1, 8 * packed.shape[1])[:, :count])
