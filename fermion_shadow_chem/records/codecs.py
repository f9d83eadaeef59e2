"""How each class of settings is stored. Compiled kernels trust indices, so all are checked here."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import (
    SCALES,
    Folds,
    Orthogonals,
    Permutations,
    RandomRotations,
    Rotations,
    Settings,
)
from fermion_shadow_chem.records.checks import are_orthogonal, are_permutations, require

_Columns = dict[str, tuple[str, tuple[int, ...]]]
_Arrays = Mapping[str, np.ndarray]


class Codec(ABC):
    @abstractmethod
    def columns(self, n: int) -> _Columns:
        """Each dataset's type, and the shape of a circuit's row, on n qubits."""

    @abstractmethod
    def encode(self, settings: Any) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def decode(self, protocol: Protocol, arrays: _Arrays) -> Settings: ...


def _index_type(n: int) -> str:
    return "u1" if 2 * n <= 256 else "<u2"


class _Permutations(Codec):
    def columns(self, n: int) -> _Columns:
        return {"permutation": (_index_type(n), (2 * n,)), "negative": ("u1", (-(-2 * n // 8),))}

    def encode(self, settings: Permutations) -> dict[str, np.ndarray]:
        return {"permutation": settings.permutation, "negative": packed(settings.signs < 0)}

    def decode(self, protocol: Protocol, arrays: _Arrays) -> Settings:
        permutation = arrays["permutation"]
        require(are_permutations(permutation), "a setting is not a permutation")
        if protocol.n_species > 1:
            species = np.repeat(protocol.species, 2).astype(np.uint8)
            require(np.all(species[permutation] == species), "a setting mixes the spins")
        negative = unpacked(arrays["negative"], permutation.shape[1]).view(np.int8)
        return Permutations(permutation.astype(np.int16), 1 - 2 * negative)


class _Orthogonals(Codec):
    def columns(self, n: int) -> _Columns:
        return {"matrix": ("<f8", (2 * n, 2 * n))}

    def encode(self, settings: Orthogonals) -> dict[str, np.ndarray]:
        return {"matrix": settings.q}

    def decode(self, protocol: Protocol, arrays: _Arrays) -> Settings:
        require(are_orthogonal(arrays["matrix"]), "a setting is not an orthogonal matrix")
        return Orthogonals(arrays["matrix"].astype(float, copy=False))


class _Rotations(Codec):
    def columns(self, n: int) -> _Columns:
        return {"rotation": ("<u2", ()), "order": (_index_type(n), (n,)), "paulis": ("u1", (n,))}

    def encode(self, settings: Rotations) -> dict[str, np.ndarray]:
        return {"rotation": settings.index, "order": settings.order, "paulis": settings.paulis}

    def decode(self, protocol: Protocol, arrays: _Arrays) -> Settings:
        assert protocol.design is not None
        orbitals, rotation, order = protocol.design.orbitals, arrays["rotation"], arrays["order"]
        require(rotation.max() < len(orbitals), "a setting names a rotation that the design lacks")
        require(are_permutations(order), "a setting's order of modes is not a permutation")
        require(arrays["paulis"].max() <= 3, "a setting has an unknown Pauli gate")
        index, order = rotation.astype(np.int16), order.astype(np.int16)
        return Rotations(orbitals, protocol.spin_modes, index, order, arrays["paulis"])


class _Folds(Codec):
    def columns(self, n: int) -> _Columns:
        return {"rotation": ("<u2", ()), "scale": ("u1", ()), "twirl": ("<u8", ())}

    def encode(self, settings: Folds) -> dict[str, np.ndarray]:
        return {"rotation": settings.index, "scale": settings.scale, "twirl": settings.twirl}

    def decode(self, protocol: Protocol, arrays: _Arrays) -> Settings:
        unitaries, rotation = protocol.folded_rotations, arrays["rotation"]
        require(rotation.max() < len(unitaries), "a setting names a rotation that the run lacks")
        require(np.isin(arrays["scale"], SCALES).all(), "a setting has an unknown noise scale")
        return Folds(unitaries, rotation.astype(np.int16), arrays["scale"], arrays["twirl"])


class _RandomRotations(Codec):
    def columns(self, n: int) -> _Columns:
        return {"unitary": ("<f8", (2, n // 2, n // 2, 2)), "twirl": ("<u8", ())}

    def encode(self, settings: RandomRotations) -> dict[str, np.ndarray]:
        parts = settings.unitaries.real, settings.unitaries.imag
        return {"unitary": np.stack(parts, axis=-1), "twirl": settings.twirl}

    def decode(self, protocol: Protocol, arrays: _Arrays) -> Settings:
        unitaries = arrays["unitary"].astype(float).view(complex)[..., 0]
        require(are_orthogonal(unitaries), "a setting is not a unitary matrix")
        settings = RandomRotations.of(unitaries, arrays["twirl"])
        require(are_orthogonal(settings.factors()[0]), "a setting is no real rotation after phases")
        return settings


CODECS: dict[type, Codec] = {
    Permutations: _Permutations(),
    Orthogonals: _Orthogonals(),
    Rotations: _Rotations(),
    Folds: _Folds(),
    RandomRotations: _RandomRotations(),
}


def packed(bits: np.ndarray) -> np.ndarray:
    # Packing whole bytes of one flat array is several times faster than packing short rows.
    width = -(-bits.shape[1] // 8)
    padded = np.zeros((len(bits), 8 * width), np.uint8)
    padded[:, : bits.shape[1]] = bits
    return np.packbits(padded).reshape(-1, width)


def unpacked(words: np.ndarray, count: int) -> np.ndarray:
    return np.ascontiguousarray(np.unpackbits(words).reshape(-1, 8 * words.shape[1])[:, :count])
