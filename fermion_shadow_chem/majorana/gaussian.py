"""Fermionic Gaussian states, which a covariance matrix describes at any size."""

from dataclasses import dataclass

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.support.jit import kernel, popcount
from fermion_shadow_chem.support.machine import require_memory

_TOLERANCE = 1e-8


def _finite_array(values: np.ndarray, name: str) -> np.ndarray:
    try:
        array = np.array(values, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a rectangular array of numbers, got this {type(values).__name__}."
        ) from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity.")
    return array


def checked_orbitals(orbitals: np.ndarray, ndim: int) -> np.ndarray:
    """A complex copy of ``orbitals``, (τ, n) or (D, τ, n), if its rows are orthonormal."""
    orbitals = _finite_array(orbitals, "orbitals")
    if orbitals.ndim != ndim or orbitals.shape[-1] < max(1, orbitals.shape[-2]):
        raise InputError(
            f"orbitals must have shape ({'determinants, ' * (ndim - 2)}particles, modes), with "
            f"one orbital in each row, got {orbitals.shape}. Transpose them if they are columns."
        )
    overlaps = orbitals @ orbitals.conj().swapaxes(-1, -2)
    if (error := np.abs(overlaps - np.eye(orbitals.shape[-2])).max(initial=0)) > _TOLERANCE:
        raise InputError(
            f"The rows of orbitals must be orthonormal, but their overlaps are off by {error:.2g}. "
            "Orthonormalise them, for example with numpy.linalg.qr."
        )
    return orbitals


