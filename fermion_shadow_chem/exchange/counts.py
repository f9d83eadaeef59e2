"""Match results to the manifest: which circuit gave which bits how often."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.exchange.count_formats import document_entries, read_entries
from fermion_shadow_chem.exchange.entries import Entry
from fermion_shadow_chem.exchange.outcomes import read_count, read_outcomes
from fermion_shadow_chem.exchange.probabilities import holds_probabilities, whole_counts
from fermion_shadow_chem.exchange.python_values import as_document
from fermion_shadow_chem.support.text import read_text

MAX_BYTES = 500 * 10**6
_SUFFIXES = (".json", ".jsonl", ".csv", ".tsv", ".txt")
_GIVEN = "counts="


@dataclass(frozen=True)
class Expected:
    """What the export says about its circuits.

    Attributes:
        names: Their names, in the manifest's order.
        repetitions: The shots planned for each.
        qubits: The number that the exported programs give to each measured qubit, in order.
    """

    names: Sequence[str]
    repetitions: Sequence[int]
    qubits: Sequence[int]


@dataclass(frozen=True)
class Counts:
    """The counts of some circuits.

    Attributes:
        by_circuit: For a circuit's place in the manifest, the count of each outcome. Outcomes are
            n digits, in the order in which they were written.
        notes: How the files were understood, where that was not plain.
        bit_order: The order in which the results' provider writes bits, if all are of its format.
        jobs: For each of several files that were matched by position, the places of its circuits.
    """

    by_circuit: dict[int, Counter[str]]
    notes: list[str]
    bit_order: str | None
    jobs: dict[str, range]


@dataclass
class _Source:
    """A file or an object, with each entry's place in the manifest once that is known."""

    path: str
    entries: list[Entry]
    places: Sequence[int] = ()


def counts_files(given: Any) -> list[str]:
    """The files that ``given`` names, those in folders included; none if it holds results."""
    items = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str | bytes | os.PathLike) for item in items):
        return []
    if not items:
        raise InputError("Give the path of a counts file, a list of such paths, or the results.")
    paths = []
    for item in map(os.fsdecode, items):
        paths += _files_in(Path(item)) if os.path.isdir(item) else [item]
    # A shell sorts job10 before job2.
    return sorted(paths, key=_by_number) if paths == sorted(paths) else paths


def _files_in(folder: Path) -> list[str]:
    found = [
        str(path)
        for path in folder.rglob("*")
        if path.suffix.lower() in _SUFFIXES
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and path.is_file()
    ]
    if not found:
        raise InputError(f"{folder} holds no counts files ({', '.join(_SUFFIXES)}).")
    return sorted(found, key=_by_number)


def _by_number(path: str) -> list[str]:
    return [part.zfill(30) if part.isdigit() else part for part in re.split("([0-9]+)", path)]


def read_counts(given: Any, expected: Expected) -> Counts:
    """The sum of files and folders, or the counts in a Python object."""
    if paths := counts_files(given):
        sources = [_Source(p, read_entries(read_text(p, MAX_BYTES), p)) for p in paths]
    else:
        sources = [_Source(_GIVEN, document_entries(as_document(given, _GIVEN), _GIVEN))]
    return _joined(sources, expected)


def parse_counts(text: str, path: str, expected: Expected) -> Counts:
    """The counts in the text of one file."""
    return _joined([_Source(path, read_entries(text, path))], expected)


def _joined(sources: list[_Source], expected: Expected) -> Counts:
    if not any(entry.rows for source in sources for entry in source.entries):
        raise InputError(f"{_label(sources)} holds no counts. Check that the jobs have finished.")
    notes, jobs = _place(sources, expected.names)
    # One circuit's few outcomes cannot show how they are spelled, so such files are read together.
    singles = [source for source in sources if len(source.entries) == 1]
    groups = [singles, *([source] for source in sources if len(source.entries) > 1)]
    tables = [table for group in groups if group for table in _tables(group, expected, notes)]
    _refuse_copies(tables)
    total: dict[int, Counter[str]] = {}
    for _, table in tables:
        for place, counts in table.items():
            total.setdefault(place, Counter()).update(counts)
    orders = {entry.bit_order for source in sources for entry in source.entries if entry.rows}
    return Counts(total, notes, orders.pop() if len(orders) == 1 else None, jobs)


def _label(sources: Sequence[_Source]) -> str:
    others = f" (with {len(sources) - 1:,} more files)" if len(sources) > 1 else ""
    return os.path.basename(sources[0].path) + others


def _place(sources: list[_Source], names: Sequence[str]) -> tuple[list[str], dict[str, range]]:
    """Find each entry in the manifest, by its name, its file, its number or its position."""
    known = {name.lower(): place for place, name in enumerate(names)}

    def find(name: str | None) -> int | None:
        word = re.sub(r"^.*[/\\]|\.(qasm|json)$", "", (name or "").lower(), flags=re.DOTALL)
        if match := re.fullmatch(r"([0-9]{1,9})(\.0)?", word):
            return int(match[1]) if int(match[1]) < len(names) else None
        return known.get(word)

    notes, parts = [], []
    for source in sources:
        found = [find(entry.name) for entry in source.entries]
        if found == [None] and source.entries[0].listed:
            found = [find(_name_in_path(source.path))]
        if any(place is not None for place in found) or not all(e.listed for e in source.entries):
            source.places = [
                _known(place, entry, names)
                for place, entry in zip(found, source.entries, strict=True)
            ]
        elif len(found) == len(names):
            source.places = range(len(names))
            notes.append(
                f"The results in {_label([source])} were matched to the circuits by position."
            )
        elif found:
            parts.append(source)
    start, jobs = 0, {}
    for source in parts:
        jobs[source.path] = source.places = range(start, start + len(source.entries))
        start += len(source.entries)
    if parts and start != len(names):
        raise InputError(
            f"{_label(parts)} lists {start:,} results without the manifest's names, and the "
            f"manifest has {len(names):,} circuits, so they cannot be matched. Name each result "
            f"or its file ({names[0]}, …), or list all in order, with null for a missing one."
        )
    if parts:
        shown = ", ".join(os.path.basename(source.path) for source in parts[:3])
        notes.append(
            f"The results in {len(parts):,} files were matched to the circuits by position, in "
            f"the order {shown}{', …' * (len(parts) > 3)}."
        )
    return notes, jobs


