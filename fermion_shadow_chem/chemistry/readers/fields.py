"""Numbers and columns as people and programs write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from fermion_shadow_chem.errors import InputError

_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([ed][-+]?[0-9]+)?", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+([ed][-+]?[0-9]+)?", re.IGNORECASE)
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "‐": "-", "\u200b": None, "\xad": None})
_BRACKETED = re.compile(r"(\s*[A-Za-z0-9][\w.+-]{0,30}) ?\(([^()=]{1,30}=[^()]{0,200})\)")


class Row(NamedTuple):
    """A line's number, counted from 1, its fields, and its text with any comment."""

    line: int
    fields: list[str]
    text: str

    def __str__(self) -> str:
        return f"Line {self.line}, {' '.join(self.text.split())[:60]!r}"

    def error(self, reason: str) -> InputError:
        return InputError(f"{self}, {reason}")

    def having(self, fields: list[str]) -> "Row":
        return Row(self.line, fields, self.text)


def rows_of(lines: Iterable[str], first: int = 1) -> list[Row]:
    """The lines that hold more than a comment. An atom's label is always one field."""
    rows = []
    for line, text in enumerate(lines, first):
        joined = text
        if match := "(" in text and _BRACKETED.match(text):  # Gaussian's C(Iso=13, Fragment=1)
            parameters = "/".join(re.sub(r"\s*=\s*", "=", match[2]).replace(",", " ").split())
            joined = f"{match[1]}({parameters}){text[match.end() :]}"
        if fields := columns(joined):
            if fields[1:2] == [":"]:  # ORCA's ghost atom, "He :"
                fields[:2] = [fields[0] + ":"]
            rows.append(Row(line, fields, text))
    return rows


def integer(field: str) -> int | None:
    """The value of a number that is written without a decimal point; None for anything else."""
    return int(field) if re.fullmatch("[-+]?[0-9]{1,9}", field) else None


def plain(text: str) -> str:
    """Typeset minus signs, wide digits and odd spaces as their ASCII forms."""
    if "\x1b" in text:  # A terminal's colours, in output that was saved to a file
        text = re.sub(r"\x1b\[[0-9;]*m", "", text)
    if text.isascii():
        return text
    # Not all of NFKC: that would turn 10² into 102.
    wide = re.sub("[\uff01-\uff5e]", lambda m: unicodedata.normalize("NFKC", m[0]), text)
    return re.sub(r"[^\S\n]", " ", wide.translate(_LOOKALIKES))


def number(field: str) -> float | None:
    """The value of a decimal number, with an E or a D exponent; None for anything else."""
    if "*^" in field:  # Mathematica's exponent, as in the QM9 data set
        field = field.replace("*^", "e")
    return float(field.lower().replace("d", "e")) if _NUMBER.fullmatch(field) else None


def columns(line: str) -> list[str]:
    """The fields of a line, without its comment.

    A comma is a decimal comma if the line has four fields without it, and a separator if nothing
    else separates numbers. A line that mixes the two keeps its commas, and so holds no number.
    """
    line = re.split("[#!]", plain(line), maxsplit=1)[0]
    fields = re.sub("[;|\"']", " ", line).split()
    if "," not in line:
        return fields
    if len(fields) >= 4 and not any(f.endswith(",") or f.startswith(",") for f in fields):
        return [f.replace(",", ".") if _DECIMAL_COMMA.fullmatch(f) else f for f in fields]
    joined = " ".join(fields).strip(", ")
    if re.search(r",\s*,", joined) or re.search(r"[0-9.] [-+.0-9]", joined.partition(",")[2]):
        return fields
    return joined.replace(",", " ").split()
