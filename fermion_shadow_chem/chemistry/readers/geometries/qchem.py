"""Q-Chem input: a $molecule section, and the unit from $rem."""

import re
from itertools import groupby

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import Geometry
from fermion_shadow_chem.chemistry.readers.fields import Row, rows_of
from fermion_shadow_chem.chemistry.readers.geometries.block import check_outside, read_block
from fermion_shadow_chem.chemistry.readers.geometries.statements import Statements, warn_of_keywords
from fermion_shadow_chem.errors import InputError

_CHANGES = r"solvent_method|ecp|rel_x2c|\$external_charges|\$multipole_field|\$efp_fragments"


def is_qchem(lines: list[str]) -> bool:
    return any(re.match(r"\s*\$molecule\b", line, re.IGNORECASE) for line in lines)


def read_qchem(lines: list[str]) -> list[Geometry]:
    jobs = groupby(rows_of(lines), lambda row: row.fields[0].startswith("@@@"))
    frames = [frame for is_mark, rows in jobs if not is_mark for frame in _job(list(rows))]
    if not frames:
        raise InputError(
            "This Q-Chem input reads its molecule from another file or job. Put the atoms in "
            "$molecule, or give that file."
        )
    return frames


def _job(rows: list[Row]) -> list[Geometry]:
    sections: dict[str, list[Row]] = {"": []}
    name = ""
    for row in rows:
        word = row.fields[0].lower()
        if not word.startswith("$"):
            sections[name].append(row)
        elif word == "$end":
            name = ""
        elif word == "$molecule" and (word in sections or len(row.fields) > 1):
            raise row.error("must stand alone, once in each job. Put @@@ between jobs.")
        else:
            name = word
            sections.setdefault(name, [])
    if name == "$molecule":
        raise InputError("No $end closes $molecule. Is the file cut short?")
    molecule = sections.get("$molecule", [])
    if not molecule or any(row.fields[0].lower() == "read" for row in molecule):
        if len(molecule) > 1:
            warn(f"The job on line {molecule[0].line} reads another's atoms, and is skipped.")
        return []

    settings = [" ".join(row.fields).replace("=", " ").split() for row in sections.get("$rem", [])]
    rem = {words[0].lower(): words[1].lower() for words in settings if len(words) > 1}
    in_bohr = rem.get("input_bohr", "false").strip(".")
    if in_bohr not in ("true", "t", "1", "false", "f", "0"):
        raise InputError(f"INPUT_BOHR must be TRUE or FALSE, got {in_bohr[:20]!r}.")
    stated = Statements()
    if "input_bohr" in rem:
        stated.state(unit="bohr" if in_bohr in ("true", "t", "1") else "angstrom")
    stated.read_basis("", rem.get("basis"))
    warn_of_keywords(_CHANGES, " ".join([*rem, *sections]))
    frame = read_block(molecule, stated, program=True)
    check_outside(sections[""] + sections.get("$rem", []), stated)
    return [frame]
