"""The parts of the search for compact circuits, each against Cirq, OpenFermion or differences."""

from math import comb, inf

import cirq
import numpy as np
import pytest
from pyscf.fci import direct_spin1

from fermion_shadow_chem.circuits.compact import cache, compact_state, kernels, stages, synthesis
from fermion_shadow_chem.circuits.compact.ansatz import (
    GIVENS,
    PAIR,
    ROTATIONS,
    RUNG,
    Ansatz,
    Gate,
    simplified,
)
from fermion_shadow_chem.circuits.compact.energy import Objective
from fermion_shadow_chem.circuits.compact.layers import deepened
from fermion_shadow_chem.circuits.compact.layouts import LAYOUTS
from fermion_shadow_chem.circuits.compact.moves import Moves
from fermion_shadow_chem.circuits.compact.search import Annealing
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.majorana import sectors

SECTORS = [(4, (2, 2)), (5, (2, 2)), (5, (3, 2)), (4, (1, 3)), (5, (2, 0)), (4, (4, 2))]


def model(m, electrons, strength=0.1, root=0):
    """Random integrals, and an eigenstate from PySCF."""
    rng = np.random.default_rng(m)
    one, factors = rng.normal(size=(m, m)), rng.normal(size=(3, m, m))
    factors += factors.transpose(0, 2, 1)
    one, two = one + one.T, strength * np.einsum("kpq,krs->pqrs", factors, factors)
    target = direct_spin1.kernel(one, two, m, electrons, nroots=2)[1][root]
    return one, two, electrons, np.asarray(target)


def random_ansatz(moves, layout, rng, length):
    """Any gates with large angles, not simplified."""
    start, m = moves.start(inf), layout.m
    gates = [Gate(PAIR, gate.site, rng.normal()) for gate in start.gates]
    for _ in range(length):
        if rng.random() < 0.5:
            gates.append(Gate(layout.cz_kind, int(rng.choice(layout.cz_sites))))
        else:
            gates.append(Gate(GIVENS, int(rng.integers(m - 1)), rng.normal()))
    return Ansatz(start.filling, tuple(gates), start.rotation)


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize(("m", "electrons"), SECTORS)
def test_any_ansatz_compiles_to_the_state_whose_energy_was_computed(name, m, electrons):
    one, two, _, target = model(m, electrons)
    objective, layout = Objective(one, two, electrons, target), LAYOUTS[name](m, electrons)
    moves, rng, qubits = Moves(objective, layout, 1), np.random.default_rng(2), layout.qubits()
    for length in (0, 2, 4, 7, 12, 20):
        raw = random_ansatz(moves, layout, rng, length)
        ansatz = simplified(raw.filling, raw.gates, raw.rotation)
        assert layout.fits(ansatz)
        cycles = Cycles.from_steps(synthesis.steps(layout.operations(ansatz)), 2 * m)
        assert layout.size(ansatz) == (len(cycles.pairs), cycles.depth)
        assert all(qubits[a].is_adjacent(qubits[b]) for a, b in cycles.pairs)
        circuit = cirq.Circuit(cycles.moments(qubits))
        vector = circuit.final_state_vector(qubit_order=qubits, dtype=complex)
        ci = sectors.ci_matrix(vector, np.arange(2 * m).reshape(2, m), electrons)
        ci = sectors.rotate((ci / ci.flat[abs(ci).argmax()]).real, ansatz.rotation, electrons)
        energy = direct_spin1.energy(one, two, ci / np.linalg.norm(ci), m, electrons)
        error = objective.minimise(raw, steps=0)[1]
        assert objective.exact + error == pytest.approx(energy, abs=1e-10)


def test_a_line_has_one_rung():
    line, filling = LAYOUTS["line"](4, (2, 2)), (2, 0, 2, 0)
    geminals = [Gate(PAIR, 0, 0.1), Gate(PAIR, 2, 0.1), Gate(GIVENS, 1, 0.3)]
    assert line.fits(Ansatz(filling, (*geminals, Gate(RUNG, 0)), np.eye(4)))
    assert not line.fits(Ansatz(filling, (*geminals, Gate(RUNG, 1)), np.eye(4)))
    assert not line.fits(Ansatz(filling, (Gate(PAIR, 0, 0.1), Gate(PAIR, 1, 0.1)), np.eye(4)))


