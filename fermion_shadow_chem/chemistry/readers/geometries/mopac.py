"""MOPAC input: a line of keywords, two of title, and the atoms up to a blank line."""

import re

from fermion_shadow_chem.chemistry.geometry import Geometry
from fermion_shadow_chem.chemistry.readers.fields import columns, integer, rows_of
from fermion_shadow_chem.chemistry.readers.geometries.block import read_atoms
from fermion_shadow_chem.chemistry.readers.geometries.cartesian import is_atom
from fermion_shadow_chem.chemistry.readers.geometries.statements import (
    MULTIPLICITIES,
    Statements,
    warn_of_keywords,
)
from fermion_shadow_chem.errors import InputError

_KEYWORDS = re.compile(r"(?i)(^|\s)(pm[367]\S*|am1|rm1|mndod?|[01]scf|precise|charge=\S+)(\s|$)")


def is_mopac(lines: list[str]) -> bool:
    lines = [line for line in lines[:100] if not line.startswith("*")]
    if len(lines) < 4 or not _KEYWORDS.search(lines[0]) or lines[0].lstrip().startswith(("#", "!")):
        return False
    head, rows = rows_of(lines[:3]), rows_of(lines[3:6])
    if any(is_atom(row.fields) or integer(" ".join(row.fields)) is not None for row in head):
        return False
    return any(len(row.fields) >= 7 and integer(row.fields[2]) is not None for row in rows)


def read_mopac(lines: list[str]) -> list[Geometry]:
    top = next(k for k, line in enumerate(lines) if not line.startswith("*"))
    keywords, stated = lines[top].lower().split(), Statements({"unit": "angstrom"})
    for word in keywords:
        name, _, value = word.partition("=")
        if name in ("+", "&", "++", "setup", "symmetry", "oldgeo", "geo_dat", "ms", "a0"):
            raise InputError(
                f"MOPAC's keyword {word.upper()[:20]} is not read. Give the atoms as XYZ, or keep "
                "to one line of keywords and list every coordinate."
            )
        if name == "charge":
            stated.read_title(f"charge={value or 'nothing'}")
        elif word in MULTIPLICITIES:
            stated.state(multiplicity=MULTIPLICITIES[word])
    stated.values.setdefault("charge", 0)
    warn_of_keywords("eps|field|qmmm", lines[top])
    rows = [row for row in rows_of(lines[top + 3 :], top + 4) if not row.text.startswith("*")]
    end = next((k for k in range(top + 3, len(lines)) if not columns(lines[k])), len(lines))
    atoms = [row for row in rows if row.line <= end and row.fields[0] != "0"]
    for row in rows:
        if row.line > end:
            raise row.error("stands after the blank line that ends the atoms. Remove one of them.")
    atoms = [row.having(["X", *row.fields[1:]]) if row.fields[0] == "99" else row for row in atoms]
    return [stated.geometry(*read_atoms(atoms, stated), lines[top + 1].strip())]
