"""Turbomole's ``coord`` file, with the charge and spin that Turbomole and xtb add to it."""

import re

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import Geometry
from fermion_shadow_chem.chemistry.readers.fields import Row, number, rows_of
from fermion_shadow_chem.chemistry.readers.geometries.block import scanned
from fermion_shadow_chem.chemistry.readers.geometries.statements import (
    PERIODIC,
    Statements,
    unit_of,
    warn_of_skipped,
)

_HARMLESS = ("$title", "$symmetry", "$user-defined", "$intdef", "$redundant", "$fix", "$constrain")
_CELL = ("$periodic", "$lattice", "$cell")


def is_turbomole(lines: list[str]) -> bool:
    return any(re.match(r"\s*\$coord\b", line, re.IGNORECASE) for line in lines)


def read_turbomole(lines: list[str]) -> list[Geometry]:
    blocks: list[tuple[list[Row], Statements]] = []
    stated, group, skipped = Statements(), "", []
    for row in rows_of(lines):
        word = row.fields[0].lower()
        group = word if word.startswith("$") else group
        if word == "$coord":
            stated = Statements() if blocks else stated
            stated.state(unit=_unit(row))
            blocks.append(([], stated))
        elif group == "$coord":
            blocks[-1][0].append(_atom(row))
        elif group in _CELL:
            if word == group and row.fields[1:] != ["0"]:
                warn(PERIODIC)
        elif group not in _HARMLESS and not stated.read_line(row):
            skipped.append(row)
    warn_of_skipped(skipped)
    return [frame for atoms, stated in blocks for frame in scanned(atoms, {}, stated)]


def _unit(row: Row) -> str:
    words = re.sub(r"natoms ?= ?[0-9]+", "", " ".join(row.fields[1:]).lower()).split()
    if len(words) > 1 or not (unit := unit_of(words[0]) if words else "bohr"):
        raise row.error(
            "is not read. Give the file that holds the atoms themselves, in bohr or with "
            "'$coord angs'; fractional coordinates describe a crystal."
        )
    return unit


def _atom(row: Row) -> Row:
    """An f after the element fixes the atom, or some of its coordinates, in an optimisation."""
    fields = row.fields
    is_atom = len(fields) >= 4 and None not in map(number, fields[:3]) and fields[3][0].isalpha()
    if not is_atom or not re.fullmatch("(f ?[xyz]{0,3})?", " ".join(fields[4:]).lower()):
        raise row.error("is not one atom. Expected x, y, z and an element, such as '0 0 1.4 h'.")
    return row.having(["X" if fields[3].lower() == "q" else fields[3], *fields[:3]])
