"""The channels that follow the matchgate, as the fast simulator applies them."""

from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from fermion_shadow_chem.backends.fast.vectors import apply_matchgates
from fermion_shadow_chem.noise import (
    GaussianUnitary,
    GeneralizedDamping,
    GlobalDepolarizing,
    Readout,
    XRotation,
)
from fermion_shadow_chem.noise.base import Supplies, supplies


@dataclass(frozen=True)
class Stages:
    """A list of channels, regrouped without changing the outcomes' distribution.

    Attributes:
        on_vectors: Those that must act on a whole state vector, which is slow.
        matrix: The Q of the Gaussian unitaries that come next, if any.
        angles: The X-rotations after them.
        on_bits: The rest, which act on the outcome alone.
    """

    on_vectors: tuple[cirq.NoiseModel, ...]
    matrix: np.ndarray | None
    angles: np.ndarray
    on_bits: tuple[cirq.NoiseModel, ...]

    @classmethod
    def of(cls, models: Sequence[cirq.NoiseModel], n: int) -> "Stages":
        for model in models:
            model.fidelities(n, up_to=0)  # type: ignore[attr-defined]  # refuses a wrong size
        rest, matrix, angles = list(models), None, np.zeros(n)
        on_bits: list[cirq.NoiseModel] = []
        while rest and supplies(Supplies.BITS, rest[-1]):
            on_bits.insert(0, rest.pop())
        while rest:
            model = rest[-1]
            if isinstance(model, GlobalDepolarizing):  # It commutes with every unitary.
                on_bits.insert(0, model)
            elif isinstance(model, GaussianUnitary):
                matrix = model.matrix(n) if matrix is None else matrix @ model.matrix(n)
            elif isinstance(model, XRotation) and matrix is None:
                angles = angles + model.angles(n)
            else:
                break
            rest.pop()
        return cls(tuple(rest), matrix, angles, tuple(on_bits))


def apply_to_bits(model: cirq.NoiseModel, bits: np.ndarray, rng: np.random.Generator) -> None:
    """Apply a channel that maps basis states to basis states, in place on ``bits`` (M, n)."""
    count, n = bits.shape
    if isinstance(model, Readout):
        up, down = model.rates(n)
        # Only the few bits that fall below the largest rate need a closer look.
        bound = max(up.max(), down.max())
        places = rng.choice(bits.size, rng.binomial(bits.size, bound), replace=False, shuffle=False)
        shot, qubit = np.divmod(places, n)
        rates = np.where(bits[shot, qubit], down[qubit], up[qubit])
        bits[shot, qubit] ^= rng.random(len(places)) * bound < rates
    elif isinstance(model, GlobalDepolarizing):
        rows = np.flatnonzero(rng.random(count) < model.p)
        bits[rows] = rng.integers(0, 2, (len(rows), n), dtype=np.uint8)
    else:
        assert isinstance(model, GeneralizedDamping)
        rows = np.flatnonzero(rng.random(count) < _leaving(model, bits))
        bits[rows] = _jump(model, bits[rows], rng)


def _leaving(model: GeneralizedDamping, bits: np.ndarray) -> np.ndarray:
    n = bits.shape[1]
    if model.table is None:
        return model.rate_per_weight(n) * (2.0**n - 1) * bits.sum(axis=1)
    return model.table.sum(axis=1)[_indices(bits)]


def _jump(model: GeneralizedDamping, bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Where each basis state goes, given that it jumps."""
    if model.table is not None:
        return _bits(_choose(model.table[_indices(bits)], rng), bits.shape[1])
    result = bits.copy()
    while (stayed := np.all(result == bits, axis=1)).any():
        result[stayed] = rng.integers(0, 2, result[stayed].shape, dtype=np.uint8)
    return result


def _indices(bits: np.ndarray) -> np.ndarray:
    return bits @ (1 << np.arange(bits.shape[1])[::-1])


def _bits(indices: np.ndarray, n: int) -> np.ndarray:
    return (indices[:, None] >> np.arange(n)[::-1] & 1).astype(np.uint8)


def _choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(weights, axis=1)
    return np.sum(cumulative <= rng.random((len(weights), 1)) * cumulative[:, -1:], axis=1)


def apply_to_vectors(model: cirq.NoiseModel, vectors: np.ndarray, rng: np.random.Generator) -> None:
    """One quantum trajectory through a channel for each row of ``vectors``, in place."""
    count, n = len(vectors), vectors.shape[1].bit_length() - 1
    if isinstance(model, GaussianUnitary):
        apply_matchgates(vectors, np.array(model.matrix(n))[None])
    elif isinstance(model, XRotation):
        for qubit, angle in enumerate(model.angles(n)):
            view = vectors.reshape(count, 1 << qubit, 2, -1)
            view[:] = np.cos(angle / 2) * view - 1j * np.sin(angle / 2) * view[:, :, ::-1]
    elif isinstance(model, Readout):
        for qubit, rates in enumerate(np.transpose(model.rates(n))):
            view = vectors.reshape(count, 1 << qubit, 2, -1)
            weights = np.sum(np.abs(view) ** 2, axis=(1, 3))
            event = _choose(np.c_[weights * rates, weights @ (1 - rates)], rng)
            view *= np.array([[1, 0], [0, 1], np.sqrt(1 - rates)])[event][:, None, :, None]
            view[event < 2] = view[event < 2, :, ::-1]
    elif isinstance(model, GlobalDepolarizing):
        rows = np.flatnonzero(rng.random(count) < model.p)
        vectors[rows] = 0
        vectors[rows, rng.integers(1 << n, size=len(rows))] = 1
    else:
        assert isinstance(model, GeneralizedDamping)
        leaving = _leaving(model, _bits(np.arange(1 << n), n))
        source = _choose(np.abs(vectors) ** 2, rng)
        rows = np.flatnonzero(rng.random(count) < leaving[source])
        vectors *= np.sqrt(np.maximum(1 - leaving, 0))
        vectors[rows] = 0
        vectors[rows, _indices(_jump(model, _bits(source[rows], n), rng))] = 1
