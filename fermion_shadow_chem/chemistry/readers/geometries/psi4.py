"""Psi4 input: each ``molecule { }`` block or ``geometry`` string. The Python is never run."""

import re
from itertools import islice

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import Geometry
from fermion_shadow_chem.chemistry.readers.fields import rows_of
from fermion_shadow_chem.chemistry.readers.geometries.block import check_outside, read_block
from fermion_shadow_chem.chemistry.readers.geometries.statements import Statements, warn_of_keywords
from fermion_shadow_chem.errors import InputError

_OPENING = re.compile(
    r"^[ \t]*molecule\b[ \t]*(\w*)\s*\{"
    r"|(?:^[ \t]*(\w+) ?= ?)?(?:psi4\.)?\bgeometry\(\s*(\"{3}|'{3})",
    re.IGNORECASE | re.MULTILINE,
)
_ASSIGNMENT = re.compile(r"^(\w+)\.(\w+ ?= ?[-+]?[0-9.]+)[ \t]*$", re.MULTILINE)
_CHANGES = r"pcm|ddx|perturb_h|external_potentials|qmmm|relativistic"
_BASIS = re.compile(r"""(?i)(?<!\w)basis['"]?[ \t:=]+['"]?([^\s'"]+)|\(['"][^'"/\n]+/([^'"\n]+)""")


def is_psi4(lines: list[str]) -> bool:
    return _OPENING.search(_without_comments(lines)) is not None


def read_psi4(lines: list[str]) -> list[Geometry]:
    text = _without_comments(lines)
    blocks, outside, end, line = [], "", 0, 1
    while opening := _OPENING.search(text, end):
        line += text.count("\n", end, opening.end())
        # The braces of a placeholder, as in "H 0 0 {r}", do not close the block.
        marks = re.compile(rf"\{{\w*\}}|({opening[3] or '}'})").finditer(text, opening.end())
        if (found := next((mark for mark in marks if mark[1]), None)) is None:
            raise InputError(f"Nothing closes the molecule of line {line}. Is the file cut short?")
        body = text[opening.end() : found.start()]
        blocks.append((opening[1] or opening[2] or "", rows_of(body.split("\n"), line)))
        outside += text[end : opening.end()] + "\n" * body.count("\n")
        end, line = found.end(), line + body.count("\n")
    outside += text[end:]

    warn_of_keywords(_CHANGES, outside)
    # A variable may get its value after the block, as in "h2.R = 0.74".
    assigned = [
        (match[1], rows_of([match[2]], outside.count("\n", 0, match.start()) + 1))
        for match in islice(_ASSIGNMENT.finditer(outside), 100)
    ]
    owners = {name for name, _ in blocks}
    outside = _ASSIGNMENT.sub(
        lambda match: "" if match[1] in owners else match[0], outside, count=100
    )
    names = "|".join(name for name, _ in blocks[:100] if name)
    changes = r"\.(set_(molecular_charge|multiplicity|geometry|units|variable|ghost\w*)|scale)\b"
    if changed := re.search(changes + (rf"|\b({names})\.\w+ ?=(?!=)" if names else ""), outside):
        warn(
            f"The file changes its molecule in Python ({changed[0][:40]!r}), which is not run. The "
            "molecule is read as its block gives it."
        )
    basis = _BASIS.search(outside)
    frames = []
    for name, rows in blocks:
        for row in rows:
            if row.fields[0].lower().startswith(("pubchem", "efp")):
                raise row.error("is not read. Give the atoms themselves.")
        rows += [row for owner, own in assigned if owner == name for row in own]
        stated = Statements()
        stated.read_basis("", basis and (basis[1] or basis[2]))
        frames.append(read_block(rows, stated, program=True, label=name))
    check_outside(rows_of(outside.split("\n")), stated)
    return frames


def _without_comments(lines: list[str]) -> str:
    return "\n".join(line.partition("#")[0] for line in lines)