def _name_in_path(path: str) -> str | None:
    """The circuit of c00012.json, result_c00012.json or c00012/results.json."""
    for part in Path(path).parts[:-3:-1]:
        if found := set(re.findall(r"(?<![a-z0-9])c[0-9]{5}(?![a-z0-9])", part.lower())):
            return found.pop() if len(found) == 1 else None
    return None


def _known(place: int | None, entry: Entry, names: Sequence[str]) -> int:
    if place is None:
        raise InputError(
            f"{entry.where}: the manifest has no circuit {entry.name!r:.40}. Its circuits are "
            f"{names[0]} to {names[-1]}, or the numbers 0 to {len(names) - 1}. Check that "
            "these counts belong to this export."
        )
    return place


def _tables(
    sources: list[_Source], expected: Expected, notes: list[str]
) -> Iterator[tuple[str, dict[int, Counter[str]]]]:
    """Each source's path, and its counts by place."""
    entries = [entry for source in sources for entry in source.entries]
    if sum(_keep_first_register(entry, len(expected.qubits)) for entry in entries):
        notes.append(
            f"The outcomes in {_label(sources)} have several registers. The last was read, which "
            "in Qiskit's counts is the exported one."
        )
    words: dict[str, str] = {}
    for entry in entries:
        for word, _, where in entry.rows:
            words.setdefault(word, where)
    bits, how = read_outcomes(words, len(expected.qubits))
    if how:
        notes.append(f"The outcomes in {_label(sources)} {how}.")
    numbers = iter(_numbers(sources, expected, notes))
    for source in sources:
        table: dict[int, Counter[str]] = {}
        for place, entry in zip(source.places, source.entries, strict=True):
            name, counts = expected.names[place], Counter[str]()
            if place in table:
                raise InputError(
                    f"{entry.where}: the circuit {name} appears a second time. If it ran twice, "
                    "give each job a file of its own."
                )
            for (word, _, where), count in zip(entry.rows, next(numbers), strict=True):
                if bits[word] in counts:
                    raise InputError(
                        f"{where}: the outcome {word} of {name} appears a second time. If the "
                        "circuit ran twice, give each job a file of its own."
                    )
                counts[bits[word]] = count
            table[place] = _in_export_order(+counts, entry.qubits, expected.qubits)
        yield source.path, {place: counts for place, counts in table.items() if counts}


def _keep_first_register(entry: Entry, n: int) -> bool:
    """Qiskit writes registers apart, the first one last. True if the entry had others."""
    pattern = re.compile(f"([01]+ )+[01]{{{n}}}")
    if not entry.rows or not all(pattern.fullmatch(word) for word, _, _ in entry.rows):
        return False
    totals: dict[str, tuple[int, str]] = {}
    for word, count, where in entry.rows:
        totals[word[-n:]] = totals.get(word[-n:], (0, ""))[0] + read_count(count, where), where
    entry.rows = [(word, str(count), where) for word, (count, where) in totals.items()]
    return True


def _numbers(sources: list[_Source], expected: Expected, notes: list[str]) -> list[list[int]]:
    """The count of each row of each entry."""
    entries = [entry for source in sources for entry in source.entries]
    places = [place for source in sources for place in source.places]
    everywhere = holds_probabilities(entries)
    chosen = [i for i, entry in enumerate(entries) if everywhere or entry.probabilities]
    planned = [expected.repetitions[places[i]] for i in chosen]
    converted = dict(zip(chosen, whole_counts([entries[i] for i in chosen], planned), strict=True))
    if any(entries[i].shots is None for i in chosen):
        notes.append(
            f"The probabilities in {_label(sources)} give whole counts with the manifest's shots."
        )
    return [
        converted[i] if i in converted else [read_count(k, where) for _, k, where in entry.rows]
        for i, entry in enumerate(entries)
    ]


def _in_export_order(
    counts: Counter[str], measured: list[int] | None, exported: Sequence[int]
) -> Counter[str]:
    """A device may report its qubits in another order than that in which they were measured."""
    if measured is None or sorted(measured) != sorted(exported):
        return counts
    columns = [measured.index(qubit) for qubit in exported]
    return Counter({"".join(bits[j] for j in columns): count for bits, count in counts.items()})


def _refuse_copies(tables: list[tuple[str, dict[int, Counter[str]]]]) -> None:
    holders: dict[int, list[int]] = {}
    for number, (path, table) in enumerate(tables):
        for earlier in sorted({other for place in table for other in holders.get(place, ())}):
            other_path, other = tables[earlier]
            common = table.keys() & other.keys()
            if all(table[place] == other[place] for place in common):
                raise InputError(
                    f"{other_path} and {path} have the very same counts for {len(common):,} "
                    "circuits. Shots can count only once: leave one of the files out."
                )
        for place in table:
            holders.setdefault(place, []).append(number)
