"""States that users supply: circuits, vectors, CI matrices and Gaussian states."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.circuits.checks import distinct_qubits, preparation_circuit, unit_vector
from fermion_shadow_chem.circuits.files import is_qpy, read_circuit
from fermion_shadow_chem.circuits.foreign.qiskit_circuits import (
    convert_qiskit,
    is_instance,
    is_qiskit_circuit,
)
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.state_order import Convention
from fermion_shadow_chem.experiment.states.base import (
    MAX_MODES,
    MAX_VECTOR_QUBITS,
    State,
    checked_size,
    mode_order,
    reordered,
    sector_state,
)
from fermion_shadow_chem.experiment.states.named import NAMED_STATES
from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.majorana.gaussian import GaussianState

STATEVECTOR_WARNING = (
    "A Qiskit Statevector is read with qubit 0 as the top bit of its index, which is the reverse "
    'of Qiskit\'s order. Pass bit_order="q0-last" for a state made by Qiskit, or '
    'bit_order="q0-first" to keep this reading.'
)


def supplied_state(
    given: Any,
    molecule: Molecule | None,
    qubits: Sequence[cirq.Qid] | None,
    spin_order: str | None,
    bit_order: str | None,
) -> State:
    """Check a state. A user's circuit, vector or Gaussian state is taken in ``spin_order``.

    That is interleaved by default, but blocked for Qiskit's objects in Qiskit's order of bits, as
    in Qiskit Nature and ffsim. A CI matrix has one convention only.
    """
    n, stated = None if molecule is None else molecule.n_qubits, spin_order is not None
    from_text = False
    if isinstance(given, str | os.PathLike):
        if not os.path.exists(given):
            raise InputError(
                f"state must be {', '.join(NAMED_STATES)}, or a circuit in Cirq JSON or OpenQASM "
                f"or QPY; {os.fspath(given)!r} is none."
            )
        given, from_text = read_circuit(given), not is_qpy(given)
    numbered, doubts = False, tuple[str, ...]()
    if is_qiskit_circuit(given):
        spin_order = spin_order or (None if from_text else "blocked")
        converted, doubts = convert_qiskit(given, n, from_text=from_text)
        given = _placed(converted, n, qubits)
        numbered = n is not None and qubits is None and spin_order == "blocked"
    if isinstance(given, cirq.AbstractCircuit):
        convention = Convention(spin_order == "blocked", stated=stated, circuit=True)
        state = _from_circuit(given, n, qubits, spin_order)
        return replace(state, convention=convention, numbered=numbered, warnings=doubts)
    if isinstance(given, GaussianState):
        size = checked_size(given.n_modes, n, MAX_MODES)
        order = (2 * np.argsort(mode_order(size, spin_order))[:, None] + np.arange(2)).ravel()
        return State("gaussian", GaussianState(given.covariance[np.ix_(order, order)]), size)
    if (sector := _ci_sector(given, molecule)) is not None:
        return _from_ci(given, molecule, *sector)
    return _from_vector(given, molecule, spin_order, bit_order)


def reversed_bits(vector: np.ndarray) -> np.ndarray:
    return vector.reshape((2,) * (len(vector).bit_length() - 1)).T.ravel()


def _shape(given: Any) -> tuple[int, ...]:
    try:
        return np.shape(given)
    except ValueError:
        return ()


def _sector(molecule: Molecule) -> tuple[int, tuple[int, int]]:
    return molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta)


def _ci_sector(given: Any, molecule: Molecule | None) -> tuple[int, tuple[int, int]] | None:
    """The orbitals and electrons, if ``given`` is a CI matrix or its flat form, as in ffsim."""
    if is_instance(given, "ffsim", "StateVector"):
        if np.ndim(given.nelec) == 0:
            raise InputError(
                "A spinless ffsim state has no α and β electrons. Convert it with ffsim.qiskit."
                'ffsim_vec_to_qiskit_vec, and pass bit_order="q0-last".'
            )
        return int(given.norb), (int(given.nelec[0]), int(given.nelec[1]))
    if molecule is None or not isinstance(given, np.ndarray | list | tuple):
        return None
    rows, columns = sectors.shape(*_sector(molecule))
    return _sector(molecule) if _shape(given) in ((rows, columns), (rows * columns,)) else None


def is_ci_of(given: Any, molecule: Molecule) -> bool:
    return _ci_sector(given, molecule) == _sector(molecule)


def matrix_state(given: Any, molecule: Molecule, label: str = "vector") -> State:
    """A CI matrix of the molecule, without its 2ⁿ amplitudes."""
    form = sector_state(_ci_matrix(given, *_sector(molecule)), molecule)
    return State(label, form, molecule.n_qubits, keeps_sector=True)


def _ci_matrix(given: Any, m: int, electrons: tuple[int, int]) -> np.ndarray:
    ci, (rows, columns) = np.asarray(getattr(given, "vec", given)), sectors.shape(m, electrons)
    if ci.size != rows * columns or ci.dtype.kind not in "iufc":
        raise InputError(
            f"A CI vector of {electrons} electrons in {m} orbitals has {rows * columns:,} "
            f"numbers; got {ci.size:,} of type {ci.dtype}."
        )
    return ci.reshape(rows, columns)


def _from_ci(given: Any, molecule: Molecule | None, m: int, electrons: tuple[int, int]) -> State:
    if molecule is not None and is_ci_of(given, molecule) and 2 * m > MAX_VECTOR_QUBITS:
        return matrix_state(given, molecule)
    size = checked_size(2 * m, None if molecule is None else molecule.n_qubits, MAX_VECTOR_QUBITS)
    ci = _ci_matrix(given, m, electrons)
    vector = unit_vector(sectors.to_vector(ci, m, electrons), size)
    return State("vector", vector, size, convention=Convention(True, stated=True, ci=True))


def _from_vector(
    given: Any, molecule: Molecule | None, spin_order: str | None, bit_order: str | None
) -> State:
    shape, n = _shape(given), None if molecule is None else molecule.n_qubits
    if len(shape) != 1 or shape[0] < 2 or shape[0].bit_count() != 1:
        ci = "" if molecule is None else f"a CI matrix {sectors.shape(*_sector(molecule))}, "
        raise InputError(
            f"state must be a vector of length 2ⁿ, {ci}a circuit of Cirq or Qiskit, or a "
            f"GaussianState; got {type(given).__name__}{getattr(given, 'shape', '')}."
        )
    size = checked_size(shape[0].bit_length() - 1, n, MAX_VECTOR_QUBITS)
    vector = unit_vector(given, size)
    of_qiskit = is_instance(given, "qiskit.quantum_info", "Statevector")
    stated, q0_last = bool(spin_order or bit_order), bit_order == "q0-last"
    if q0_last:
        vector = reversed_bits(vector)
        spin_order = spin_order or ("blocked" if of_qiskit and size % 2 == 0 else None)
    return State(
        "vector",
        reordered(vector, np.argsort(mode_order(size, spin_order))),
        size,
        convention=Convention(spin_order == "blocked", q0_last, stated),
        warnings=(STATEVECTOR_WARNING,) if of_qiskit and bit_order is None else (),
    )


def _placed(
    circuit: cirq.Circuit, n: int | None, qubits: Sequence[cirq.Qid] | None
) -> cirq.Circuit:
    """A circuit of numbered qubits on the user's."""
    own = sorted(circuit.all_qubits())
    size = checked_size(len(own), n, MAX_MODES)
    if qubits is not None:
        places = distinct_qubits(distinct_qubits(qubits)[:size], size)
        return circuit.transform_qubits(dict(zip(own, places, strict=True)))
    return circuit


def _from_circuit(
    circuit: cirq.AbstractCircuit,
    n: int | None,
    qubits: Sequence[cirq.Qid] | None,
    spin_order: str | None,
) -> State:
    used = sorted(circuit.all_qubits())
    if qubits is not None:
        own = tuple(qubits)[:n]
    elif n is not None and len(used) < n and set(used) <= set(cirq.LineQubit.range(n)):
        own = tuple(cirq.LineQubit.range(n))
    else:
        own = tuple(used)
        places = [qubit.x for qubit in used if isinstance(qubit, cirq.LineQubit)]
        if n is None and places and places[-1] - places[0] >= len(places):
            raise InputError(
                "The circuit skips some qubits of its line, so the number of modes is unclear. "
                "List all its qubits, idle ones too, with qubits=."
            )
    if not own or (n is not None and len(own) != n):
        raise InputError(
            f"The circuit has {len(own)} qubits, but {n or 'at least 1'} are needed. List them "
            "all in the order of the modes, idle ones too, with qubits= or --qubits."
        )
    modes = mode_order(checked_size(len(own), n, MAX_MODES), spin_order)
    return State("circuit", preparation_circuit(circuit, own), len(own), own, modes)
