"""The layout is the best that there is, and avoids what does not work."""

from itertools import permutations

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties

from fermion_shadow_chem import InputError
from fermion_shadow_chem.backends.qiskit.layout import best_layout, check_layout
from fermion_shadow_chem.backends.qiskit.processor import Processor

pytestmark = pytest.mark.integration

LINE = {(0, 1): 3, (1, 2): 7, (2, 3): 1}
LADDER = {(0, 1): 6, (2, 3): 4, (0, 2): 1, (1, 3): 2}


def target_of(coupling_map, gate="cz"):
    gates = ["rz", "sx", "x", gate]
    return GenericBackendV2(coupling_map.size(), gates, coupling_map=coupling_map, seed=3).target


def fidelity(target, layout, couplings):
    """Of a circuit with these CZs, two sx before each on both qubits, and a last layer."""
    sx, readout = ([1 - target[name][(q,)].error for q in layout] for name in ("sx", "measure"))
    value = np.prod(sx) ** 2 * np.prod(readout)
    for (j, k), count in couplings.items():
        pairs = {(layout[j], layout[k]), (layout[k], layout[j])} & target["cz"].keys()
        best = max((1 - target["cz"][pair].error for pair in pairs), default=0)
        value *= (best * (sx[j] * sx[k]) ** 2) ** count
    return value


@pytest.mark.parametrize("couplings", [LINE, LADDER], ids=["line", "ladder"])
def test_no_layout_is_better_even_as_parts_fail(couplings):
    target, seen = target_of(CouplingMap.from_grid(3, 3)), set()
    for failing in ("cz", "measure", None):
        layout = best_layout(Processor.of(target, ""), 4, couplings)
        best = max(fidelity(target, other, couplings) for other in permutations(range(9), 4))
        assert fidelity(target, layout, couplings) == pytest.approx(best, rel=1e-12)
        seen.add(layout)
        broken = {"cz": [layout[:2], layout[1::-1]], "measure": [(min(layout),)], None: []}
        for qubits in broken[failing]:
            target.update_instruction_properties(failing, qubits, InstructionProperties(error=1.0))
    assert len(seen) == 3


def test_heavy_hex_has_lines_but_no_ladder():
    processor = Processor.of(target_of(CouplingMap.from_heavy_hex(5, False), "ecr"), "")
    assert best_layout(processor, 4, LADDER) is None
    line = {(j, j + 1): 1 for j in range(23)}
    layout = best_layout(processor, 24, line)
    check_layout(processor, layout, line)
    assert len(set(layout)) == 24


@pytest.mark.parametrize(
    ("layout", "cause"),
    [((0, 1, 2, 6), "no qubit 6"), ((0, 1, 3, 4), "qubits 1 and 3"), ((2, 3, 4, 5), "Qubit 5")],
)
def test_the_users_qubits_are_checked(layout, cause):
    target = target_of(CouplingMap.from_line(6))
    target.update_instruction_properties("sx", (5,), InstructionProperties(error=1.0))
    with pytest.raises(InputError, match=cause):
        check_layout(Processor.of(target, "It"), layout, LINE)


def test_other_gates_are_refused_by_name():
    with pytest.raises(InputError, match=r"has the gates.*iswap"):
        Processor.of(target_of(CouplingMap.from_line(3), "iswap"), "It")
