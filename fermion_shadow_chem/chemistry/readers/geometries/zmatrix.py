"""Z-matrices, with variables, dummy atoms and Cartesian lines. Nothing is evaluated as code."""

import re
from collections.abc import Mapping

import numpy as np

from fermion_shadow_chem.chemistry.geometry import atom_symbol, find_atom
from fermion_shadow_chem.chemistry.readers.fields import Row, integer, number
from fermion_shadow_chem.chemistry.readers.geometries.cartesian import Atoms
from fermion_shadow_chem.errors import InputError

_FORMS = ("O", "H 1 0.96", "H 1 0.96 2 104.5", "H 1 0.96 2 104.5 3 120")
# For each program, the columns of the three atoms referred to, and of the length and two angles.
ORCA_COLUMNS = ((1, 2, 3), (4, 5, 6))
_MOPAC_COLUMNS = ((7, 8, 9), (1, 3, 5))
_PADDED_COLUMNS = ((1, 3, 5), (2, 4, 6))


def starts_zmatrix(rows: list[Row]) -> bool:
    first = rows[0].fields
    if len(first) != 1 or not find_atom(first[0]):
        return False
    if len(rows) == 1:
        return True
    second = rows[1].fields
    refers_to_first = len(second) == 3 and second[1].lower() in ("1", first[0].lower())
    return refers_to_first and not (len(rows) > 2 and len(rows[2].fields) == 4)


def continues_as_zmatrix(rows: list[Row]) -> bool:
    """Whether three Cartesian atoms are followed by one that is placed by a length and angles."""
    return all(len(row.fields) == 4 for row in rows[:3]) and any(
        len(row.fields) == 7 and _refers_back(row.fields[1::2], k)
        for k, row in enumerate(rows[3:], 3)
    )


def without_padding(rows: list[Row]) -> list[Row] | None:
    """The usual form of a Z-matrix that has zeros for what its first three atoms lack, or None."""
    if len(rows) < 2 or len(rows[-1].fields) < 7:
        return None
    for references, values in (ORCA_COLUMNS, _PADDED_COLUMNS):
        if all(
            len(row.fields) >= 7
            and _refers_back([row.fields[i] for i in references], k)
            and (k == 0) == (number(row.fields[values[0]]) == 0)
            for k, row in enumerate(rows[:4])
        ):
            return [in_usual_form(row, k, references, values) for k, row in enumerate(rows)]
    return _from_mopac(rows)


def in_usual_form(row: Row, k: int, references: tuple[int, ...], values: tuple[int, ...]) -> Row:
    """Atom ``k``, from a line that has the given columns."""
    if len(row.fields) != 1 + max(*references, *values):
        raise row.error(f"must have {1 + max(*references, *values)} columns in this Z-matrix.")
    pairs = list(zip(references, values, strict=True))[:k]
    return row.having([row.fields[0], *(row.fields[i] for pair in pairs for i in pair)])


def read_zmatrix(rows: list[Row], variables: Mapping[str, float], gaussian: bool = False) -> Atoms:
    """The first atom is at the origin, the second on +z, the third in the xz plane with x ≥ 0.

    With ``gaussian``, a last column of ±1 makes the third value a second bond angle.
    """
    labels: list[str] = []
    symbols: list[str] = []
    positions: list[np.ndarray] = []
    has_own_axes = False
    for k, row in enumerate(rows):
        label, *fields = row.fields
        try:
            symbols.append(atom_symbol("X" if label == "Xx" else label))
            if len(fields) == 3 and not has_own_axes:
                positions.append(np.array([_value(field, variables) for field in fields]))
            else:
                has_own_axes |= k < 3
                marks = ("0", "1", "+1", "-1") if gaussian else ("0",)
                side = int(fields.pop()) if len(fields) == 7 and fields[6] in marks else 0
                if len(fields) != 2 * min(k, 3):
                    raise InputError(
                        f"Atom {k + 1} of a Z-matrix has the form '{_FORMS[min(k, 3)]}'. Cartesian "
                        "atoms have the form 'H 0 0 0.74', and must come first."
                    )
                references = [_reference(field, labels) for field in fields[::2]]
                if len(set(references)) < len(references):
                    raise InputError("It refers to one atom twice.")
                anchors = [positions[i] for i in references]
                values = [_value(field, variables) for field in fields[1::2]]
                positions.append(
                    _place_by_angles(anchors, values, side) if side else _place(anchors, values)
                )
            labels.append(label.lower())
        except InputError as error:
            raise InputError(f"{row}: {error}") from None
    return symbols, np.array(positions)


