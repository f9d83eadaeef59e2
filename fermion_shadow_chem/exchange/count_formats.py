"""The shapes in which people and vendors' tools save counts, as rows of text."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from fermion_shadow_chem.errors import InputError

# Keys and column titles, as ``_key`` spells them; the more specific ones come first.
_NAMES = ("circuit", "circuitname", "name", "file", "filename", "circuitid", "circuitindex")
_LOOSE_NAMES = ("id", "index", "label")
_BITS = ("bits", "bitstring", "outcome", "state", "result", "measurement", "m")
_COUNTS = ("count", "counts", "frequency", "occurrences", "shots", "n")
_TABLES = ("counts", "measurementcounts", "histogram", "memory", "measurements", "samples", "m")
_WRAPPERS = ("results", "circuits", "counts", "data")
_JSON_SHAPE = 'Save them as {"c00000": {"0110": 17, …}, …}, or as a list in the manifest\'s order.'
_CSV_SHAPE = "A table needs a header with the columns circuit, bits and count."


@dataclass
class Entry:
    """What a file says about one circuit, before its words are interpreted.

    Attributes:
        name: What the file calls the circuit, if anything.
        where: Its place in the file, for messages.
        rows: The outcome, the count and the place of each.
        listed: Whether it is an item of a list, so that its position may stand for a name.
    """

    name: str | None
    where: str
    rows: list[tuple[str, str, str]] = field(default_factory=list)
    listed: bool = False


def read_entries(text: str, path: str) -> list[Entry]:
    stripped = text.strip()
    if not stripped:
        raise InputError(f"{path} is empty. Give the file that holds the counts.")
    if stripped[0] in "{[":
        return _json_entries(_documents(stripped, path), path)
    return _table_entries(text, path)


def _key(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())


def _documents(text: str, path: str) -> Any:
    """The JSON value, or a list of them if there are several, as in JSON Lines."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(
                f"{path} has the key {key!r:.40} twice in one object, so some counts would be "
                "lost. Add them up, or give each job a file of its own."
            )
        return table

    decoder, values, position = json.JSONDecoder(object_pairs_hook=unique), [], 0
    space = re.compile(r"\s*")
    try:
        while position < len(text):
            value, position = decoder.raw_decode(text, position)
            values.append(value)
            position = space.match(text, position).end()  # type: ignore[union-attr]
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON: {error}. Check that it is whole, and write it with "
            "json.dump."
        ) from error
    return values[0] if len(values) == 1 else values


def _field(table: Any, keys: Sequence[str]) -> Any:
    if not isinstance(table, dict):
        return None
    spelled = {_key(key): value for key, value in table.items() if value is not None}
    return next((spelled[key] for key in keys if key in spelled), None)


def _word(value: Any) -> str:
    return value.strip() if isinstance(value, str) else json.dumps(value)


def _name(item: Any) -> str | None:
    for holder in (item, _field(item, ["header"]), _field(item, ["metadata"])):
        name = _field(holder, _NAMES + _LOOSE_NAMES)
        if isinstance(name, str | int):
            return _word(name)
    return None


def _is_one_result(item: Any) -> bool:
    """Whether it is a named circuit's counts, and not a named job that holds many circuits."""
    table = _table(item)
    if table is None or _name(item) is None:
        return False
    if isinstance(table, dict):
        return not any(isinstance(value, dict | list) for value in table.values())
    return not any(isinstance(value, dict) for value in table)


def _json_entries(document: Any, path: str) -> list[Entry]:
    while not _is_one_result(document):
        inner = _field(document, _WRAPPERS)
        if not isinstance(inner, dict | list):
            break
        document = inner
    if isinstance(document, dict):
        if not _is_one_result(document):
            return [_json_entry(k.strip(), v, f"{path}, {k!r:.40}") for k, v in document.items()]
        document = [document]
    if document and all(isinstance(_field(item, _BITS), str | int) for item in document):
        rows = [
            (
                _name(item) or "",
                _word(_field(item, _BITS)),
                _word(_field(item, _COUNTS)),
                f"item {i}",
            )
            for i, item in enumerate(document, 1)
        ]
        return _grouped(rows, path)
    entries = []
    for number, item in enumerate(document, 1):
        name = _name(item)
        if name is None and isinstance(item, dict) and _table(item) is None:
            nested = [(key, value) for key, value in item.items() if isinstance(value, dict)]
            if nested and len(nested) == len(item):
                entries += [_json_entry(k.strip(), v, f"{path}, {k!r:.40}") for k, v in nested]
                continue
        entries.append(_json_entry(name, item, f"{path}, item {number}"))
        entries[-1].listed = True
    return entries