def test_gates_merge_and_cancel_across_those_that_they_commute_with():
    mix, cz = Gate(GIVENS, 1, 0.25), Gate(RUNG, 1)
    gates = [Gate(GIVENS, 0, 0.3), mix, cz, Gate(GIVENS, 2, 0.5), cz, Gate(RUNG, 2)]
    gates += [mix, Gate(RUNG, 3), mix, cz, Gate(GIVENS, 0, 0.7)]
    kept = simplified((2, 2, 0, 0), gates, np.eye(4)).gates
    assert kept == (
        *(mix, Gate(GIVENS, 2, 0.5), Gate(RUNG, 2)),
        *(Gate(GIVENS, 1, 0.5), Gate(RUNG, 3), cz),
    )


def test_the_derivatives_equal_finite_differences():
    m, electrons = 5, (2, 2)
    objective, layout = Objective(*model(m, electrons)), LAYOUTS["ladder"](m, electrons)
    rng = np.random.default_rng(3)
    ansatz = random_ansatz(Moves(objective, layout, 4), layout, rng, 14)
    first, gates, angles = objective._arrays(ansatz)
    free = np.array([t for t, gate in enumerate(ansatz.gates) if gate.kind in ROTATIONS])
    free = np.r_[free, len(gates) - 10 : len(gates)]
    angles[len(ansatz.gates) :] = rng.normal(size=20)
    fixed = objective._table, objective._matrix, first, gates
    state, image = np.empty((2, objective.size))
    gradient, hessian = np.zeros(len(free)), np.zeros((len(free), len(free)))
    kernels._evaluate(*fixed, angles, state, image)
    kernels._derivatives(*fixed, angles, free, image, gradient, hessian)
    hessian += np.tril(hessian, -1).T
    slopes = np.zeros(len(angles))
    kernels.energy_and_slopes(*fixed, angles, slopes)
    np.testing.assert_allclose(slopes[free], 2 * gradient, atol=1e-10)
    for _ in range(3):
        step = np.zeros(len(angles))
        step[free] = direction = 1e-4 * rng.normal(size=len(free))
        low, middle, high = (
            kernels._evaluate(*fixed, angles + k * step, state, image) for k in (-1, 0, 1)
        )
        assert high - low == pytest.approx(4 * gradient @ direction, rel=1e-4)
        assert high + low - 2 * middle == pytest.approx(2 * direction @ hessian @ direction, 1e-4)


def test_the_gain_of_a_block_follows_from_the_slope_of_the_energy():
    m, electrons = 4, (1, 0)
    objective = Objective(*model(m, electrons))
    gates = (Gate(GIVENS, 0, 0.4), Gate(GIVENS, 1, 0.9))
    frame, step = Gate(GIVENS, 1, 0.7), 1e-5
    energies = []
    for angle in (-step, step):
        block = (frame, Gate(GIVENS, 0, angle), frame._replace(angle=-0.7))
        longer = Ansatz((1, 0, 0, 0), (gates[0], *block, gates[1]), np.eye(m))
        energies.append(objective.minimise(longer, steps=0)[1])
    words = objective.encode([[Gate(GIVENS, 2)], [frame, Gate(GIVENS, 0)]])
    gains = objective.gains(Ansatz((1, 0, 0, 0), gates, np.eye(m)), np.array([2, 1]), *words)
    on_the_edge = 1 - (np.sin(0.4) * np.sin(0.7)) ** 2
    assert gains[1] == pytest.approx((np.diff(energies)[0] / step / 4) ** 2 / on_the_edge, 1e-6)


def test_the_search_repeats_and_ends_at_a_minimum():
    objective, layout = Objective(*model(3, (1, 1))), LAYOUTS["ladder"](3, (1, 1))
    best = Annealing(objective, layout, 1e-6, 3).run()
    again = Annealing(Objective(*model(3, (1, 1))), layout, 1e-6, 3).run()
    assert (again.ansatz.gates, again.error) == (best.ansatz.gates, best.error)
    assert best.cz_count == 3
    assert objective.minimise(best.ansatz, precision=0)[1] == pytest.approx(best.error, abs=1e-11)


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize(("m", "electrons"), [(4, (2, 2)), (4, (1, 2)), (5, (2, 0))])
def test_layers_reach_the_tolerance_or_keep_to_max_cz(name, m, electrons):
    objective, layout = Objective(*model(m, electrons)), LAYOUTS[name](m, electrons)
    start = Annealing(objective, layout, 1e-5, 0).run()
    deep = deepened(start, objective, layout, 1e-5, inf)
    assert objective.minimise(deep.ansatz, steps=0)[1] == pytest.approx(deep.error, abs=1e-10)
    assert layout.fits(deep.ansatz)
    assert deep.error <= 1e-5 < start.error
    most = deep.cz_count // 2
    assert deepened(start, objective, layout, 1e-5, most).cz_count <= most