def _refers_back(fields: list[str], k: int) -> bool:
    """Whether these are different earlier atoms, as many as atom ``k`` needs, and then zeros."""
    numbers = [integer(field) for field in fields]
    needed = numbers[:k]
    in_range = all(n is not None and 1 <= n <= k for n in needed)
    return in_range and len(set(needed)) == len(needed) and all(n == 0 for n in numbers[k:])


def _from_mopac(rows: list[Row]) -> list[Row] | None:
    """Each value has a flag after it, and the atoms referred to come last. Zeros may be left out.

    An atom that refers to none is Cartesian. An archive file adds the partial charge.
    """
    padded = []
    for row in rows:
        fields = row.fields
        if len(fields) in (8, 11) and re.fullmatch(r"[-+]?[0-9]?\.[0-9]+", fields[-1]):
            fields = fields[:-1]
        fields = fields + ["0"] * (10 - len(fields))
        if any(integer(flag) not in (-1, 0, 1) for flag in fields[2:7:2]):
            return None
        padded.append(row.having(fields))
    if not any(k and _refers_back(row.fields[7:10], k) for k, row in enumerate(padded)):
        return None
    usual = []
    for k, row in enumerate(padded):
        position = row.fields[1:6:2]
        if row.fields[7:] == ["0"] * 3 and (k or padded[1].fields[7] == "0"):
            usual.append(row.having([row.fields[0], *position]))
        else:
            usual.append(in_usual_form(row, k, *_MOPAC_COLUMNS))
    return usual


def _reference(field: str, labels: list[str]) -> int:
    if re.fullmatch("[0-9]{1,6}", field) and 1 <= int(field) <= len(labels):
        return int(field) - 1
    if labels.count(field.lower()) == 1 and not field.isdecimal():
        return labels.index(field.lower())
    raise InputError(f"{field!r} must be the number, from 1, or the label of one earlier atom.")


def _value(field: str, variables: Mapping[str, float]) -> float:
    if (value := number(field)) is None:
        name = field.lower().removeprefix("-") if field[0] == "-" else field.lower().lstrip("+")
        if name not in variables:
            raise InputError(f"{field!r} is not a number. Define it on a line such as 'r = 0.96'.")
        value = -variables[name] if field[0] == "-" else variables[name]
    if not abs(value) <= 1e6:
        raise InputError(f"{field!r} is too large for a length or an angle.")
    return value


def _place(anchors: list[np.ndarray], values: list[float]) -> np.ndarray:
    if not anchors:
        return np.zeros(3)
    if values[0] <= 0:
        raise InputError("A bond length must be positive.")
    if len(anchors) == 1:
        return np.array([0, 0, values[0]])
    if not 0 <= values[1] <= 180:
        raise InputError("A bond angle must be between 0 and 180 degrees.")
    axis = anchors[1] - anchors[0]
    if np.linalg.norm(axis) < 1e-8:
        raise InputError("The atoms that it refers to are in the same place.")
    axis /= np.linalg.norm(axis)
    along = values[0] * np.cos(np.radians(values[1])) * axis
    if values[1] in (0, 180):
        return anchors[0] + along
    side = anchors[2] - anchors[1] if len(anchors) == 3 else np.eye(3)[int(abs(axis[0]) > 0.9)]
    side = side - (side @ axis) * axis
    if np.linalg.norm(side) < 1e-8:
        raise InputError(
            "The three atoms that it refers to are in a line, so its dihedral angle has no "
            "meaning. Refer to another atom, or add a dummy atom X."
        )
    side /= np.linalg.norm(side)
    dihedral = np.radians(values[2]) if len(anchors) == 3 else 0.0
    across = np.cos(dihedral) * side - np.sin(dihedral) * np.cross(axis, side)
    return anchors[0] + along + values[0] * np.sin(np.radians(values[1])) * across


def _place_by_angles(anchors: list[np.ndarray], values: list[float], side: int) -> np.ndarray:
    """The two angles are at the first anchor, and ``side`` is the sign of the triple product."""
    directions = np.array(anchors[1:]) - anchors[0]
    normal = np.cross(*directions)
    if values[0] <= 0 or np.linalg.norm(normal) < 1e-8:
        raise InputError("It needs a positive length, and three atoms that are not in a line.")
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    in_plane = (
        np.linalg.solve(directions @ directions.T, np.cos(np.radians(values[1:]))) @ directions
    )
    if (height := 1 - in_plane @ in_plane) < -1e-9:
        raise InputError("No position has both of these bond angles.")
    upward = side * np.sqrt(max(height, 0)) * normal / np.linalg.norm(normal)
    return anchors[0] + values[0] * (in_plane + upward)
