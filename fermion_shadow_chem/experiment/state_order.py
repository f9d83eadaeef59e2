"""Notice a state that was written in another convention than the one in which it is read.

The same amplitudes are read in each other order of bits and spins, and with other signs. A reading
fits if it has the molecule's N_α and N_β, and comes close to Hartree–Fock or to an eigenstate.
This only ever gives a warning, and enters no estimate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.chemistry.integrals import Integrals
from fermion_shadow_chem.chemistry.solvers.products import sector_product
from fermion_shadow_chem.chemistry.solvers.slater import general_product
from fermion_shadow_chem.majorana.sectors import vector_indices

# Beyond this, a state that is already below Hartree–Fock is not examined further.
_MAX_SEARCHED_QUBITS = 16
# A spread of the energy below this (hartree) is that of an eigenstate.
_EIGENSTATE = 1e-4
_ALL, _MOST = 0.999, 0.9


@dataclass(frozen=True)
class Convention:
    """How a state's qubits are read.

    Attributes:
        blocked: Whether all α modes come before the β modes.
        q0_last: Whether qubit 0 is the lowest bit of a vector's index.
        stated: Whether the user said so, which settles doubtful cases.
        circuit: Whether the state is a circuit, whose qubits are not easily reversed by mistake.
        ci: Whether it is a CI matrix, which leaves only the signs in doubt.
    """

    blocked: bool
    q0_last: bool = False
    stated: bool = False
    circuit: bool = False
    ci: bool = False


@dataclass(frozen=True)
class _Fit:
    """The weight of a state in a sector of (N_α, N_β), with the mean and spread of H there."""

    weight: float
    energy: float
    spread: float


class _Sector:
    """The determinants of given N_α and N_β, in the order of a flat CI matrix."""

    def __init__(self, molecule: Molecule, electrons: tuple[int, int]) -> None:
        arrays, self.n = molecule.to_arrays(), molecule.n_qubits
        one, two = np.asarray(arrays["one_body"]), np.asarray(arrays["two_body"])
        integrals = Integrals(float(arrays["constant"]), one, two, len(one) < self.n)
        self._constant = integrals.constant
        self._indices, self.signs = vector_indices(molecule.n_orbitals, electrons)
        self._product: Callable[[np.ndarray], np.ndarray]
        if integrals.spin_free and any(electrons):
            real = sector_product(integrals, electrons, self.signs)
            self._product = lambda v: real(v.real) + (1j * real(v.imag) if v.imag.any() else 0)
        else:
            self._product = general_product(integrals, self._indices)

    def occupied(self, mode: int) -> np.ndarray:
        return self._indices >> (self.n - 1 - mode) & 1

    def read(self, raw: np.ndarray, blocked: bool, reverse: bool) -> np.ndarray:
        """The interleaved amplitudes, if ``raw`` has its qubits in this order."""
        modes = np.r_[0 : self.n : 2, 1 : self.n : 2] if blocked else np.arange(self.n)
        index = np.zeros_like(self._indices)
        for mode in modes[::-1] if reverse else modes:
            index = index << 1 | self.occupied(mode)
        return raw[index] * self.signs if blocked else raw[index]

    def fit(self, amplitudes: np.ndarray) -> _Fit:
        weight = float(np.vdot(amplitudes, amplitudes).real)
        unit = amplitudes.astype(complex) / np.sqrt(weight)
        image = self._product(unit)
        mean = float(np.vdot(unit, image).real)
        return _Fit(weight, self._constant + mean, float(np.linalg.norm(image - mean * unit)))


def order_warning(
    molecule: Molecule, raw: np.ndarray, energy: float, convention: Convention
) -> str | None:
    """A warning if another reading fits the molecule much better.

    Args:
        molecule: The molecule that the state is meant for.
        raw: The state with the qubits as the user ordered them, qubit 0 being the top bit.
        energy: Its energy as it is read.
        convention: How it is read.
    """
    searched = molecule.n_qubits <= _MAX_SEARCHED_QUBITS
    if not molecule.conserves_spin_z or (energy < molecule.hf_energy and not searched):
        return None
    electrons, own = (molecule.n_alpha, molecule.n_beta), _electrons(raw, convention.blocked)
    if sum(own) != sum(electrons):
        return None
    space = _Sector(molecule, electrons)
    home = space if own == electrons else _Sector(molecule, own)
    amplitudes = home.read(raw, convention.blocked, False)
    given, inside = home.fit(amplitudes), own == electrons
    size = np.count_nonzero(np.abs(raw) ** 2 > 1 - _ALL)
    eigenstate = given.weight > _ALL and given.spread < _EIGENSTATE
    if (eigenstate and inside) or (convention.stated and (eigenstate or (size == 1 and inside))):
        return None

    def sharper(fit: _Fit) -> bool:
        if size == 1 or eigenstate:
            return False
        return fit.spread < _EIGENSTATE or (fit.energy < energy and fit.spread < given.spread / 3)

    found = []
    for blocked, reverse in () if convention.ci else product((False, True), repeat=2):
        other = space.read(raw, blocked, reverse)
        if (blocked, reverse) == (convention.blocked, False) or np.vdot(other, other).real < _MOST:
            continue
        fit, excess = space.fit(other), energy - molecule.hf_energy
        near_hf = excess > 10 * max(fit.energy - molecule.hf_energy, _EIGENSTATE)
        near_hf &= not (inside and given.weight > _ALL and given.spread < fit.spread / 3)
        pure_spin = size > 3 and given.weight < _ALL and fit.weight > 1 - 1e-6
        likely = near_hf or (pure_spin and fit.energy < energy)
        if sharper(fit) or (likely and not (convention.circuit and reverse)):
            found.append((fit.energy, _other_order(convention, blocked, reverse)))
    if not found and inside and searched and given.weight > _MOST and size > 1:
        found = [(fit.energy, why) for fit, why in _other_signs(space, amplitudes) if sharper(fit)]
    if not found:
        return None
    better, (how, remedy) = min(found, key=lambda pair: round(pair[0], 9))
    return (
        f"The state fits the molecule much better {how}: its energy is then {better:.6f} Ha, and "
        f"{energy:.6f} Ha as it is read (Hartree–Fock has {molecule.hf_energy:.6f}). {remedy}"
    )


def is_eigenstate(molecule: Molecule, vector: np.ndarray) -> bool:
    """Whether a vector in the public order is an exact state with the molecule's electrons."""
    if not molecule.conserves_spin_z:
        return False
    space = _Sector(molecule, (molecule.n_alpha, molecule.n_beta))
    amplitudes = space.read(vector, False, False)
    return (
        np.vdot(amplitudes, amplitudes).real > _ALL and space.fit(amplitudes).spread < _EIGENSTATE
    )


