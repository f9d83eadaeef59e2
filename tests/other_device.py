"""A ``cirq.Sampler`` with noise that zne was not tuned on, by dense density matrices.

Its qubits and edges are unequal, its decay is true amplitude damping, and every CZ has coherent
phases. It shares no code with the package's simulators.
"""

from collections import defaultdict

import cirq
import numpy as np


def _superoperator(kraus):
    return sum(np.kron(k, k.conj()) for k in kraus)


class OtherDevice(cirq.Sampler):
    """``virtual_z`` spares diagonal gates. ``circuits`` counts what it has run."""

    def __init__(self, p=0.003, seed=0, *, virtual_z=False, readout=0.01):
        self.p, self.virtual_z, self.circuits = p, virtual_z, 0
        self._shots, make = np.random.default_rng(seed), np.random.default_rng(2024)
        self._edges = defaultdict(lambda: self._cz(make))
        self._qubits = defaultdict(lambda: self._qubit(make, readout))

    def _cz(self, rng):
        phases = np.r_[0, rng.normal(0, 0.01, 2), np.pi + rng.normal(0.02, 0.005)]
        error = cirq.kraus(cirq.depolarize(self.p * rng.uniform(0.5, 1.5), 2))
        whole = _superoperator(k @ np.diag(np.exp(1j * phases)) for k in error)
        return whole.reshape((2,) * 8).transpose(0, 2, 1, 3, 4, 6, 5, 7).reshape(16, 16)

    def _qubit(self, rng, readout):
        rate = self.p / 10 * rng.uniform(0.5, 1.5, 3)
        up, down = readout * rng.uniform(0.2, 0.8), readout * rng.uniform(1, 2)
        decay = [cirq.amplitude_damp(rate[1]), cirq.phase_damp(rate[2])]
        return {
            "gate": _superoperator(cirq.kraus(cirq.depolarize(rate[0]))),
            "decay": np.matmul(*(_superoperator(cirq.kraus(c)) for c in decay)),
            "readout": np.array([[1 - up, down], [up, 1 - down]]),
        }

    def distribution(self, circuit):
        qubits = circuit[-1].operations[0].qubits
        n, own = len(qubits), [self._qubits[qubit] for qubit in qubits]
        state, pending = np.zeros((4,) * n, complex), [np.eye(4)] * n
        state[(0,) * n] = 1
        for moment in circuit[:-1]:
            for op in moment:
                places = [qubits.index(qubit) for qubit in op.qubits]
                if len(places) == 1:
                    (j,), u = places, op.gate._unitary_()
                    pending[j] = np.kron(u, u.conj()) @ pending[j]
                    if not (self.virtual_z and abs(u[0, 1]) < 1e-9):
                        pending[j] = own[j]["gate"] @ pending[j]
                    continue
                assert op.gate == cirq.CZ and op.qubits[0].is_adjacent(op.qubits[1])
                a, b = sorted(places)
                whole = self._edges[qubits[a], qubits[b]] @ np.kron(pending[a], pending[b])
                state = np.tensordot(whole.reshape((4,) * 4), state, ((2, 3), (a, b)))
                state, pending[a], pending[b] = np.moveaxis(state, (0, 1), (a, b)), *[np.eye(4)] * 2
            pending = [own[j]["decay"] @ pending[j] for j in range(n)]
        for j in range(n):
            state = np.tensordot(state, own[j]["readout"] @ pending[j][[0, 3]], (0, 1))
        return np.maximum(state.real.ravel(), 0)

    def run_sweep(self, program, params, repetitions=1):
        self.circuits += 1
        p = self.distribution(program)
        outcomes = self._shots.choice(len(p), repetitions, p=p / p.sum())
        bits = outcomes[:, None] >> np.arange(len(p).bit_length() - 1)[::-1] & 1
        return [cirq.ResultDict(measurements={"m": bits.astype(np.int8)})]
