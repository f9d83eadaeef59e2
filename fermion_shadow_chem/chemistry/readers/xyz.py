"""Geometries from text: XYZ with or without a header, extended XYZ, and inline atoms."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import (
    ELEMENTS,
    Geometry,
    element,
    find_element,
    require_atom_count,
    unit_name,
)
from fermion_shadow_chem.chemistry.readers.fields import columns, number, plain
from fermion_shadow_chem.chemistry.readers.zmatrix import parse_zmatrix
from fermion_shadow_chem.errors import InputError, TooLargeError

# A line's number, counted from 1, and its fields.
Row = tuple[int, list[str]]

MAX_CHARACTERS = 16 * 10**6
_KEY = re.compile(r"""(?<![\w-])([A-Za-z_]\w*)\s*[=:]\s*("[^"]*"|'[^']*'|[^\s,;]+)""")
_BARE_KEY = re.compile(r"\b(charge|multiplicity|mult)\s+([-+]?[0-9]+)(?![\w+-]|\.[0-9])")
_WORDS = {"neutral": 0, "singlet": 1, "doublet": 2, "triplet": 3, "quartet": 4, "quintet": 5}
_KEYS = {
    "charge": ("charge", "total_charge", "chrg"),
    "multiplicity": ("multiplicity", "mult", "spin_multiplicity"),
}


def parse_frames(text: str, origin: str, *, inline: bool = False) -> list[Geometry]:
    """Every geometry in the text. ``origin`` names it in messages."""
    if len(text) > MAX_CHARACTERS:
        raise TooLargeError(
            f"{origin} is not an FCIDUMP, and is past the limit of {MAX_CHARACTERS // 10**6} MB "
            "for geometries. Keep only the frames that you need."
        )
    lines = re.split("[\n;]" if inline else "\n", text)
    rows = [(i, fields) for i, line in enumerate(lines, 1) if (fields := columns(line))]
    try:
        if not rows:
            raise InputError("There are no atoms. Expected lines such as 'H 0 0 0.74'.")
        # A title may stand above the count, but an atom may not.
        for start, (_, fields) in enumerate(rows[:4]):
            if _count(fields) is not None and not (rows[start + 1 :] and _is_zmatrix(rows[start:])):
                return _counted_frames(lines, rows[start:])
            if _is_atom(fields) or _is_zmatrix(rows[start:]):
                break
        return [_headerless(rows, inline)]
    except InputError as error:
        raise type(error)(f"{origin}: {error}") from None


def _count(fields: list[str]) -> int | None:
    counted = len(fields) == 1 or (len(fields) == 2 and fields[1].lower() == "atoms")
    match = re.fullmatch(r"\+?([0-9]{1,100})(\.0*)?", fields[0])
    return int(match[1]) if counted and match else None


def _is_atom(fields: list[str]) -> bool:
    """Whether a line has the shape of an atom, even one of no known element."""
    return any(
        len(fields) >= start + 3
        and re.fullmatch(r"[A-Za-z]{1,2}[-_:(0-9)]*|[0-9]{1,3}(\.0*)?", fields[start - 1])
        and all(number(field) is not None for field in fields[start : start + 3])
        for start in (1, 2)
    )


def _is_zmatrix(rows: list[Row]) -> bool:
    first = rows[0][1]
    if len(first) != 1 or not (find_element(first[0]) or re.fullmatch("[Xx][0-9]*", first[0])):
        return False
    if len(rows) == 1:
        return True
    second = rows[1][1]
    refers_to_first = len(second) == 3 and second[1].lower() in ("1", first[0].lower())
    return refers_to_first and not (len(rows) > 2 and len(rows[2][1]) == 4)


def _counted_frames(lines: list[str], rows: list[Row]) -> list[Geometry]:
    frames: list[Geometry] = []
    k = 0
    while k < len(rows):
        line, fields = rows[k]
        k += 1
        if (count := _count(fields)) is None:
            if _is_atom(fields) and find_element(fields[0]):
                raise InputError(
                    f"Line {line} is an atom, but the count before it is already reached. "
                    "Correct the atom count, or remove the line."
                )
            continue
        if frames and k == len(rows):
            warn(f"The lone number on line {line} starts no frame, and is skipped.")
            continue
        require_atom_count(count)
        if count == 0:
            raise InputError(f"Line {line} gives 0 atoms. Correct the atom count.")
        label = lines[line].strip() if line < len(lines) else ""
        if k < len(rows):
            run = [_is_atom(later) for _, later in rows[k : k + count + 1]]
            if not run[0] and (rows[k][0] == line + 1 or not label) and not _is_data(rows[k][1]):
                label = lines[rows[k][0] - 1].strip()
                k += 1
            elif rows[k][0] == line + 1:
                # The line after the count looks like an atom. It is one if none would be left over.
                label, k = (label, k + 1) if len(run) > count and all(run) else ("", k)
        atoms = rows[k : k + count]
        if len(atoms) < count or any(_count(fields) is not None for _, fields in atoms):
            raise InputError(
                f"Line {line} announces {count} atoms, but fewer follow. The file is cut short, "
                "or its atom count is wrong."
            )
        frames.append(_frame(atoms, label))
        k += count
    return frames


def _is_data(fields: list[str]) -> bool:
    """A line that can only be a damaged atom, and so must not pass for a comment."""
    return (
        len(fields) == 4
        and fields[0].capitalize() in ELEMENTS
        and sum(number(field) is not None for field in fields[1:]) == 2
        and "=" not in "".join(fields)
    )


