"""The manifest of exported circuits: which files to run, in which order and how often."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.protocols.streams import STREAMS
from fermion_shadow_chem.records.checks import require
from fermion_shadow_chem.records.header import entry
from fermion_shadow_chem.support.text import read_text

MANIFEST, SETTINGS, CIRCUITS = "manifest.json", "settings.h5", "circuits"
#: Every circuit is a file, and a job on a device.
MAX_CIRCUITS = 100_000
_SIGNATURE = "fermion-shadow-chem manifest"
_VERSION = 3
#: From this format on, a circuit may be several entries. Older releases would read only one.
_SPLIT_VERSION = 3
_MAX_BYTES = 10**8


@dataclass(frozen=True)
class Entry:
    """One file to run, which is circuit ``index`` of ``stream`` in the settings file.

    A circuit with more shots than a task may have is several entries.
    """

    name: str
    file: str
    stream: str
    index: int
    repetitions: int


def digest(entries: Sequence[Entry]) -> str:
    """The settings file keeps this, so that a changed or foreign manifest is noticed."""
    rows = [(item.name, item.stream, item.index, item.repetitions) for item in entries]
    return hashlib.sha256(json.dumps(rows).encode()).hexdigest()


def write_manifest(path: Path, summary: dict[str, Any], entries: Sequence[Entry]) -> None:
    """Write the lowest format that has these streams, for the sake of older releases."""
    version = max(STREAMS[item.stream].version for item in entries)
    if len({(item.stream, item.index) for item in entries}) < len(entries):
        version = max(version, _SPLIT_VERSION)
    document = {"format": _SIGNATURE, "format_version": version, **summary}
    head = json.dumps(document, indent=2).removesuffix("\n}")
    rows = ",\n".join(f"    {json.dumps(vars(item))}" for item in entries)
    path.write_text(f'{head},\n  "circuits": [\n{rows}\n  ]\n}}\n', encoding="ascii")


def read_manifest(given: str | os.PathLike[str]) -> tuple[Path, int, list[Entry]]:
    """The manifest's own path, its seed and its circuits, from the file or from its folder."""
    path = Path(given) / MANIFEST if os.path.isdir(given) else Path(given)
    text = read_text(path, _MAX_BYTES)
    try:
        document = json.loads(text)
        require(entry(document, "format", str) == _SIGNATURE, "it is of another kind")
        newer = (version := entry(document, "format_version", int)) > _VERSION
        require(not newer, f"it has the newer format {version}, so upgrade fermion-shadow-chem")
        entries = [
            Entry(
                *(entry(row, key, str) for key in ("name", "file", "stream")),
                *(entry(row, key, int) for key in ("index", "repetitions")),
            )
            for row in entry(document, "circuits", list)
        ]
        return path, entry(document, "seed", int), entries
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} cannot be read as a manifest: {error}. Give the folder that 'shadowchem "
            "export' wrote, and then the counts."
        ) from error
