"""How kernels are compiled, and the random numbers that they share.

Kernels are serial and release the GIL; ``machine.parallel_map`` spreads pieces of work of a
fixed size over threads. A result therefore never depends on the number of threads.
"""

import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from fermion_shadow_chem.support.interrupts import held_interrupts
from fermion_shadow_chem.support.kernel_cache import disk_cache

_F = TypeVar("_F", bound=Callable[..., Any])
_SAFE_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS: Any = {"fastmath": _SAFE_FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Kernel(CPUDispatcher):
    """A compiled function that lets Ctrl-C through only once it has returned.

    Numba calls back into Python as it loads a kernel and as it hands over arrays. A
    KeyboardInterrupt raised there is lost, or becomes a SystemError, or crashes the process.
    """

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with held_interrupts():
            return super().__call__(*arguments, **keywords)

    def compile(self, signature: Any) -> Any:
        # The fingerprint has to wait until the helpers further down the file are defined.
        if not vars(self).get("_has_cache"):
            self._cache, self._has_cache = disk_cache(self), True
        # Compiling makes many objects, and each collection would walk all of Cirq's as well.
        if collecting := gc.isenabled():
            gc.disable()
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()


def kernel(function: _F) -> _F:
    """Compile with Numba, caching in the cache folder and never beside the installed source."""
    return _compiled(function)


def in_place_kernel(function: _F) -> _F:
    """A kernel that makes no arrays. Without reference counts, it compiles in half the time."""
    return _compiled(function, _nrt=False)


def _compiled(function: _F, **options: Any) -> _F:
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    if isinstance(dispatcher, CPUDispatcher):  # NUMBA_DISABLE_JIT leaves a plain function.
        dispatcher.__class__ = _Kernel
    return cast(_F, dispatcher)


def subroutine(function: _F) -> _F:
    """An in-place kernel that only other kernels call, and so needs no wrapper for Python."""
    options: Any = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}
    return cast(_F, numba.njit(**options)(function))


def inlined(function: _F) -> _F:
    """A small helper that is pasted into the kernels that call it."""
    return cast(_F, numba.njit(inline="always", error_model="numpy")(function))


def _popcount(_context: Any, value: Any) -> Any:
    """Number of set bits of an integer, in the integer's own type. For kernels only."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return value(value), generate


def _lowest_bit(_context: Any, value: Any) -> Any:
    """Position of an integer's lowest set bit, or its width if it is zero. For kernels only."""

    def generate(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], target.get_constant(numba.boolean, False))

    return value(value), generate


popcount: Any = intrinsic(_popcount)
lowest_bit: Any = intrinsic(_lowest_bit)


@inlined
def first_reaching(rising: np.ndarray, level: float) -> int:
    """``np.searchsorted`` for a level within the array, at a fraction of its time to compile."""
    low, size = 0, len(rising)
    while size > 1:
        half = size >> 1
        low += half * (rising[low + half - 1] < level)
        size -= half
    return low


def random_state(rng: np.random.Generator) -> np.ndarray:
    """A one-word state for ``random_word``, drawn from ``rng``."""
    return rng.integers(0, 2**64, size=1, dtype=np.uint64)


@inlined
def random_word(state: np.ndarray) -> np.uint64:
    """The next 64 bits of a SplitMix64 sequence."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    word = state[0]
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def random_unit(state: np.ndarray) -> float:
    """Uniform on [0, 1)."""
    return np.int64(random_word(state) >> np.uint64(11)) * 2.0**-53  # type: ignore[return-value]


@inlined
def random_below(state: np.ndarray, bound: int) -> int:
    """Uniform on 0 … bound − 1, for a bound below 2¹⁶."""
    return np.int64((random_word(state) >> np.uint64(16)) * np.uint64(bound) >> np.uint64(48))  # type: ignore[return-value]
