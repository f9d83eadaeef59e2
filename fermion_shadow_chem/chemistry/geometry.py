"""Atoms and their positions."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.chemistry.common import frozen, whole_number
from fermion_shadow_chem.errors import InputError, TooLargeError

MAX_ATOMS = 1000
_FARTHEST = 1e6
_PERIODIC_TABLE = """
H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb
Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf
Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og
"""
ELEMENTS = tuple(_PERIODIC_TABLE.split())
_UNITS = {
    **dict.fromkeys(("angstrom", "angstroms", "ångström", "ang", "å"), "angstrom"),
    **dict.fromkeys(("bohr", "bohrs", "au", "a.u."), "bohr"),
}


@dataclass(frozen=True, eq=False)
class Geometry:
    """One arrangement of atoms, as `read_frames` gives it and `load_molecule` takes it.

    Attributes:
        symbols: The elements.
        coordinates: Shape (atoms, 3), in ``unit``.
        label: The comment line of an XYZ frame.
        charge, multiplicity: What the file states, or None.
        unit: "angstrom", "bohr", or None if the file does not say. Then it is the ``unit`` given
            to `load_molecule`, by default ångström.
    """

    symbols: tuple[str, ...]
    coordinates: np.ndarray
    label: str = ""
    charge: int | None = None
    multiplicity: int | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        require_atom_count(len(self.symbols))
        object.__setattr__(self, "symbols", tuple(element(str(s)) for s in self.symbols))
        try:
            coordinates = np.array(self.coordinates, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"Coordinates must be three numbers an atom: {error}.") from error
        if not self.symbols or coordinates.shape != (len(self.symbols), 3):
            raise InputError(
                "A geometry needs at least one atom, and three coordinates for each; got "
                f"{len(self.symbols)} atoms and coordinates of shape {coordinates.shape}."
            )
        if not (abs(coordinates) <= _FARTHEST).all():
            raise InputError(f"Coordinates must be finite numbers of size {_FARTHEST:g} at most.")
        object.__setattr__(self, "coordinates", frozen(coordinates))
        if self.charge is not None:
            whole_number(self.charge, "charge")
        if self.multiplicity is not None:
            whole_number(self.multiplicity, "multiplicity", 1)
        if self.unit is not None:
            object.__setattr__(self, "unit", unit_name(self.unit))

    @property
    def formula(self) -> str:
        """The elements in order of appearance, with their counts: "LiH", "H2"."""
        return formula(self.symbols)

    def _in_angstrom(self, unit: str | None) -> np.ndarray:
        from pyscf.data.nist import BOHR

        unit = self.unit if unit is None else unit_name(unit)
        if self.unit not in (None, unit):
            raise InputError(
                f"The geometry states that it is in {self.unit}, but --unit says {unit}. "
                "Leave --unit out, or correct the file."
            )
        if unit is None and re.search(r"\bbohrs?\b", self.label, re.IGNORECASE):
            raise InputError(
                f"The comment {self.label[:60]!r} mentions bohr, but XYZ files are normally in "
                "ångström. Say which with --unit bohr or --unit angstrom."
            )
        return self.coordinates * (BOHR if unit == "bohr" else 1.0)


def formula(symbols: tuple[str, ...]) -> str:
    return "".join(f"{s}{count if count > 1 else ''}" for s, count in Counter(symbols).items())


def unit_name(unit: str) -> str:
    if (name := _UNITS.get(str(unit).strip().lower())) is None:
        raise InputError(f"Unknown unit {unit!r}. Use angstrom or bohr.")
    return name


def require_atom_count(count: int) -> None:
    if count > MAX_ATOMS:
        raise TooLargeError(
            f"A geometry of {count} atoms is past the limit of {MAX_ATOMS}. Check the atom count, "
            "or cut out the part that you need."
        )


def find_element(label: str) -> str | None:
    """The element of a symbol in any case, an atomic number, or a numbered label such as "C12"."""
    if match := re.fullmatch(r"([0-9]{1,3})(\.0*)?", label):
        return ELEMENTS[int(match[1]) - 1] if 1 <= int(match[1]) <= len(ELEMENTS) else None
    match = re.fullmatch(r"([A-Za-z]{1,2})([-_:]?[0-9]+[a-z']?|\([0-9]+\))?", label)
    symbol = match[1].capitalize() if match else ""
    symbol = "H" if symbol in ("D", "T") else symbol
    return symbol if symbol in ELEMENTS else None


def element(label: str) -> str:
    if (symbol := find_element(label)) is None:
        raise InputError(
            f"Unknown element {label[:20]!r}. Use a symbol such as Li, or an atomic number."
        )
    return symbol
