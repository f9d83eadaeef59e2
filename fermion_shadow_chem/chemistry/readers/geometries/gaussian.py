"""Gaussian input: a route, a title and a molecule, with blank lines between them."""

import re
from itertools import groupby

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import Geometry, find_atom
from fermion_shadow_chem.chemistry.readers.fields import Row, integer, number, plain, rows_of
from fermion_shadow_chem.chemistry.readers.geometries.block import (
    MAX_SCAN_POINTS,
    Variables,
    check_outside,
    define,
    is_heading,
    scanned,
    variable_of,
    variables_in,
)
from fermion_shadow_chem.chemistry.readers.geometries.statements import (
    Statements,
    charge_and_multiplicity,
    unit_of,
    warn_of_keywords,
    warn_of_skipped,
)
from fermion_shadow_chem.errors import InputError

# The numbers and texts of the lines between two blank lines.
Section = list[tuple[int, str]]

_CHANGES = r"scrf|field|charge|massage|oniom|dkh(?:[0-4]|so)?|douglaskrollhess|pseudo|genecp|pbc"
_READS_MORE = r"\b(gen|genecp|extrabasis|pseudo|modred\w*|addred\w*|\w*read\w*|output|alter|gic)\b"
_FROM_CHECKPOINT = r"\bgeom(etry)? ?(= ?\w*|=? ?\([^()]{0,200})(check|chk)"


def is_gaussian(lines: list[str]) -> bool:
    """A route begins with "#", as a comment does, so the sections after it must fit too."""
    sections = _sections(list(enumerate(lines[:200], 1)))
    if not sections or not (route := _route(sections[0])):
        return False
    if any(text.startswith("%") for _, text in sections[0]) or re.search(_FROM_CHECKPOINT, route):
        return True
    if any(_is_charge_line(text) for _, text in sections[0]) or len(sections) < 2:
        return False
    has_keywords = re.search(r"^#[pnt] |\w/\w|\bunits?\b", route) is not None
    if _is_charge_line(sections[1][0][1]) and len(sections[1]) > 1:
        return has_keywords
    has_title = has_keywords or not sections[1][0][1].startswith("#")
    return has_title and len(sections) > 2 and _is_charge_line(sections[2][0][1])


def read_gaussian(lines: list[str]) -> list[Geometry]:
    frames = []
    numbered = enumerate(lines, 1)
    for is_link, job in groupby(numbered, lambda line: line[1].strip().lower() == "--link1--"):
        if not is_link and (sections := _sections(list(job))):
            frames += _job(sections)
    if not frames:
        raise InputError(
            "This Gaussian input takes its geometry from a checkpoint file, which is not read. "
            "Put the atoms in the input, or save them as XYZ."
        )
    return frames


def _sections(lines: Section) -> list[Section]:
    kept = [(k, plain(text).strip()) for k, text in lines if not text.lstrip().startswith("!")]
    return [list(run) for filled, run in groupby(kept, lambda line: bool(line[1])) if filled]


def _route(section: Section) -> str:
    route = " ".join(text.partition("!")[0] for _, text in section if not text.startswith("%"))
    return route[:10_000].lower() if route.startswith("#") else ""


def _rows(section: Section) -> list[Row]:
    return [row for line, text in section for row in rows_of([text], line)]


def _is_charge_line(text: str) -> bool:
    """Fragments and ONIOM layers add more pairs after the totals."""
    fields = text.partition("!")[0].replace(",", " ").split()
    return (
        bool(charge_and_multiplicity(fields[:2]))
        and not len(fields) % 2
        and (None not in map(integer, fields))
    )


