"""A value with its error bar, and the sums, multiples and units of such values.

Beside its fields, an estimate keeps its deviations for each independent source of noise, as rows
whose squares add up to its variance. A sum adds the rows of the sources that its terms share.
"""

import hashlib
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from math import gcd
from numbers import Number
from typing import Any, Generic, TypeVar

import numpy as np

from fermion_shadow_chem.errors import InputError

#: One hartree in each unit (CODATA 2018).
UNITS = {
    "Ha": 1.0,
    "mHa": 1e3,
    "eV": 27.211386245988,
    "kcal/mol": 627.5094740631,
    "kJ/mol": 2625.4996394799,
    "cm⁻¹": 219474.6313632,
}
_SPELLINGS = {name.lower(): name for name in UNITS} | {"hartree": "Ha"}
_SPELLINGS |= dict.fromkeys(("cm-1", "cm^-1", "1/cm"), "cm⁻¹")

_Value = TypeVar("_Value")
_Estimate = TypeVar("_Estimate", bound="Estimate")
# By (run, source). The first axis of each array is that of the rows.
_Sources = dict[tuple[str, str], np.ndarray]


def energy_unit(name: object) -> str:
    """The key of `UNITS` that ``name`` spells."""
    if (unit := _SPELLINGS.get(name.strip().lower()) if isinstance(name, str) else None) is None:
        raise InputError(f"The unit must be one of {', '.join(UNITS)} (or cm-1); got {name!r}.")
    return unit


@dataclass(frozen=True)
class Estimate(Generic[_Value]):
    """A value and its standard error, as numbers or as arrays of one shape.

    ``value ± 1.96 stderr`` is a 95 % interval: ``stderr`` includes Student's factor where few
    circuits or rare outcomes carry the variance. For a complex value it is the root of the summed
    variances of the real and the imaginary part.

    Estimates add and subtract, and numbers shift and scale them. Energies and expectation values
    from one run keep their correlation, and those from different runs are independent.

    Example:
        >>> print(Estimate(-1.137, 0.002))
        -1.137 ± 0.002
        >>> print((Estimate(-1.0, 0.003) - Estimate(-1.1, 0.004)).to("kcal/mol"))
        62.750947 ± 3.1
    """

    value: _Value
    stderr: _Value

    # NumPy's numbers and arrays then leave products with an estimate to it.
    __array_ufunc__ = None

    def __post_init__(self) -> None:
        # Not a field, so that it stays out of comparisons and of JSON.
        vars(self)["_name"] = uuid.uuid4().hex

    def __str__(self) -> str:
        if isinstance(self.value, np.ndarray) and self.value.ndim:
            return repr(self)
        return f"{self.value:.8g} ± {self.stderr:.2g}"

    def to(self, unit: str) -> "Estimate[_Value]":
        """An energy in another unit. It is in hartree unless it was converted before.

        Args:
            unit: "kcal/mol", "kJ/mol", "eV", "cm⁻¹" (or "cm-1"), "mHa" or "Ha".

        Returns:
            The converted ``.value`` and ``.stderr``.

        Example:
            >>> print(Estimate(0.5, 0.01).to("eV"))
            13.605693 ± 0.27
        """
        unit, own = energy_unit(unit), _unit(self)
        if own not in UNITS:
            raise InputError(f"Only energies convert to {unit}, and this value is in {own}.")
        return with_unit(self * (UNITS[unit] / UNITS[own]), unit)

    def __add__(self, other: "Estimate | complex | np.ndarray") -> "Estimate[_Value]":
        if not isinstance(other, Estimate):
            if not isinstance(other, Number | np.ndarray):
                return NotImplemented
            value = np.asarray(self.value) + other
            return _combined(value, _sources(self, np.shape(value)), _unit(self))
        if _unit(self) != _unit(other):
            raise InputError(
                f"An estimate in {_unit(self)} and one in {_unit(other)} cannot be added. "
                "Convert both to one unit with .to()."
            )
        value = np.asarray(self.value) + other.value
        sources = _sources(self, np.shape(value))
        for key, rows in _sources(other, np.shape(value)).items():
            sources[key] = _added(sources[key], rows, "/" in key[1]) if key in sources else rows
        return _combined(value, sources, _unit(self))

    def __mul__(self, factor: complex | np.ndarray) -> "Estimate[_Value]":
        if not isinstance(factor, Number | np.ndarray):
            return NotImplemented
        value = np.asarray(self.value) * factor
        sources = {key: rows * factor for key, rows in _sources(self, np.shape(value)).items()}
        return _combined(value, sources, _unit(self))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Estimate[_Value]":
        return self * -1

    def __sub__(self, other: "Estimate | complex | np.ndarray") -> "Estimate[_Value]":
        return (
            self + -other if isinstance(other, Estimate | Number | np.ndarray) else NotImplemented
        )

    def __rsub__(self, other: complex | np.ndarray) -> "Estimate[_Value]":
        return (-self).__add__(other)

    def __truediv__(self, divisor: complex | np.ndarray) -> "Estimate[_Value]":
        return self * (1 / divisor) if isinstance(divisor, Number | np.ndarray) else NotImplemented


