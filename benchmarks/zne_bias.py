"""The bias of zne without shot noise, on random devices. Its allowances were chosen on these.

After twirling, any noise is a Pauli channel, which is diagonal on a state's Pauli coefficients. So
the distributions are exact. Readout errors are left out, because zne inverts them exactly.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse

import fermion_shadow_chem as fsc
from benchmarks.harness import Row
from fermion_shadow_chem.circuits.cycles import Cycles
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimator
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.tally import Tally
from fermion_shadow_chem.estimation.zne.extrapolation import BIAS
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import majorana_hamiltonian, prepare
from fermion_shadow_chem.protocols.settings import SCALES
from fermion_shadow_chem.protocols.streams import FOLDED, READOUT_CALIBRATION

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAIRS = np.array([np.kron(a, b) for a in _PAULIS for b in _PAULIS])
_SHOTS = 10**7
_CZ_ERRORS = (0.001, 0.003, 0.006, 0.012)
_METHYLENE = "C 0 0 0; H 0 0.9919 0.4222; H 0 -0.9919 0.4222"
#: The molecule, its options, the state, and the number of devices.
_CASES: list[tuple[str, dict[str, Any], str, int]] = [
    ("h2", {}, "compact", 12),
    ("h2", {}, "uccsd", 8),
    ("H 0 0 0; H 0 0 1.8", {}, "compact", 12),
    ("lih", {"active": (2, 3)}, "compact", 12),
    ("lih", {"active": (2, 3)}, "uccsd", 8),
    ("H 0 0 0; H 0 0 1; H 0 0 2.1", {"multiplicity": 2}, "compact", 12),
    ("h4", {}, "compact", 12),
    ("H 0 0 0; H 0 0 2; H 0 0 4; H 0 0 6", {}, "compact", 8),
    ("h4", {"multiplicity": 3}, "compact", 8),
    ("h2o", {"active": (4, 4)}, "compact", 8),
    (_METHYLENE, {"active": (4, 4), "multiplicity": 3}, "compact", 8),
    ("lih", {"active": (2, 5)}, "compact", 4),
    ("h2o", {"active": (6, 5)}, "compact", 4),
    (_METHYLENE, {"active": (6, 5), "multiplicity": 3}, "compact", 4),
]


def _transfer(unitary: np.ndarray) -> np.ndarray:
    basis = _PAULIS if len(unitary) == 2 else _PAIRS
    turned = unitary @ basis @ unitary.conj().T
    return np.einsum("aij,bji->ab", basis, turned).real / len(unitary)


_CZ = _transfer(np.diag([1.0, 1, 1, -1]))


@dataclass(frozen=True)
class Device:
    """The factors by which each error multiplies the Pauli coefficients.

    Attributes:
        cz: (n, n, 16), after a CZ.
        turn: (n, 4), after a one-qubit gate.
        idle: (n, 4), in a cycle without a gate.
    """

    cz: np.ndarray
    turn: np.ndarray
    idle: np.ndarray

    @classmethod
    def random(cls, n: int, p: float, rng: np.random.Generator, even: bool) -> "Device":
        """With a mean CZ error of p. An ``even`` device favours no error of a CZ over another.

        On the others, up to all of that error is decay, and the native gate may be a CNOT.
        """
        share, cnot = (0, False) if even else (rng.uniform(0.2, 1), rng.random() < 0.5)
        t1, t2 = rng.uniform(0.5, 1.5, n), rng.uniform(0.5, 1.5, n) * rng.uniform(0.6, 2.5)
        decay = np.stack([0 * t1, *[np.maximum(t2, t1 / 2)] * 2, t1], axis=1)
        decay /= decay.mean()
        cz = np.ones((n, n, 16))
        for a, b in zip(*np.triu_indices(n, 1), strict=True):
            sides = [decay[a], decay[b]]
            if cnot:
                target = rng.integers(2)
                sides[target] = sides[target][[0, 3, 2, 1]]
            loss = share * np.add.outer(*sides) / 2 + (1 - share) * 16 / 15
            loss[0, 0] = 0
            factors = np.exp(-p * rng.uniform(0.5, 1.5) * loss)
            cz[a, b], cz[b, a] = factors.ravel(), factors.T.ravel()
        turn = p * rng.uniform(0.03, 0.2) * rng.uniform(0.5, 1.5, (n, 1)) * [0, 4 / 3, 4 / 3, 4 / 3]
        return cls(cz, np.exp(-turn), np.exp(-p * rng.uniform(0, 0.2) * decay))

    def steps(self, cycles: Cycles, scale: int) -> Iterator[tuple[int, int, np.ndarray]]:
        """Each folded CZ with all that comes before it on its qubits, as a 16 × 16 matrix."""
        last: dict[int, int] = {}
        for cycle, (a, b), before in zip(cycles.cycle, cycles.pairs, cycles.before, strict=True):
            waits = [self.idle[q] ** (scale * (cycle - last.get(q, cycle - 1) - 1)) for q in (a, b)]
            last[a] = last[b] = cycle
            copy = self.cz[a, b, :, None] * _CZ * np.kron(self.turn[a], self.turn[b])
            first = np.kron(_transfer(before[0]) * waits[0], _transfer(before[1]) * waits[1])
            yield a, b, np.linalg.matrix_power(copy, scale) @ first

    def distributions(self, circuits: list[Cycles], shared: int, scale: int) -> list[np.ndarray]:
        """α by β strings, for circuits whose first ``shared`` CZs are the same."""
        n = circuits[0].n_qubits
        m, state = n // 2, reduce(np.multiply.outer, [np.array([1.0, 0, 0, 1])] * n)
        for a, b, matrix in list(self.steps(circuits[0], scale))[:shared]:
            state = _applied(matrix, state, a, b)
        found, read = [], np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
        for cycles in circuits:
            finals = [read @ _transfer(unitary) for unitary in cycles.final]
            sides = [reduce(np.kron, finals[k : k + m]).reshape(-1, *[4] * m) for k in (0, m)]
            for a, b, matrix in list(self.steps(cycles, scale))[shared:][::-1]:
                sides[a // m] = _applied(matrix.T, sides[a // m], 1 + a % m, 1 + b % m)
            alpha, beta = (side.reshape(2**m, -1) for side in sides)
            found.append(np.maximum(alpha @ state.reshape(4**m, -1) @ beta.T, 0))
        return found


def _applied(matrix: np.ndarray, tensor: np.ndarray, a: int, b: int) -> np.ndarray:
    moved = np.tensordot(matrix.reshape(4, 4, 4, 4), tensor, ((2, 3), (a, b)))
    return np.moveaxis(moved, (0, 1), (a, b))


def exact_estimator(experiment: Any, device: Device, on_device: bool) -> Estimator:
    """An estimator whose counts are those that 10⁷ shots give on average."""
    protocol = replace(experiment.measurement.protocol, on_device=on_device)
    assembly, shares = experiment.setup.assembly(), protocol.design.shares
    circuits = [assembly.unfolded(unitaries) for unitaries in protocol.folded_rotations]
    tally = Tally(protocol)
    sums, readout = tally.streams[FOLDED], tally.streams[READOUT_CALIBRATION]
    for place, scale in enumerate(SCALES):
        shared = len(assembly.state_cycles.pairs)
        for rotation, table in enumerate(
            device.distributions(circuits[: len(shares)], shared, scale)
        ):
            counts = scipy.sparse.csr_array(table * shares[rotation] * _SHOTS / 6)
            sums.counts[rotation, place, 0] = sums.counts[rotation, place, 1] = counts
    sums.circuits, readout.trials[:] = 2000, 10**12
    return Estimator(tally, Method())


def rows() -> Iterator[Row]:
    warnings.simplefilter("ignore", fsc.ShadowWarning)
    found: dict[bool, list[tuple[float, float]]] = {True: [], False: []}
    for seed, (source, keywords, state, devices) in enumerate(_CASES):
        molecule, rng = fsc.load_molecule(source, **keywords), np.random.default_rng(seed)
        options = Options(state=state, mitigation="zne", noise="device:0.003", rdm_share=0, seed=0)
        experiment, hamiltonian = prepare(molecule, options), majorana_hamiltonian(molecule)
        for k in range(devices):
            even, p = k % 4 == 0, _CZ_ERRORS[(k + k // 4 + 1) % 4]
            device, diagnostics = Device.random(molecule.n_qubits, p, rng, even), Diagnostics()
            with suppress(fsc.NoiseNotInvertibleError):
                estimator = exact_estimator(experiment, device, not even)
                energy = estimator.expectation(hamiltonian, diagnostics)
                bias = energy.value[0].real - experiment.description.state_energy
                if not diagnostics.biased:
                    found[even].append((bias, energy.variances()[BIAS][0] ** 0.5))
    for even, label in ((True, "simulated noise"), (False, "a device's decay and CNOTs")):
        bias, allowance = np.abs(found[even]).T
        missed = bias > 1.96 * allowance
        yield Row(
            f"{len(bias)} reliable pairs of molecule and device, with {label}",
            f"the allowance alone covers {1 - missed.mean():.0%}; the bias is at most "
            f"{np.max(bias / allowance):.1f} allowances, and at most "
            f"{1e3 * bias[missed].max(initial=0):.1f} mHa where it is not covered",
        )
