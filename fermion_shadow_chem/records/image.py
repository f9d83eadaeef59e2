"""The bytes of an empty run file, worked out in memory.

HDF5 leaves a file unreadable if it is stopped while changing its own tables, and may crash when
a disk fills. So it never writes to a disk here: it only says which bytes belong where.
"""

import io
import math
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from fermion_shadow_chem.records import schema
from fermion_shadow_chem.support.interrupts import held_interrupts

#: The type and shape of datasets, by path.
Shapes = Mapping[str, tuple[str, tuple[int, ...]]]


class Image(io.RawIOBase):
    """A sparse file: ``size`` bytes that are zero apart from the ``pieces``, applied in order."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._position = 0
        self.offsets: dict[str, int] = {}

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        piece = bytes(data)
        self.pieces.append((self._position, piece))
        self._position += len(piece)
        self.size = max(self.size, self._position)
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        view[:] = bytes(len(view))
        for offset, piece in self.pieces:
            low, high = max(offset, start), min(offset + len(piece), start + len(view))
            if low < high:
                view[low - start : high - start] = piece[low - offset : high - offset]
        self._position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


def smallest_first(reserved: Shapes) -> Shapes:
    """The order in which a file that loses its tail keeps its marks and most of its streams."""

    def rank(path: str) -> int:
        kind, shape = reserved[path]
        return np.dtype(kind).itemsize * math.prod(shape) if path.startswith("streams/") else -1

    return {path: reserved[path] for path in sorted(reserved, key=rank)}


def empty_file(fixed: Mapping[str, np.ndarray], reserved: Shapes, version: int) -> Image:
    """A file that holds the ``fixed`` arrays, with contiguous room for the ``reserved`` ones."""
    image = Image()
    # The structures of HDF5 1.8 have checksums, and no flag that says "open for writing".
    with held_interrupts(), h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs["format"] = np.bytes_(schema.SIGNATURE)
        file.attrs["format_version"] = np.int64(version)
        file.attrs["checksum"] = np.uint32(schema.checksum(fixed))
        for path, values in sorted(fixed.items()):
            file.create_dataset(path, data=values)
        # HDF5 would otherwise put some of their names last, where a cut file loses them.
        file.flush()
        for path, (kind, shape) in reserved.items():
            creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            data = file.create_dataset(path, shape, kind, dcpl=creation)
            if data.size:
                image.offsets[path] = data.id.get_offset()
    return image
