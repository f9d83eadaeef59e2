"""From a Hamiltonian and its exact state to a compact circuit."""

import numbers
from dataclasses import dataclass
from math import comb, inf

import cirq
import numpy as np

from fermion_shadow_chem.circuits.compact import cache, synthesis
from fermion_shadow_chem.circuits.compact.layouts import LAYOUTS
from fermion_shadow_chem.circuits.compact.stages import find_circuit
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.majorana.networks import mode_network
from fermion_shadow_chem.support.machine import serial_blas

MAX_ORBITALS = 12
#: Enough for any number of electrons in 8 orbitals.
MAX_DETERMINANTS = 4900
#: In hartree. FCI itself is not converged much further.
MIN_TOLERANCE = 1e-9
DEFAULT_TOLERANCE = 1e-3
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class CompactState:
    """A short circuit for a state, up to a last orbital rotation.

    Attributes:
        circuit: CZs and one-qubit gates on every qubit, without the last rotation.
        qubits: Those of the m α modes, then those of the m β modes. Each half is a path of
            neighbours. On a ladder they are ``GridQubit.rect(2, m)``. On a line they are
            ``LineQubit.range(2 * m)`` with the first half reversed, so they are not sorted.
        orbitals: (m, m), real and orthogonal. The mode at position i of either spin is
            Σ_p orbitals[i, p] a_p in the molecule's orbitals.
        energy: The energy of the ideal circuit's state, in hartree.
        distance_from_fci: ``energy`` minus the exact energy.
        cz_count: The CZs in ``circuit``.
    """

    circuit: cirq.Circuit
    qubits: tuple[cirq.Qid, ...]
    orbitals: np.ndarray
    energy: float
    distance_from_fci: float
    cz_count: int

    def whole(self) -> cirq.Circuit:
        """The circuit with the last rotation, which takes at most 2m(m − 1) more CZs.

        Its sorted qubits hold the molecule's own orbitals, all α before all β.
        """
        m, qubits = len(self.orbitals), sorted(self.qubits)
        operations: list[synthesis.Operation] = []
        for row in (0, m):
            order = [self.qubits.index(qubit) - row for qubit in qubits[row : row + m]]
            network = mode_network(self.orbitals[order].T)
            angles = np.arctan2(network.sines, network.cosines).tolist()
            operations += [(synthesis.Z, row + i) for i in range(m) if network.signs[i] < 0]
            for i, angle in zip(network.rows.tolist(), angles, strict=True):
                operations.append((synthesis.ROTATION, row + i, row + i + 1, angle))
        rotation = Cycles.from_steps(synthesis.steps(operations), 2 * m)
        cycles = Cycles.from_circuit(self.circuit, qubits).then(rotation)
        return cirq.Circuit.from_moments(*cycles.moments(qubits))


def checked_tolerance(tolerance: float) -> float:
    is_number = isinstance(tolerance, numbers.Real) and not isinstance(tolerance, bool)
    if not is_number or not MIN_TOLERANCE <= tolerance < inf:
        raise InputError(
            f"tolerance must be a finite number of hartree, at least {MIN_TOLERANCE:g}, "
            f"got {tolerance!r}."
        )
    return float(tolerance)


def check_request(
    m: int, electrons: tuple[int, int], layout: str, tolerance: float, max_cz: int | None
) -> None:
    """Refuse bad options, and a problem that is too large, before anything is solved."""
    if not isinstance(layout, str) or layout not in LAYOUTS:
        raise InputError(f"layout must be {' or '.join(map(repr, LAYOUTS))}, got {layout!r}.")
    checked_tolerance(tolerance)
    is_whole = isinstance(max_cz, numbers.Integral) and not isinstance(max_cz, bool)
    if max_cz is not None and (not is_whole or max_cz < 0):
        raise InputError(f"max_cz must be None or a whole number, at least 0, got {max_cz!r}.")
    size = comb(m, electrons[0]) * comb(m, electrons[1])
    if m > MAX_ORBITALS or size > MAX_DETERMINANTS:
        raise TooLargeError(
            f"A compact circuit is limited to {MAX_ORBITALS} orbitals and {MAX_DETERMINANTS} "
            f"determinants, which allows any filling of 8 orbitals; got {m} orbitals and {size} "
            "determinants. Choose an active space with --active ELECTRONS,ORBITALS."
        )


def compact_state(
    constant: float,
    one_body: np.ndarray,
    two_body: np.ndarray,
    electrons: tuple[int, int],
    target_ci: np.ndarray,
    *,
    layout: str = "ladder",
    tolerance: float = DEFAULT_TOLERANCE,
    max_cz: int | None = None,
) -> CompactState:
    """A short circuit whose energy is within ``tolerance`` of the target's.

    If the search finds none, it is the closest one found, so check ``distance_from_fci``. The
    result depends on the arguments alone, and is kept in the cache folder.

    Args:
        constant: The Hamiltonian's constant, in hartree.
        one_body: h[p, q], real and the same for both spins.
        two_body: (pq|rs), likewise.
        electrons: (N_α, N_β).
        target_ci: The CI matrix of the lowest state with S = |N_α − N_β| / 2.
        layout: "ladder" or "line".
        tolerance: In hartree.
        max_cz: The most CZs, without the last rotation.
    """
    m, electrons = len(one_body), (int(electrons[0]), int(electrons[1]))
    check_request(m, electrons, layout, tolerance, max_cz)
    limits = float(tolerance), inf if max_cz is None else int(max_cz)
    couplings = LAYOUTS[layout](m, electrons)
    path = cache.entry_path((electrons, layout, limits), one_body, two_body, target_ci)
    if (entry := cache.read(path)) is None:
        with serial_blas():
            best, exact = find_circuit(one_body, two_body, target_ci, couplings, *limits)
        if best.error < -_ROUNDING * max(abs(exact), 1):
            raise InputError(
                f"A circuit lies {-best.error:.3g} Ha below the target, so the target is not the "
                "lowest state of its spin. A compact circuit can prepare no other."
            )
        entry = best.ansatz, exact, best.error
        cache.write(path, *entry)
    ansatz, exact, error = entry
    error = max(error, 0.0)
    qubits = couplings.qubits()
    cycles = Cycles.from_steps(synthesis.steps(couplings.operations(ansatz)), 2 * m)
    circuit = cirq.Circuit.from_moments(*cycles.moments(qubits))
    energy = float(constant) + exact + error
    return CompactState(circuit, qubits, ansatz.rotation.T.copy(), energy, error, len(cycles.pairs))
