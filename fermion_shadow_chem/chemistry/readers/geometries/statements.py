"""What a geometry file says besides its atoms: charge, multiplicity, unit and basis.

A clear statement is used, and two that disagree are refused. Words that only suggest a value
become a `Doubt`, which the matching option settles.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.chemistry.geometry import Doubt, Geometry, find_atom
from fermion_shadow_chem.chemistry.readers.fields import Row, number, plain
from fermion_shadow_chem.errors import InputError

MULTIPLICITIES = {
    word: count
    for count, word in enumerate(
        ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet"), 1
    )
}
PERIODIC = "The geometry has a periodic cell. The atoms are treated as an isolated molecule."

_DEFAULTS = {"charge": 0, "multiplicity": 1, "unit": "angstrom"}
_IN_ANGSTROM = {"nm": 10.0, "pm": 0.01}
_UNITS = {
    "bohr": r"bohrs?|a\. ?u\.?|au|a_?0|atomic[ _-]?units?",
    "angstrom": r"[aå]ngstr(?:o|ö|oe)ms?|angs?|å",
    "nm": r"nm|nanomet(?:er|re)s?",
    "pm": r"pm|picomet(?:er|re)s?",
}
_UNIT = rf"({'|'.join(_UNITS.values())})(?!\w)"
_LENGTHS = r"(?:coord\w*|geometry|positions?|xyz)"
_UNIT_KEY = re.compile(
    rf"(?<![\w-])(?:(?:{_LENGTHS}|length|distance)[_ ])?units?"
    rf"(?: of length| are| is| in)* ?[=:]? ?[\"'(\[]?(?:{_UNIT}|(atomic)\b)"
)
_UNIT_PHRASE = re.compile(
    rf"\b{_LENGTHS}(?: are| is| given)*(?: ?\(?in (?:units of )?| ?[(\[{{=:/] ?){_UNIT}"
)
_OTHER_QUANTITY = r"\b(energ|e\b|e_|etot|hartree|force|grad|dipole|field|time|veloc|freq|scf)"
_KEY = re.compile(
    r"(?<![\w-])(?:(?:total|tot|net|molecular|mol|formal|overall|spin)[_ ]?)?"
    r"(charge|chrg|chg|multiplicity|multip|mult|multi(?= ?=)"
    r"|2s ?\+ ?1|unpaired(?:[_ ]electrons)?)\)?"
    r"(?: ?[=:] ?(\"[^\"]*\"|'[^']*'|[^\s,;]+)"
    r"|(?: of| is)? ([-+]?[0-9]+(?:\.0*)?|[0-9][-+])(?![\w+-]|\.[0-9]))"
)
_HINTS = {
    "charge": re.compile(
        r"\b(di|tri)?(cat|an)?ion(ic|i[sz]ed)?\b|\bcharged\b|\b(de)?protonated\b"
        r"|\b(q|nelec|n_?electrons|electrons) ?[=:] ?[-+]?[1-9][0-9]*(?![\w.])"
        r"|(charge|chrg)\b(?!.transfer)[^0-9]{0,12}[1-9]"
        r"|[1-9]\W{0,3}charge\b|(posi|nega)tive charge\b"
        r"|(?<![^\s(,=])(\+[1-9]|[1-9][-+])(?![^\s,;)])|(?<![^\s(,])-[1-9](?![^\s,;)])"
    ),
    "multiplicity": re.compile(
        rf"\b({'|'.join(list(MULTIPLICITIES)[1:])}|high.spin|open.shell|unpaired)\b"
        r"|\b(spin|2?s|sz|ms2?|uhf|nopen) ?[=:] ?([1-9]|0?\.5)[0-9./]*(?![\w-])|\bspin [1-9]\b"
        r"|\bm ?= ?[2-9](?![\w.])|multiplicity\b[^0-9]{0,12}[2-9]"
    ),
}
_ION = re.compile(
    r"(?<![\w+-])\[?([A-Z][a-z]?[0-9₀-₉]{0,3}){1,12}\]?"
    r"(\^?[0-9]?[-+]+[0-9]?|\([0-9]?[-+][0-9]?\)|[²³]?[⁺⁻])(?<!-[0-9])(?![^\s,;)])"
)
_HARMLESS = re.compile(
    r"symmetry[ =]+\w+|no_?com|no_?reorient|\$?end|\*+|[-=_]{3,}|inchi=.*"
    r"|(total |scf )?(energy|e)[ =:]+-[0-9.]+(e[-+]?[0-9]+)?( (hartrees?|ha|eh|ev|au|a\.u\.))?"
    r"|(atom|element|symbol|species)s? x y z"
)
_BASIS = re.compile(
    r"(?<![\w-])(sto-?[2-6]g\*?|[3-6]-[0-9]{2,3}\+*g[*\w]*(\([\w,]+\))?|[\w-]{0,12}cc-p[\w()+-]+"
    r"|(ma-)?((sarc2?|zora|dkh2?|x2c|dhf|old|sapporo)-)+[\w()-]*(z|sv)[\w()-]*|[\w-]+-3c|vdzp"
    r"|(aug-)?pc[a-z]{1,4}-?[0-4]|aug-pc-?[0-4]|mini[sx]?|midix?|ugbs\w*|(epr|iglo)-ii+|d95v?"
    r"|(ro)?cbs-\w+|g[2-4](mp2|b3)+|g[34]|[\w-]{1,8}-ano-[\w-]+|partridge-[1-4]|cep-[0-9]+g"
    r"|(ma-)?def2?-?m?[stq]z?v[\w()-]*|lanl[0-9]\w+|sdd|pc(seg)?-[0-4]|ano-[\w-]+|[dtq]zv?p+|svp"
    r"|gen(ecp)?)(?![\w-])",
    re.IGNORECASE,
)


@dataclass
class Statements:
    """What is known of one geometry so far."""

    values: dict[str, Any] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)

    def copy(self) -> "Statements":
        return Statements(dict(self.values), list(self.doubts))

    def state(self, **values: Any) -> None:
        for name, value in values.items():
            if self.values.setdefault(name, value) != value:
                raise InputError(
                    f"The {name} is given twice, as {self.values[name]} and as {value}. Keep one."
                )

    def doubt(self, option: str, text: str, *, refuse: bool = False) -> None:
        """Note that ``text`` may speak of this option."""
        quoted = repr(" ".join(text.split())[:60])
        if option == "unit":
            message = (
                f"The text {quoted} may give the unit of the coordinates, which are normally in "
                "ångström. Say which with --unit bohr or --unit angstrom, or write a line such as "
                "'units bohr' or 'units nm'."
            )
        else:
            message = (
                f"The text {quoted} may give the {option}, but is unclear and is not used. Pass "
                f"--{option}."
            )
        self.doubts.append(Doubt(option, message, refuse))

    def read_title(self, text: str) -> bool:
        """Take what free text states or suggests. True if it holds nothing but statements."""
        text = " ".join(plain(text[:10_000]).split())
        if not text:
            return True
        # Au is gold, and extended XYZ may name a column "charge".
        rest = re.sub(r"(?<![=:])\bAu\b", "gold", text).lower()
        rest = re.sub(r"\bproperties ?= ?\S+", "columns", rest)
        rest = _KEY.sub(self._take_number, self._take_unit(rest))
        self._suspect_unit(rest, text)
        for option, hint in _HINTS.items():
            if hint.search(rest) or (option == "charge" and _ION.search(text)):
                self.doubt(option, text)
        cell = re.search(r"\bpbc ?[=:] ?(\"[^\"]*\"|'[^']*'|\S+)", rest)
        if "t" in cell[1] if cell else re.search(r"\blattice ?[=:]", rest):
            warn(PERIODIC)
        return not re.search(r"\w", rest)

    def read_comment(self, text: str) -> None:
        """A comment may be a line that was switched off, so it can only raise doubts."""
        found = Statements()
        try:
            found.read_title(text)
        except InputError:
            return
        unusual = {name for name, value in found.values.items() if value != _DEFAULTS[name]}
        for option in sorted(unusual | {doubt.option for doubt in found.doubts}):
            self.doubt(option, text)

    def read_line(self, row: Row) -> bool:
        """Take a line that is wholly a statement or is known to be harmless; else return False."""
        text = " ".join(row.fields)
        if _HARMLESS.fullmatch(text.lower()):
            return True
        if len(row.fields) > 12 or find_atom(row.fields[0]):
            return False
        found = Statements()
        # Turbomole and xtb: "$eht charge=1 unpaired=1", "$chrg 1", "$spin 1".
        text = re.sub(r"(?i)^\$(eht|set)\b", "", re.sub(r"(?i)^\$(spin|uhf)\b", "unpaired", text))
        if not (text and found.read_title(text) and found.values):
            return False
        self.state(**found.values)
        return True

    def read_basis(self, keywords: str, name: str | None = None) -> None:
        """Note the basis that a program's input asks for: ``name``, or one among its keywords."""
        if name is None and (match := _BASIS.search(keywords)):
            name = match[0]
        if name is not None and name.lower().replace("-", "") != "sto3g":
            message = (
                f"The file asks for the basis {name[:40]!r}, but only its atoms, charge, "
                "multiplicity and unit are read, so STO-3G is used. Pass --basis to choose."
            )
            self.doubts.append(Doubt("basis", message))

    def geometry(self, symbols: Sequence[str], positions: Any, label: str = "") -> Geometry:
        values, positions = dict(self.values), np.asarray(positions, dtype=float)
        if (scale := _IN_ANGSTROM.get(values.get("unit", ""))) is not None:
            values["unit"], positions = "angstrom", positions * scale
        doubts = tuple(dict.fromkeys(d for d in self.doubts if d.option not in values))
        return Geometry(tuple(symbols), positions, label, _doubts=doubts, **values)

    def _take_unit(self, text: str) -> str:
        def take(match: re.Match[str]) -> str:
            if re.search(rf"{_OTHER_QUANTITY}\w* $", text[: match.start()][-30:]):
                return match[0]
            self.state(unit=unit_of(match[1] or "bohr"))
            return " "

        if alone := re.fullmatch(rf"\W*(?:in )?{_UNIT}\W*", text):
            return take(alone)
        text = _UNIT_KEY.sub(take, text)
        return text if re.search(r"convert|\bfrom\b", text) else _UNIT_PHRASE.sub(take, text)

    def _take_number(self, match: re.Match[str]) -> str:
        key, text = match[1], (match[2] or match[3]).strip("\"'")
        name = "charge" if key.startswith("ch") else "multiplicity"
        word = re.sub(r"^([0-9])([-+])$", r"\2\1", text.rstrip(").]"))
        value = {"neutral": 0, **MULTIPLICITIES}.get(word, number(word))
        if value is not None and abs(value) < 1e6 and abs(value - round(value)) <= 1e-6:
            self.state(**{name: round(value) + key.startswith("unpaired")})
            return " "
        if re.match(r"(total_|spin_)?(charge|chrg|multiplicity|mult)\b", match[0]):
            raise InputError(f"The {name} is given as {text[:40]!r}. It must be a whole number.")
        return match[0]

    def _suspect_unit(self, rest: str, text: str) -> None:
        if re.search(r"\bbohrs?\b", rest):
            self.doubt("unit", text, refuse=True)
        elif re.search(r"(?<![\w-])units? ?[=:] ?[\"']?(?!ev|ha|k?cal|kj|ry|eh|a\.?u)\w", rest):
            self.doubt("unit", text)
        for match in re.finditer(rf"(?:(?<![a-z_./-])|(?<=\b[xyzr]/)){_UNIT}(?![/-])", rest):
            before, unit = rest[: match.start()][-50:], unit_of(match[1])
            if unit == "angstrom" or re.search(r"-[0-9.]+(e[-+]?[0-9]+)? ?[(\[]?$", before):
                continue
            is_length = re.search(r"\b(r|d|dist\w*|length|bond)\b[^a-z]*(in )?$", before)
            is_named = unit == "bohr" or re.search(r"(\bin |[(\[/])$", before)
            if is_length or (is_named and not re.search(_OTHER_QUANTITY, before)):
                # Beside a number, the unit may be that number's alone.
                self.doubt("unit", text, refuse=not re.search(r"[0-9]\.[0-9]", rest))


