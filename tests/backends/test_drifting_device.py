"""The tests' own model of a processor, against density matrices of qutrits."""

import itertools

import cirq
import drifting_device
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from drifting_device import DriftingDevice
from noisy_cases import fit

QUBITS = A, B, C = [cirq.GridQubit(0, 1), cirq.GridQubit(0, 0), cirq.GridQubit(1, 0)]
EDGES = [(1, 0), (1, 2)]
PAULIS = [cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)]


def circuit():
    rng, moments = np.random.default_rng(0), []
    for pair in [(A, B), (C, B), (A, B), (B, C), (B, A), ()]:
        matrices = scipy.stats.unitary_group.rvs(2, 3, random_state=rng)
        moments.append(
            [cirq.PhasedXZGate.from_matrix(u)(q) for u, q in zip(matrices, QUBITS, strict=True)]
        )
        moments += [[cirq.CZ(*pair)]] if pair else []
    return cirq.Circuit.from_moments(*moments, cirq.measure(*QUBITS, key="m"))


def qutrit_distribution(device, program):
    own = [device.figures(qubit) for qubit in QUBITS]
    edges = {(a, b): device.figures(QUBITS[a], QUBITS[b]) for a, b in EDGES}
    levels = np.array(list(itertools.product(range(3), repeat=3))).T
    one, two = levels == 1, levels == 2
    rho = np.diag(np.eye(27, dtype=complex)[0])

    def on(j, matrix):
        matrix = scipy.linalg.block_diag(matrix, 1) if len(matrix) == 2 else matrix
        return cirq.kron(*(matrix if k == j else np.eye(3) for k in range(3)))

    def channel(rho, kraus):
        return sum(k @ rho @ k.conj().T for k in kraus)

    def poisson(rho, rate, kraus):
        result = 0
        for count in range(12):
            result, rho = result + scipy.stats.poisson.pmf(count, rate) * rho, channel(rho, kraus)
        return result

    for moment in program[:-1]:
        places = [tuple(QUBITS.index(q) for q in sorted(op.qubits)) for op in moment]
        pair = places[0] if len(places[0]) == 2 else None
        time = drifting_device.CZ_TIME if pair else drifting_device.ONE_QUBIT_TIME
        phase = time * np.array([figures["detuning"] for figures in own]) @ one
        phase += time * sum(e["zz"] * (one[a] & one[b]) for (a, b), e in edges.items())
        if pair:
            (a, b), e = pair, edges[pair]
            phase += e["first_phase"] * one[a] + e["second_phase"] * one[b]
            phase += (np.pi + e["joint_phase"]) * (one[a] & one[b])
            phase += e["phase_beside_leaked"] * (one[a] & two[b] | two[a] & one[b])
        for op, (j, *_) in zip(() if pair else moment, places, strict=False):
            gate = cirq.PhasedXZGate(
                x_exponent=((op.gate.x_exponent + 1) % 2 - 1) * (1 + own[j]["overshoot"]),
                z_exponent=op.gate.z_exponent,
                axis_phase_exponent=op.gate.axis_phase_exponent,
            )
            rho = channel(rho, [on(j, cirq.unitary(gate))])
        rho = channel(rho, [np.diag(np.exp(1j * phase))])
        if pair:
            pairs = [on(a, p) @ on(b, q) / 15**0.5 for p in PAULIS for q in PAULIS]
            rho = poisson(rho, e["error"], pairs[1:])
        for j, figures in enumerate(own):
            rho = poisson(
                rho, figures["error"] * (not pair), [on(j, p) / 3**0.5 for p in PAULIS[1:]]
            )
            jumps = [np.outer(np.eye(3)[max(k - 1, 0)], np.eye(3)[k]) for k in range(3)]
            rho = poisson(rho, time * figures["relax"], [on(j, jump) for jump in jumps])
            rho = poisson(rho, time * figures["dephase"], [on(j, PAULIS[3])])
        if pair:
            leak = on(a, np.diag([0, 1], -1)) @ on(b, np.diag([1, 0], 1))
            rho = poisson(rho, e["leak"], [leak, np.diag(1.0 - (one[a] & one[b]))])
    result = np.zeros(8)
    for bits, weight in zip((levels > 0).T, rho.diagonal().real, strict=True):
        chances = []
        for bit, figures, beside in zip(bits, own, ([1], [0, 2], [1]), strict=True):
            wrong = figures["down" if bit else "up"]
            wrong += figures["per_excited_neighbour"] * bits[beside].sum()
            chances.append([wrong, 1 - wrong] if bit else [1 - wrong, wrong])
        result += weight * np.einsum("i,j,k", *chances).ravel()
    return result / result.sum()


@pytest.mark.slow
def test_shots_follow_the_density_matrix_and_every_figure_counts():
    options, program = {"p": 0.1, "readout": 0.05}, circuit()
    device = DriftingDevice(**options)
    expected = qutrit_distribution(device, program)
    bits = device.run(program, repetitions=4 * 10**6).measurements["m"]
    assert fit(bits, expected) > 1e-3 and fit(bits[:5000], expected) > 1e-3
    for name in ("error", "leak", "relax", "zz", "detuning", "per_excited_neighbour"):
        other = qutrit_distribution(DriftingDevice(**options, without=[name]), program)
        assert fit(bits, other) < 1e-4, name


def test_the_figures_drift_by_30_percent_and_differ_between_edges():
    device, errors = DriftingDevice(), []
    for device.circuits in range(drifting_device.PERIOD):
        errors.append([device.figures(B, qubit)["error"] for qubit in (A, C)])
    means = np.mean(errors, axis=0)
    np.testing.assert_allclose(np.max(errors, axis=0) / means, 1.3, atol=1e-3)
    assert np.all((means > 0.0015) & (means < 0.0045)) and means[0] != means[1]
