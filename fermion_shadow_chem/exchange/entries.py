"""What a file or a result object says about one circuit, before it is matched to the manifest."""

import json
from dataclasses import dataclass, field
from typing import Any

Q0_FIRST, Q0_LAST = BIT_ORDERS = ("q0-first", "q0-last")


@dataclass
class Entry:
    """One circuit's results, still as text.

    Attributes:
        name: What the source calls the circuit, if anything.
        where: Its place in the source, for messages.
        rows: The outcome, the count and the place of each.
        listed: Whether it is an item of a list, so that its position may stand for a name.
        bit_order: The convention of the provider whose format this is, if known.
        qubits: The device's number for the qubit of each bit, if stated.
        probabilities: Whether the source says that the rows hold probabilities.
        shots: The number of shots behind the probabilities, if stated.
    """

    name: str | None
    where: str
    rows: list[tuple[str, str, str]] = field(default_factory=list)
    listed: bool = False
    bit_order: str | None = None
    qubits: list[int] | None = None
    probabilities: bool = False
    shots: int | None = None


def as_word(value: Any) -> str:
    """A JSON value as the text that a table would hold."""
    return value.strip() if isinstance(value, str) else json.dumps(value, default=repr)


def table_rows(table: dict[str, Any], where: str) -> list[tuple[str, str, str]]:
    return [(outcome.strip(), as_word(count), where) for outcome, count in table.items()]


def described(value: Any) -> str:
    """A short phrase for a JSON value of an unexpected shape."""
    if isinstance(value, dict):
        keys = ", ".join(f"{key!r:.30}" for key in list(value)[:5]) + ", …" * (len(value) > 5)
        return f"an object with the keys {keys}" if value else "an empty object"
    if isinstance(value, list):
        return f"a list of {len(value):,} items"
    return f"{value!r:.40}"