def _table(item: Any) -> Any:
    """The counts inside an object that holds other things too."""
    found = None
    while isinstance(inner := _field(item, (*_TABLES, "data")), dict | list):
        found = item = inner
    return found


def _json_entry(name: str | None, item: Any, where: str) -> Entry:
    table = _table(item)
    table = item if table is None else table
    if isinstance(table, dict):
        return Entry(name, where, [(k.strip(), _word(v), where) for k, v in table.items()])
    if isinstance(table, list):
        shots = Counter(_shot(shot) for shot in table)
        return Entry(name, where, [(bits, str(count), where) for bits, count in shots.items()])
    if table is None:
        return Entry(name, where)
    raise InputError(f"{where}: expected a circuit's counts, got {table!r:.40}. {_JSON_SHAPE}")


def _shot(shot: Any) -> str:
    if isinstance(shot, list) and all(bit in (0, 1) for bit in shot):
        return f"({','.join(str(int(bit)) for bit in shot)})"
    return _word(shot)


def _table_entries(text: str, path: str) -> list[Entry]:
    """A row for each outcome of each circuit; without a column of counts, one for each shot."""
    lines = text.split("\n", 50)[:50]
    for skipped, line in enumerate(lines):
        for separator in (",", ";", "\t", "|", " "):
            titles = next((cells for _, cells in _cells(line, separator, path)), [])
            titles = [_key(title) for title in titles]
            name, bits, count = (
                next((titles.index(key) for key in keys if key in titles), None)
                for keys in (_NAMES + _LOOSE_NAMES, _BITS, _COUNTS)
            )
            if name is None or bits is None:
                continue
            used = [name, bits] if count is None else [name, bits, count]
            others = set(titles) - {titles[column] for column in used} - {"", "shot", "repetition"}
            if (count is None and others) or any(titles.count(titles[c]) > 1 for c in used):
                raise InputError(f"{path}, line {skipped + 1}: unclear columns. {_CSV_SHAPE}")
            rows = _table_rows(text, path, separator, skipped + 1, titles, used)
            return _grouped(rows, path, tallied=count is not None)
    raise InputError(f"{path} is neither JSON nor a table of counts. {_CSV_SHAPE}")


def _cells(text: str, separator: str, path: str) -> Iterator[tuple[int, list[str]]]:
    text = re.sub(r"(?m)^ +", "", text) if separator == " " else text
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. {_CSV_SHAPE}") from error


def _table_rows(
    text: str, path: str, separator: str, skipped: int, titles: list[str], used: list[int]
) -> Iterator[tuple[str, str, str, str]]:
    body = "".join(text.split("\n", skipped)[skipped:])
    width = max(column for column, title in enumerate(titles) if title) + 1
    for number, cells in _cells(body, separator, path):
        where = f"line {number + skipped}"
        if not any(cells) or cells[0].startswith("#"):
            continue
        if all(_key(cell) == title for cell, title in zip(cells, titles, strict=False)):
            continue  # Files that were joined repeat their header.
        if len(cells) <= max(used) or any(cells[width:]):
            raise InputError(
                f"{path}, {where}: {len(cells)} cells, but the header has {width}. Complete the "
                "row, or put quotes around a value that contains the separator."
            )
        name, bits, *count = (cells[column] for column in used)
        yield name, bits, count[0] if count else "1", where


def _grouped(rows: Any, path: str, *, tallied: bool = True) -> list[Entry]:
    entries: dict[str, Entry] = {}
    shots: Counter[tuple[str, str]] = Counter()
    for name, bits, count, where in rows:
        if name not in entries:
            entries[name] = Entry(name, f"{path}, {where}")
        if tallied or (name, bits) not in shots:
            entries[name].rows.append((bits, count, f"{path}, {where}"))
        if not tallied:
            shots[name, bits] += 1
    for name, entry in () if tallied else entries.items():
        entry.rows = [(bits, str(shots[name, bits]), where) for bits, _, where in entry.rows]
    return list(entries.values())
