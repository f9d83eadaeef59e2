"""PDB files: ATOM and HETATM records, with a geometry for each model."""

import re
from collections.abc import Sequence

import numpy as np

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import ELEMENTS, Geometry, require_atom_count
from fermion_shadow_chem.chemistry.readers.fields import Row, number, plain
from fermion_shadow_chem.chemistry.readers.geometries.cartesian import symbol_of
from fermion_shadow_chem.chemistry.readers.geometries.statements import (
    PERIODIC,
    Statements,
    warn_of_skipped,
)

_ATOM = re.compile(r"\s*(ATOM\s+|HETATM\s*)[0-9*]")
_FIXED = re.compile(r"(?=.{4}\..{7}\..{7}\.)([ 0-9.-]{8})([ 0-9.-]{8})([ 0-9.-]{8})")
# Columns that have slipped: the name, x, y and z, the occupancy and temperature factor, the rest.
_FREE = re.compile(
    r"\s*(?:ATOM|HETATM)\s*[0-9]+\s+(\S+)\s[^.]*?"
    + r"\s(\S*\.\S*)\s+(\S*\.\S*)\s+(\S*\.\S*)(?:(?:\s+[0-9]+\.[0-9]{2}){2})?"
    + r"(?:\s+([A-Za-z]{1,2})([0-9][-+])?)?\s*"
)
_TEXT = ("HEADER", "TITLE", "COMPND", "REMARK")
_HARMLESS = re.compile(
    r"(AUTHOR|CONECT|MASTER|TER|ANISOU|SIG(ATM|UIJ)|(ORIGX|SCALE|MTRIX)[123]|SOURCE|KEYWDS|EXPDTA"
    r"|NUMMDL|MDLTYP|REVDAT|SPRSDE|OBSLTE|SPLIT|CAVEAT|JRNL|DBREF[12]?|SEQ(ADV|RES)|MODRES"
    r"|HET(NAM|SYN)?|FORMUL|HELIX|SHEET|TURN|SSBOND|LINK|CISPEP|SITE)(?![A-Z])"
)


def is_pdb(lines: list[str]) -> bool:
    return any(map(_ATOM.match, lines))


def read_pdb(lines: list[str]) -> list[Geometry]:
    models: list[list[Row]] = [[]]
    shared, skipped, title = Statements({"unit": "angstrom"}), [], ""
    for k, text in enumerate(map(plain, lines), 1):
        if not (row := Row(k, text.split(), text)).fields:
            continue
        if _ATOM.match(text):
            models[-1].append(row)
        elif row.fields[0] in ("MODEL", "ENDMDL", "END"):
            models.append([])
        elif row.fields[0] in _TEXT:
            shared.read_comment(text.lstrip()[6:])
            if row.fields[0] in ("TITLE", "COMPND"):
                title = title or " ".join(row.fields[1:])
        elif row.fields[0] == "CRYST1":
            # A cell of 1 Å, or none, marks a structure that is not a crystal.
            if any((number(edge) or 0) > 1 for edge in row.fields[1:4]):
                warn(PERIODIC)
        elif not _HARMLESS.match(text.lstrip()):
            skipped.append(row)
    warn_of_skipped(skipped)
    models = [rows for rows in models if rows]
    return [_model(rows, shared.copy(), title if len(models) == 1 else "") for rows in models]


def warn_if_hydrogens_are_missing(symbols: Sequence[str], positions: np.ndarray) -> None:
    """Without bonds to go by, only small molecules with short bonds, such as CO2, are trusted."""
    if "H" in symbols or not {"C", "N", "O"} & set(symbols):
        return
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) + 9 * np.eye(len(symbols))
    if len(symbols) > 3 or distances.min(axis=1).max() > 1.3:
        warn(
            "The structure has no hydrogen atoms. Such files often leave them out; none are added."
        )


def _model(rows: list[Row], stated: Statements, title: str) -> Geometry:
    places = [row.text[16] if _FIXED.fullmatch(row.text[30:54]) else " " for row in rows]
    if len(alternatives := sorted(set(places) - {" "})) > 1:
        warn(
            f"Some atoms have alternative positions. Only those marked {alternatives[0]} are used."
        )
        rows = [r for r, mark in zip(rows, places, strict=True) if mark in (" ", alternatives[0])]
    require_atom_count(len(rows))
    aligned = not any(re.fullmatch("[A-Z][ 0-9]+ ", row.text[12:16]) for row in rows)
    symbols, positions, charges = zip(*(_atom(row, aligned) for row in rows), strict=True)
    if any(charges):
        stated.state(charge=sum(charges))
    geometry = stated.geometry(symbols, positions, title)
    warn_if_hydrogens_are_missing(geometry.symbols, geometry.coordinates)
    return geometry


def _atom(row: Row, aligned: bool) -> tuple[str, list[float | None], int]:
    text = row.text.rstrip()
    fixed = _FIXED.fullmatch(text[30:54])
    tail = re.fullmatch(r" *([A-Za-z]{1,2})? *([0-9][-+]|[-+][0-9]|0)?", text[76:])
    if fixed and tail and re.fullmatch(r"[ 0-9.-]*", text[54:66]):
        name, fields, (element, charge) = text[12:16], fixed.groups(), tail.groups()
        # Some programs write the element a few columns early.
        if not element and (early := re.fullmatch(r" +([A-Za-z]{1,2})([0-9][-+])?", text[66:])):
            element, charge = early.groups()
    elif free := _FREE.fullmatch(text[:200]):
        aligned = False
        name, fields, (element, charge) = free[1], free.groups()[1:4], free.groups()[4:]
    else:
        fields = ("",)
    position = [number(field.strip()) for field in fields]
    if None in position:
        raise row.error(
            "is not a PDB atom. Expected x, y and z in columns 31 to 54, the element in 77 and 78, "
            "and the charge in 79 and 80."
        )
    value = int(charge.strip("+-")) * (-1 if "-" in charge else 1) if charge else 0
    return symbol_of(row.having([element or _element_of(name, row, aligned)])), position, value


def _element_of(name: str, row: Row, aligned: bool) -> str:
    """If names are ``aligned`` as the standard asks, " CA " is carbon and "CA  " is calcium."""
    letters = re.sub("[^A-Za-z].*", "", name.lstrip(" 0123456789"))
    two = letters[:2].capitalize()
    if len(letters) < 2 or two not in ELEMENTS or (name[0] == "H" and len(name.strip()) == 4):
        return letters[:1]
    if letters[1].islower() or letters[0] not in ELEMENTS or two in ("Cl", "Br"):
        return two
    if aligned or not name[0].isalpha():
        return two if name[0].isalpha() else letters[0]
    raise row.error(
        f"has no element in columns 77 and 78, and its name may mean {letters[0]} or {two}. Add "
        "the element."
    )
