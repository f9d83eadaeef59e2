"""XYZ files, with or without a header, and extended XYZ."""

import re
from dataclasses import replace

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import (
    ELEMENTS,
    Geometry,
    find_atom,
    nuclear_charge,
    require_atom_count,
)
from fermion_shadow_chem.chemistry.readers.fields import Row, columns, number, plain, rows_of
from fermion_shadow_chem.chemistry.readers.geometries.block import NO_ATOMS, read_atoms, read_block
from fermion_shadow_chem.chemistry.readers.geometries.cartesian import is_atom, suspect_total
from fermion_shadow_chem.chemistry.readers.geometries.statements import (
    PERIODIC,
    Statements,
    charge_and_multiplicity,
    warn_of_skipped,
)
from fermion_shadow_chem.chemistry.readers.geometries.zmatrix import starts_zmatrix
from fermion_shadow_chem.errors import InputError

MAX_CHARACTERS = 16 * 10**6
_PROPERTIES = re.compile(r"""(?<![\w-])properties\s*[=:]\s*["']?([^\s,;"']*:[^\s,;"']*)""")
_TOTALS = {"charge": r"(initial_)?charges?", "multiplicity": r"(initial_)?magmoms?"}
_LATTICE = re.compile(r"tv|vec(tor)?[123]|lattice\w*|cell|\$(periodic|cell|lattice)", re.IGNORECASE)


def starts_as_xyz(lines: list[str]) -> bool:
    """Whether the first line is a count and the third an atom, whatever the comment says."""
    rows = [columns(line) for line in lines[:3]]
    return len(rows) == 3 and bool(rows[0]) and _count(rows[0]) is not None and is_atom(rows[2])


def read_xyz(lines: list[str], *, inline: bool = False) -> list[Geometry]:
    if not (rows := rows_of(lines)):
        raise InputError(NO_ATOMS)
    # A title may stand above the count, but an atom may not.
    for count_of in (_count, _count_with_text):
        for start, row in enumerate(rows[:4]):
            if count_of(row.fields) is not None and not (
                rows[start + 1 :] and starts_zmatrix(rows[start:])
            ):
                return _counted_frames(lines, rows[start:])
            if is_atom(row.fields) or starts_zmatrix(rows[start:]):
                break
    stated = Statements()
    _read_comments(lines, stated)
    return [read_block(rows, stated, inline=inline)]


def _count(fields: list[str]) -> int | None:
    counted = len(fields) == 1 or (len(fields) == 2 and fields[1].lower() == "atoms")
    match = re.fullmatch(r"\+?([0-9]{1,100})(\.0*)?", fields[0])
    return int(match[1]) if counted and match else None


def _count_with_text(fields: list[str]) -> int | None:
    """The count of a line such as "2 bohr", or Tinker's "3 water"."""
    if len(fields) < 2 or number(fields[1]) is not None or is_atom(fields):
        return None
    is_numbered_atom = find_atom(fields[1]) and (fields[0] == "1" or len(fields) > 2)
    return None if is_numbered_atom else _count(fields[:1])


def _frame_count(rows: list[Row], k: int) -> int | None:
    """The number of atoms, if row ``k`` starts a frame."""
    count = _count(rows[k].fields)
    if count is None and (count := _count_with_text(rows[k].fields)) and k:
        later = rows[k + 1 : k + 3]
        if not any(is_atom(r.fields) for r in later) or any(_count(r.fields) for r in later):
            return None
    return count


def _read_comments(lines: list[str], stated: Statements) -> None:
    for line in lines:
        if "#" in line or "!" in line:
            stated.read_comment(re.split("[#!]", line, maxsplit=1)[1])


def _counted_frames(lines: list[str], rows: list[Row]) -> list[Geometry]:
    shared = Statements()
    for line in lines[: rows[0].line - 1]:
        (shared.read_comment if line.lstrip().startswith(("#", "!")) else shared.read_title)(line)
    frames: list[Geometry] = []
    skipped: list[Row] = []
    trailers = Statements()
    k = 0
    while k < len(rows):
        head, count = rows[k], _frame_count(rows, k) or 0
        require_atom_count(count)
        if count == 0:
            raise InputError(f"Line {head.line} gives 0 atoms. Correct the atom count.")
        label, k = _comment(lines, rows, k, count)
        atoms = rows[k : k + count]
        if len(atoms) < count or any(_count(row.fields) is not None for row in atoms):
            raise InputError(
                f"Line {head.line} announces {count} atoms, but fewer follow. The file is cut "
                "short, or its atom count is wrong."
            )
        k = end = k + count
        while k < len(rows) and (_frame_count(rows, k) is None or k == len(rows) - 1):
            k += 1
        stated = Statements()
        skipped += _read_trailer(rows[end:k], stated)
        trailers.values |= stated.values
        stated.read_title(re.sub(r"(?i)^\W*[0-9.]+\s*(atoms\b)?", "", plain(head.text)))
        stated.read_title(label)
        _read_comments(
            lines[atoms[0].line - 1 : rows[k].line - 1 if k < len(rows) else None], stated
        )
        stated = Statements(shared.values | stated.values, shared.doubts + stated.doubts)
        frames.append(_frame(atoms, label, stated))
    warn_of_skipped(skipped)
    # A unit in one frame, or anything in a trailer, may be meant for every frame.
    if any(frame.unit == "bohr" for frame in frames):
        trailers.values["unit"] = "bohr"
    for name, value in trailers.values.items():
        if value != {"charge": 0, "multiplicity": 1, "unit": "angstrom"}[name]:
            trailers.doubt(name, f"{name} {value} (of another frame)", refuse=name == "unit")
    for i, frame in enumerate(frames):
        if doubts := tuple(d for d in trailers.doubts if getattr(frame, d.option) is None):
            frames[i] = replace(frame, _doubts=frame._doubts + doubts)
    return frames


