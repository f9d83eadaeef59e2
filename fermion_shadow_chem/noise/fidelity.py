"""Fidelities of any channel on a few qubits, straight from their definitions."""

from collections.abc import Sequence

import cirq
import numpy as np

from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.noise.base import Model, apply_model
from fermion_shadow_chem.noise.checks import qubit_count

_Channel = cirq.NoiseModel | cirq.Gate | cirq.Operation | cirq.AbstractCircuit
MAX_DENSE_QUBITS = 8


def fidelities(channel: _Channel, n: int | None = None) -> np.ndarray:
    """B_0 … B_n, where B_k is the mean of tr(Z_S Λ(Z_S)) / 2ⁿ over all sets S of k qubits.

    Args:
        channel: A gate or channel; an operation or a circuit, on its sorted qubits; or a noise
            model, taken as what it does to one moment of identity gates.
        n: The number of qubits, at most 8. A noise model needs it. A one-qubit channel is then
            applied to each qubit.

    Returns:
        The n + 1 fidelities.

    Example:
        >>> fidelities(cirq.bit_flip(0.1), 2).round(2).tolist()
        [1.0, 0.8, 0.64]
    """
    return from_transitions(_transitions(*_operations(channel, n)))


def z_fidelity(channel: _Channel, n: int | None = None) -> float:
    """F_Z, the mean of ⟨b|Λ(|b⟩⟨b|)|b⟩ over basis states.

    Args:
        channel: As for ``fidelities``.
        n: The number of qubits, at most 8.

    Returns:
        The probability that a basis state survives.

    Example:
        >>> print(f"{z_fidelity(cirq.bit_flip(0.1), 2):.2f}")
        0.81
    """
    return float(_transitions(*_operations(channel, n)).diagonal().mean())


def average_fidelity(channel: _Channel, n: int | None = None) -> float:
    """F_avg, the Haar mean of ⟨ψ|Λ(|ψ⟩⟨ψ|)|ψ⟩.

    Args:
        channel: As for ``fidelities``.
        n: The number of qubits, at most 5.

    Returns:
        The probability that a random pure state survives.

    Example:
        >>> print(f"{average_fidelity(cirq.bit_flip(0.3)):.2f}")
        0.80
    """
    operations, qubits = _operations(channel, n, limit=5)
    size = 2 ** len(qubits)
    # F_avg = (d F_e + 1) / (d + 1), and F_e is the survival of a maximally entangled state.
    partners = [cirq.NamedQubit(f"partner {j}") for j in range(len(qubits))]
    entangled = np.eye(size).ravel() / np.sqrt(size)
    density = _evolve(operations, [*qubits, *partners], entangled.astype(complex))
    return float((size * (entangled @ density @ entangled).real + 1) / (size + 1))


def _operations(
    channel: _Channel, n: int | None, limit: int = MAX_DENSE_QUBITS
) -> tuple[list[cirq.Operation], Sequence[cirq.Qid]]:
    if isinstance(channel, cirq.NoiseModel):
        if n is None:
            raise InputError("A noise model fits many sizes. Pass the number of qubits, n.")
        own = n
    elif isinstance(channel, cirq.Gate | cirq.Operation | cirq.AbstractCircuit):
        own = cirq.num_qubits(channel)
    else:
        raise InputError(f"Expected a Cirq gate, channel, circuit or noise model, got {channel!r}.")
    n = qubit_count(own if n is None else n)
    if own not in (1, n):
        raise InputError(f"The channel acts on {own} qubits, but n is {n}. Leave n out.")
    if n > limit:
        raise TooLargeError(
            f"This fidelity is computed from its definition on at most {limit} qubits, got {n}. "
            "This package's models have closed forms: call model.fidelities(n)."
        )
    qubits = cirq.LineQubit.range(n)
    if isinstance(channel, cirq.NoiseModel):
        if isinstance(channel, Model):
            channel._require_fixed_channel()
        moments = apply_model(channel, [cirq.Moment(cirq.I.on_each(qubits))], qubits)
        return [op for moment in moments for op in moment], qubits
    if any(dimension != 2 for dimension in cirq.qid_shape(channel)):
        raise InputError("The channel acts on qudits. Fidelities are defined for qubits only.")
    circuit = cirq.Circuit(channel.on(*qubits[:own]) if isinstance(channel, cirq.Gate) else channel)
    if cirq.is_measurement(circuit) or cirq.is_parameterized(circuit):
        raise InputError("The channel holds a measurement or a free symbol. Remove or resolve it.")
    operations: list[cirq.Operation] = []
    for start in range(0, n, own):
        places = dict(zip(sorted(circuit.all_qubits()), qubits[start:], strict=False))
        operations.extend(
            op.transform_qubits(places.__getitem__) for op in circuit.all_operations()
        )
    return operations, qubits


def _evolve(
    operations: list[cirq.Operation], qubits: Sequence[cirq.Qid], state: int | np.ndarray
) -> np.ndarray:
    simulation = cirq.DensityMatrixSimulationState(
        qubits=qubits, initial_state=state, dtype=np.complex128
    )
    for operation in operations:
        try:
            cirq.act_on(operation, simulation)
        except TypeError as error:
            raise InputError(f"{operation} is not a channel that Cirq can simulate.") from error
    return simulation.target_tensor.reshape(2 ** len(qubits), -1)


def _transitions(operations: list[cirq.Operation], qubits: Sequence[cirq.Qid]) -> np.ndarray:
    """T[u, v] = ⟨v|Λ(|u⟩⟨u|)|v⟩."""
    rows = [_evolve(operations, qubits, u).diagonal().real.copy() for u in range(2 ** len(qubits))]
    return np.array(rows)


def from_transitions(transitions: np.ndarray) -> np.ndarray:
    """B_0 … B_n from T[u, v]. Only the number of flipped bits matters."""
    index = np.arange(len(transitions))
    n = len(index).bit_length() - 1
    flips = sum(np.bincount(np.bitwise_count(index ^ u), row) for u, row in enumerate(transitions))
    signs = [subset_means(np.repeat([-1.0, 1.0], [w, n - w])) for w in range(n + 1)]
    return flips @ np.array(signs) / len(index)


def subset_means(values: np.ndarray) -> np.ndarray:
    """Entry k is the mean product over all sets of k of the values."""
    means = np.zeros(len(values) + 1)
    means[0] = 1
    for m, value in enumerate(values, start=1):
        k = np.arange(1, m + 1)
        means[k] = ((m - k) * means[k] + k * value * means[k - 1]) / m
    return means
