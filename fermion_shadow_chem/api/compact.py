"""A short circuit for a molecule's state."""

from typing import Any

import cirq

from fermion_shadow_chem.chemistry import load_molecule
from fermion_shadow_chem.choices import Layout
from fermion_shadow_chem.experiment.states.compact import compact_state_of


def compact_circuit(
    molecule: Any, layout: Layout = "ladder", tolerance: float = 1e-3, max_cz: int | None = None
) -> cirq.Circuit:
    """A short circuit for the lowest state of the molecule's spin.

    The circuit is optimised classically against the exact (FCI) solution, and cached. It keeps
    N_α, N_β and S² exactly. A `ShadowWarning` says so if the tolerance is not reached.

    Args:
        molecule: Anything that `load_molecule` takes, with real, restricted orbitals.
        layout: "ladder" for ``GridQubit.rect(2, m)``, whose row 0 is α, or "line" for
            ``LineQubit.range(2 * m)``. Every CZ is between neighbours.
        tolerance: How far above FCI the energy may lie, in hartree.
        max_cz: The most CZs to use, not counting the last orbital rotation.

    Returns:
        CZs and one-qubit gates. The sorted qubits hold the molecule's orbitals in blocked order,
        all α before all β. The circuit includes the last orbital rotation, of at most 2m(m − 1)
        CZs, which ``state="compact"`` merges into the measurement.

    Example:
        >>> circuit = compact_circuit("h2")
        >>> sorted(circuit.all_qubits()) == cirq.GridQubit.rect(2, 2)
        True
    """
    return compact_state_of(load_molecule(molecule), layout, tolerance, max_cz).whole()
