"""The shapes in which people and vendors' tools save counts, as rows of text."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.exchange.entries import Entry, as_word, described, table_rows
from fermion_shadow_chem.exchange.provider_formats import provider_entries
from fermion_shadow_chem.exchange.python_values import printed_values

# Keys and column titles, as ``_key`` spells them; the more specific ones come first.
_NAMES = ("circuit", "circuitname", "name", "file", "filename", "circuitid", "circuitindex")
_LOOSE_NAMES = ("id", "index", "label")
_BITS = ("bits", "bitstring", "outcome", "state", "result", "measurement", "m")
_COUNTS = ("count", "counts", "frequency", "occurrences", "shots", "n")
_TABLES = ("counts", "measurementcounts", "histogram", "memory", "measurements", "samples", "m")
_PROBABILITIES = ("probability", "probabilities", "measurementprobabilities")
_WRAPPERS = ("results", "circuits", "counts", "data")
_JSON_SHAPE = (
    'Save them as {"c00000": {"0110": 17, …}, …}, as a list in the manifest\'s order, or as '
    "Qiskit, Cirq, Braket or pytket write their results."
)
_CSV_SHAPE = "A table needs a header with the columns circuit, bits and count."


def read_entries(text: str, path: str) -> list[Entry]:
    stripped = text.strip()
    if not stripped:
        raise InputError(f"{path} is empty. Give the file that holds the counts.")
    if re.match(r"[{\[]|(Counter|OrderedDict|defaultdict)\(", stripped):
        return document_entries(_documents(stripped, path), path)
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
        try:
            values = printed_values(text, path)
        except InputError:
            raise
        except ValueError as second:
            raise InputError(
                f"{path} is not valid JSON ({error}), nor a printed Python value ({second}). "
                "Check that it is whole, and write it with json.dump."
            ) from error
    return values[0] if len(values) == 1 else values


def _field(table: Any, keys: Sequence[str]) -> Any:
    if not isinstance(table, dict):
        return None
    spelled = {_key(key): value for key, value in table.items() if value is not None}
    return next((spelled[key] for key in keys if key in spelled), None)


def _name(item: Any) -> str | None:
    for holder in (item, _field(item, ["header"]), _field(item, ["metadata"])):
        name = _field(holder, _NAMES + _LOOSE_NAMES)
        if isinstance(name, str | int):
            return as_word(name)
    return None


def _is_one_result(item: Any) -> bool:
    """Whether it is a named circuit's counts, and not a named job that holds many circuits."""
    table = _table(item)
    if table is None or _name(item) is None:
        return False
    if isinstance(table, dict):
        return not any(isinstance(value, dict | list) for value in table.values())
    return not any(isinstance(value, dict) for value in table)


def _is_bare_counts(item: Any) -> bool:
    """Whether it is a table from outcomes to numbers."""
    if not isinstance(item, dict) or not item:
        return False
    return all(isinstance(v, int | float) and re.search("[0-9]", k) for k, v in item.items())


def document_entries(document: Any, path: str) -> list[Entry]:
    """The circuits in a JSON value."""
    while (known := provider_entries(document, path)) is None and not _is_one_result(document):
        inner = _field(document, _WRAPPERS)
        if not isinstance(inner, dict | list):
            break
        document = inner
    if known is not None:
        return _listed(known)
    if isinstance(document, dict):
        if _is_one_result(document):
            return _listed(_item_entries(_name(document), document, path))
        if _is_bare_counts(document) or _is_bare_counts(_table(document)):
            return _listed(_item_entries(None, document, path))
        if not all(isinstance(value, dict | list | None) for value in document.values()):
            raise _unknown(document, path)
        return _keyed_entries(document, path)
    if not isinstance(document, list):
        raise _unknown(document, path)
    if document and all(isinstance(_field(item, _BITS), str | int) for item in document):
        rows = [
            (
                _name(item) or "",
                as_word(_field(item, _BITS)),
                as_word(_field(item, _COUNTS + _PROBABILITIES)),
                f"item {i}",
            )
            for i, item in enumerate(document, 1)
        ]
        return _grouped(rows, path)
    if document and all(isinstance(shot, str) for shot in document):
        return _listed(_item_entries(None, document, path))
    entries = []
    for number, item in enumerate(document, 1):
        where = f"{path}, item {number}"
        if (known := provider_entries(item, where)) is not None:
            entries += _listed(known)
        elif _name(item) is None and _holds_only_objects(item) and _table(item) is None:
            entries += _keyed_entries(item, path)
        else:
            entries += _listed(_item_entries(_name(item), item, where))
    return entries


