"""Read a run file, trusting nothing in it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO, Self

import h5py
import numpy as np

from fermion_shadow_chem.errors import RunFileError, TooLargeError
from fermion_shadow_chem.records import schema
from fermion_shadow_chem.records.checks import require
from fermion_shadow_chem.records.header import from_datasets
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.records.schema import ChunkTable
from fermion_shadow_chem.support.machine import require_memory

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_ORIGIN = "Run files come from 'shadowchem energy --out' and 'shadowchem ingest'."
# h5py turns the library's complaints about a damaged file into any of these.
_DAMAGE = (OSError, ValueError, KeyError, TypeError, RuntimeError, OverflowError)


@contextmanager
def as_run_file_error(path: object) -> Iterator[None]:
    """Turn what goes wrong with stored data into an error that names the file."""
    try:
        yield
    except TooLargeError:
        raise
    except _DAMAGE as error:
        cause = str(error).strip("\"'.")
        if "truncated file" in cause:
            raise RunFileError(
                f"{path} is truncated: it is shorter than when it was written. Copy it again, "
                "or save its whole chunks with 'shadowchem recover'."
            ) from error
        raise RunFileError(f"{path} is damaged: {cause}. Restore it from a copy.") from error


def hdf5_size(file: BinaryIO) -> int:
    """The length that the HDF5 data had when they were written, from their superblock."""
    file.seek(0)
    superblock = file.read(96)
    place = {0: 40, 1: 44}.get(superblock[len(_HDF5_MARK)], 28)
    return int.from_bytes(superblock[place : place + 8], "little")


class RunReader:
    """An open run file, as it stood when it was opened. A writer may be filling it meanwhile.

    Attributes:
        header, chunk_table: What was planned.
        done: For each chunk, whether its record is stored.
        finished: Whether the run came to its end.
        raw, hdf5: The file as bytes, and as h5py sees it.
        checksum: That of the header and the table of chunks.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        with ExitStack() as stack:
            self.hdf5 = self._open(stack)
            with as_run_file_error(self.path):
                self._check_format()
                self._read_plan()
                self.read_state()
            self._closing = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closing.close()

    def arrays(self, number: int) -> dict[str, np.ndarray]:
        """A finished chunk's rows of each dataset."""
        with as_run_file_error(self.path):
            arrays = {
                name: self._data[at][rows] for name, at, rows in self.chunk_table.places(number)
            }
            intact = schema.checksum(arrays) == self._checksums[number]
            require(intact, f"the shots of chunk {number} do not match their checksum")
        return arrays

    def record(self, number: int) -> Record:
        with as_run_file_error(self.path):
            chunk = self.chunk_table.chunks[number]
            return schema.decode(self.header.protocol, chunk, self.arrays(number))

    def records(self) -> Iterator[tuple[str, Record]]:
        """The stream and the record of every finished chunk, one at a time."""
        for number in np.flatnonzero(self.done).tolist():
            yield self.chunk_table.chunks[number].stream, self.record(number)

    def journal_lines(self) -> list[bytes]:
        """What follows the HDF5 data: the journal of a sampler's jobs, if there is one."""
        end = hdf5_size(self.raw)
        self.raw.seek(end)
        return self.raw.read().splitlines(keepends=True)

    def offsets(self) -> dict[str, int] | None:
        """Where each dataset's bytes begin, or None if another tool has repacked the file."""
        found = {path: data.id.get_offset() for path, data in self._data.items() if data.size}
        return None if None in found.values() else found

    def _open(self, stack: ExitStack) -> h5py.File:
        path = self.path
        try:
            if os.path.exists(path) and not os.path.isfile(path):
                raise RunFileError(f"{path} is a folder or a device, not a run file. {_ORIGIN}")
            # Through a file object, HDF5 neither takes locks nor shares caches with other openers.
            raw = self.raw = stack.enter_context(self.open_bytes())
            mark = raw.read(len(_HDF5_MARK))
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise RunFileError(f"Cannot read {path}: {reason}. Check the path.") from error
        if not mark:
            raise RunFileError(f"{path} is empty. {_ORIGIN}")
        if not _HDF5_MARK.startswith(mark):
            raise RunFileError(f"{path} is not a run file: it is not in HDF5 format. {_ORIGIN}")
        self._size = raw.seek(0, os.SEEK_END)
        with as_run_file_error(path):
            require(self._size >= 96, "truncated file")
            return stack.enter_context(h5py.File(raw, "r"))

    def open_bytes(self) -> BinaryIO:
        return open(self.path, "rb", buffering=0)

    def _check_format(self) -> None:
        attributes = self.hdf5.attrs
        signature = attributes.get("format")
        signature = signature.decode("latin-1") if isinstance(signature, bytes) else signature
        if not isinstance(signature, str) or signature != schema.SIGNATURE:
            raise RunFileError(f"{self.path} is an HDF5 file, but not a run file. {_ORIGIN}")
        version = attributes["format_version"]
        require(isinstance(version, np.integer) and version >= 1, "its format has no valid number")
        if version > schema.VERSION:
            raise RunFileError(
                f"{self.path} has the newer format {version}, and this release reads up to format "
                f"{schema.VERSION}. Upgrade fermion-shadow-chem."
            )

    def read_group(self, group: str) -> dict[str, np.ndarray]:
        """Every array below a group, by path."""
        paths = []

        def note(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                paths.append(item.name[1:])

        self.hdf5[group].visititems(note)
        return {path: self._whole(self._dataset(path)) for path in paths}

    def _read_plan(self) -> None:
        fixed = {path: self._whole(self._dataset(path)) for path in ("header", "chunks")}
        fixed |= self.read_group("protocol")
        if "protocol/reference" in fixed:  # A shadow of any state has no molecule.
            fixed |= self.read_group("molecule")
        self.checksum = schema.checksum(fixed)
        intact = self.checksum == int(self.hdf5.attrs["checksum"])
        require(intact, "its header, molecule or protocol does not match its checksum")
        self.header = from_datasets(fixed)
        require(fixed["chunks"].dtype == "<i8", "its table of chunks has the wrong type")
        self.chunk_table = ChunkTable.from_table(self.header.protocol, fixed["chunks"])

    def read_state(self) -> None:
        """Find the datasets of the shots, and read which chunks are done."""
        self._data = {}
        for path, (kind, shape) in self.chunk_table.datasets().items():
            data = self._data[path] = self._dataset(path)
            require((data.dtype, data.shape) == (kind, shape), f"{path} does not fit its chunks")
        most = max((chunk.shots for chunk in self.chunk_table.chunks), default=0)
        self._require_room(most * self.header.protocol.n_qubits)
        # A writer sets these in the opposite order, so each vouches for what is read after it.
        finished, done, self._checksums = (
            self._whole(self._data[name]) for name in ("finished", "done", "checksums")
        )
        consistent = finished[0] <= done.min(initial=1) and done.max(initial=0) <= 1
        require(consistent, "its marks of finished chunks contradict each other")
        self.finished, self.done = bool(finished[0]), done.astype(bool)

    def _dataset(self, path: str) -> h5py.Dataset:
        require(isinstance(self.hdf5.get(path, getlink=True), h5py.HardLink), f"it lacks {path}")
        data = self.hdf5[path]
        plain = isinstance(data, h5py.Dataset) and not (data.external or data.is_virtual)
        require(plain and data.shape is not None, f"{path} is not an array within this file")
        require(data.dtype.kind in "iufcS", f"{path} has the wrong type")
        # Compression, by a tool that repacked the file, gains no more than this.
        require(data.nbytes <= 1100 * self._size, f"{path} claims more data than the file holds")
        return data

    def _whole(self, data: h5py.Dataset) -> np.ndarray:
        self._require_room(data.nbytes)
        return np.asarray(data[...])

    def _require_room(self, n_bytes: int) -> None:
        require_memory(2.0 * n_bytes, f"A part of {self.path}", "Use a machine with more memory.")
