"""Compact state circuits: their CZs, their distance from FCI, and the time of the search."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import cirq
import numpy as np

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration
from fermion_shadow_chem.circuits.compact import CompactState
from fermion_shadow_chem.experiment.states import resolve_state
from fermion_shadow_chem.experiment.states.compact import compact_state_of

_TOLERANCE = 1e-3


def _chain(count: int, distance: float) -> str:
    return "; ".join(f"H 0 0 {k * distance}" for k in range(count))


#: The label, the molecule, its options, and the most CZs that a ladder may take.
_CASES: list[tuple[str, str, dict[str, Any], int | None]] = [
    ("H2", "h2", {}, 4),
    ("LiH (2,5)", "lih", {"active": (2, 5)}, 16),
    ("LiH (2,5), 1 Å", "Li 0 0 0; H 0 0 1", {"active": (2, 5)}, 16),
    ("LiH (2,5), 3.2 Å", "Li 0 0 0; H 0 0 3.2", {"active": (2, 5)}, 16),
    ("LiH", "lih", {}, None),
    ("H4, 0.7 Å", _chain(4, 0.7), {}, 50),
    ("H4, 1 Å", "h4", {}, 50),
    ("H4, 1.5 Å", _chain(4, 1.5), {}, 50),
    ("H4, 2 Å", _chain(4, 2.0), {}, 50),
    ("H4, 3 Å", _chain(4, 3.0), {}, 50),
    ("H4 triplet, 1 Å", "h4", {"multiplicity": 3}, None),
    ("H4⁺ doublet, 1 Å", "h4", {"multiplicity": 2, "charge": 1}, None),
    ("H2O (6,5)", "h2o", {"active": (6, 5)}, None),
    ("H2O (8,6)", "h2o", {"active": (8, 6)}, 80),
    ("H2O (8,6), 1 Å", "O 0 0 0; H 0 0.7908 0.6121; H 0 -0.7908 0.6121", {"active": (8, 6)}, 80),
    ("H6, 1 Å", _chain(6, 1.0), {}, None),
    ("N2 (10,8)", "n2", {"active": (10, 8)}, None),
]


def rows() -> Iterator[Row]:
    compact_state_of(fsc.load_molecule(_chain(2, 1.0)))  # Compiles the kernels.
    for label, source, options, most in _CASES:
        molecule, ladder = fsc.load_molecule(source, **options), 0
        for layout, limit in (("ladder", most), ("line", most and 2 * most)):
            state, error, measured = _measure(molecule, layout)
            if ladder:
                measured += f"; {state.cz_count / ladder:.1f} times the ladder's CZs"
            ladder = state.cz_count
            holds = error <= _TOLERANCE and abs(error - state.distance_from_fci) < 1e-8
            if limit is None:
                yield Row(f"{label}, {layout}", measured, "1 mHa", holds)
            else:
                holds &= state.cz_count <= limit
                yield Row(f"{label}, {layout}", measured, f"1 mHa in {limit} CZs", holds)
    with warnings.catch_warnings(action="ignore", category=fsc.ShadowWarning):
        measured = _measure(fsc.load_molecule("n2", active=(10, 8)), "ladder", 120)[2]
    yield Row("N2 (10,8), ladder, max_cz=120", measured)


def _measure(
    molecule: fsc.Molecule, layout: str, max_cz: int | None = None
) -> tuple[CompactState, float, str]:
    """The state, its distance from FCI in Cirq's simulator, and a description."""
    start = time.process_time()
    state = compact_state_of(molecule, layout, _TOLERANCE, max_cz)
    seconds = time.process_time() - start
    vector = cirq.Simulator(dtype=np.complex128).simulate(state.whole()).final_state_vector
    energy = molecule.energy_of(resolve_state(vector, molecule, None, "blocked").simulable)
    error = energy - molecule.fci_energy
    depth = sum(any(len(op.qubits) == 2 for op in moment) for moment in state.circuit)
    size = f"{state.cz_count} CZs in {depth} layers"
    return state, error, f"{size}, {1e3 * error:z.2f} mHa above FCI, found in {duration(seconds)}"
