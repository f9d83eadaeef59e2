"""Declare an option once: its default, its check, and what a run file records of it."""

import math
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from fermion_shadow_chem.errors import InputError, TooLargeError

#: Takes a value and the option's name. Returns the value to keep, or raises ``InputError``.
Check = Callable[[Any, str], Any]


def option(
    check: Check | None = None,
    default: Any = None,
    *,
    record: Callable[[Any], Any] | None = lambda value: value,
) -> Any:
    """A field of an ``OptionGroup``.

    Args:
        check: Runs on every value, except on a default of None.
        default: The value that stands for an option that was not given.
        record: Turns a value into JSON for the run's identity, so that a saved run goes on only
            with the same one. None leaves the option out. A file that is older than the option
            reads as if it held None.
    """
    return field(default=default, metadata={"check": check, "record": record})


@dataclass(frozen=True, kw_only=True, eq=False)
class OptionGroup:
    """Options that belong together, checked on construction."""

    def __post_init__(self) -> None:
        for item in fields(self):
            check, value = item.metadata.get("check"), getattr(self, item.name)
            if check and not (value is None and item.default is None):
                object.__setattr__(self, item.name, check(value, item.name))

    @classmethod
    def names(cls) -> list[str]:
        return [item.name for item in fields(cls) if item.metadata]

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """From all the arguments of a public function, of which these are a part."""
        return cls(**{name: arguments[name] for name in cls.names() if name in arguments})

    def recorded(self) -> dict[str, Any]:
        return {
            item.name: None if (value := getattr(self, item.name)) is None else record(value)
            for item in fields(self)
            if (record := item.metadata.get("record"))
        }


def one_of(choices: Collection[str]) -> Check:
    def check(value: Any, name: str) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")
        return value

    return check


def count(least: int, most: int) -> Check:
    return lambda value, name: whole(value, name, least, most)


def number(allowed: Callable[[float], bool], rule: str) -> Check:
    """``rule`` ends the sentence "The option must …"."""

    def check(value: Any, name: str) -> float:
        if not (_is_number(value) and allowed(value)):
            raise InputError(f"{name} must {rule}, got {value!r}.")
        return float(value)

    return check


def whole(value: Any, name: str, least: int, most: int) -> int:
    """``value`` as an int; 1e6 counts as one."""
    if not _is_number(value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    if value > most:
        raise TooLargeError(f"{name} is limited to {most:,}, got {value!r}.")
    return int(value)


def _is_number(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and abs(value) < math.inf
