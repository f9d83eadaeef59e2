"""The Jordan–Wigner transformation undone: a sum of Pauli strings as one- and two-body tensors.

Qubit p is mode p, and |1⟩ is occupied. The Majorana operators are γ[2p] = a†p + a_p and
γ[2p+1] = i (a†p − a_p), which are X and Y on qubit p with Z on every qubit before it.
"""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from fermion_shadow_chem.chemistry.common import warn
from fermion_shadow_chem.errors import InputError

# A coefficient, and "X", "Y" or "Z" for each qubit that the string acts on.
Term = tuple[complex, dict[int, str]]

_OTHER_MAPPING = (
    "Only the Jordan–Wigner mapping is read, not parity, Bravyi–Kitaev or a tapered operator. "
    "Map it again, or pass the fermionic operator."
)


def fermion_tensors(terms: Iterable[Term], n: int) -> tuple[complex, np.ndarray, np.ndarray]:
    """(c, h, g) of H = c + Σ h[p,q] a†p a_q + Σ g[p,q,r,s] a†p a†q a_r a_s on ``n`` modes."""
    products: dict[int, dict[tuple[int, ...], complex]] = {0: {}, 2: {}, 4: {}}
    for coefficient, string in terms:
        indices, phase = _majoranas(string)
        if len(indices) in products:
            sums = products[len(indices)]
            sums[indices] = sums.get(indices, 0) + phase * coefficient
        elif abs(coefficient) > 1e-12:
            name = " ".join(f"{letter}{qubit}" for qubit, letter in sorted(string.items()))
            raise InputError(
                f"The term {name[:80]} is not a one- or two-body term of fermions. {_OTHER_MAPPING}"
            )
    one, two = _conserving_part(products[2], n, 1), _conserving_part(products[4], n, 2)
    # Products of different γ are orthonormal, which gives the weight of what was left out.
    total = sum(abs(value) ** 2 for degree in (2, 4) for value in products[degree].values())
    lost = (total - (np.vdot(one, one) + np.vdot(two, two)).real / 4) / (total or 1)
    if lost > 1e-4:
        raise InputError(
            f"The operator does not conserve the number of electrons. {_OTHER_MAPPING}"
        )
    if lost > 1e-12:
        warn(
            f"A part of the operator, {lost**0.5:.1g} of it in norm, changes the number of "
            "electrons and is dropped. Rounded or truncated coefficients cause this."
        )
    # So far the ladder operators are antisymmetrised: a†p a_p stands for a†p a_p − ½.
    contracted = np.einsum("pkkq->pq", two)
    constant = products[0].get((), 0) - np.trace(one) / 2 + np.trace(contracted) / 2
    return constant, one - 2 * contracted, two


def _majoranas(string: dict[int, str]) -> tuple[tuple[int, ...], complex]:
    """The ascending indices of the product of γ that equals the string, and its factor."""
    indices: list[int] = []
    phase = 1 + 0j
    for qubit in range(max(string, default=-1), -1, -1):
        letter = string.get(qubit, "I")
        if len(indices) % 2:  # Take out the Z that the later γ leave on this qubit.
            letter, factor = {"I": ("Z", 1), "Z": ("I", 1), "X": ("Y", -1j), "Y": ("X", 1j)}[letter]
            phase *= factor
        if letter == "Z":
            indices += (2 * qubit + 1, 2 * qubit)
            phase *= -1j
        elif letter != "I":
            indices.append(2 * qubit + (letter == "Y"))
    return tuple(indices[::-1]), phase


def _conserving_part(products: dict[tuple[int, ...], complex], n: int, bodies: int) -> np.ndarray:
    """The antisymmetric tensor of the terms with ``bodies`` creators and as many annihilators."""
    tensor = np.zeros((n,) * 2 * bodies, dtype=complex)
    indices = np.array(list(products), dtype=int).reshape(-1, 2 * bodies)
    values = np.array(list(products.values()), dtype=complex)
    for creators in combinations(range(2 * bodies), bodies):
        order = [*creators, *(k for k in range(2 * bodies) if k not in creators)]
        sign = (-1) ** (sum(creators) - sum(range(bodies)))
        factors = np.where(indices[:, order] % 2, np.repeat([1j, -1j], bodies), 1).prod(axis=1)
        np.add.at(tensor, tuple(indices[:, order].T // 2), sign * factors * values)
    if bodies == 2:
        tensor = (tensor - tensor.swapaxes(0, 1)) / 2
        tensor = (tensor - tensor.swapaxes(2, 3)) / 2
    return tensor
