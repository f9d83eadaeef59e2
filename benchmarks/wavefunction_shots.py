"""The shots for chemical accuracy: the fit beside zne, Pauli groups and the Cramér–Rao bound."""

from collections.abc import Iterator

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks import pauli_groups
from benchmarks.harness import Row
from benchmarks.wavefunction import errors_of, rms, run

_ACCURACY = 1.6e-3
_NOISE = "device:0.003"
_SEEDS = 20


def rows() -> Iterator[Row]:
    molecule = fsc.load_molecule("h4")
    for shots in range(10_000, 50_001, 2_500):
        runs = [run(molecule, seed, noise=_NOISE, shots=shots) for seed in range(_SEEDS)]
        errors, bars = errors_of(runs)
        if max(rms(errors), bars.mean()) <= 1e3 * _ACCURACY:
            break
    work = f"H4, `{_NOISE}`: shots for 1.6 mHa"
    yield Row(
        f"{work}, `pure-state`",
        f"{shots:,}: RMS {rms(errors):.2f} mHa, error bar {bars.mean():.2f}, "
        f"{sum(r.reliable for r in runs)} of {_SEEDS} reliable",
    )
    folded = [
        run(molecule, seed, mitigation="zne", noise=_NOISE, shots=10**6, rdm_share=0)
        for seed in range(4)
    ]
    scatter = np.mean([r.energy.stderr**2 - r.extrapolation.bias_allowance**2 for r in folded])
    needed = scatter * (folded[0].shots + folded[0].calibration_shots) / _ACCURACY**2
    measured = f"{needed:.1e}, without its bias: {needed / shots:.0f} times as many"
    yield Row(f"{work}, `zne`", measured, "100 times", needed >= 100 * shots)
    needed = pauli_groups.least_variance(molecule, 0.003)[0] / _ACCURACY**2
    yield Row(f"{work}, Pauli groups", f"{needed:.1e}: {needed / shots:,.0f} times as many")
    yield _beside_the_bound(molecule)


def _beside_the_bound(molecule: fsc.Molecule, shots: int = 10**5) -> Row:
    """No measurement of a real state gives its amplitudes to better than 1 / (2 √shots)."""
    fits = [run(molecule, seed, noise=_NOISE, shots=shots).wavefunction for seed in range(_SEEDS)]
    amplitudes = np.array([fit.ci.ravel() for fit in fits])
    always = amplitudes[:, amplitudes.all(axis=0)]
    scatter = np.sqrt(always.var(axis=0, ddof=1).sum() / (always.shape[1] - 1))
    ratio = 2 * scatter * np.sqrt(shots * np.mean([fit.acceptance for fit in fits]))
    return Row(
        f"H4: scatter of {always.shape[1]} amplitudes over the quantum Cramér–Rao bound",
        f"{ratio:.2f}, counting kept shots",
        "1.5",
        ratio <= 1.5,
    )
