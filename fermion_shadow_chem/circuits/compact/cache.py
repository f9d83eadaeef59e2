"""The outcome of a search, kept in the cache folder."""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from fermion_shadow_chem.circuits.compact.ansatz import Ansatz, Gate
from fermion_shadow_chem.support.machine import cache_folder


def entry_path(options: tuple, *arrays: np.ndarray) -> Path:
    """The file for these inputs and for this version of the search."""
    digest = hashlib.sha256(repr(options).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    for array in arrays:
        digest.update(np.ascontiguousarray(array + 0.0).tobytes())
    return cache_folder() / "circuits" / f"{digest.hexdigest()[:32]}.txt"


def read(path: Path) -> tuple[Ansatz, float, float] | None:
    """An ansatz, the exact energy and the error, unless the file is missing or damaged."""
    with suppress(OSError, ValueError):
        checksum, text = path.read_text("ascii").split("\n")
        if checksum == _checksum(path, text):
            filling, gates, rotation, exact, error = json.loads(text)
            ansatz = Ansatz(tuple(filling), tuple(Gate(*g) for g in gates), np.array(rotation))
            return ansatz, exact, error
    return None


def write(path: Path, ansatz: Ansatz, exact: float, error: float) -> None:
    """Store an entry whole, or not at all."""
    text = json.dumps([ansatz.filling, ansatz.gates, ansatz.rotation.tolist(), exact, error])
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
            file.write(f"{_checksum(path, text)}\n{text}")
        os.replace(file.name, path)


def _checksum(path: Path, text: str) -> str:
    return hashlib.sha256((path.name + text).encode()).hexdigest()