def _holds_only_objects(item: Any) -> bool:
    return bool(item) and isinstance(item, dict) and all(isinstance(v, dict) for v in item.values())


def _listed(entries: list[Entry]) -> list[Entry]:
    for entry in entries:
        entry.listed = True
    return entries


def _unknown(value: Any, where: str) -> InputError:
    return InputError(f"{where}: expected counts, but found {described(value)}. {_JSON_SHAPE}")


def _keyed_entries(table: dict[str, Any], path: str) -> list[Entry]:
    return [e for k, v in table.items() for e in _item_entries(k.strip(), v, f"{path}, {k!r:.40}")]


def _table(item: Any) -> Any:
    """The counts inside an object that holds other things too."""
    found = None
    while isinstance(inner := _field(item, (*_TABLES, *_PROBABILITIES, "data")), dict | list):
        found = item = inner
    return found


def _item_entries(name: str | None, item: Any, where: str) -> list[Entry]:
    """The circuit of that name; or the circuits of a job, if the name turns out to be a job's."""
    table = _table(item)
    for holder in (item, _field(item, ["result"]), table):
        if (known := provider_entries(holder, where)) is not None:
            if len(known) != 1:
                return _listed(known)
            known[0].name = name or known[0].name
            return known
    table = item if table is None else table
    entry = Entry(name, where)
    if isinstance(table, dict) and not any(isinstance(v, dict | list) for v in table.values()):
        entry.rows = table_rows(table, where)
        entry.probabilities = table is _field(item, _PROBABILITIES)
        if table is not item and type(shots := _field(item, ["shots"])) is int and shots > 0:
            entry.shots = shots
    elif isinstance(table, list) and not any(isinstance(shot, dict) for shot in table):
        tally = Counter(_shot(shot) for shot in table)
        entry.rows = [(bits, str(count), where) for bits, count in tally.items()]
    elif table is not None:
        raise _unknown(table, where)
    return [entry]


def _shot(shot: Any) -> str:
    if isinstance(shot, list) and all(bit in (0, 1) for bit in shot):
        return f"({','.join(str(int(bit)) for bit in shot)})"
    return as_word(shot)


def _table_entries(text: str, path: str) -> list[Entry]:
    """A row for each outcome of each circuit; without a column of counts, one for each shot."""
    lines = text.split("\n", 50)[:50]
    for skipped, line in enumerate(lines):
        for separator in (",", ";", "\t", "|", " "):
            titles = next((cells for _, cells in _cells(line, separator, path)), [])
            titles = [_key(title) for title in titles]
            name, bits, count = (
                next((titles.index(key) for key in keys if key in titles), None)
                for keys in (_NAMES + _LOOSE_NAMES, _BITS, _COUNTS + _PROBABILITIES)
            )
            if name is None or bits is None:
                continue
            used = [name, bits] if count is None else [name, bits, count]
            others = set(titles) - {titles[column] for column in used} - {"", "shot", "repetition"}
            if (count is None and others) or any(titles.count(titles[c]) > 1 for c in used):
                raise InputError(f"{path}, line {skipped + 1}: unclear columns. {_CSV_SHAPE}")
            rows = _table_rows(text, path, separator, skipped + 1, titles, used)
            entries = _grouped(rows, path, tallied=count is not None)
            for entry in entries:
                entry.probabilities = count is not None and titles[count] in _PROBABILITIES
            return entries
    raise InputError(
        f"{path} is neither JSON nor a table of counts: it begins with {text.strip()[:40]!r}. "
        f"{_CSV_SHAPE}"
    )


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
