"""The perturbers of strongly contracted NEVPT2 (Angeli, Cimiraglia and Malrieu, 2002).

A perturber is the part of H|ψ⟩ with given core holes i, j and given virtual electrons r, s. What is
left of it in the active space a, b, c is a combination of a few operators for each spin coupling.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from fermion_shadow_chem.correlation import operators
from fermion_shadow_chem.correlation.operators import Electrons, Family


@dataclass(frozen=True)
class Perturbers:
    """L perturbers of one class.

    Attributes:
        holes, particles: The core and the virtual orbitals of each, as rows of L indices.
        parts: Pairs of coefficients (L, K) and a family of K operators. Perturber l has one
            orthogonal component Σ_k coefficients[l, k] operator_k |ψ⟩ for each pair.
    """

    holes: tuple[np.ndarray, ...]
    particles: tuple[np.ndarray, ...]
    parts: list[tuple[np.ndarray, Family]]


def perturber_classes(
    fock: np.ndarray, eri: np.ndarray, n_core: int, m: int, electrons: Electrons
) -> Iterator[Perturbers]:
    """The seven classes that involve the active space.

    Args:
        fock: The Fock matrix of the core, from active and virtual to core and active orbitals.
        eri: (xo|yp), with x and y active or virtual, and o and p core or active.
        n_core: The number of core orbitals.
        m: The number of active orbitals.
        electrons: The active N_α and N_β.
    """
    # Rows (x) start with the active orbitals, and columns (o) end with them.
    up, virtual, core, down = slice(m), slice(m, None), slice(n_core), slice(n_core, None)
    n_virtual, families = len(fock) - m, _families(m, electrons)

    def parts(name: str, coefficients: np.ndarray) -> list[tuple[np.ndarray, Family]]:
        return [(coefficients.reshape(len(coefficients), -1), f) for f in families[name]]

    def coupled(name: str, x: np.ndarray, y: np.ndarray, same: np.ndarray) -> list:
        """The two external electrons (or holes) as a singlet and as a triplet."""
        singlet = (x + y) * np.where(same, 0.5, np.sqrt(0.5))[:, None]
        return parts(name, singlet) + parts(name, np.sqrt(1.5) * (x - y))

    def halved(block: np.ndarray, same: np.ndarray) -> np.ndarray:
        return block * np.where(same, np.sqrt(0.5), 1.0)[:, None, None]

    def joined(first: np.ndarray, rest: np.ndarray) -> np.ndarray:
        return np.hstack([first.reshape(len(first), -1), rest.reshape(len(rest), -1)])

    if n_virtual:
        block = joined(fock[virtual, down], eri[virtual, down, up, down])
        yield Perturbers((), (np.arange(n_virtual),), parts("remove and excite", block))
        r, s = np.triu_indices(n_virtual)
        block = halved(eri[virtual, down, virtual, down][r, :, s, :], r == s)
        yield Perturbers((), (r, s), parts("remove two", block))
    if n_core:
        block = joined(fock[up, core].T, eri[up, core, up, down].swapaxes(0, 1))
        yield Perturbers((np.arange(n_core),), (), parts("add and excite", block))
        i, j = np.triu_indices(n_core)
        block = halved(eri[up, core, up, core][:, i, :, j], i == j)
        yield Perturbers((i, j), (), parts("add two", block))
    if n_core and n_virtual:
        r, s, i = _pairs_and_one(n_virtual, n_core)
        block = eri[virtual, core, virtual, down]
        yield Perturbers((i,), (r, s), coupled("remove", block[r, i, s], block[s, i, r], r == s))
        i, j, r = _pairs_and_one(n_core, n_virtual)
        block = eri[virtual, core, up, core]
        both = coupled("add", block[r, i, :, j], block[r, j, :, i], i == j)
        yield Perturbers((i, j), (r,), both)
        r, i = np.indices((n_virtual, n_core)).reshape(2, -1)
        exchange = eri[up, core, virtual, down][:, i, r, :].swapaxes(0, 1)
        direct = joined(
            fock[virtual, core][r, i], eri[virtual, core, up, down][r, i] - exchange / 2
        )
        both = parts("singlet", np.sqrt(2) * direct) + parts("triplet", exchange)
        yield Perturbers((i,), (r,), both)


def _pairs_and_one(paired: int, single: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    first, second = np.triu_indices(paired)
    return first.repeat(single), second.repeat(single), np.tile(np.arange(single), len(first))


@lru_cache(maxsize=2)
def _families(m: int, electrons: Electrons) -> dict[str, list[Family]]:
    """For each kind of active operator, a family for each spin that leaves a possible sector."""
    down, hops = operators.annihilators(m), operators.excitations(m)
    up = [[operator.T for operator in row] for row in down]
    found: dict[str, list[Family]] = {}

    def add(name: str, products: list, gained: tuple[int, ...], lost: tuple[int, ...]) -> None:
        change = (gained.count(0) - lost.count(0), gained.count(1) - lost.count(1))
        members = found.setdefault(name, [])
        if all(0 <= count + step <= m for count, step in zip(electrons, change, strict=True)):
            members.append(Family.of(products, m, electrons, change))

    for s in range(2):
        removals, additions = [[a] for a in down[s]], [[a] for a in up[s]]
        add("remove", removals, (), (s,))
        add("add", additions, (s,), ())
        add("remove and excite", removals + [[e, a] for a in down[s] for e in hops], (), (s,))
        add("add and excite", additions + [[a, e] for a in up[s] for e in hops], (s,), ())
        add("triplet", list(product(up[s], down[1 - s])), (s,), (1 - s,))
        for t in range(2):
            add("remove two", [[b, a] for a in down[s] for b in down[t]], (), (s, t))
            add("add two", list(product(up[s], up[t])), (s, t), ())
    add("singlet", [[operators.identity(m)], *([e] for e in hops)], (), ())
    spin_densities = [
        [(up[0][a] @ down[0][b] - up[1][a] @ down[1][b]) * np.sqrt(0.5)]
        for a, b in product(range(m), repeat=2)
    ]
    add("triplet", spin_densities, (), ())
    return found