def _comment(lines: list[str], rows: list[Row], k: int, count: int) -> tuple[str, int]:
    """The comment of the frame whose count is row ``k``, and the row of its first atom."""
    line, k = rows[k].line, k + 1
    label = lines[line].strip() if line < len(lines) else ""
    if k == len(rows):
        return label, k
    run = [is_atom(row.fields) for row in rows[k : k + count + 1]]
    if not run[0] and (rows[k].line == line + 1 or not label) and not _is_data(rows[k].fields):
        return rows[k].text.strip(), k + 1
    if rows[k].line == line + 1:
        # The line after the count looks like an atom. It is one if none would be left over.
        if len(run) > count and all(run):
            if rows[k].fields[0] in ELEMENTS:
                warn(f"{rows[k]}, is read as the comment. If it is an atom, correct the count.")
            return label, k + 1
        return "", k
    return label, k


def _is_data(fields: list[str]) -> bool:
    """A line that can only be a damaged atom, and so must not pass for a comment."""
    return (
        len(fields) == 4
        and fields[0].capitalize() in ELEMENTS
        and sum(number(field) is not None for field in fields[1:]) == 2
        and "=" not in "".join(fields)
    )


def _read_trailer(rows: list[Row], stated: Statements) -> list[Row]:
    """Take what the lines after a frame's atoms state, and return those not understood."""
    skipped = []
    for k, row in enumerate(rows):
        fields = row.fields
        numbers = all(number(field) is not None for field in fields)
        is_smiles = any(later.text.startswith("InChI=") for later in rows[k + 1 : k + 2])
        if _LATTICE.fullmatch(fields[0]):
            warn(PERIODIC)
        elif is_atom(fields) and find_atom(fields[0]):
            raise InputError(
                f"Line {row.line} is an atom, but the count before it is already reached. "
                "Correct the atom count, or remove the line."
            )
        elif _count(fields) is not None:
            warn(f"The lone number on line {row.line} starts no frame, and is skipped.")
        elif charge_and_multiplicity(fields):
            if fields != ["0", "1"]:
                stated.doubt("charge", row.text)
        elif not (numbers or is_smiles or stated.read_line(row)):  # Numbers: bonds or frequencies
            stated.read_title(" ".join(fields))
            skipped.append(row)
    return skipped


def _frame(rows: list[Row], label: str, stated: Statements) -> Geometry:
    if properties := _PROPERTIES.search(plain(label[:10_000]).lower()):
        rows = _in_standard_order(rows, properties[1], stated)
    symbols, positions = read_atoms(rows, stated)
    fields = columns(label)
    pair = charge_and_multiplicity(fields[:2])
    if pair and pair != {"charge": 0, "multiplicity": 1} and not pair.keys() & stated.values.keys():
        # Psi4 and QCElemental follow the two numbers with a name.
        unpaired = sum(map(nuclear_charge, symbols)) - pair["charge"] - pair["multiplicity"] + 1
        is_named = len(fields) > 2 and number(fields[2]) is None
        is_small = abs(pair["charge"]) < 10 and pair["multiplicity"] < 10
        if is_small and (len(fields) == 2 or (is_named and unpaired >= 0 and unpaired % 2 == 0)):
            stated.state(**pair)
            warn(
                f"The comment {label[:60]!r} is read as charge and multiplicity. "
                "--charge and --multiplicity override it."
            )
        elif is_small:
            stated.doubt("charge" if pair["charge"] else "multiplicity", label)
    return stated.geometry(symbols, positions, label)


def _in_standard_order(rows: list[Row], properties: str, stated: Statements) -> list[Row]:
    """Extended XYZ names its columns as name:type:width, in any order."""
    parts, starts, width = properties.split(":"), {}, 0
    if len(parts) % 3 == 0 and all(re.fullmatch("[0-9]{1,4}", size) for size in parts[2::3]):
        for name, size in zip(parts[::3], map(int, parts[2::3]), strict=True):
            starts[name, size] = width
            width += size
    kind = next((starts[k, 1] for k in ("species", "z", "numbers") if (k, 1) in starts), None)
    position = starts.get(("pos", 3), starts.get(("positions", 3)))
    if kind is None or position is None:
        raise InputError(
            f"Properties={properties[:80]} must name pos:R:3, and species:S:1 or Z:I:1."
        )
    for row in rows:
        if len(row.fields) < width:
            raise InputError(
                f"Line {row.line} has {len(row.fields)} columns, but Properties= describes {width}."
            )
    if any(len(row.fields) > width for row in rows):
        warn("The atoms have more columns than Properties= describes. The last are skipped.")
    for (name, size), start in starts.items():
        for option, pattern in _TOTALS.items():
            if size == 1 and re.fullmatch(pattern, name):
                suspect_total(option, [number(row.fields[start]) or 0 for row in rows], stated)
    return [row.having([row.fields[kind], *row.fields[position : position + 3]]) for row in rows]
