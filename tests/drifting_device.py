"""A ``cirq.Sampler`` for a chip of transmons with tunable couplers, by quantum trajectories.

It shares no code with the package, and no method may be tuned on it. It runs CZs between
neighbours and one-qubit gates. A moment takes 25 ns, or 40 ns if it holds a CZ. The figures in
``_qubit`` and ``_edge`` are orders of magnitude for such chips at a CZ error of 0.3 %. For another
``p``, random errors scale with p and coherent angles with its root, so both keep their share.

Random events come at Poisson rates. Relaxation is a reset to |0⟩, which with the phase flips gives
T2 ≤ T1. Leakage takes |11⟩ to |20⟩ during a CZ. A leaked qubit ignores its gates, shifts the phase
of its partners in later CZs, reads as 1, and may relax to |1⟩.
"""

import itertools
import zlib

import cirq
import numba
import numpy as np

PAULI_1, PAULI_2, RELAX, DEPHASE, LEAK = range(5)
ONE_QUBIT_TIME, CZ_TIME = 25e-9, 40e-9
#: Circuits in one period of the drift.
PERIOD = 200
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_LANES = 16
# A cached kernel remembers its module's name, and the benchmarks import this one by another.
_CACHED = __name__ == "drifting_device"
_compiled = numba.njit(cache=_CACHED, fastmath=True, error_model="numpy")
# Counting references to the slices would take longer than the arithmetic.
_inner = numba.njit(cache=_CACHED, fastmath=True, error_model="numpy", _nrt=False)


def _qubit(rng, s, readout):
    relax = s / 100e-6 * rng.uniform(0.6, 1.4)
    return {
        "error": 3e-4 * s * rng.uniform(0.5, 1.5),
        "relax": relax,
        "dephase": relax * rng.uniform(0, 0.5),
        "detuning": 2 * np.pi * rng.normal(0, 20e3) * s**0.5,
        "overshoot": rng.normal(0, 0.003) * s**0.5,
        "up": readout * rng.uniform(0.2, 0.8),
        "down": readout * rng.uniform(1, 2),
        "per_excited_neighbour": readout * rng.uniform(0.1, 0.4),
    }


def _edge(rng, s, readout):
    return {
        "error": 3e-3 * s * rng.uniform(0.5, 1.5),
        "leak": 1e-3 * s * rng.uniform(0.5, 1.5),
        "zz": 2 * np.pi * 20e3 * rng.uniform(0.5, 1.5) * s**0.5,
        "first_phase": rng.normal(0, 0.01) * s**0.5,
        "second_phase": rng.normal(0, 0.01) * s**0.5,
        "joint_phase": rng.normal(0.02, 0.005) * s**0.5,
        "phase_beside_leaked": rng.uniform(-np.pi, np.pi),
    }