@dataclass(frozen=True, eq=False)
class GaussianState:
    """A pure or mixed Gaussian state. Every moment follows from ⟨Γ_S⟩ = Pf(C|S).

    Attributes:
        covariance: (2n, 2n) real and antisymmetric, C[a, b] = −i⟨γ_a γ_b⟩ for a ≠ b. Its
            singular values are at most 1, and all equal to 1 in a pure state. The vacuum has
            C[2p, 2p+1] = 1. A read-only copy is kept.

    Example:
        >>> state = GaussianState.from_occupation(np.array([1, 0, 0]))
        >>> state.n_modes, state.covariance.shape
        (3, (6, 6))
    """

    covariance: np.ndarray

    def __post_init__(self) -> None:
        given = _finite_array(self.covariance, "covariance")
        if given.ndim != 2 or len(given) != given.shape[1] or len(given) % 2 or not given.size:
            raise InputError(
                f"The covariance matrix of n modes has shape (2n, 2n), got {given.shape}."
            )
        matrix = np.ascontiguousarray((given.real - given.real.T) / 2)
        if np.abs(given - matrix).max() > _TOLERANCE:
            raise InputError(
                "covariance must be real and antisymmetric, with C[a, b] = −i⟨γ_a γ_b⟩ off the "
                "diagonal. For a Slater determinant, use GaussianState.from_orbitals."
            )
        if (norm := np.linalg.norm(matrix, 2)) > 1 + 10 * _TOLERANCE:
            raise InputError(
                f"covariance is not that of a state: its largest singular value is {norm:.8g}, "
                "and may be at most 1. The convention is C[a, b] = −(i/2)⟨[γ_a, γ_b]⟩."
            )
        matrix.flags.writeable = False
        object.__setattr__(self, "covariance", matrix)

    @classmethod
    def from_occupation(cls, bits: np.ndarray) -> "GaussianState":
        """The basis state in which mode p is occupied if ``bits[p]`` is 1."""
        bits = np.asarray(bits)
        if bits.ndim != 1 or not bits.size or not np.isin(bits, (0, 1)).all():
            raise InputError(f"An occupation is a list with 0 or 1 for each mode, got {bits}.")
        return cls(np.kron(np.diag(1.0 - 2.0 * bits), [[0, 1], [-1, 0]]))

    @classmethod
    def from_orbitals(cls, orbitals: np.ndarray) -> "GaussianState":
        """The determinant Π_i (Σ_p orbitals[i, p] a†_p)|0⟩ of (τ, n) orthonormal rows."""
        orbitals = checked_orbitals(orbitals, 2)
        density = orbitals.conj().T @ orbitals
        z = np.eye(len(density)) - 2 * density.real
        return cls(np.kron(z, [[0, 1], [-1, 0]]) + np.kron(2 * density.imag, np.eye(2)))

    @property
    def n_modes(self) -> int:
        """The number of modes, n."""
        return len(self.covariance) // 2

    @property
    def is_pure(self) -> bool:
        """Whether the state is pure, so that it has a state vector."""
        square = self.covariance.T @ self.covariance
        return bool(np.abs(square - np.eye(len(square))).max() <= 100 * _TOLERANCE)

    @property
    def occupation(self) -> np.ndarray | None:
        """(n,) uint8 occupations if this is a basis state, and otherwise None."""
        bits = np.diagonal(self.covariance, 1)[::2] < 0
        nearest = np.kron(np.diag(1.0 - 2.0 * bits), [[0, 1], [-1, 0]])
        return bits.astype(np.uint8) if np.abs(self.covariance - nearest).max() <= 1e-12 else None

    def spin_densities(self, spin_modes: np.ndarray) -> np.ndarray | None:
        """(2, m, m), ⟨a†_pσ a_qσ⟩ up to conjugation, if this is a determinant of fixed N_α and N_β.

        Spin σ of orbital p is mode ``spin_modes[σ, p]``. Any other state gives None.
        """
        c = self.covariance
        density = (np.eye(self.n_modes) - c[::2, 1::2] + 1j * c[::2, ::2]) / 2
        alpha, beta = spin_modes
        errors = (
            c[::2, ::2] - c[1::2, 1::2],
            density - density.conj().T,
            density @ density - density,
            density[np.ix_(alpha, beta)],
        )
        if max(np.abs(error).max() for error in errors) > 10 * _TOLERANCE:
            return None
        blocks = np.array([density[np.ix_(modes, modes)] for modes in spin_modes])
        return blocks if blocks.imag.any() else blocks.real.copy()

    def to_vector(self) -> np.ndarray:
        """The (2ⁿ,) Jordan–Wigner vector of a pure state, up to a phase; mode 0 is the top bit."""
        n = self.n_modes
        if not self.is_pure:
            raise InputError(
                "A mixed Gaussian state has no state vector. Use its covariance matrix, "
                "or pass a pure state."
            )
        require_memory(
            32 * 2**n, f"The state vector of {n} modes", "Work with the covariance matrix instead."
        )
        # Σ_b v_b γ_b annihilates the state for each row v of 1 + iC. Count excitations b† from a
        # likely basis state, and solve for the annihilators of the form b_p + Σ_q Z[p, q] b†_q.
        bits = _likely_outcome(self.covariance)
        rows = np.eye(2 * n) + 1j * self.covariance
        odd = 1j * (1 - 2 * bits) * rows[:, 1::2]
        pairing = np.linalg.lstsq(rows[:, 0::2] - odd, rows[:, 0::2] + odd)[0]
        reference = int(bits @ (1 << np.arange(n)[::-1]))
        vector = _paired_state(np.ascontiguousarray(pairing[::-1, ::-1]), reference)
        return vector / np.linalg.norm(vector)


def _likely_outcome(covariance: np.ndarray) -> np.ndarray:
    """Measure the modes in turn, and take the more probable outcome each time."""
    bits = []
    while len(covariance):
        sign = -1 if covariance[0, 1] < 0 else 1
        bits.append(int(sign < 0))
        change = np.outer(covariance[1, 2:], covariance[0, 2:])
        covariance = covariance[2:, 2:] + (change - change.T) / (sign + covariance[0, 1])
    return np.array(bits)


@kernel
def _paired_state(pairing: np.ndarray, reference: int) -> np.ndarray:
    """Solve (b_p + Σ_q Z[p, q] b†_q)|ψ⟩ = 0 amplitude by amplitude; p and q are bit positions."""
    n = len(pairing)
    vector = np.zeros(1 << n, dtype=np.complex128)
    vector[reference] = 1
    for excited in range(1, 1 << n):
        if popcount(excited) & 1:
            continue
        p = popcount((excited & -excited) - 1)
        middle = reference ^ excited ^ (1 << p)
        total = 0j
        for q in range(p + 1, n):
            if excited >> q & 1:
                string = popcount((middle >> (p + 1)) ^ (middle >> (q + 1))) & 1
                total += (2 * string - 1) * pairing[p, q] * vector[middle ^ (1 << q)]
        vector[reference ^ excited] = total
    return vector
