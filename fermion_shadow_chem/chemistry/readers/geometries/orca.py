"""ORCA input: atoms between stars, in a %coords block, or in an XYZ file that it names."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fermion_shadow_chem.chemistry.geometry import Geometry
from fermion_shadow_chem.chemistry.readers.fields import Row, integer, number, plain, rows_of
from fermion_shadow_chem.chemistry.readers.geometries.block import (
    MAX_SCAN_POINTS,
    Variables,
    check_outside,
    define,
    is_heading,
    scanned,
    variable_of,
)
from fermion_shadow_chem.chemistry.readers.geometries.statements import (
    Statements,
    charge_and_multiplicity,
    unit_of,
    warn_of_keywords,
)
from fermion_shadow_chem.chemistry.readers.geometries.xyz import MAX_CHARACTERS, read_xyz
from fermion_shadow_chem.chemistry.readers.geometries.zmatrix import ORCA_COLUMNS, in_usual_form
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.support.text import read_text

_STAR = re.compile(r"\s*\*\s*((?:xyz|int|internal|gzmt|pdb)(?:file)?)\b(.*)", re.IGNORECASE)
_COORDS = re.compile(r"\s*%\s*coords\b", re.IGNORECASE)
_CHANGES = r"c?pcmc?|smd|cosmo|alpb|efield|pointcharges|zora|dkh2?|x2c|newecp|qmmm|compound"
_PARAMETER = re.compile(
    r"(?<!\w)([a-z]\w*)\s*(?:=?\s*\[([^\[\]]*)\]|=?\s*([-+.0-9][-+.0-9e]*(?:\s*,\s*[-+.0-9e]+)*))"
)


def is_orca(lines: list[str]) -> bool:
    return any(_STAR.match(line) or _COORDS.match(line) for line in lines)


def read_orca(lines: list[str], folder: Path | None) -> list[Geometry]:
    # A second # ends a comment.
    lines = [re.sub("#[^#]*#?", " ", plain(line)) for line in lines]
    ends = [k for k, line in enumerate(lines) if line.strip().lower() == "$new_job"]
    frames = []
    for start, end in zip([0, *(k + 1 for k in ends)], [*ends, len(lines)], strict=True):
        if is_orca(lines[start:end]):
            frames += _job(lines[start:end], start + 1, folder)
    return frames


def _job(lines: list[str], first: int, folder: Path | None) -> list[Geometry]:
    stated = Statements()
    keywords = " ".join(line.partition("!")[2] for line in lines if line.lstrip().startswith("!"))
    for word in keywords.lower().split():
        if word in ("bohrs", "bohr", "angs"):
            stated.state(unit=unit_of(word))
    text = re.sub(r'"[^"\n]*\.\w+"', "", "\n".join(lines))
    warn_of_keywords(_CHANGES, text)
    own = re.search(r'(?i)\b(?:basis\s+"([^"\n]+)"|(newgto|addgto))', text)
    stated.read_basis(keywords, own and (own[1] or own[2]))

    rows = rows_of(lines, first)
    starts = [k for k, row in enumerate(rows) if _STAR.match(row.text)]
    blocks = [k for k, row in enumerate(rows) if _COORDS.match(row.text)]
    if len(starts) > 1 or len(blocks) > 1:
        raise InputError("An ORCA job has one geometry. Put $new_job between jobs.")
    kind, atoms, taken = _read_coords(rows[blocks[0] :], stated) if blocks else ("", [], [])
    if starts:
        head = rows[starts[0]]
        star = _STAR.match(head.text)
        assert star is not None
        kind, fields = star[1].lower(), star[2].replace(",", " ").split()
        pair = charge_and_multiplicity(fields if not kind.endswith("file") else fields[:2])
        if atoms or not pair:
            raise head.error("must be the job's only geometry, and have the form '* xyz 0 1'.")
        stated.state(**pair)
        if kind.endswith("file"):
            return _from_file(head, kind, " ".join(fields[2:]).strip('"* '), folder, stated)
        atoms = _until_star(rows[starts[0] :])
    stated.values.setdefault("unit", "angstrom")
    inside = {row.line for row in atoms + taken}
    check_outside((row for row in rows if row.line not in inside), stated)

    variables = _parameters(text.lower())
    kept = []
    for row in atoms:
        if kind == "gzmt" and (definition := variable_of(row)):
            define(variables, row, definition[0], [definition[1]])
        elif not is_heading(row):
            kept.append(_atom(row))
    if kind.startswith("int"):
        kept = [in_usual_form(row, k, *ORCA_COLUMNS) for k, row in enumerate(kept)]
    for row in kept:
        if kind in ("xyz", "cart", "cartesian") and len(row.fields) != 4:
            raise row.error("is not one atom. Expected an element and three coordinates.")
    return scanned(kept, variables, stated)


def _until_star(rows: list[Row]) -> list[Row]:
    for k, row in enumerate(rows[1:], 1):
        if row.fields[-1].endswith("*"):
            fields = " ".join(row.fields).rstrip("*").split()
            return [*rows[1:k], row.having(fields)] if fields else rows[1:k]
    for k, row in enumerate(rows):
        if [word.lower() for word in row.fields] == ["end"]:  # ORCA takes this too.
            return rows[1:k]
    raise rows[0].error("opens a geometry, but no * closes it. Is the file cut short?")


def _read_coords(rows: list[Row], stated: Statements) -> tuple[str, list[Row], list[Row]]:
    """The kind of coordinates, the atoms, and all the rows of a %coords block."""
    kind, atoms, section = "xyz", [], ""
    for k, row in enumerate(rows):
        words = " ".join(row.fields).lower().replace("=", " ").replace("%", " ").split()
        words = words[1:] if k == 0 else words
        if section and words[:1] != ["end"]:
            atoms += [row] if section == "coords" else []
            continue
        while words:
            key = words.pop(0)
            if key == "end" and not section:
                return kind, atoms, rows[: k + 1]
            if key in ("end", "coords", "pardef"):
                section = "" if key == "end" else key
                continue
            value = words.pop(0) if words else ""
            if key == "ctyp" and value in ("xyz", "cart", "cartesian", "int", "internal", "gzmt"):
                kind = value
            elif key in ("units", "unit") and unit_of(value):
                stated.state(unit=unit_of(value))
            elif key in ("charge", "mult") and integer(value) is not None:
                stated.state(**{"charge" if key == "charge" else "multiplicity": int(value)})
            else:
                raise row.error("is not understood. %coords takes CTyp, Charge, Mult and Units.")
    raise rows[0].error("opens a block, but no 'end' closes it. Is the file cut short?")


def _atom(row: Row) -> Row:
    """The line without its mass, its own basis, the $ of a fixed coordinate, and braces."""
    text = " ".join(row.fields)
    if re.search(r"(?i)^q |^\w+ ?>|\bz ?=", text):
        raise row.error(
            "is a point charge, an embedding potential or a changed nuclear charge. Build such a "
            "system in PySCF, and pass its mean-field object."
        )
    text = re.sub(r"(?i) m ?= ?[0-9.]+| (new|add)\w*(gto|ecp) .*?\bend\b|\$", "", text)
    fields = re.sub(r"\{ ?([-+]?\w+) ?\}", r"\1", text).split()
    if len(fields) > 1 and re.fullmatch(r"\([0-9]+\)", fields[1]):
        del fields[1]
    if not fields:
        raise row.error("is not an atom.")
    return row.having(fields)


def _parameters(text: str) -> Variables:
    """Each parameter is a value, a list in brackets, or a start, an end and a number of points."""
    variables: Variables = {}
    for following in re.split(r"(?:% ?paras|\bpardef)\b", text)[1:]:
        block = re.split(r"\bend\b", following[:10_000], maxsplit=1)[0]
        for name, listed, written in _PARAMETER.findall(block):
            values = [number(word) for word in (listed or written).replace(",", " ").split()]
            numbers = [value for value in values if value is not None and abs(value) <= 1e6]
            if written and len(numbers) == 3 and numbers[2] in range(1, MAX_SCAN_POINTS + 1):
                variables[name] = np.linspace(numbers[0], numbers[1], int(numbers[2])).tolist()
            elif numbers and len(numbers) == len(values) and (listed or len(numbers) == 1):
                variables[name] = numbers
            else:
                raise InputError(f"The parameter {name} must be a value, a range or a list.")
        if rest := _PARAMETER.sub("", block).replace(";", " ").split():
            raise InputError(f"{rest[0][:30]!r} is not understood among the parameters.")
    return variables


def _from_file(
    head: Row, kind: str, name: str, folder: Path | None, stated: Statements
) -> list[Geometry]:
    if kind != "xyzfile" or folder is None or not (folder / name).is_file():
        raise head.error(
            "takes the atoms from another file, which must be an XYZ file beside this one. Give "
            "that file itself, with --charge and --multiplicity."
        )
    try:
        frames = read_xyz(read_text(folder / name, MAX_CHARACTERS).split("\n"))
    except InputError as error:
        raise type(error)(f"In {name}: {error}") from None
    if stated.values.pop("unit", None) == "bohr":
        stated.doubt("unit", "! Bohrs", refuse=True)
    doubts = [tuple(d for d in frame._doubts if d.option == "unit") for frame in frames]
    return [
        replace(frame, _doubts=(*own, *stated.doubts), **stated.values)
        for frame, own in zip(frames, doubts, strict=True)
    ]
