"""The Fortran namelist at the top of an FCIDUMP."""

import re

from fermion_shadow_chem.chemistry.readers.fields import columns, integer, plain
from fermion_shadow_chem.errors import InputError

Header = dict[str, list[str]]

END = re.compile(r"[&$][ \t]*(END)?|/|^[ \t]*END\b", re.IGNORECASE | re.MULTILINE)
_HEADER_CHARACTERS = 100_000
_START = re.compile(r"^[ \t\"]*[&$] ?FCI\w*", re.IGNORECASE | re.MULTILINE)
_KEY = re.compile(r"(?<![A-Z0-9_])([A-Z][A-Z0-9_]*)\s*(?:\([0-9: ]*\)\s*)?=")
_QUOTED = re.compile(r"""=[ \t]*('[^'\n]*'|"[^"\n]*")|[!#].*""")


def is_fcidump(text: str) -> bool:
    return _START.search(plain(text[:_HEADER_CHARACTERS])) is not None


def read_header(text: str) -> tuple[Header, int]:
    """The namelist's entries, and where the integrals begin."""
    head = _QUOTED.sub(_masked, text[:_HEADER_CHARACTERS])
    if (start := _START.search(head)) is None:
        raise InputError("The header must begin with &FCI.")
    end, body = _end_of_header(head, start.end())
    parts = _KEY.split(head[start.end() : end].upper())
    header: Header = {}
    for key, value in zip(parts[1::2], parts[2::2], strict=True):
        items = re.sub("[,;\"']", " ", value).split()
        if header.setdefault(key, items) != items and key != "ORBSYM":
            flag = {"NELEC": "--electrons", "MS2": "--multiplicity"}.get(key)
            if flag is None:
                raise InputError(f"The header gives {key} twice, differently. Keep one.")
            header[key] = [*header[key], "and", *items]
    return header, body


def whole_entry(header: Header, key: str, remedy: str = "Correct the header.") -> int | None:
    if key not in header:
        return None
    text = " ".join(header[key])
    if (match := re.fullmatch(r"([-+]?[0-9]{1,100})(\.0*)?", text)) is None:
        raise InputError(
            f"The header's {key} must be one whole number, got {text[:40]!r}. {remedy}"
        )
    return int(match[1])


def is_set(header: Header, key: str) -> bool:
    """Whether a logical, a number or a list of numbers holds anything but false and zero."""
    items = (item.rpartition("*")[2].strip(".") for item in header.get(key, ()))
    return any(not item.startswith("F") and item.strip("+-0.") for item in items)


def _masked(match: re.Match[str]) -> str:
    """Blanks for a comment, and for the characters of a quoted value that would end the header."""
    return "=" + re.sub("[/&$=]", " ", match[0][1:]) if match[1] else " " * len(match[0])


def _end_of_header(head: str, start: int) -> tuple[int, int]:
    """Where the entries end, and where the integrals begin."""
    end = END.search(head, start)
    lines = head[start : end.start() if end else None].split("\n")
    rows = [k for k, line in enumerate(lines) if _is_integral(line)]
    # A list of values may wrap into one line that looks like an integral, but not into many.
    if end and sum("." in lines[k] for k in rows) < 2:
        line_end = head.find("\n", end.end()) + 1 or len(head)
        rest = head[end.end() : line_end]
        if re.match(r"[A-Za-z=]/\w", head[end.start() - 1 : line_end]):
            raise InputError("A value in the header holds a '/', which ends it. Quote the value.")
        return end.start(), end.end() if _is_integral(rest) else line_end
    if not rows or re.fullmatch(r"[1-8 ]+", " ".join(columns(lines[rows[0]]))):
        raise InputError("The header must run from &FCI to &END or '/'. Is the file cut short?")
    position = start + sum(len(line) + 1 for line in lines[: rows[0]])
    return position, position


def _is_integral(line: str) -> bool:
    fields = columns(line)
    if len(fields) not in (5, 6) or not re.match(r"[-+(]?\.?[0-9]", fields[0]):
        return False
    return all(integer(word) is not None for word in fields[-4:])
