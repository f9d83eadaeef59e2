"""A block of atoms with no count: Cartesian or a Z-matrix, with fragments and variables.

This is the molecule of Psi4 and Q-Chem, a file with no header, and a geometry typed as a string.
"""

from collections.abc import Iterable, Mapping
from itertools import pairwise, product
from math import prod

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import (
    Geometry,
    find_atom,
    nuclear_charge,
    require_atom_count,
)
from fermion_shadow_chem.chemistry.readers.fields import Row, number
from fermion_shadow_chem.chemistry.readers.geometries.cartesian import Atoms, is_atom, read_table
from fermion_shadow_chem.chemistry.readers.geometries.statements import (
    PERIODIC,
    Statements,
    charge_and_multiplicity,
    warn_of_skipped,
)
from fermion_shadow_chem.chemistry.readers.geometries.zmatrix import (
    continues_as_zmatrix,
    read_zmatrix,
    starts_zmatrix,
    without_padding,
)
from fermion_shadow_chem.errors import InputError, TooLargeError

MAX_SCAN_POINTS = 10_000
NO_ATOMS = "There are no atoms. Expected lines such as 'H 0 0 0.74'."
_MAX_SCANNED_ATOMS = 200_000

# The values of each variable: one, or several for a scan.
Variables = dict[str, list[float]]


def read_atoms(rows: list[Row], stated: Statements, *, inline: bool = False) -> Atoms:
    """Atoms in a layout that must be told from the lines themselves."""
    rows = without_lattice(rows)
    if all(
        len(r.fields) > 1 and r.fields[0].isdecimal() and r.fields[1][0].isalpha() for r in rows
    ):
        rows = [row.having(row.fields[1:]) for row in rows]  # The lines are numbered.
    if starts_zmatrix(rows) or continues_as_zmatrix(rows):
        return read_zmatrix(rows, {})
    if (usual := without_padding(rows)) is not None:
        return read_zmatrix(usual, {})
    return read_table(rows, stated, inline=inline)


def without_lattice(rows: list[Row]) -> list[Row]:
    """Gaussian and MOPAC list lattice vectors among the atoms, as Tv."""
    atoms = [row for row in rows if row.fields[0].lower() != "tv"]
    if len(atoms) < len(rows):
        warn(PERIODIC)
    if not atoms:
        raise InputError(NO_ATOMS)
    require_atom_count(len(atoms))
    return atoms


def read_block(
    rows: list[Row],
    stated: Statements,
    *,
    program: bool = False,
    inline: bool = False,
    label: str = "",
) -> Geometry:
    """In a ``program``'s input the layout is known, so no column may be left over."""
    fragments: list[tuple[dict[str, int], list[Row]]] = [({}, [])]
    variables: Variables = {}
    definitions, late = [], []
    used = variables_in(row for row in rows if len(row.fields) > 2 and "=" not in row.fields)
    for row in rows:
        own, atoms = fragments[-1]
        if row.fields[0] == "--":
            fragments.append(({}, []))
        elif pair := charge_and_multiplicity(row.fields):
            if own and own != pair:
                raise row.error("gives a second charge and multiplicity. Keep one.")
            if atoms and not own:
                late.append(row)
            own.update(pair)
        elif ((definition := variable_of(row)) is None or definition[0] not in used) and (
            stated.read_line(row) or is_heading(row)
        ):
            continue
        elif definition:
            define(variables, row, definition[0], [definition[1]])
            definitions.append((definition[0], row))
        else:
            atoms.append(row)
    atoms = [row for _, own_atoms in fragments for row in own_atoms]
    if not atoms:
        raise InputError(NO_ATOMS)
    require_atom_count(len(atoms))
    _state_totals(fragments, stated)

    unused = [row for name, row in definitions if name not in used]
    if program or len(unused) < len(definitions) or starts_zmatrix(atoms):
        values = {name: value for name, (value,) in variables.items()}
        usual = None if program else without_padding(atoms)
        symbols, positions = read_zmatrix(usual or atoms, values)
        warn_of_skipped(unused)
    else:
        symbols, positions = read_atoms(sorted(atoms + unused), stated, inline=inline)
        if len(fragments) == 1 and not inline and len(symbols) == len(atoms):
            _refuse_repeats(atoms, symbols)
    for row in late:
        warn(f"{row}, is read as charge and multiplicity.")
    if program:
        stated.values.setdefault("unit", "angstrom")
        stated.values.setdefault("charge", 0)
    return stated.geometry(symbols, positions, label)


