"""Noisy circuits, and their exact outcomes by Cirq's density matrices."""

import cirq
import numpy as np
import scipy.stats

from fermion_shadow_chem.noise import Composite, DeviceNoise


def unequal_device(n, strength=0.03):
    """A processor on which no two qubits or edges are alike, and decay is strong."""
    rng = np.random.default_rng(n)
    edges = [(a, b) for a in range(n) for b in range(a)]
    t1 = rng.uniform(0.5, 1.5, n) * 3e-8 / strength
    return DeviceNoise(
        strength,
        qubit_rates=rng.uniform(0, strength / 2, n),
        edge_rates={edge: rng.uniform(0, 2 * strength) for edge in edges[1:]},
        t1=t1,
        t2=t1 * rng.uniform(0.3, 2, n),
        p01=rng.uniform(0, strength, n),
        p10=rng.uniform(0, 3 * strength, n),
    )


def outcomes_of(circuit, qubits):
    """The distribution of a circuit that holds its noise and ends with a measurement."""
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128, split_untangled_states=False)
    result = simulator.simulate(circuit[:-1], qubit_order=qubits)
    return result.final_density_matrix.diagonal().real


def cirq_distribution(moments, qubits, noise):
    circuit = cirq.Circuit.from_moments(*moments, cirq.measure(*qubits, key="m"))
    return outcomes_of(circuit.with_noise(Composite(noise)), qubits)


def fit(bits, probabilities):
    """The p-value of a χ² test, with the rare outcomes pooled."""
    bits = bits.reshape(-1, bits.shape[-1])
    counts = np.bincount(bits @ (1 << np.arange(bits.shape[1])[::-1]), minlength=len(probabilities))
    expected = len(bits) * np.maximum(probabilities, 0)
    order = np.argsort(expected)
    rare = max(np.sum(expected < 10), np.searchsorted(np.cumsum(expected[order]), 10) + 1)
    seen, wanted = ([x[order[:rare]].sum(), *x[order[rare:]]] for x in (counts, expected))
    return scipy.stats.chisquare(seen, wanted).pvalue
