"""A folder of run files that belong together: the points of a scan, or orbital rounds."""

import json
import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from fermion_shadow_chem.backends.jobs.allowance import Allowance
from fermion_shadow_chem.errors import RunFileError, ShadowWarning
from fermion_shadow_chem.records.reader import RunReader
from fermion_shadow_chem.records.returned import journal_of
from fermion_shadow_chem.runs.saving import KEPT, OtherRunError

_INDEX = "series.json"
_OURS = re.compile(r"(point|round)-\d{3,}\.h5")
_T = TypeVar("_T")


class RunFolder:
    """Opens the folder, and keeps the seed from which those of its runs follow.

    Args:
        path: It is made if it does not exist.
        seed: The user's, or a new one.
        seeded: Whether it is the user's. If not, that of the runs in the folder holds.
        overwrite: Replace the runs, unless they are those of this series, unfinished.

    Attributes:
        seed: The one to use.
    """

    def __init__(
        self, path: str | os.PathLike[str], seed: int, *, seeded: bool, overwrite: bool
    ) -> None:
        self.path, self._overwrite = Path(path), overwrite
        try:
            self.path.mkdir(exist_ok=True)
            stored, finished = self._read() if _files(self.path) else (None, False)
            differs = seeded and stored not in (None, seed)
            if differs and not overwrite:
                raise OtherRunError(f"{path} holds runs of the seed {stored}, not {seed}. {KEPT}")
            if overwrite and (differs or finished):
                for file in _files(self.path):
                    file.unlink()
                stored, finished = None, False
            self.seed = seed if stored is None else stored
            if stored is None:
                self._write(finished=False)
        except OSError as error:
            raise RunFileError(
                f"Cannot keep run files in {path}: {error.strerror or error}. Name a folder that "
                "can be written."
            ) from error

    def file(self, kind: str, number: int) -> Path:
        return self.path / f"{kind}-{number:03}.h5"

    def run(self, measure: Callable[..., _T], out: Path) -> _T:
        """``measure(out=out)``: it measures, resumes, or reads a finished run back."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* already holds this run", ShadowWarning)
            try:
                return measure(out=out)
            except OtherRunError:
                if not self._overwrite:
                    raise
                return measure(out=out, overwrite=True)

    def finish(self) -> None:
        with suppress(OSError):  # A finished series can be read from a folder that is read-only.
            self._write(finished=True)

    def _read(self) -> tuple[int | None, bool]:
        try:
            index: Any = json.loads((self.path / _INDEX).read_bytes())
            return int(index["seed"]), bool(index["finished"])
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            return None, False  # The runs themselves then show whether the seed is theirs.

    def _write(self, *, finished: bool) -> None:
        draft = self.path / f".{_INDEX}.draft"
        draft.write_text(json.dumps({"seed": self.seed, "finished": finished}), encoding="ascii")
        draft.replace(self.path / _INDEX)


def charge(folder: Path, allowance: Allowance | None) -> None:
    """Count the device time of every run in a folder, also of those that are only read back."""
    if allowance is not None:
        for path in _files(folder):
            with suppress(RunFileError), RunReader(path) as file:
                allowance.count(journal_of(file))


def rounds_folder(out: str | os.PathLike[str]) -> Path:
    """Where the orbital rounds before the run in ``out`` are kept."""
    return Path(f"{os.fspath(out).removesuffix('.h5')}.rounds")


def _files(folder: Path) -> list[Path]:
    """The runs in the folder, with the orbital rounds of its points."""
    found = [*folder.glob("*.h5"), *folder.glob("point-*.rounds/*.h5")]
    return sorted(path for path in found if _OURS.fullmatch(path.name))
