"""Z-matrices, with variables and dummy atoms. Nothing in them is evaluated as code."""

import re

import numpy as np

from fermion_shadow_chem.chemistry.geometry import Geometry, element, require_atom_count
from fermion_shadow_chem.chemistry.readers.fields import number
from fermion_shadow_chem.errors import InputError

_FORMS = ("O", "H 1 0.96", "H 1 0.96 2 104.5", "H 1 0.96 2 104.5 3 120")


def parse_zmatrix(rows: list[tuple[int, list[str]]]) -> Geometry:
    """The first atom is at the origin, the second on +z, the third in the xz plane with x ≥ 0."""
    atoms = []
    variables: dict[str, float] = {}
    for line, fields in rows:
        parts = " ".join(fields).replace("=", " ").split()
        if len(parts) == 2 and parts[0][0].isalpha() and (value := number(parts[1])) is not None:
            if variables.setdefault(parts[0].lower(), value) != value:
                raise InputError(f"Line {line} gives {parts[0]} a second value. Keep one.")
        elif fields[0].lower().rstrip(":") not in ("variables", "constants"):
            atoms.append((line, fields))
    require_atom_count(len(atoms))

    labels: list[str] = []
    positions: list[np.ndarray] = []
    kept = {}
    for k, (line, fields) in enumerate(atoms):
        try:
            if k >= 3 and fields[7:] == ["0"]:  # Gaussian's mark for an ordinary dihedral angle
                fields = fields[:7]
            if len(fields) != 1 + 2 * min(k, 3):
                raise InputError(f"Atom {k + 1} of a Z-matrix has the form '{_FORMS[min(k, 3)]}'.")
            references = [_reference(field, labels) for field in fields[1::2]]
            if len(set(references)) < len(references):
                raise InputError("It refers to one atom twice.")
            values = [_value(field, variables) for field in fields[2::2]]
            positions.append(_place([positions[i] for i in references], values))
            labels.append(fields[0].lower())
            if not re.fullmatch("xx?[0-9]*", labels[-1]):
                kept[k] = element(fields[0])
        except InputError as error:
            raise InputError(f"Line {line}, {' '.join(fields)[:60]!r}: {error}") from None
    return Geometry(tuple(kept.values()), np.array([positions[k] for k in kept]))


def _reference(field: str, labels: list[str]) -> int:
    if re.fullmatch("[0-9]{1,6}", field) and 1 <= int(field) <= len(labels):
        return int(field) - 1
    if labels.count(field.lower()) == 1 and not field.isdecimal():
        return labels.index(field.lower())
    raise InputError(f"{field!r} must be the number, from 1, or the label of one earlier atom.")


def _value(field: str, variables: dict[str, float]) -> float:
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
    side = anchors[2] - anchors[1] if len(anchors) == 3 else np.array([1.0, 0, 0])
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