def _frame(rows: list[Row], label: str) -> Geometry:
    comment = plain(label[:10_000]).lower()
    pairs = _BARE_KEY.findall(comment) + _KEY.findall(comment)
    keys = {key: value.strip("\"'") for key, value in pairs}
    stated: dict[str, Any] = {}
    for name, spellings in _KEYS.items():
        if (text := next((keys[key] for key in spellings if key in keys), None)) is not None:
            word = text.rstrip(").]")
            value = _WORDS.get(word, number(word))
            if value is None or not abs(value) < 1e6 or abs(value - round(value)) > 1e-6:
                raise InputError(f"The comment gives {name} {text!r}. It must be a whole number.")
            stated[name] = round(value)
    if not stated and (stated := _charge_and_multiplicity(columns(label))):
        if stated == {"charge": 0, "multiplicity": 1}:
            stated = {}
        else:
            warn(
                f"The comment {label!r} is read as charge and multiplicity. "
                "--charge and --multiplicity override it."
            )
    if "spin" in keys and "multiplicity" not in stated:
        warn(
            f"The comment's spin={keys['spin']} is not used: programs mean S, 2S or 2S + 1 by it. "
            "Write multiplicity= there, or pass --multiplicity."
        )
    if unit := keys.get("unit", keys.get("units", "")):
        if unit.startswith(("bohr", "ang", "au", "a.u")):
            stated["unit"] = "angstrom" if unit.startswith("ang") else "bohr"
        elif unit in ("nm", "pm"):
            unit_name(unit)
    if "t" in keys.get("pbc", "t" if "lattice" in keys else ""):
        warn("The geometry has a periodic cell. The atoms are treated as an isolated molecule.")
    if ":" in keys.get("properties", ""):
        rows = _in_standard_order(rows, keys["properties"])
    return Geometry(*_atoms(rows), label=label, **stated)


def _charge_and_multiplicity(fields: list[str]) -> dict[str, Any]:
    if len(fields) == 2 and re.fullmatch(r"[-+]?[0-9] [1-9]", " ".join(fields)):
        return {"charge": int(fields[0]), "multiplicity": int(fields[1])}
    return {}


def _in_standard_order(rows: list[Row], properties: str) -> list[Row]:
    """Extended XYZ names its columns as name:type:width, in any order."""
    parts, starts, width = properties.split(":"), {}, 0
    if len(parts) % 3 == 0 and all(re.fullmatch("[0-9]{1,4}", size) for size in parts[2::3]):
        for name, size in zip(parts[::3], parts[2::3], strict=True):
            starts[name, int(size)] = width
            width += int(size)
    kind = next((starts[k, 1] for k in ("species", "z", "numbers") if (k, 1) in starts), None)
    position = starts.get(("pos", 3), starts.get(("positions", 3)))
    if kind is None or position is None:
        raise InputError(
            f"Properties={properties[:80]} must name pos:R:3, and species:S:1 or Z:I:1."
        )
    for line, fields in rows:
        if len(fields) < width:
            raise InputError(
                f"Line {line} has {len(fields)} columns, but Properties= describes {width}."
            )
    return [(line, [fields[kind], *fields[position : position + 3]]) for line, fields in rows]


def _headerless(rows: list[Row], inline: bool) -> Geometry:
    stated = _charge_and_multiplicity(rows[0][1]) if len(rows) > 1 else {}
    rows = rows[1:] if stated else rows
    if _is_zmatrix(rows):
        return replace(parse_zmatrix(rows), **stated)
    require_atom_count(len(rows))
    for line, fields in rows:
        if inline and len(fields) > 4:
            raise InputError(
                f"Entry {line}, {' '.join(fields)[:60]!r}, has more than an element and three "
                "coordinates. Put ';' between atoms."
            )
    symbols, coordinates = _atoms(rows)
    gaps = [k for k in range(1, len(rows)) if rows[k][0] > rows[k - 1][0] + 1]
    blocks = {symbols[a:b] for a, b in pairwise([0, *gaps, len(rows)])}
    if gaps and len(blocks) == 1 and gaps[0] > 1 and not inline:
        raise InputError(
            f"The same atoms start again on line {rows[gaps[0]][0]}, so this may be several frames "
            "or one cluster. Put an atom count and a comment line above each geometry."
        )
    return Geometry(symbols, coordinates, **stated)


def _atoms(rows: list[Row]) -> tuple[tuple[str, ...], np.ndarray]:
    if all(len(f) > 4 and f[0].isdecimal() and f[1][0].isalpha() for _, f in rows):
        rows = [(line, fields[1:]) for line, fields in rows]  # The lines are numbered.
    symbols, coordinates = [], []
    for line, fields in rows:
        position = [number(field) for field in fields[1:4]]
        run_on = len(fields) >= 8 and fields[4].capitalize() in ELEMENTS and _is_atom(fields[4:])
        if len(position) < 3 or None in position or run_on:
            raise InputError(
                f"Line {line}, {' '.join(fields)[:60]!r}, is not one atom. Expected an element "
                "and three coordinates, such as 'H 0 0 0.74'."
            )
        try:
            symbols.append(element(fields[0]))
        except InputError as error:
            raise InputError(f"Line {line}: {error}") from None
        coordinates.append(position)

    if all(len(fields) > 4 and number(fields[4]) is not None for _, fields in rows):
        second = [number(fields[1]) for _, fields in rows]
        charges = second == [ELEMENTS.index(symbol) + 1 for symbol in symbols]
        if charges and len(set(symbols)) > 1:  # GAMESS puts the nuclear charge before x, y and z.
            coordinates = [[number(field) for field in fields[2:5]] for _, fields in rows]
        elif charges or all(
            fields[0] == str(k) and fields[1].isdecimal() and find_element(fields[1])
            for k, (_, fields) in enumerate(rows, 1)
        ):
            raise InputError(
                f"From line {rows[0][0]} on, the second column may be x or an atomic number. "
                "Keep only the element and three coordinates."
            )
    return tuple(symbols), np.array(coordinates)