def is_heading(row: Row) -> bool:
    return row.fields[0].lower().rstrip(":") in ("variables", "constants") and len(row.fields) == 1


def variable_of(row: Row) -> tuple[str, float] | None:
    """The name and value of a line such as "r = 0.96"."""
    parts = " ".join(row.fields).replace("=", " ").split()
    if len(parts) == 2 and parts[0][0].isalpha() and (value := number(parts[1])) is not None:
        return parts[0].lower(), value
    return None


def variables_in(atoms: Iterable[Row]) -> set[str]:
    return {field.lower().lstrip("+-") for row in atoms for field in row.fields[1:]}


def define(variables: Variables, row: Row, name: str, values: list[float]) -> None:
    if variables.setdefault(name, values) != values:
        raise InputError(f"Line {row.line} gives {name} a second value. Keep one.")


def scanned(
    atoms: list[Row],
    variables: Mapping[str, list[float]],
    stated: Statements,
    label: str = "",
    *,
    gaussian: bool = False,
) -> list[Geometry]:
    """A geometry for each combination of the variables' values."""
    atoms = without_lattice(atoms)
    count = prod(map(len, variables.values()))
    if count > MAX_SCAN_POINTS or count * len(atoms) > _MAX_SCANNED_ATOMS:
        raise TooLargeError(
            f"The scan is past the limit of {MAX_SCAN_POINTS:,} points or {_MAX_SCANNED_ATOMS:,} "
            "atoms in all. Use fewer points."
        )
    frames = []
    for point in product(*variables.values()):
        values = dict(zip(variables, point, strict=True))
        varied = ", ".join(f"{k} = {v:.10g}" for k, v in values.items() if len(variables[k]) > 1)
        frames.append(stated.geometry(*read_zmatrix(atoms, values, gaussian), varied or label))
    return frames


def check_outside(rows: Iterable[Row], stated: Statements) -> None:
    """Report atoms and statements that stand where the program itself would not read them."""
    skipped = []
    for row in rows:
        found, first = Statements(), row.fields[0]
        if first[0].isalpha() and find_atom(first) and is_atom(row.fields):
            if not row.fields[1].isdecimal() or row.fields[1] == "0":  # not "S 3 1.00 0.0"
                skipped.append(row)
            continue
        try:
            if found.read_line(row) and not found.values.items() <= stated.values.items():
                skipped.append(row)
        except InputError:
            skipped.append(row)
    warn_of_skipped(skipped)


def _state_totals(fragments: list[tuple[dict[str, int], list[Row]]], stated: Statements) -> None:
    """A line before the first "--" holds the totals. Else fragments add up, with parallel spins."""
    (first, first_atoms), others = fragments[0], fragments[1:]
    if not others or (first and not first_atoms):
        stated.state(**first)
    elif any(own for own, _ in fragments):
        unpaired = [
            own["multiplicity"] - 1
            if own
            else sum(nuclear_charge(find_atom(row.fields[0]) or "") for row in atoms) % 2
            for own, atoms in fragments
        ]
        charge = sum(own.get("charge", 0) for own, _ in fragments)
        stated.state(charge=charge, multiplicity=1 + sum(unpaired))


def _refuse_repeats(atoms: list[Row], symbols: list[str]) -> None:
    gaps = [k for k in range(1, len(atoms)) if atoms[k].line > atoms[k - 1].line + 1]
    blocks = {tuple(symbols[a:b]) for a, b in pairwise([0, *gaps, len(atoms)])}
    if gaps and len(blocks) == 1 and gaps[0] > 1:
        raise InputError(
            f"The same atoms start again on line {atoms[gaps[0]].line}, so this may be several "
            "frames or one cluster. Put an atom count and a comment line above each geometry."
        )
