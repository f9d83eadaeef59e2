"""Shots of circuits with a rotation each, against Cirq's density matrices."""

import cirq
import numpy as np
import pytest
import scipy.stats
from noisy_cases import cirq_distribution, fit, unequal_device

from fermion_shadow_chem.backends.folding import FoldedAssembly
from fermion_shadow_chem.backends.noisy import pooling, simulator
from fermion_shadow_chem.backends.noisy.folded import UnfoldedBackend
from fermion_shadow_chem.noise import GlobalDepolarizing
from fermion_shadow_chem.protocols.settings import Batch, Folds

GROUPS = {"real": scipy.stats.ortho_group, "complex": scipy.stats.unitary_group}


def assembly_of(m, kind, gates=9):
    """Random gates between any two qubits. A real circuit is simulated in real numbers."""
    rng, qubits = np.random.default_rng(m), cirq.GridQubit.rect(2, m)
    circuit = cirq.Circuit()
    for _ in range(gates):
        pair = [qubits[j] for j in rng.choice(2 * m, 2, replace=False)]
        circuit += [cirq.MatrixGate(GROUPS[kind].rvs(2, random_state=rng))(q) for q in pair]
        circuit += cirq.CZ(*pair)
    return FoldedAssembly(circuit, qubits, "cz", np.eye(m))


def batch_of(m, kind, count, shots):
    """The first rotation is the identity, which takes fewer gates than the others."""
    unitaries = np.tile(np.eye(m, dtype=complex), (count, 2, 1, 1))
    if m > 1:
        unitaries[1:] = GROUPS[kind].rvs(m, 2 * count - 2, random_state=1).reshape(-1, 2, m, m)
    index = np.arange(count)[::-1]
    settings = Folds(unitaries, index, np.ones(count, np.uint8), index.astype(np.uint64))
    return Batch(settings, shots)


@pytest.mark.parametrize(
    ("m", "kind", "strength", "by_density"),
    [
        (3, "real", 0.05, False),
        (3, "complex", 0.05, False),
        (2, "real", 0.3, False),
        (2, "complex", 0.05, True),
        (1, "real", 0.05, False),
    ],
)
def test_shots_follow_the_twirled_circuits_in_cirq(m, kind, strength, by_density, monkeypatch):
    monkeypatch.setattr(simulator, "_density_pays", lambda *_: by_density)
    monkeypatch.setattr(pooling, "WORK_PER_CALL", 10**5)
    assembly, batch = assembly_of(m, kind), batch_of(m, kind, 3, 50_000)
    noise, qubits = (unequal_device(2 * m, strength), GlobalDepolarizing(0.02)), assembly.qubits
    expected = [cirq_distribution(c.moments(qubits), qubits, noise) for c in assembly.cycles(batch)]
    bits = UnfoldedBackend(assembly, noise).sample(batch, np.random.default_rng(0))
    assert bits.shape == (3, 50_000, 2 * m) and bits.dtype == np.uint8
    assert min(map(fit, bits, expected)) > 1e-4
    # Shots are sorted by their errors on the way, which must not show in their order.
    assert fit(bits[0, :5000], expected[0]) > 1e-4
    weaker = UnfoldedBackend(assembly, (unequal_device(2 * m, 0.7 * strength), noise[1]))
    assert fit(weaker.sample(batch, np.random.default_rng(0))[2], expected[2]) < 1e-4


def test_circuits_scatter_as_independent_multinomials_although_they_share_vectors():
    assembly, noise = assembly_of(2, "real"), (unequal_device(4, 0.1),)
    settings = batch_of(2, "real", 2, 1).settings[np.zeros(20, int)]
    (cycles,) = assembly.cycles(Batch(settings[:1]))
    expected = cirq_distribution(cycles.moments(assembly.qubits), assembly.qubits, noise)
    backend, rng = UnfoldedBackend(assembly, noise), np.random.default_rng(1)
    runs = [backend.sample(Batch(settings, 1000), rng) for _ in range(30)]
    for samples in (runs, np.concatenate(runs)):
        values = [fit(bits, expected) for bits in samples]
        assert scipy.stats.kstest(values, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("m", [4, pytest.param(6, marks=pytest.mark.slow)])
def test_larger_circuits_follow_the_exact_distribution(m):
    assembly, batch = assembly_of(m, "real", 25), batch_of(m, "complex", 2, 100_000)
    backend = UnfoldedBackend(assembly, (unequal_device(2 * m, 0.02),))
    bits = backend.sample(batch, np.random.default_rng(2))
    assert min(map(fit, bits, backend.distributions(batch))) > 1e-4
