"""Counts from probabilities, where those are whole counts divided by the number of shots."""

import math
import re
from collections.abc import Sequence

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.exchange.entries import Entry

_NUMBER = re.compile(r"\+?[01]?(?:[.,]([0-9]+))?(?:[eE]([-+][0-9]{1,3}))?")
# Single precision, and the most by which printed digits may have moved a count.
_RELATIVE_ERROR, _LARGEST_ERROR = 2e-7, 0.25
# So many counts share a factor by chance less than once in 10⁹ times.
_TELLING_COUNTS = 30
_REMEDY = (
    "Save raw counts, or probabilities with all their digits. Turn the provider's own mitigation "
    "off (IonQ's debiasing and sharpening, Qiskit's readout mitigation)."
)


def holds_probabilities(entries: Sequence[Entry]) -> bool:
    """Whether the numbers of a source are probabilities, although it does not say so."""
    values = [_value(number) for entry in entries for _, number, _ in entry.rows]
    return all(v is not None and v <= 1 for v in values) and any(v and v < 1 for v in values)


def whole_counts(entries: Sequence[Entry], planned: Sequence[int]) -> list[list[int]]:
    """The count of each row. An entry that states no number of shots had the planned number."""
    decimals = max((_decimals(number) for e in entries for _, number, _ in e.rows), default=0)
    result, assumed = [], []
    for entry, repetitions in zip(entries, planned, strict=True):
        shots, counts = entry.shots or repetitions, []
        error = min(shots * (10.0**-decimals / 2 + _RELATIVE_ERROR), _LARGEST_ERROR)
        for _, number, where in entry.rows:
            value = _value(number)
            if value is None or abs(value * shots - round(value * shots)) > error:
                raise InputError(
                    f"{where}: the probability {number!r:.40} is not a whole number out of "
                    f"{shots:,} shots. {_REMEDY}"
                )
            counts.append(round(value * shots))
        if counts and sum(counts) != shots:
            raise InputError(
                f"{entry.where}: the probabilities add up to {sum(counts) / shots:.6g}, not to 1. "
                f"{_REMEDY}"
            )
        if entry.shots is None:
            assumed += [count for count in counts if count][1:]
        result.append(counts)
    if len(assumed) >= _TELLING_COUNTS and (factor := math.gcd(*assumed, *planned)) > 1:
        raise InputError(
            f"{entries[0].where}: all probabilities are multiples of {factor}/{planned[0]:,}, so "
            f"they are rounded, or come from fewer shots than the manifest's. {_REMEDY}"
        )
    return result


def _value(number: str) -> float | None:
    try:
        value = float(number.replace(",", "."))
    except ValueError:
        return None
    return value if 0 <= value < 2 else None


def _decimals(number: str) -> int:
    match = _NUMBER.fullmatch(number)
    return min(max(len(match[1] or "") - int(match[2] or 0), 0), 20) if match else 0