def with_sources(
    estimate: _Estimate, run: str, deviations: Mapping[str, np.ndarray], extra: Any
) -> _Estimate:
    """Record a new estimate's deviations, and the variance ``extra`` that it shares with none."""
    sources = {(run, name): rows for name, rows in deviations.items()}
    # Asked for twice, the same estimate shares that too.
    same = hashlib.sha256(np.asarray(estimate.value).tobytes()).hexdigest()
    sources[run, f"extra/{same}"] = np.sqrt(np.maximum(extra, 0))[None]
    # The error bar is wider than the rows by Student's factor.
    spread = _spread(sources)
    factor = np.divide(estimate.stderr, spread, out=np.zeros(np.shape(spread)), where=spread > 0)
    vars(estimate)["_sources"] = {key: rows * factor for key, rows in sources.items()}
    return estimate


def correlated_like(estimate: _Estimate, original: Estimate) -> _Estimate:
    """Give a new estimate the sources of ``original``, which has the same entries."""
    shape = np.shape(estimate.value)
    sources = _sources(original, np.shape(original.value))
    vars(estimate)["_sources"] = {key: rows.reshape(-1, *shape) for key, rows in sources.items()}
    return estimate


def with_unit(estimate: _Estimate, unit: str) -> _Estimate:
    """Record that a new estimate is not in hartree."""
    vars(estimate)["_unit"] = unit
    return estimate


def _unit(estimate: Estimate) -> str:
    return vars(estimate).get("_unit", "Ha")


def _own(estimate: Estimate) -> tuple[str, str]:
    return vars(estimate)["_name"], "own/"


def _sources(estimate: Estimate, shape: tuple[int, ...]) -> _Sources:
    """With each row broadcast to ``shape``."""
    sources = vars(estimate).get("_sources") or {_own(estimate): np.asarray(estimate.stderr)[None]}
    padding = (1,) * (len(shape) - np.ndim(estimate.value))
    return {
        key: np.broadcast_to(
            rows.reshape(len(rows), *padding, *rows.shape[1:]), (len(rows), *shape)
        )
        for key, rows in sources.items()
    }


def _added(first: np.ndarray, second: np.ndarray, allowances: bool) -> np.ndarray:
    """Two estimates may have joined one run's groups differently, or have further allowances."""
    if not allowances:
        count = gcd(len(first), len(second))
        return np.concatenate([first, second]).reshape(-1, count, *first.shape[1:]).sum(axis=0)
    short, long = sorted((first, second), key=len)
    return np.concatenate([short + long[: len(short)], long[len(short) :]])


def _spread(sources: _Sources) -> np.ndarray:
    return np.sqrt(sum(np.sum(abs(rows) ** 2, axis=0) for rows in sources.values()))


def _combined(value: np.ndarray, sources: _Sources, unit: str) -> Estimate:
    pair = (value, _spread(sources))
    found = Estimate(*(pair if np.ndim(value) else (np.asarray(part).item() for part in pair)))
    vars(found)["_sources"] = sources
    return with_unit(found, unit)
