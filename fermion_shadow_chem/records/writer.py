"""Write a run file so that it is whole at every moment.

A file only ever gets its shape by an atomic rename. After that, bytes of arrays are overwritten in
place: a chunk's data and checksum first, and its mark in ``done`` once those are on the disk.
The journal of a sampler's jobs is appended.
"""

import errno
import os
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from fermion_shadow_chem.errors import RunFileError
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records import schema
from fermion_shadow_chem.records.header import Header, to_datasets
from fermion_shadow_chem.records.image import Image, empty_file, smallest_first
from fermion_shadow_chem.records.lock import take_lock
from fermion_shadow_chem.records.reader import RunReader
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.records.schema import ChunkTable

_SECONDS_BETWEEN_SYNCS = 0.25
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
_READ_WRITE = os.O_RDWR | getattr(os, "O_BINARY", 0)


class RunWriter:
    """The sole right to write one path. Nothing there changes before ``lay_out`` or ``save``."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        self._descriptor: int | None = None
        self._unmarked: list[int] = []
        self._synced = -np.inf
        with ExitStack() as stack, self._writing():
            self._target = Path(os.path.realpath(path))
            if self._target.exists() and not self._target.is_file():
                raise RunFileError(f"{path} is a folder or a device. Name a file, such as run.h5.")
            # The lock is on a file of its own, because HDF5's readers lock the run file itself.
            lock, self._draft = (
                self._target.with_name(f".{self._target.name}.{end}") for end in ("lock", "draft")
            )
            if not take_lock(lock, stack):
                raise RunFileError(
                    f"Another run is writing {self.path}. Wait for it, or choose another path; "
                    "'shadowchem analyze' shows what it has so far."
                )
            with suppress(OSError):
                self._draft.unlink()
            self._unlocking = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            self._release()
        except RunFileError:
            if kind is None:
                raise
        finally:
            self._unlocking.close()

    @property
    def occupied(self) -> bool:
        """Whether the path holds anything that writing would destroy."""
        return self._target.exists() and self._target.stat().st_size > 0

    def require_writable(self) -> None:
        """A rename would replace a read-only file, which its owner meant to keep."""
        if self._target.exists() and not os.access(self._target, os.W_OK):
            raise RunFileError(f"{self.path} is read-only. Allow writing, or choose another path.")

    def lay_out(self, header: Header, chunks: Sequence[Chunk], *, keep: bool = False) -> None:
        """Replace the file by one with room for ``chunks``, and with the old shots if ``keep``."""
        with self._draft_of(header, chunks):
            if keep:
                with RunReader(self.path) as old:
                    for number in np.flatnonzero(old.done).tolist():
                        self._store(number, old.arrays(number))
                    if not old.done.all():
                        self.append(b"".join(old.journal_lines()))

    def write_chunks(
        self,
        header: Header,
        chunks: Sequence[Chunk],
        arrays: Iterable[tuple[int, Mapping[str, np.ndarray]]],
    ) -> None:
        """Replace the file by an unfinished one with the arrays of the numbered chunks."""
        with self._draft_of(header, chunks):
            for number, values in arrays:
                self._store(number, values)

    def write_whole(
        self, header: Header, chunks: Sequence[Chunk], records: Iterator[Record]
    ) -> None:
        """Replace the file by a finished one, or leave it as it is."""
        with self._draft_of(header, chunks):
            for number, (chunk, record) in enumerate(zip(chunks, records, strict=True)):
                self._store(number, schema.encode(header.protocol, chunk.stream, record))
            self.finish()

    def reopen(self, reader: RunReader) -> None:
        """Go on filling the file that ``reader`` has open."""
        offsets = reader.offsets()
        if offsets is None:
            self.lay_out(reader.header, reader.chunk_table.chunks, keep=True)
            return
        with self._writing():
            self._descriptor = os.open(self._target, _READ_WRITE)
        self._chunk_table, self._offsets = reader.chunk_table, offsets

    def save(self, number: int, record: Record, *, sync_now: bool) -> None:
        """Store a chunk. Unless ``sync_now``, it counts as done only from the next sync."""
        stream = self._chunk_table.chunks[number].stream
        with self._writing():
            self._store(number, schema.encode(self._chunk_table.protocol, stream, record))
            if sync_now or time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:
                self._mark()

    def append(self, line: bytes) -> None:
        """Put a line of the journal on the disk, after all else in the file."""
        assert self._descriptor is not None
        with self._writing():
            self._put(os.fstat(self._descriptor).st_size, line)
            self._sync()

    def finish(self) -> None:
        with self._writing():
            self._mark()
            self._put(self._offsets["finished"], b"\1")
            self._sync()

    @contextmanager
    def _draft_of(self, header: Header, chunks: Sequence[Chunk]) -> Iterator[None]:
        self._release()
        self.require_writable()
        self._chunk_table = ChunkTable(header.protocol, tuple(chunks))
        fixed = to_datasets(header) | {"chunks": self._chunk_table.table()}
        image = empty_file(
            fixed, smallest_first(self._chunk_table.datasets()), schema.version(header.protocol)
        )
        self._offsets = image.offsets
        with self._writing(f", which needs {image.size / 1e6:,.1f} MB"):
            try:
                self._descriptor = os.open(self._draft, _READ_WRITE | os.O_CREAT | os.O_EXCL, 0o666)
                self._reserve(self._descriptor, image)
                yield
                self._mark()
                with suppress(OSError):
                    shutil.copymode(self._target, self._draft)
                self._release()  # Windows cannot rename an open file.
                os.replace(self._draft, self._target)
                self._descriptor = os.open(self._target, _READ_WRITE)
            except BaseException:
                self._unmarked.clear()
                self._release()
                self._draft.unlink(missing_ok=True)
                raise
        with suppress(OSError):  # Not every file system lets a folder be synced.
            folder = os.open(self._target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _reserve(self, descriptor: int, image: Image) -> None:
        """Claim the space now, so that a full disk shows before the shots are taken."""
        # Asking for too much would fill the disk for everyone, if only for a moment.
        disk = shutil.disk_usage(self._target.parent)
        if disk.total and image.size > disk.free:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        os.ftruncate(descriptor, image.size)
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(descriptor, 0, image.size)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
        for offset, piece in image.pieces:
            self._put(offset, piece)

    def _store(self, number: int, arrays: Mapping[str, np.ndarray]) -> None:
        for name, path, rows in self._chunk_table.places(number):
            values = arrays[name]
            assert len(values) == rows.stop - rows.start
            if values.size:
                self._put(self._offsets[path] + rows.start * values[:1].nbytes, values.data)
        value = schema.checksum(arrays).to_bytes(4, "little")
        self._put(self._offsets["checksums"] + 4 * number, value)
        self._unmarked.append(number)

    def _mark(self) -> None:
        self._sync()
        if self._unmarked:
            for number in self._unmarked:
                self._put(self._offsets["done"] + number, b"\1")
            self._sync()
            self._unmarked.clear()
            self._synced = time.monotonic()

    def _put(self, offset: int, data: Any) -> None:
        assert self._descriptor is not None
        rest = memoryview(data).cast("B")
        while rest:
            written = _write_at(self._descriptor, rest, offset)
            rest, offset = rest[written:], offset + written

    def _sync(self) -> None:
        assert self._descriptor is not None
        os.fsync(self._descriptor)

    def _release(self) -> None:
        if self._descriptor is None:
            return
        with self._writing():
            try:
                if self._unmarked:
                    self._mark()
            finally:
                descriptor, self._descriptor = self._descriptor, None
                os.close(descriptor)

    @contextmanager
    def _writing(self, detail: str = "") -> Iterator[None]:
        try:
            yield
        except OSError as error:
            remedy = "Check that its folder exists and is writable."
            if error.errno in _NO_SPACE:
                remedy = "What was saved is intact. Make room, and repeat the command to go on."
            raise RunFileError(
                f"Cannot write {self.path}{detail}: {error.strerror or error}. {remedy}"
            ) from error


def _write_at(descriptor: int, data: memoryview, offset: int) -> int:
    if hasattr(os, "pwrite"):
        return os.pwrite(descriptor, data, offset)
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.write(descriptor, data)