def _electrons(raw: np.ndarray, blocked: bool) -> tuple[int, int]:
    """N_α and N_β of the largest determinant."""
    n = len(raw).bit_length() - 1
    bits = np.argmax(np.abs(raw)) >> np.arange(n)[::-1] & 1
    alpha, beta = bits.reshape(2, -1) if blocked else bits.reshape(-1, 2).T
    return int(alpha.sum()), int(beta.sum())


def _other_order(convention: Convention, blocked: bool, reverse: bool) -> tuple[str, str]:
    spins = "blocked" if blocked else "interleaved"
    changes, steps = [], [f'pass spin_order="{spins}" (--spin-order {spins})']
    if blocked != convention.blocked:
        changes.append(f"with the spins {spins}")
    if reverse:
        changes.append(f"with its {'qubits' if convention.circuit else 'bits'} reversed")
        bits = "q0-first" if convention.q0_last else "q0-last"
        steps.append("reverse the qubits" if convention.circuit else f'pass bit_order="{bits}"')
    return " and ".join(changes), f"If that is what you meant, {' and '.join(steps)}."


def _other_signs(space: _Sector, amplitudes: np.ndarray) -> Iterator[tuple[_Fit, tuple[str, str]]]:
    yield (
        space.fit(amplitudes * space.signs),
        (
            "with the fermionic signs of the other spin order",
            "Moving qubits alone loses those signs: give the state in its original order, and "
            "name that with spin_order.",
        ),
    )
    m = space.n // 2
    flips = [1 - 2 * (space.occupied(2 * p) ^ space.occupied(2 * p + 1)) for p in range(m)]
    moves = [*flips, *(flips[p] * flips[q] for p in range(m) for q in range(p))]
    best, improved = space.fit(amplitudes), True
    while improved:
        improved = False
        for move in moves:
            if (fit := space.fit(amplitudes * move)).energy < best.energy - 1e-9:
                amplitudes, best, improved = amplitudes * move, fit, True
    yield (
        best,
        (
            "with the signs of some orbitals changed",
            "It may come from another Hartree–Fock calculation: give the PySCF object that it "
            "was made from as the molecule.",
        ),
    )
