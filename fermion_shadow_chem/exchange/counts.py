"""Read counts files: which circuit gave which bits how often. What is unclear is refused."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.exchange.count_formats import Entry, read_entries
from fermion_shadow_chem.support.text import read_text

MAX_BYTES = 500 * 10**6
# Spreadsheets keep this many digits of what they take for a number.
_SPREADSHEET_DIGITS = 15
_AS_TEXT = "Save outcomes as text with one digit a qubit, such as 0110."


@dataclass(frozen=True)
class Counts:
    """The counts of some circuits.

    Attributes:
        by_circuit: For a circuit's place in the manifest, the count of each outcome. Outcomes are
            n digits, in the order in which they were written.
        notes: How the files were understood, where that was not plain.
    """

    by_circuit: dict[int, Counter[str]]
    notes: list[str]


def read_counts(paths: Sequence[str], names: Sequence[str], n: int) -> Counts:
    """The sum of the files, for the circuits ``names`` on ``n`` qubits."""
    parts: list[Counts] = []
    for path in paths:
        part = parse_counts(read_text(path, MAX_BYTES), path, names, n)
        for earlier, other in zip(paths, parts, strict=False):
            common = part.by_circuit.keys() & other.by_circuit.keys()
            if common and all(part.by_circuit[i] == other.by_circuit[i] for i in common):
                raise InputError(
                    f"{earlier} and {path} have the very same counts for {len(common):,} circuits. "
                    "Shots can count only once: leave one of the files out."
                )
        parts.append(part)
    total: dict[int, Counter[str]] = {}
    for part in parts:
        for place, counts in part.by_circuit.items():
            total.setdefault(place, Counter()).update(counts)
    return Counts(total, [note for part in parts for note in part.notes])


def parse_counts(text: str, path: str, names: Sequence[str], n: int) -> Counts:
    entries = read_entries(text, path)
    if not any(entry.rows for entry in entries):
        raise InputError(f"{path} holds no counts. Check that the jobs have finished.")
    places, notes = _places(entries, path, names)
    words: dict[str, str] = {}
    for entry in entries:
        for word, _, where in entry.rows:
            words.setdefault(word, where)
    bits, how = _outcomes(words, n)
    if how:
        notes.append(f"The outcomes in {os.path.basename(path)} {how}.")
    by_circuit: dict[int, Counter[str]] = {}
    for place, entry in zip(places, entries, strict=True):
        if place in by_circuit:
            raise InputError(
                f"{entry.where}: the circuit {names[place]} appears a second time. If it ran "
                "twice, give each job a file of its own."
            )
        counts: Counter[str] = Counter()
        for word, count, where in entry.rows:
            if bits[word] in counts:
                raise InputError(
                    f"{where}: the outcome {word} of {names[place]} appears a second time. If the "
                    "circuit ran twice, give each job a file of its own."
                )
            counts[bits[word]] = _count(count, where)
        by_circuit[place] = +counts
    return Counts({place: counts for place, counts in by_circuit.items() if counts}, notes)


def _places(entries: list[Entry], path: str, names: Sequence[str]) -> tuple[list[int], list[str]]:
    """Each entry's place in the manifest, by its name, its file or its number."""
    known = {name.lower(): place for place, name in enumerate(names)}

    def find(name: str | None) -> int | None:
        word = re.sub(r"^.*[/\\]|\.(qasm|json)$", "", (name or "").lower(), flags=re.DOTALL)
        if match := re.fullmatch(r"([0-9]{1,9})(\.0)?", word):
            return int(match[1]) if int(match[1]) < len(names) else None
        return known.get(word)

    found = [find(entry.name) for entry in entries]
    if all(entry.listed for entry in entries) and all(place is None for place in found):
        if len(entries) != len(names):
            raise InputError(
                f"{path} lists {len(entries):,} results without the manifest's names, and the "
                f"manifest has {len(names):,} circuits, so they cannot be matched. Name each "
                f"result ({names[0]}, …), or list all in order, with null for a missing one."
            )
        note = f"The results in {os.path.basename(path)} were matched to the circuits by position."
        return list(range(len(names))), [note]
    for entry, place in zip(entries, found, strict=True):
        if place is None:
            raise InputError(
                f"{entry.where}: the manifest has no circuit {entry.name!r:.40}. Its circuits are "
                f"{names[0]} to {names[-1]}, or the numbers 0 to {len(names) - 1}. Check that "
                "these counts belong to this export."
            )
    return [place for place in found if place is not None], []