@pytest.mark.parametrize("electrons", [(3, 3), (3, 2), (1, 2)])
def test_a_circuit_from_fewer_orbitals_has_the_energy_of_their_casci(monkeypatch, electrons):
    monkeypatch.setattr(stages, "_FEW", 4)
    monkeypatch.setattr(stages, "_SHARE_OF_LOSS", 1e-6)
    one, two, _, target = model(5, electrons)
    whole, layout = Objective(one, two, electrons, target), LAYOUTS["ladder"](5, electrons)
    ansatz = stages._in_fewer_orbitals(whole, one, two, target, layout, 1e-9, inf)
    assert np.linalg.det(ansatz.rotation) == pytest.approx(1)
    # The determinants that leave the frozen orbitals as they are, in the circuit's own orbitals.
    active = max(k for k in range(6) if frozen_size(ansatz.filling, k, electrons) <= 4)
    u = ansatz.rotation
    turned = u.T @ one @ u, np.einsum("pqrs,pi,qj,rk,sl->ijkl", two, u, u, u, u)
    rows, matrix = direct_spin1.pspace(*turned, 5, electrons, np=100)
    alpha, beta = (
        (2 * sectors.occupations(5, count)[:, active:] == ansatz.filling[active:]).all(axis=1)
        for count in electrons
    )
    kept = np.outer(alpha, beta).ravel()[rows]
    casci = np.linalg.eigvalsh(matrix[np.ix_(kept, kept)])[0]
    assert whole.exact + whole.minimise(ansatz, steps=0)[1] == pytest.approx(casci, abs=1e-5)


def frozen_size(filling, active, electrons):
    core = sum(filling[active:]) // 2
    return np.prod([comb(active, max(count - core, 0)) for count in electrons])


def test_a_target_that_is_not_the_lowest_state_is_refused():
    with pytest.raises(InputError, match="not the lowest state"):
        compact_state(0.0, *model(3, (1, 1), strength=0.01, root=1))


class TestCache:
    @pytest.fixture(autouse=True)
    def searches(self, tmp_path, monkeypatch):
        calls, run = [], Annealing.run
        monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
        monkeypatch.setattr(Annealing, "run", lambda self: calls.append(1) or run(self))
        return calls

    def test_each_request_is_searched_once(self, searches):
        problem = model(2, (1, 1), strength=0.01)
        first, second = compact_state(0.0, *problem), compact_state(1.0, *problem)
        assert len(searches) == 1
        assert second.circuit == first.circuit
        assert second.energy == pytest.approx(first.energy + 1, abs=1e-12)
        compact_state(0.0, *problem, layout="line")
        compact_state(0.0, *problem, tolerance=10.0)
        compact_state(0.0, *problem, max_cz=0)
        compact_state(0.0, *model(2, (1, 1), strength=0.02))
        assert len(searches) == 5

    @pytest.mark.parametrize(
        "damage",
        [lambda b: b"", lambda b: b[:-9], lambda b: b"\xff" + b, lambda b: b.replace(b"0.", b"1.")],
    )
    def test_a_damaged_entry_is_replaced(self, damage, searches, tmp_path):
        problem = model(2, (1, 1), strength=0.01)
        first = compact_state(0.0, *problem)
        (path,) = (tmp_path / "cache" / "circuits").iterdir()
        whole = path.read_bytes()
        path.write_bytes(damage(whole))
        assert compact_state(0.0, *problem).circuit == first.circuit
        assert (len(searches), path.read_bytes()) == (2, whole)

    def test_a_folder_that_cannot_be_written_does_no_harm(self, tmp_path):
        (tmp_path / "cache").write_text("a file in the folder's place")
        assert compact_state(0.0, *model(2, (1, 1), strength=0.01)).distance_from_fci < 1e-3