def _job(sections: list[Section]) -> list[Geometry]:
    if all(text.startswith("%") for _, text in sections[0]) and len(sections) > 1:
        sections = sections[1:]
    route = _route(sections[0])
    if re.search(_FROM_CHECKPOINT, route):
        warn(f"The job on line {sections[0][0][0]} reads a checkpoint file, and is skipped.")
        return []
    starts = [
        k
        for k, section in enumerate(sections)
        if k and len(section) > 1 and _is_charge_line(section[0][1])
        if k < 3 or "qst" in route
    ]
    if not route or not starts:
        raise InputError(
            f"The Gaussian job on line {sections[0][0][0]} must have a route that begins with #, "
            "a title, and a line such as '0 1' above the atoms, with one blank line between these."
        )
    warn_of_keywords(_CHANGES, route)
    frames = []
    for start, following in zip(starts, [*starts[1:], len(sections) + 1], strict=True):
        stated = _read_route(route)
        (_, first), *atoms = sections[start]
        stated.state(**charge_and_multiplicity(first.replace(",", " ").split()[:2]))
        title = " ".join(text for _, text in sections[start - 1]) if start > 1 else ""
        rows = _rows(atoms)
        end = next((k for k, row in enumerate(rows) if is_heading(row) or variable_of(row)), None)
        later = rows[end:] if end is not None else []
        later += [row for section in sections[start + 1 : following - 1] for row in _rows(section)]
        rows = [_atom(row, route) for row in rows[:end]]
        variables = _read_later_lines(later, variables_in(rows), route, stated)
        frames += scanned(rows, variables, stated, title, gaussian=True)
    return frames


def _read_route(route: str) -> Statements:
    stated = Statements()
    for match in re.finditer(r"\bunits?\s*=?\s*(\([^()]*\)|[\w.]+)", route):
        for word in re.findall(r"[\w.]+", match[1]):
            if unit_of(word) in ("bohr", "angstrom"):
                stated.state(unit=unit_of(word))
            elif not word.startswith("deg"):
                raise InputError(
                    f"Units={word[:20]} is not read. Give lengths in ångström or bohr, and angles "
                    "in degrees."
                )
    stated.values.setdefault("unit", "angstrom")
    named = re.search(r"[\w)]/([^\s/]+)", re.sub(r"iop\s*=?\s*\([^()]*\)", "", route))
    stated.read_basis(route, named[1].rstrip(",") if named else None)
    return stated


def _atom(row: Row, route: str) -> Row:
    """The line without its force-field type, freeze flag, ONIOM layer and fragment number."""
    label, *fields = row.fields
    if find_atom(label) is None and (typed := re.match(r"(\w+)-([^-(]*)[^(]*(.*)", label)):
        label = typed[1] + ("-Bq" if typed[2].lower() == "bq" else "") + typed[3]
    layers = [k for k, field in enumerate(fields) if field.upper() in ("H", "M", "L")]
    if layers and layers[0] >= 3 and None not in map(number, fields[: layers[0]]):
        fields = fields[: layers[0]]
    if len(fields) >= 4 and fields[0] in ("0", "-1") and len(fields) <= 4 + ("counter" in route):
        fields = fields[1:]
    if "counter" in route and len(fields) in (4, 8) and integer(fields[-1]) is not None:
        is_cartesian = integer(fields[0]) is None and number(fields[0]) is not None
        fields = fields[:-1] if is_cartesian or len(fields) == 8 else fields
    return row.having([label, *fields])


def _read_later_lines(rows: list[Row], used: set[str], route: str, stated: Statements) -> Variables:
    """The variables. Bonds, constraints and basis sets also stand after the molecule."""
    variables: Variables = {}
    others = []
    for row in rows:
        name, *rest = " ".join(row.fields).replace("=", " ").split() or [""]
        if name.lower() in used and name[:1].isalpha() and rest and number(rest[0]) is not None:
            if re.search(_READS_MORE, route) and name.lower() in variables and len(rest) > 1:
                continue  # A constraint such as "B 1 2 F" beside a variable B.
            define(variables, row, name.lower(), _values(row, rest, route))
        elif not is_heading(row):
            others.append(row)
    if re.search(_READS_MORE, route):
        check_outside(others, stated)
        return variables
    for row in others:
        if len(row.fields) > 2 and row.fields[0][0].isalpha() and find_atom(row.fields[0]):
            raise row.error("looks like an atom, but a blank line above it ends the molecule.")
    has_bonds = "conn" in route
    warn_of_skipped([r for r in others if not (has_bonds and None not in map(number, r.fields))])
    return variables


def _values(row: Row, fields: list[str], route: str) -> list[float]:
    """A value; or, in a rigid scan, a start, a number of steps and a step."""
    start = number(fields[0]) or 0.0
    if len(fields) == 1 or ("opt" in route and fields[1].upper() in ("A", "F", "S", "D", "H")):
        return [start]
    steps, step = integer(fields[1]), number(fields[-1])
    if len(fields) != 3 or steps is None or step is None or not 0 <= steps < MAX_SCAN_POINTS:
        raise row.error("must give a variable one value, or a start, a number of steps and a step.")
    return [start + k * step for k in range(steps + 1)]