def unit_of(word: str) -> str | None:
    """The unit of length that a word names: bohr, angstrom, nm or pm."""
    return next((u for u, pattern in _UNITS.items() if re.fullmatch(pattern, word.lower())), None)


def charge_and_multiplicity(fields: Sequence[str]) -> dict[str, int]:
    """The values of a line such as "0 1", or nothing."""
    if match := re.fullmatch(r"([-+]?[0-9]{1,2})(?:\.0*)? ([1-9][0-9]?)", " ".join(fields)):
        return {"charge": int(match[1]), "multiplicity": int(match[2])}
    return {}


def warn_of_skipped(rows: Sequence[Row]) -> None:
    if rows:
        more = f" So are {len(rows) - 1} more." if len(rows) > 1 else ""
        warn(
            f"{rows[0]}, is not understood and is skipped.{more} Check that no atom, unit, charge "
            "or multiplicity is lost."
        )


def warn_of_keywords(pattern: str, keywords: str) -> None:
    """``pattern`` finds a program's keywords that change the Hamiltonian."""
    found = re.finditer(rf"(?<![\w-])({pattern})(?![a-z0-9])", keywords, re.IGNORECASE)
    if words := list(dict.fromkeys(match[1] for match in found)):
        warn(
            f"The file's {', '.join(words[:5])} is not used: the atoms are treated as one isolated "
            "molecule, with no solvent, field or relativistic terms. To include such terms, pass "
            "a PySCF object or an FCIDUMP."
        )
