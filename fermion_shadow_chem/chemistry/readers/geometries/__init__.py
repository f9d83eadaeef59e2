"""Geometries from text. The format is told from the content, never from a file's name.

Every line and column is understood, known to be harmless, or reported.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from fermion_shadow_chem.chemistry.geometry import Geometry, find_atom
from fermion_shadow_chem.chemistry.readers.fields import rows_of
from fermion_shadow_chem.chemistry.readers.geometries import (
    gaussian,
    molfile,
    mopac,
    orca,
    pdb,
    psi4,
    qchem,
    turbomole,
    unread,
    xyz,
)
from fermion_shadow_chem.chemistry.readers.geometries.cartesian import is_atom
from fermion_shadow_chem.chemistry.readers.geometries.xyz import MAX_CHARACTERS
from fermion_shadow_chem.errors import InputError, TooLargeError

__all__ = ["MAX_CHARACTERS", "parse_frames", "parse_string"]

_Reader = Callable[[list[str]], list[Geometry]]


def parse_frames(
    text: str, origin: str, *, folder: Path | None = None, inline: bool = False
) -> list[Geometry]:
    """Every geometry in the text.

    ``origin`` names it in messages, and ``folder`` holds any file that it refers to. In ``inline``
    text, ";" may stand for a line end.
    """
    if len(text) > MAX_CHARACTERS:
        raise TooLargeError(
            f"{origin} is not an FCIDUMP, and is past the limit of {MAX_CHARACTERS // 10**6} MB "
            "for geometries. Keep only the frames that you need."
        )
    try:
        return _frames(text, folder, inline)
    except InputError as error:
        raise type(error)(f"{origin}: {error}") from None


def parse_string(source: str, origin: str) -> list[Geometry]:
    """Every geometry in a Python string: a few atoms, or the text of a whole file."""
    text = source.replace("\r\n", "\n").replace("\r", "\n").removeprefix("\ufeff")
    return parse_frames(text, origin, inline=re.match(r"\s*[0-9]+[ \t]*\n", text) is None)


def _frames(text: str, folder: Path | None, inline: bool) -> list[Geometry]:
    lines = text.split("\n")
    if xyz.starts_as_xyz(lines) and not molfile.is_molfile(lines[:8]):
        return xyz.read_xyz(lines)
    if message := unread.lookalike_message(text):
        raise InputError(message)
    if molfile.is_molfile(lines):
        return molfile.read_molfile(lines)
    inputs: list[tuple[Callable[[list[str]], bool], _Reader]] = [
        (qchem.is_qchem, qchem.read_qchem),
        (turbomole.is_turbomole, turbomole.read_turbomole),
        (orca.is_orca, partial(orca.read_orca, folder=folder)),
        (psi4.is_psi4, psi4.read_psi4),
        (gaussian.is_gaussian, gaussian.read_gaussian),
        (mopac.is_mopac, mopac.read_mopac),
    ]
    for fits, read in inputs:
        if fits(lines):
            return _without_repeats(read(lines))
    if pdb.is_pdb(lines):
        return pdb.read_pdb(lines)
    try:
        return xyz.read_xyz(re.split("[\n;]", text) if inline else lines, inline=inline)
    except InputError as error:
        if message := unread.other_format_message(text):
            raise InputError(message) from None
        top = rows_of(lines[:10])
        if inline or not top or any(is_atom(row.fields) or find_atom(row.fields[0]) for row in top):
            raise
        raise InputError(f"{error} {unread.FORMATS}") from None


def _without_repeats(frames: list[Geometry]) -> list[Geometry]:
    """Several jobs on one molecule count as one geometry."""
    kinds = {(f.symbols, f.coordinates.tobytes(), f.charge, f.multiplicity, f.unit) for f in frames}
    return frames[:1] if len(kinds) == 1 else frames
