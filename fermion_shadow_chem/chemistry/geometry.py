"""Atoms and their positions."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from fermion_shadow_chem.chemistry.common import frozen, warn, whole_number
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
# A ghost atom has the basis functions of its element, and no nucleus or electrons.
GHOST = "ghost-"
# A dummy atom only marks a position.
DUMMY = "X"
_GHOSTS = re.compile(r"(?:ghost[-_:]?|(?:x|gh)[-_:]|bq[-_]?|@)(.+)|gh\((.+)\)|(.+)(?:-bq|:)", re.I)
_DUMMIES = re.compile(r"(xx?|d[au]|bq|gh|ghost)([-_]?[0-9]+)?|-", re.I)
_LABEL = re.compile(
    r"(?:[1-9][0-9]{0,2})?([A-Za-z]{1,2})"  # a mass number and the symbol
    r"(?:[-_:]?[0-9]+[a-z']?|\([0-9]+\)|_(?!(?i:gh|bq|dum))\w+)?"  # a number, fragment or tag
    r"(?:@[0-9]+\.[0-9]*)?"  # Psi4's mass
)
# Gaussian's nuclear parameters that leave the electronic Hamiltonian alone.
_PARAMETERS = re.compile(
    r"\(((iso|frag|spin|zeff|qmom|nmagm|gfac|pdbname|resname|resnum)[a-z]*=[^/()=]*/?)+\)", re.I
)


@dataclass(frozen=True)
class Doubt:
    """Something that a file leaves unclear, and that an option of `load_molecule` settles.

    Without that option, the message is a warning, or an error if ``refuse``.
    """

    option: str
    message: str
    refuse: bool = False


@dataclass(frozen=True, eq=False)
class Geometry:
    """One arrangement of atoms, as `read_frames` gives it and `load_molecule` takes it.

    Attributes:
        symbols: The elements, with a ghost atom as "ghost-He". Dummy atoms are left out.
        coordinates: Shape (atoms, 3), in ``unit``.
        label: The title, such as the comment line of an XYZ frame.
        charge, multiplicity: What the file states, or None.
        unit: "angstrom", "bohr", or None if the file does not say. Then it is the ``unit`` given
            to `load_molecule`, by default ångström.

    Example:
        >>> Geometry(("He", "@He"), [(0, 0, 0), (0, 0, 1.5)]).symbols
        ('He', 'ghost-He')
    """

    symbols: tuple[str, ...]
    coordinates: np.ndarray
    label: str = ""
    charge: int | None = None
    multiplicity: int | None = None
    unit: str | None = None
    _doubts: tuple[Doubt, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        require_atom_count(len(self.symbols))
        object.__setattr__(
            self, "symbols", tuple(atom_symbol(str(s).strip()) for s in self.symbols)
        )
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
        if DUMMY in self.symbols:
            coordinates = coordinates[[symbol != DUMMY for symbol in self.symbols]]
            object.__setattr__(self, "symbols", tuple(s for s in self.symbols if s != DUMMY))
        if all(symbol.startswith(GHOST) for symbol in self.symbols):
            raise InputError("A geometry needs at least one atom that is not a ghost or a dummy.")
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
        return self.coordinates * (BOHR if unit == "bohr" else 1.0)


def formula(symbols: tuple[str, ...]) -> str:
    counts = Counter(s for s in symbols if not s.lower().startswith((GHOST, "x-")))
    return "".join(f"{s}{count if count > 1 else ''}" for s, count in counts.items())


def nuclear_charge(symbol: str) -> int:
    """The atomic number; 0 for a ghost or a dummy."""
    return ELEMENTS.index(symbol) + 1 if symbol in ELEMENTS else 0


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
    """The element of a symbol in any case, an atomic number, or a label such as "C12" or "13C"."""
    if match := re.fullmatch(r"([0-9]{1,3})(\.0*)?", label):
        return ELEMENTS[int(match[1]) - 1] if 1 <= int(match[1]) <= len(ELEMENTS) else None
    if re.fullmatch(r"[0-9]+[DdEe][-+]?[0-9]+", label):
        return None
    match = _LABEL.fullmatch(label)
    symbol = match[1].capitalize() if match else ""
    symbol = "H" if symbol in ("D", "T") else symbol
    return symbol if symbol in ELEMENTS else None


def find_atom(label: str) -> str | None:
    """The element, "ghost-" and the element, or `DUMMY`, in the spelling of any common program."""
    if label in ELEMENTS:
        return label
    label = _PARAMETERS.sub("", label[:200])
    if _DUMMIES.fullmatch(label):
        return DUMMY
    if ghost := _GHOSTS.fullmatch(label):
        symbol = find_element(ghost[1] or ghost[2] or ghost[3])
        return symbol and GHOST + symbol
    return find_element(label)


def atom_symbol(label: str) -> str:
    # Converters write Xx for an element that they do not know.
    if (symbol := find_atom(label)) is None or label == "Xx":
        raise InputError(
            f"Unknown element {label[:30]!r}. Use a symbol such as Li, an atomic number, "
            "ghost-Li for a ghost atom, or X for a dummy atom."
        )
    if symbol == DUMMY and label.lower().startswith(("bq", "gh")):
        warn(
            f"The ghost atom {label!r} names no element, so it gets no basis functions. To give it "
            "those of hydrogen, say, write ghost-H."
        )
    return symbol