class DriftingDevice(cirq.Sampler):
    """``seed`` draws the shots and where the drift begins, and ``chip`` the qubits and edges.

    Every figure swings by the fraction ``drift``, with a phase of its own. ``without`` names those
    that are set to zero. ``circuits`` counts what has run, and is the clock of the drift.
    """

    def __init__(self, p=0.003, seed=0, *, chip=0, readout=0.01, drift=0.3, without=()):
        self.p, self.chip, self.readout, self.drift, self.without = p, chip, readout, drift, without
        self._rng, self._parts, self.circuits = np.random.default_rng(seed), {}, 0
        self._start = self._rng.uniform(0, PERIOD)

    def figures(self, *qubits):
        """Those of a qubit, or of an edge in rising order, for the next circuit."""
        if qubits not in self._parts:
            rng = np.random.default_rng([self.chip, zlib.crc32(repr(qubits).encode())])
            means = (_qubit if len(qubits) == 1 else _edge)(rng, self.p / 0.003, self.readout)
            means |= {name: 0.0 for name in self.without if name in means}
            self._parts[qubits] = means, rng.uniform(0, 2 * np.pi, len(means))
        means, phases = self._parts[qubits]
        swing = 1 + self.drift * np.sin(2 * np.pi * (self._start + self.circuits) / PERIOD + phases)
        return {name: mean * by for (name, mean), by in zip(means.items(), swing, strict=True)}

    def run_sweep(self, program, params, repetitions=1):
        (measurement,) = program[-1].operations
        qubits, n = measurement.qubits, len(measurement.qubits)
        own = [self.figures(qubit) for qubit in qubits]
        own = {name: np.array([one[name] for one in own]) for name in own[0]}
        edges = {
            (a, b): self.figures(qubits[a], qubits[b])
            for a, b in itertools.permutations(range(n), 2)
            if qubits[a] < qubits[b] and qubits[a].is_adjacent(qubits[b])
        }
        bits = self._true_bits(_schedule(program.moments[:-1], qubits, own, edges), n, repetitions)
        beside = np.zeros((n, n))
        for a, b in edges:
            beside[a, b] = beside[b, a] = 1
        wrong = np.where(bits, own["down"], own["up"])
        wrong += bits @ beside * own["per_excited_neighbour"]
        bits ^= self._rng.random(bits.shape) < wrong
        self.circuits += 1
        key = cirq.measurement_key_name(measurement)
        return [cirq.ResultDict(params=cirq.ParamResolver(), measurements={key: bits})]

    def _true_bits(self, schedule, n, shots):
        *gates, sources, rates = schedule
        rng = self._rng
        events = np.repeat(sources, rng.poisson(shots * rates), axis=0)
        shot, first = rng.integers(0, shots, len(events)), np.full(shots, len(gates[0]))
        np.minimum.at(first, shot, events[:, 0])
        order = np.argsort(first, kind="stable")
        rank = np.argsort(order)[shot]
        events = events[np.lexsort((events[:, 1], events[:, 0], rank))]
        starts = np.searchsorted(np.sort(rank), np.arange(shots + 1))
        draws = rng.random(len(events)), rng.random(shots)
        outcomes = np.empty(shots, np.int64)
        outcomes[order] = _run(n, tuple(gates), first[order], events, starts, *draws)
        return (outcomes[:, None] >> np.arange(n) & 1).astype(np.int8)


