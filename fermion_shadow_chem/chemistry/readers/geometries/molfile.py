"""MOL and SDF files, V2000 and V3000.

These may hold a drawing in place of a geometry, and may leave hydrogen atoms out. Both are checked.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import Geometry, nuclear_charge, require_atom_count
from fermion_shadow_chem.chemistry.readers.fields import Row, integer, number, plain
from fermion_shadow_chem.chemistry.readers.geometries.cartesian import symbol_of
from fermion_shadow_chem.chemistry.readers.geometries.pdb import warn_if_hydrogens_are_missing
from fermion_shadow_chem.chemistry.readers.geometries.statements import Statements, warn_of_skipped
from fermion_shadow_chem.errors import InputError

_VERSION = re.compile(r"[0-9 \t]+V[23]000\s*", re.IGNORECASE)
_END = re.compile(r"\s*M\s+END\s*", re.IGNORECASE)
_DECIMAL = r"\s*(-?[0-9]*\.[0-9]{4}(?=-|[0-9]{5}\.)|\S+(?=\s))"
_ATOM = re.compile(_DECIMAL * 3 + r"\s+([^\s0-9.-]\S*)((?:\s*-?[0-9]+\b)*)\s*")
_ITEM = re.compile(
    r">.*<(?:pubchem_)?((?:(?:total|net|formal|molecular|spin)[_ ]?)?(?:charge|mult|multiplicity))>"
)
# The usual number of bonds, by the number of electrons that the atom has with its charge.
_VALENCES = {5: 3, 6: 4, 7: 3, 8: 2, 9: 1, 14: 4, 15: 3, 16: 2, 17: 1, 33: 3, 34: 2, 35: 1, 53: 1}


@dataclass
class _Atom:
    symbol: str
    position: list[float]
    charge: int = 0
    # 1, 2 and 3 are a singlet, a doublet and a triplet.
    radical: int = 0
    valence: int | None = None
    bonds: list[float] = field(default_factory=list)


def is_molfile(lines: list[str]) -> bool:
    if any(map(_VERSION.fullmatch, lines[:8])):
        return True
    # The oldest files give no version after the counts.
    has_counts = len(lines) > 4 and re.fullmatch(r"[0-9 ]{6,}", lines[3]) is not None
    return has_counts and any(map(_END.fullmatch, lines[:3000]))


def read_molfile(lines: list[str]) -> list[Geometry]:
    records: list[list[Row]] = [[]]
    for k, text in enumerate(map(plain, lines), 1):
        if text.strip() == "$$$$":
            records.append([])
        else:
            records[-1].append(Row(k, text.split(), text))
    return [_record(rows) for rows in records if any(row.fields for row in rows)]


def _record(rows: list[Row]) -> Geometry:
    # Blank lines of the header are often lost, so the line of counts is looked for.
    top = next((k for k, row in enumerate(rows[:8]) if _VERSION.fullmatch(row.text)), 3)
    end = next((k for k, row in enumerate(rows) if _END.fullmatch(row.text)), 0)
    if end <= top:
        raise InputError(
            f"The MOL record that starts on line {rows[0].line} has no line of counts or no "
            "'M  END'. Is the file cut short?"
        )
    table = [row for row in rows[top:end] if row.fields]
    if not table:
        raise rows[top].error("must give the numbers of atoms and bonds.")
    atoms = _v3000(table) if "V3000" in table[0].text.upper() else _v2000(table)
    if not atoms:
        raise table[0].error("announces no atoms.")
    header = [row.text.strip() for row in rows[:top]]
    positions = np.array([atom.position for atom in atoms])
    _check_dimensions(" ".join(header[-2:]), positions, rows[0].line)
    _check_hydrogens(atoms, positions)

    stated = Statements({"unit": "angstrom"})
    for text in header:
        stated.read_comment(text)
    _read_items(rows[end + 1 :], stated)
    if charge := sum(atom.charge for atom in atoms):
        stated.state(charge=charge)
    radicals = [atom.radical - 1 for atom in atoms if atom.radical > 0]
    if radicals and "multiplicity" not in stated.values:
        stated.state(multiplicity=1 + sum(radicals))
        if sum(map(bool, radicals)) > 1:
            warn("The radical centres are given parallel spins. --multiplicity overrides that.")
    if not any(doubt.option == "charge" for doubt in stated.doubts):
        stated.values.setdefault("charge", 0)
    return stated.geometry([atom.symbol for atom in atoms], positions, "".join(header[-3:-2]))


def _integers(row: Row, count: int) -> list[int]:
    """The first numbers of a line. They are three columns wide, and touch from 100 on."""
    fields = row.fields[:count]
    if any(len(word) > 3 for word in fields):
        fields = [row.text[3 * k : 3 * k + 3].strip() for k in range(count)]
    if len(fields) < count or None in map(integer, fields):
        raise row.error(f"must begin with {count} whole numbers. Are the counts right?")
    return [int(word) for word in fields]


def _atom(row: Row, label: str, fields: list[str]) -> _Atom:
    position = [value for word in fields if (value := number(word)) is not None]
    if len(position) != 3:
        raise row.error("is not one atom. Expected x, y, z and an element.")
    return _Atom(symbol_of(row.having([label])), position)


def _add_bond(atoms: dict[int, _Atom], row: Row, first: int, second: int, kind: int) -> None:
    if first not in atoms or second not in atoms:
        raise row.error("is a bond to an atom that is not there.")
    for end in (first, second):
        atoms[end].bonds.append({1: 1, 2: 2, 3: 3, 4: 1.5, 9: 0, 10: 0}.get(kind, 4))


def _v2000(rows: list[Row]) -> list[_Atom]:
    n_atoms, n_bonds = _integers(rows[0], 2)
    if min(n_atoms, n_bonds) < 0 or len(rows) <= n_atoms + n_bonds:
        raise rows[0].error(f"announces {n_atoms} atoms and {n_bonds} bonds, but fewer follow.")
    atoms = {}
    for k, row in enumerate(rows[1 : 1 + n_atoms], 1):
        if (match := _ATOM.fullmatch(row.text[:200])) is None or len(match[5].split()) > 12:
            raise row.error("is not one atom. Expected x, y, z, an element and whole numbers.")
        atom = atoms[k] = _atom(row, match[4], [match[1], match[2], match[3]])
        codes = [integer(word) or 0 for word in match[5].split()] + [0] * 6
        if not 0 <= codes[1] <= 7:
            raise row.error("has a charge code outside 0 to 7.")
        atom.charge, atom.radical = (4 - codes[1] if codes[1] else 0), 2 * (codes[1] == 4)
        atom.valence = codes[5] % 15 if codes[5] else None
    for row in rows[1 + n_atoms : 1 + n_atoms + n_bonds]:
        _add_bond(atoms, row, *_integers(row, 3))

    properties = rows[1 + n_atoms + n_bonds :]
    lists = [row for row in properties if row.fields[:2] in (["M", "CHG"], ["M", "RAD"])]
    for atom in atoms.values() if lists else ():  # These lines replace the atoms' own codes.
        atom.charge = atom.radical = 0
    for row in lists:
        count, *pairs = _integers(row.having(row.fields[2:]), max(1, len(row.fields) - 2))
        if len(pairs) != 2 * count or not set(pairs[::2]) <= atoms.keys():
            raise row.error("must give a count, and that many pairs of an atom and a value.")
        for k, value in zip(pairs[::2], pairs[1::2], strict=True):
            setattr(atoms[k], "charge" if row.fields[1] == "CHG" else "radical", value)
    known = (["M", "CHG"], ["M", "RAD"], ["M", "ISO"])
    warn_of_skipped([row for row in properties if row.fields[:2] not in known])
    return list(atoms.values())


def _v3000(rows: list[Row]) -> list[_Atom]:
    joined: list[Row] = []
    for row in rows[1:]:
        if row.fields[:2] != ["M", "V30"] or len(row.fields) < 3:
            raise row.error("must begin with 'M  V30' in a V3000 file.")
        text = row.text.partition("V30")[2][1:].rstrip()
        if joined and joined[-1].text.endswith("-"):
            text = joined.pop().text[:-1] + text
        joined.append(Row(row.line, text.split(), text))
    atoms: dict[int, _Atom] = {}
    block, count, skipped = "", None, []
    for row in joined:
        word, *rest = row.fields or [""]
        if word in ("BEGIN", "END"):
            block = "".join(rest) if word == "BEGIN" else ""
        elif word == "COUNTS":
            count = _integers(row.having(rest), 1)[0]
            require_atom_count(count)
        elif block == "ATOM":
            keys = dict(item.partition("=")[::2] for item in rest[5:])
            values = [integer(keys.get(key, "0")) for key in ("CHG", "RAD", "VAL")]
            if (
                len(rest) < 5
                or None in (integer(word), integer(rest[4]), *values)
                or ("" in keys.values())
            ):
                raise row.error("is not one atom. Expected a number, an element, x, y, z and 0.")
            atom = atoms[int(word)] = _atom(row, rest[0], rest[1:4])
            atom.charge, atom.radical, valence = (value or 0 for value in values)
            atom.valence = max(valence, 0) if valence else None
        elif block == "BOND":
            _, kind, first, second = _integers(row, 4)
            _add_bond(atoms, row, first, second, kind)
        elif block != "COLLECTION":
            skipped.append(row)
    if count != len(atoms):
        raise rows[0].error(f"starts a table of {len(atoms)} atoms, but COUNTS gives {count}.")
    warn_of_skipped(skipped)
    return list(atoms.values())


def _read_items(rows: list[Row], stated: Statements) -> None:
    """SDF data items: a name in angle brackets, and values up to a blank line."""
    heading, skipped = "", []
    for row in rows:
        if row.text.startswith(">") or not row.fields:
            heading = row.text.lower() if row.fields else ""
        elif not heading:
            skipped.append(row)
        elif item := _ITEM.match(heading[:200]):
            stated.read_title(f"{item[1]}={row.fields[0]}")
    warn_of_skipped(skipped)


def _check_dimensions(header: str, positions: np.ndarray, line: int) -> None:
    if positions[:, 2].any() or len(positions) == 1 or re.search(r"3D\b|3D(?=[ 0-9])", header):
        return
    if re.search(r"2D\b|2D(?=[ 0-9])", header):
        raise InputError(
            f"The MOL record on line {line} is marked 2D, so it is a drawing with no true bond "
            "lengths. Get the 3D structure; if these are true coordinates, change 2D to 3D."
        )
    warn("The MOL record is flat and is not marked 3D. Check that it is not just a drawing.")


def _check_hydrogens(atoms: list[_Atom], positions: np.ndarray) -> None:
    symbols = [atom.symbol for atom in atoms]
    if len(atoms) > 1 and not any(atom.bonds for atom in atoms):
        warn_if_hydrogens_are_missing(symbols, positions)
        return
    for k, atom in enumerate(atoms, 1):
        valence, z = atom.valence, nuclear_charge(atom.symbol)
        if valence is None:
            valence = _VALENCES.get(z - atom.charge, 0) if z in _VALENCES else 0
            valence -= {1: 2, 2: 1, 3: 2}.get(atom.radical, 0)
        if valence - sum(atom.bonds) >= 1:
            message = (
                f"Atom {k} ({atom.symbol}) has too few bonds, which in a MOL file means hydrogen "
                "atoms that are not listed. Add them with their positions, or mark a radical "
                "with 'M  RAD'."
            )
            if "H" not in symbols:
                raise InputError(message)
            warn(message)
            return
