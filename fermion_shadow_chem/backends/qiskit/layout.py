"""Choose the physical qubits that all circuits of a run share."""

import heapq
from collections.abc import Mapping, Sequence

from fermion_shadow_chem.backends.qiskit.processor import Processor
from fermion_shadow_chem.errors import InputError

#: For each pair of places j < k that gates join, the typical number of CZs in a circuit.
Couplings = Mapping[tuple[int, int], float]

_PARTIAL_LAYOUTS_KEPT = 3000


def best_layout(processor: Processor, n: int, couplings: Couplings) -> tuple[int, ...] | None:
    """The n qubits with the fewest expected errors in a circuit, or None if none are found.

    A beam search. It is exhaustive while there are at most 3,000 partial layouts.
    """
    if processor.edges is None:
        if processor.n_qubits is None:
            return tuple(range(n))
        best = sorted(processor.qubits, key=lambda qubit: sum(processor.qubits[qubit]))[:n]
        return tuple(sorted(best)) if len(best) == n else None
    neighbours: dict[int, dict[int, float]] = {qubit: {} for qubit in processor.qubits}
    for a, b in processor.edges:
        coupling = processor.coupling(a, b)
        assert coupling is not None
        # Every CZ comes with a one-qubit gate on each of its qubits.
        cost = coupling[2] + processor.qubits[a][0] + processor.qubits[b][0]
        neighbours[a][b] = neighbours[b][a] = cost
    weights = {**couplings, **{(k, j): count for (j, k), count in couplings.items()}}
    order = _growth_order(n, weights)
    beam: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    for step, place in enumerate(order):
        links = [
            (i, weights[j, place]) for i, j in enumerate(order[:step]) if (j, place) in weights
        ]
        grown = []
        for total, chosen in beam:
            for qubit in neighbours[chosen[links[0][0]]] if links else neighbours:
                near = neighbours[qubit]
                if qubit not in chosen and all(chosen[i] in near for i, _ in links):
                    cost = sum(processor.qubits[qubit]) + sum(w * near[chosen[i]] for i, w in links)
                    grown.append((total + cost, (*chosen, qubit)))
        beam = heapq.nsmallest(_PARTIAL_LAYOUTS_KEPT, grown)
    if not beam:
        return None
    return tuple(beam[0][1][order.index(place)] for place in range(n))


def check_layout(processor: Processor, layout: Sequence[int], couplings: Couplings) -> None:
    """Refuse qubits that the processor lacks or does not couple as the circuits need."""
    remedy = "Choose other qubits, or leave them out to have the best ones chosen."
    for qubit in layout:
        if qubit < 0 or (processor.n_qubits is not None and qubit >= processor.n_qubits):
            raise InputError(f"{processor.name} has no qubit {qubit}. {remedy}")
        if processor.n_qubits is not None and qubit not in processor.qubits:
            raise InputError(f"Qubit {qubit} of {processor.name} does not work. {remedy}")
    for j, k in sorted(couplings):
        if processor.coupling(layout[j], layout[k]) is None:
            raise InputError(
                f"The circuits need a gate between the qubits {layout[j]} and {layout[k]}, and "
                f"{processor.name} has none that works. {remedy}"
            )


def _growth_order(n: int, weights: Couplings) -> list[int]:
    """Each next place has the most links to the earlier ones, which closes loops early."""
    order = [0]
    while len(order) < n:
        rest = [place for place in range(n) if place not in order]
        links = {k: [i for i, j in enumerate(order) if (j, k) in weights] for k in rest}
        order.append(min(rest, key=lambda k: (-len(links[k]), links[k])))
    return order