def _count(word: str, where: str) -> int:
    if match := re.fullmatch(r"\+?([0-9]{1,18})([.,]0{1,2})?", word):
        return int(match[1])
    # NumPy writes 5.000e+01. In 1.2E+05, a spreadsheet may have rounded digits away.
    if match := re.fullmatch(r"\+?([0-9])(?:[.,]([0-9]+))?[eE]\+?([01]?[0-9])", word):
        decimals, power = match[2] or "", int(match[3])
        if power <= min(len(decimals), 17) and not decimals[power:].strip("0"):
            return int(match[1] + decimals[:power])
    # Counts are whole, so 1,234 is over a thousand. But 1,000 may be 1, and 1.234 a quasi-count.
    grouped = re.fullmatch(r"[1-9][0-9]{0,2}([,'’ \u00a0\u202f][0-9]{3}){1,4}", word)
    if grouped and not re.fullmatch(r"[0-9]+,000", word):
        return int(re.sub(r"[^0-9]", "", word))
    raise InputError(
        f"{where}: the count {word!r:.40} is not plainly a whole number of shots. Save raw counts "
        "without separators, not probabilities or mitigated values."
    )


def _digits(word: str) -> tuple[str, bool]:
    """An outcome without its decoration, and whether that shows that it is a row of bits."""
    word = re.sub(r"""^[='"|]+|['">⟩]+$""", "", word.lower())
    if re.fullmatch(r"[(\[]?[01]([ ,_]+[01]+)+[)\]]?|[01]+([ _][01]+)+", word):
        return re.sub(r"[^01]", "", word), True
    return re.sub(r"^([0-9]+)[.,]0$", r"\1", word), False


def _outcomes(words: dict[str, str], n: int) -> tuple[dict[str, str], str]:
    """Each word as n digits. All words of a file together tell how its numbers are meant."""
    result, bare = {}, {}

    def refuse(word: str, cause: str) -> InputError:
        return InputError(f"{words[word]}: the outcome {word!r:.70} {cause}. {_AS_TEXT}")

    for word in words:
        digits, spelled = _digits(word)
        if re.fullmatch(r"0x[0-9a-f]+|0b[01]+", digits):
            if int(digits, 0) >> n:
                raise refuse(word, f"has more bits than the manifest's {n} qubits")
            result[word] = format(int(digits, 0), f"0{n}b")
        elif not re.fullmatch(r"[0-9]+", digits):
            raise refuse(word, "is not a row of bits")
        elif len(digits) > n or (len(digits) < n and (spelled or re.match(r"0.", digits))):
            raise refuse(word, f"has {len(digits)} digits, but the manifest has {n} qubits")
        elif spelled:
            result[word] = digits
        else:
            bare[word] = digits
    odd = [word for word, digits in bare.items() if len(digits) < n or digits.strip("01")]
    if not odd:
        return result | bare, ""
    decimal = [word for word in odd if bare[word].strip("01")]
    fits = all(int(digits) < 2**n for digits in bare.values())
    if result or any(re.match(r"0.", digits) for digits in bare.values()) or (decimal and not fits):
        raise refuse((decimal or odd)[0], f"is not {n} bits, unlike others in the file")
    if decimal:
        numbers = {word: format(int(digits), f"0{n}b") for word, digits in bare.items()}
        return numbers, "were read as decimal numbers"
    if fits:
        raise refuse(odd[0], f"may be a decimal number, or some of {n} bits")
    if all(len(digits) < n for digits in bare.values()):
        raise refuse(odd[0], f"is shorter than the manifest's {n} qubits, like all in the file")
    if n > _SPREADSHEET_DIGITS:
        raise refuse(odd[0], "has lost its leading zeros, and a spreadsheet rounds so many digits")
    padded = {word: digits.zfill(n) for word, digits in bare.items()}
    return padded, "had lost their leading zeros, which were put back"
