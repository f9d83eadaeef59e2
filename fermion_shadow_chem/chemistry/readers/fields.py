"""Numbers and columns as people and programs write them."""

import re
import unicodedata

_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([ed][-+]?[0-9]+)?", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+([ed][-+]?[0-9]+)?", re.IGNORECASE)
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "‐": "-", "\u200b": None, "\xad": None})


def plain(text: str) -> str:
    """Typeset minus signs, wide digits and odd spaces as their ASCII forms."""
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