def _schedule(moments, qubits, own, edges):
    """The circuit as arrays, with qubit j as bit j, and its events (moment, kind, a, b)."""
    n, place = len(qubits), {qubit: j for j, qubit in enumerate(qubits)}
    bit = (np.arange(2**n) >> np.arange(n)[:, None] & 1).astype(np.float32)
    frequency = own["detuning"] @ bit + sum(
        e["zz"] * bit[a] * bit[b] for (a, b), e in edges.items()
    )
    czs = {
        (a, b): (e["first_phase"] + (np.pi + e["joint_phase"]) * bit[b]) * bit[a]
        + e["second_phase"] * bit[b]
        for (a, b), e in edges.items()
    }
    depth, sources, places, exponents = len(moments), [], [], []
    phases, times = np.zeros((depth, 2**n), np.float32), np.full(depth, ONE_QUBIT_TIME)
    partners, kicks = np.full((depth, n), -1), np.zeros((depth, n))
    for t, moment in enumerate(moments):
        for op in moment.operations:
            if len(op.qubits) == 1:
                gate = op.gate
                if not isinstance(gate, cirq.PhasedXZGate):
                    gate = cirq.PhasedXZGate.from_matrix(cirq.unitary(gate))
                places.append((t, place[op.qubits[0]]))
                exponents.append((gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent))
                continue
            a, b = (place[qubit] for qubit in sorted(op.qubits))
            assert op.gate == cirq.CZ and (a, b) in edges, f"The chip cannot run {op}."
            edge, times[t], partners[t, a], partners[t, b] = edges[a, b], CZ_TIME, b, a
            phases[t] += czs[a, b]
            kicks[t, a] = kicks[t, b] = edge["phase_beside_leaked"]
            sources += [(t, PAULI_2, a, b, edge["error"]), (t, LEAK, a, b, edge["leak"])]
    phases += times[:, None] * frequency
    (when, where), (x, z, axis) = np.reshape(places, (-1, 2)).T, np.reshape(exponents, (-1, 3)).T
    when, where = when.astype(int), where.astype(int)
    half = np.pi / 2 * ((x + 1) % 2 - 1) * (1 + own["overshoot"][where])
    c, s, z, axis = (
        np.cos(half),
        -1j * np.sin(half),
        np.exp(1j * np.pi * z),
        np.exp(1j * np.pi * axis),
    )
    turns, turned = np.zeros((depth, n, 2, 2), complex), np.zeros((depth, n), bool)
    turns[when, where] = np.array([[c, s / axis], [z * s * axis, z * c]]).transpose(2, 0, 1)
    turned[when, where] = True
    t, j = np.indices((depth, n)).reshape(2, -1)
    table = np.concatenate(
        [
            np.reshape(sources, (-1, 5)),
            np.column_stack([when, 0 * when + PAULI_1, where, where, own["error"][where]]),
            np.column_stack([t, 0 * t + RELAX, j, j, times[t] * own["relax"][j]]),
            np.column_stack([t, 0 * t + DEPHASE, j, j, times[t] * own["dephase"][j]]),
        ]
    )
    gates = turns, turned, np.cos(phases), np.sin(phases), partners, kicks
    return *gates, table[:, :4].astype(int), table[:, 4]


@_compiled
def _run(n, gates, first, events, starts, event_draws, shot_draws):
    """Shots in order of their ``first`` event, side by side, from one state without events."""
    turns, turned, cosines, sines, partners, kicks = gates
    clean, state = np.zeros((2, 1 << n, 1), np.float32), np.empty((2, 1 << n, _LANES), np.float32)
    depth, shots, outcomes = len(turns), len(first), np.empty(len(first), np.int64)
    clean[0, 0, 0], done, shot = 1, 0, 0
    while shot < shots:
        for t in range(done, first[shot]):
            _turn(clean, turns[t], turned[t])
            _shift(clean, cosines[t], sines[t])
        done, count = first[shot], min(_LANES, shots - shot)
        if done == depth:
            _measure(clean, 0, shot_draws[shot:], outcomes[shot:])
            break
        for part in range(2):
            for i in range(1 << n):
                for lane in range(_LANES):
                    state[part, i, lane] = clean[part, i, 0]
        leaked, event = np.zeros(count, np.int64), starts[shot : shot + count].copy()
        for t in range(done, depth):
            _turn(state, turns[t], turned[t])
            for lane in range(count):
                for j in range(n if leaked[lane] else 0):
                    if leaked[lane] >> j & 1 and turned[t, j]:  # Take its gate back.
                        u = np.conj(turns[t, j])
                        _on_lane(state, lane, j, u[0, 0], u[1, 0], 0j, 0j)
                    if leaked[lane] >> j & 1 and partners[t, j] >= 0:
                        kick = np.exp(1j * kicks[t, j])
                        _on_lane(state, lane, partners[t, j], 1 + 0j, 0j, 0j, kick)
            _shift(state, cosines[t], sines[t])
            for lane in range(count):
                for k in range(event[lane], starts[shot + lane + 1]):
                    if events[k, 0] > t:
                        break
                    leaked[lane] = _event(state, lane, leaked[lane], events[k], event_draws[k])
                    event[lane] += 1
        for lane in range(count):
            _measure(state, lane, shot_draws[shot : shot + 1], outcomes[shot : shot + 1])
            outcomes[shot] |= leaked[lane]
            shot += 1
    return outcomes


