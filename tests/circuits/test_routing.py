"""Routing keeps the unitary, and joins neighbours only."""

import cirq
import pytest

from fermion_shadow_chem.circuits.routing import routed

LINE = [cirq.LineQubit(x) for x in (4, 0, 5, 2, 1, 3)]


@pytest.mark.parametrize("seed", range(4))
def test_random_circuits(seed):
    circuit = cirq.testing.random_circuit(LINE, 3 + 2 * seed, 0.9, random_state=seed)
    result = cirq.Circuit(routed(list(circuit.all_operations()), LINE))
    pairs = [op.qubits for op in result.all_operations() if len(op.qubits) == 2]
    assert {abs(LINE.index(a) - LINE.index(b)) for a, b in pairs} == {1}
    cirq.testing.assert_allclose_up_to_global_phase(
        result.unitary(LINE), circuit.unitary(LINE), atol=1e-10
    )


def test_gates_across_two_rows_share_their_swaps():
    rungs = [cirq.CZ(LINE[j], LINE[j + 3]) ** 0.3 for j in range(3)]
    result = routed([*rungs, cirq.measure(LINE[1])], LINE)
    # Interleaving the rows and back takes 6 swaps. Returning after each gate would take 12.
    assert sum(op.gate == cirq.SWAP for op in result) == 6
    assert result[-1] == cirq.measure(LINE[1])
