"""Copy what is whole in a truncated or damaged run file into a readable one."""

import os
from collections.abc import Iterator

import numpy as np

from fermion_shadow_chem.errors import RunFileError
from fermion_shadow_chem.records.returned import ReturnedShots
from fermion_shadow_chem.records.salvage import SalvageReader
from fermion_shadow_chem.records.writer import RunWriter


def recover_run(path: str | os.PathLike[str], out: str | os.PathLike[str]) -> int:
    """Save the whole chunks of a run file that has lost its tail, or has damaged shots.

    The copy is an unfinished run: ``analyze`` reads it, and the call that began the run measures
    the rest. The damaged file stays as it is.

    Args:
        path: The damaged file. Its header, which comes first, must be intact.
        out: The file to write, which must not exist.

    Returns:
        The number of shots that were saved, with those in the journal of a sampler's jobs.

    Raises:
        RunFileError: The header is lost, no chunk is whole, or ``out`` exists.

    Example:
        >>> import pathlib, tempfile
        >>> import fermion_shadow_chem as fsc
        >>> path = pathlib.Path(tempfile.mkdtemp(), "run.h5")
        >>> _ = fsc.estimate_energy("h2", ensemble="clifford", seed=1, out=path)
        >>> _ = path.write_bytes(path.read_bytes()[:-1000])
        >>> fsc.recover_run(path, path.with_name("whole.h5"))
        150000
    """
    with RunWriter(out) as writer, _open(path) as reader:
        if writer.occupied:
            raise RunFileError(f"{writer.path} exists, and was left as it is. Choose another path.")
        chunks, whole = reader.chunk_table.chunks, [False] * len(reader.chunk_table.chunks)

        def counted() -> Iterator[tuple[int, dict[str, np.ndarray]]]:
            for number, arrays in reader.whole_chunks():
                whole[number] = True
                yield number, arrays
            if not ReturnedShots(reader, whole).shots:
                raise RunFileError(f"{reader.path} holds no whole chunk. Restore it from a copy.")

        writer.write_chunks(reader.header, chunks, counted())
        writer.append(b"".join(reader.journal_lines()))
        return ReturnedShots(reader, whole).shots


def _open(path: str | os.PathLike[str]) -> SalvageReader:
    try:
        return SalvageReader(path)
    except RunFileError as error:
        if "is damaged" not in str(error) and "is truncated" not in str(error):
            raise
        raise RunFileError(
            f"{os.fspath(path)} has lost its header, molecule or protocol, without which its shots "
            "mean nothing. Restore it from a copy."
        ) from error