@_inner
def _turn(state, turns, turned):
    """A moment's one-qubit gates on a state (real and imaginary part, 2ⁿ, lanes)."""
    real, imag, lanes = state[0].reshape(-1), state[1].reshape(-1), state.shape[2]
    for j in range(len(turned)):
        if not turned[j]:
            continue
        u, step = turns[j], lanes << j
        a, b = np.complex64(u[0, 0]), np.complex64(u[0, 1])
        c, d = np.complex64(u[1, 0]), np.complex64(u[1, 1])
        for base in range(0, len(real), 2 * step):
            xr, xi = real[base : base + step], imag[base : base + step]
            yr, yi = real[base + step : base + 2 * step], imag[base + step : base + 2 * step]
            for k in range(len(xr)):
                p, q, r, s = xr[k], xi[k], yr[k], yi[k]
                xr[k] = a.real * p - a.imag * q + b.real * r - b.imag * s
                xi[k] = a.real * q + a.imag * p + b.real * s + b.imag * r
                yr[k] = c.real * p - c.imag * q + d.real * r - d.imag * s
                yi[k] = c.real * q + c.imag * p + d.real * s + d.imag * r


@_inner
def _shift(state, cosines, sines):
    """A phase for each basis state."""
    for i in range(len(cosines)):
        cos, sin, real, imag = cosines[i], sines[i], state[0, i], state[1, i]
        for k in range(len(real)):
            real[k], imag[k] = cos * real[k] - sin * imag[k], cos * imag[k] + sin * real[k]


@_compiled
def _on_lane(state, lane, j, a, b, c, d):
    """[[a, b], [c, d]] on qubit j of one lane."""
    for half in range(state.shape[1] // 2):
        i = half + (half >> j << j)
        x = complex(state[0, i, lane], state[1, i, lane])
        y = complex(state[0, i + (1 << j), lane], state[1, i + (1 << j), lane])
        x, y = a * x + b * y, c * x + d * y
        state[0, i, lane], state[1, i, lane] = x.real, x.imag
        state[0, i + (1 << j), lane], state[1, i + (1 << j), lane] = y.real, y.imag


@_compiled
def _event(state, lane, leaked, event, draw):
    """Apply an event, and return the mask of leaked qubits. Their own bits stay in |0⟩."""
    kind, a, b = event[1], event[2], event[3]
    mask = 1 << a | 1 << b
    if kind == RELAX and leaked & mask:
        _on_lane(state, lane, a, 0j, 0j, 1 + 0j, 0j)
        return leaked ^ mask
    if kind in (RELAX, LEAK):
        excited = total = 0.0
        for i in range(state.shape[1]):
            weight = state[0, i, lane] ** 2 + state[1, i, lane] ** 2
            excited, total = excited + weight * (i & mask == mask), total + weight
        jumps = draw * total < excited
        for i in range(state.shape[1]):
            for part in range(2):
                if i & mask == mask:
                    if jumps:
                        state[part, i ^ mask, lane] = state[part, i, lane]
                    state[part, i, lane] = 0
                elif jumps:
                    state[part, i, lane] = 0
        return leaked | (1 << a if jumps and kind == LEAK else 0)
    paulis = 3 if kind == DEPHASE else 1 + int(draw * (15 if kind == PAULI_2 else 3))
    for j, p in ((a, paulis & 3), (b, paulis >> 2)):
        if p and not leaked >> j & 1:
            u = _PAULIS[p]
            _on_lane(state, lane, j, u[0, 0], u[0, 1], u[1, 0], u[1, 1])
    return leaked


@_compiled
def _measure(state, lane, draws, outcomes):
    cumulative, total = np.empty(state.shape[1]), 0.0
    for i in range(len(cumulative)):
        total += state[0, i, lane] ** 2 + state[1, i, lane] ** 2
        cumulative[i] = total
    for k in range(len(draws)):
        outcomes[k] = np.searchsorted(cumulative[:-1], draws[k] * total, "right")
