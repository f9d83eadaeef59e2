"""Find the whole chunks of a run file that has lost its tail, or has damaged shots.

HDF5's tables of names may be lost too. But the writer makes the datasets in a known order, and a
chunk counts only if the bytes found for it match its checksum.
"""

import io
import math
import mmap
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, BinaryIO, cast

import h5py
import numpy as np

from fermion_shadow_chem.records import schema
from fermion_shadow_chem.records.image import smallest_first
from fermion_shadow_chem.records.reader import RunReader, hdf5_size
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.support.machine import require_memory

_OBJECT_MARK = b"OHDR"
# Files of release 0.1.0 keep these names in their last bytes. The last two need a geometry.
_MOLECULE = (
    "format",
    "constant",
    "one_body",
    "two_body",
    "spin_free",
    "unrestricted",
    "hf_modes",
    "root",
    "n_core",
    "coefficients",
    "stationary_energy",
)


class SalvageReader(RunReader):
    """A reader that needs only the header, the molecule and the protocol to be intact."""

    def open_bytes(self) -> BinaryIO:
        return cast(BinaryIO, _ZeroPadded(self.path))

    def read_group(self, group: str) -> dict[str, np.ndarray]:
        with suppress(RuntimeError, KeyError):
            return super().read_group(group)
        named = [self.hdf5[path] for path in ("header", "chunks", *super().read_group("protocol"))]
        fixed = self._datasets[: self._datasets.index(self.hdf5["finished"])]
        found = [data[...] for data in fixed if data not in named]
        names = _MOLECULE[: len(found)]
        # They come in that order or alphabetically. The header's checksum confirms the choice.
        ordered = names if found and found[0].dtype.kind == "i" else sorted(names)
        return {f"{group}/{name}": values for name, values in zip(ordered, found, strict=True)}

    def read_state(self) -> None:
        shapes = self.chunk_table.datasets()
        found = self._datasets[self._datasets.index(self.hdf5["finished"]) :]
        self._placements = []
        # Some files have their datasets in the schema's own order.
        for order in (smallest_first(shapes), shapes):
            offsets = {
                path: data.id.get_offset()
                for path, data in zip(order, found, strict=False)
                if (data.dtype, data.shape) == shapes[path]
            }
            self._placements.append(_Placement(self.raw, shapes, offsets))

    @cached_property
    def _datasets(self) -> list[h5py.Dataset]:
        """The datasets that are left, in the order of their writing, without their names."""
        with mmap.mmap(self.raw.fileno(), 0, access=mmap.ACCESS_READ) as content:
            addresses = [found.start() for found in re.finditer(_OBJECT_MARK, content)]
        objects = []
        for reference in _references(addresses):
            with suppress(ValueError, KeyError, RuntimeError, OSError):  # Cut, or a chance match.
                objects.append(self.hdf5[reference])
        return [item for item in objects if isinstance(item, h5py.Dataset)]

    def whole_chunks(self) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        """The number and the arrays of each chunk that is still there."""
        for number in range(len(self.chunk_table.chunks)):
            for placement in self._placements:
                if (arrays := self._whole_chunk(number, placement)) is not None:
                    yield number, arrays
                    break

    def _whole_chunk(self, number: int, placement: "_Placement") -> dict[str, np.ndarray] | None:
        done, checksum = (
            placement.rows(path, slice(number, number + 1))[0] for path in ("done", "checksums")
        )
        if done != 1:
            return None
        arrays = {
            name: placement.rows(at, rows) for name, at, rows in self.chunk_table.places(number)
        }
        if schema.checksum(arrays) == checksum:
            return arrays
        # Settings follow from the seed, so the outcomes alone may be enough.
        protocol, chunk = self.header.protocol, self.chunk_table.chunks[number]
        blank = Record(protocol.draw(chunk), np.zeros((0, 0, protocol.n_qubits), np.uint8))
        redrawn = schema.encode(protocol, chunk.stream, blank)
        redrawn[schema.OUTCOMES] = arrays[schema.OUTCOMES]
        return redrawn if schema.checksum(redrawn) == checksum else None


def _references(addresses: list[int]) -> np.ndarray:
    """An HDF5 reference is an object's address, but h5py makes one only by reading it."""
    with h5py.File(io.BytesIO(), "w") as file:
        data = file.create_dataset("references", (len(addresses),), h5py.ref_dtype)
        values = np.array(addresses, np.uint64)
        data.id.write(h5py.h5s.ALL, h5py.h5s.ALL, values, mtype=h5py.h5t.STD_REF_OBJ)
        return data[...]


@dataclass(frozen=True)
class _Placement:
    """Datasets at given offsets of a file. One that has none reads as zeros."""

    file: BinaryIO
    shapes: Mapping[str, tuple[str, tuple[int, ...]]]
    offsets: Mapping[str, int]

    def rows(self, path: str, rows: slice) -> np.ndarray:
        kind, (_, *row) = self.shapes[path]
        row_bytes = np.dtype(kind).itemsize * math.prod(row)
        count = rows.stop - rows.start
        require_memory(8.0 * count * row_bytes, "A chunk", "Use a machine with more memory.")
        values = np.zeros((count, *row), kind)
        if values.size and path in self.offsets:
            self.file.seek(self.offsets[path] + rows.start * row_bytes)
            self.file.readinto(values.data)  # type: ignore[attr-defined]
        return values


class _ZeroPadded(io.FileIO):
    """A file that reads as zeros from its real end to the end that HDF5 expects."""

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            size = super().seek(0, io.SEEK_END)
            return super().seek(max(size, hdf5_size(self) if size >= 96 else 0) + offset)
        return super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        found = super().readinto(view) or 0
        view[found:] = bytes(len(view) - found)
        self.seek(len(view) - found, io.SEEK_CUR)
        return len(view)
