"""Tables of atoms whose columns have no names: which are x, y and z, and what the rest are."""

from collections.abc import Sequence

import numpy as np

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import (
    ELEMENTS,
    GHOST,
    atom_symbol,
    find_atom,
    nuclear_charge,
)
from fermion_shadow_chem.chemistry.readers.fields import Row, integer, number
from fermion_shadow_chem.chemistry.readers.geometries.statements import Statements, unit_of
from fermion_shadow_chem.errors import InputError

Atoms = tuple[list[str], np.ndarray]

_LOGICALS = ("t", "f", "true", "false")
_READ_AS_X = "The second column is read as x. If x is the third column, remove the second."
_ONE_ATOM = "is not one atom. Expected an element and three coordinates, such as 'H 0 0 0.74'."


def is_atom(fields: list[str]) -> bool:
    """Whether a line has the shape of an atom, even one of no known element."""
    for start in (1, 2):
        if len(fields) >= start + 3 and None not in map(number, fields[start : start + 3]):
            label = fields[start - 1]
            stem = label.rstrip("-_:(0123456789)")
            if find_atom(label) or (len(stem) <= 2 and stem.isalpha()) or _is_small_whole(label):
                return True
    return False


def symbol_of(row: Row) -> str:
    try:
        return atom_symbol(row.fields[0])
    except InputError as error:
        raise InputError(f"Line {row.line}: {error}") from None


def read_table(rows: list[Row], stated: Statements, *, inline: bool = False) -> Atoms:
    """In ``inline`` text, columns after z are more likely the next atom, and are refused."""
    for row in rows:
        if len(row.fields) < 4 or None in map(number, row.fields[1:4]):
            raise row.error(_ONE_ATOM)
        if len(row.fields) >= 8 and row.fields[4][0].isalpha() and is_atom(row.fields[4:8]):
            raise row.error("holds several atoms. Put ';' between atoms." if inline else _ONE_ATOM)
    symbols = [symbol_of(row) for row in rows]
    if all(len(row.fields) == 4 for row in rows):
        return symbols, _positions(rows, (1, 2, 3))
    used = _coordinate_columns(rows, symbols, stated)
    rest = [row.having(row.fields[used[-1] + 1 + (used == (1, 3, 5)) :]) for row in rows]
    for row in rest:
        if inline and row.fields:
            raise row.error(
                "has more than an element and three coordinates. Put ';' between atoms."
            )
    _check_rest(rest, symbols, stated, _have_points(rows, used))
    return symbols, _positions(rows, used)


def suspect_total(option: str, values: Sequence[float], stated: Statements) -> bool:
    """Whether values for each atom add up to a whole number, as charges and spins do."""
    total = sum(values)
    digits = next((d for d in (3, 4) if all(round(value, d) == value for value in values)), 5)
    if not abs(total) < 6.5 or abs(total - round(total)) > 0.501 * len(values) * 10**-digits:
        return False
    if round(total):
        stated.doubt(option, f"a column that adds up to {round(total)}")
    return round(total) in (0, stated.values.get(option, round(total)))


def _is_small_whole(field: str) -> bool:
    whole, _, fraction = field.partition(".")
    return whole.isdecimal() and len(whole) <= 3 and not fraction.strip("0")


def _positions(rows: list[Row], used: Sequence[int]) -> np.ndarray:
    return np.array([[number(row.fields[k]) for k in used] for row in rows], dtype=float)


def _column(rows: list[Row], k: int) -> list[float] | None:
    """A column, if it holds a finite number in every row."""
    values = [number(row.fields[k]) if k < len(row.fields) else None for row in rows]
    numbers = [value for value in values if value is not None and abs(value) < 1e100]
    return numbers if len(numbers) == len(rows) else None


def _have_points(rows: list[Row], used: Sequence[int]) -> bool:
    return all(integer(row.fields[k]) is None for row in rows for k in used)


def _coincide(rows: list[Row], used: Sequence[int]) -> bool:
    return len({tuple(position) for position in _positions(rows, used).tolist()}) < len(rows)


def _names_elements(values: list[float] | None, symbols: list[str]) -> bool:
    """Whether a column holds the atomic numbers or the masses."""
    from pyscf.data.elements import MASSES

    if values is None:
        return False
    numbers = [nuclear_charge(symbol.removeprefix(GHOST)) for symbol in symbols]
    masses = np.array([MASSES[z] for z in numbers])
    return values in (numbers, [nuclear_charge(s) for s in symbols]) or bool(
        np.allclose(values, masses, rtol=0.011, atol=0)
    )


