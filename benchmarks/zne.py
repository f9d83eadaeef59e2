"""Noise on the whole circuit: accuracy, coverage, and shots beside Pauli groups."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks import pauli_groups
from benchmarks.harness import Row
from tests.other_device import OtherDevice

_ACCURACY = 1.6e-3
_SEEDS = 16
#: The label, the active space, the shots, and whether chemical accuracy is a target.
_JOBS = (
    ("h2", None, 10**6, True),
    ("lih", (2, 5), 2 * 10**6, True),
    ("h4", None, 10**7, True),
    ("h4", None, 3 * 10**6, True),
    ("lih", None, 2 * 10**6, False),
    ("h2o", (6, 5), 10**7, False),
)


def rows() -> Iterator[Row]:
    warnings.simplefilter("ignore", fsc.ShadowWarning)
    yield from accuracy()
    yield from beside_pauli_groups()
    yield from other_device()
    yield from coverage()


def _label(name: str, active: tuple[int, int] | None) -> str:
    return f"`{name}`" + (f" {active}" if active else "")


def _run(molecule: Any, seed: int, **options: Any) -> fsc.EnergyResult:
    return fsc.estimate_energy(molecule, state="compact", seed=seed, **options)


def accuracy() -> Iterator[Row]:
    for name, active, shots, required in _JOBS:
        molecule, seeds = fsc.load_molecule(name, active=active), _SEEDS if required else 4
        runs = [_run(molecule, seed, noise="device:0.003", shots=shots) for seed in range(seeds)]
        errors = np.array([run.energy.value - run.fci_energy for run in runs])
        bar, circuit = np.mean([run.energy.stderr for run in runs]), runs[0].circuit
        yield Row(
            f"{_label(name, active)}, `device:0.003`, {shots:.0e} shots in {runs[0].settings} "
            f"circuits of {circuit.state_cz} + {circuit.measurement_cz} CZs",
            f"{1e3 * errors.mean():+.2f} ± {1e3 * errors.std(ddof=1) / seeds**0.5:.2f} mHa "
            f"from FCI over {seeds} seeds; error bar {1e3 * bar:.2f} mHa",
            "both at most 1.6 mHa" * required,
            not required or max(abs(errors.mean()), bar) <= _ACCURACY,
        )


def other_device() -> Iterator[Row]:
    for name, active, shots, _ in _JOBS[:3]:
        molecule = fsc.load_molecule(name, active=active)
        # A density matrix of ten qubits is slow, so LiH gets the fewest circuits that it can.
        few = {"settings": 180, "rdm_share": 0} if molecule.n_qubits > 8 else {}
        run = _run(molecule, 0, sampler=OtherDevice(0.003), shots=shots, **few)
        error, bar = run.energy.value - run.fci_energy, run.energy.stderr
        yield Row(
            f"{_label(name, active)}, a sampler with unequal qubits, amplitude damping and "
            f"coherent phases, {shots:.0e} shots in {run.settings} circuits",
            f"{1e3 * error:+.2f} ± {1e3 * bar:.2f} mHa from FCI",
            "error bar at most 1.6 mHa, and within 3 of them",
            run.reliable and bar <= _ACCURACY and abs(error) < 3 * bar,
        )


def coverage(shots: int = 10**6) -> Iterator[Row]:
    for name, active, runs in (("h2", None, 200), ("h4", None, 200), ("lih", (2, 3), 100)):
        molecule = fsc.load_molecule(name, active=active)
        for p in (0.001, 0.003, 0.01):
            options = {"noise": f"device:{p}", "shots": shots, "rdm_share": 0}
            results = [_summary(_run(molecule, seed, **options)) for seed in range(runs)]
            errors, bars, reliable = np.transpose(results)
            share = np.mean(np.abs(errors) < 1.96 * bars)
            yield Row(
                f"{_label(name, active)}, `device:{p}`, {shots:.0e} shots: 95 % intervals",
                f"{share:.1%} of {runs} hold the circuit's energy; mean error "
                f"{1e3 * errors.mean():+.2f} mHa, error bar {1e3 * bars.mean():.2f} mHa, "
                f"{reliable.mean():.0%} reliable",
                "90–99 %",
                0.9 <= share <= 0.99,
            )


def _summary(run: fsc.EnergyResult) -> tuple[float, float, bool]:
    return run.energy.value - run.state_energy, run.energy.stderr, run.reliable


def beside_pauli_groups() -> Iterator[Row]:
    for name, active, shots, factor in (("h4", None, 10**7, 10), ("lih", (2, 5), 2 * 10**6, 30)):
        molecule = fsc.load_molecule(name, active=active)
        runs = [_run(molecule, s, noise="device:0.003", shots=shots, rdm_share=0) for s in range(8)]
        statistical = [r.energy.stderr**2 - r.extrapolation.bias_allowance**2 for r in runs]
        ours = np.mean(statistical) * (runs[0].shots + runs[0].calibration_shots)
        theirs, bias = pauli_groups.least_variance(molecule, 0.003)
        yield Row(
            f"{_label(name, active)}, `device:0.003`: shots × variance, with calibration",
            f"{ours:.2f} Ha²; Pauli groups {theirs:.1f} Ha² with a bias of {1e3 * bias:+.1f} mHa: "
            f"{theirs / ours:.1f} times fewer shots",
            f"{factor} times",
            theirs / ours >= factor,
        )