def _coordinate_columns(rows: list[Row], symbols: list[str], stated: Statements) -> tuple[int, ...]:
    first, after = (1, 2, 3), (2, 3, 4)
    if _has_mopac_flags(rows):
        positions = _positions(rows, (1, 3, 5))
        if len(rows) == 3 and not positions[0].any() and 20 < positions[2, 1] <= 180:
            raise rows[2].error("may hold an angle. Add the atoms that it refers to.")
        return (1, 3, 5)
    second, fifth = _column(rows, 1), _column(rows, 4)
    unclear = InputError(
        f"From line {rows[0].line} on, the second column may be x, or a flag, an index or an "
        "atomic number. Keep only the element and three coordinates."
    )
    whole = [integer(row.fields[1]) for row in rows]
    if second is None or fifth is None:
        # Gaussian lets some atoms have a freeze flag and others none.
        if any(
            flag in (0, -1) and _column([row], 4) and _have_points([row], after)
            for flag, row in zip(whole, rows, strict=True)
        ):
            raise unclear
        return first
    if _names_elements(second, symbols):  # GAMESS puts the nuclear charge before x, y and z.
        if len(set(symbols)) == 1 and not (_have_points(rows, after) and _coincide(rows, first)):
            raise unclear
        if _names_elements(_column(rows, 5), symbols):
            stated.doubt("unit", "element, atomic number, x, y, z, mass", refuse=True)
        return after
    if None in whole:
        # Centred coordinates add up to zero, as the charges of a neutral molecule do.
        centred = [abs(sum(_column(rows, k) or [1])) < 0.01 for k in (1, 2, 3, 4)]
        if all(centred[1:]) and any(fifth) and not (centred[0] and any(second)):
            warn(_READ_AS_X)
        return first
    counted = [[str(k) for k in range(start, start + len(rows))] for start in (0, 1)]
    if [row.fields[0] for row in rows] == counted[1] and all(whole):
        raise unclear
    if _coincide(rows, after) and not _coincide(rows, first):
        return first
    is_marker = set(whole) <= {0, -1} or [row.fields[1] for row in rows] in counted
    ends_in_data = _names_elements(fifth, symbols) or suspect_total("charge", fifth, Statements())
    if is_marker and _coincide(rows, first):
        return after
    if _have_points(rows, after):
        if is_marker and (not ends_in_data or (-1 in whole and 0 in whole)):
            return after
        raise unclear
    if -1 in whole and is_marker and not ends_in_data:
        raise unclear
    # Two constant columns give the same shape either way, and three more columns are a vector.
    is_same = len(set(second)) == len(set(fifth)) == 1
    if is_marker and not is_same and not (ends_in_data and len(rows[0].fields) == 7):
        warn(_READ_AS_X)
    return first


def _has_mopac_flags(rows: list[Row]) -> bool:
    """MOPAC follows each coordinate with 0 or 1, to say whether it is optimised."""
    if not all(_column(rows, k) for k in range(1, 7)):
        return False
    flags = [[integer(row.fields[k]) for row in rows] for k in (2, 4, 6)]
    if not all(flag in (-1, 0, 1) for column in flags for flag in column):
        return False
    if any(len(row.fields) > 7 for row in rows):  # An archive file adds the partial charges.
        return all(len(row.fields) <= 8 for row in rows) and _have_points(rows, (1, 3, 5))
    if _have_points(rows, (1, 3, 5)) or all(flag == 1 for column in flags for flag in column):
        return True
    return _coincide(rows, (1, 2, 3)) or any(
        integer(row.fields[5]) is None and any(map(any, flags)) for row in rows
    )


def _check_rest(rest: list[Row], symbols: list[str], stated: Statements, points: bool) -> None:
    """Report the columns after z, unless they show themselves to be harmless.

    Charges and forces add up to a whole number or to zero, which a misplaced coordinate does not.
    Whole numbers (types, flags, bonds) cannot be coordinates if those have decimal ``points``.
    """
    for k in range(max(len(row.fields) for row in rest)):
        values = _column(rest, k)
        is_whole = all(integer(word) is not None for row in rest for word in row.fields[k : k + 1])
        if (is_whole and points) or _names_elements(values, symbols):
            continue
        if values is not None and not is_whole and suspect_total("charge", values, stated):
            continue
        for row, symbol in zip(rest, symbols, strict=True):
            word = row.fields[k] if k < len(row.fields) else "t"
            if word.lower() in _LOGICALS or find_atom(word) == symbol or number(word) == 0:
                continue
            if word != "Au" and (unit := unit_of(word)):
                stated.state(unit=unit)
            elif word in ELEMENTS and integer(row.text.split()[0]) is not None:
                raise row.error("names two elements. Keep one, in the first column.")
            else:
                warn(
                    "The atoms have more columns than an element and x, y and z, and the rest are "
                    "not understood and are skipped. Check that x, y and z come first, or name "
                    "the columns as extended XYZ does, with Properties= in the comment."
                )
                return
