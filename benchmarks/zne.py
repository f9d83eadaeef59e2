"""Noise on the whole circuit: accuracy, coverage, shots beside Pauli groups, time and memory."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks import pauli_groups
from benchmarks.harness import Row, duration, isolated, medians
from tests.other_device import OtherDevice

_ACCURACY = 1.6e-3
_SEEDS = 20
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
    yield from cost()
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


def coverage(runs: int = 200) -> Iterator[Row]:
    for name, active, shots in (("h2", None, 10**6), ("lih", (2, 5), 10**6), ("h4", None, 10**6)):
        molecule = fsc.load_molecule(name, active=active)
        for p in (0.001, 0.003, 0.01):
            results = (_run(molecule, s, noise=f"device:{p}", shots=shots) for s in range(runs))
            share = np.mean(
                [abs(r.energy.value - r.state_energy) < 1.96 * r.energy.stderr for r in results]
            )
            yield Row(
                f"{_label(name, active)}, `device:{p}`, {shots:.0e} shots: 95 % intervals",
                f"{share:.1%} of {runs} hold the circuit's energy",
                "90–99 %",
                0.9 <= share <= 0.99,
            )


def beside_pauli_groups() -> Iterator[Row]:
    for name, active, shots, factor in (("h4", None, 10**7, 10), ("lih", (2, 5), 2 * 10**6, 30)):
        molecule = fsc.load_molecule(name, active=active)
        runs = [_run(molecule, s, noise="device:0.003", shots=shots, rdm_share=0) for s in range(4)]
        statistical = [r.energy.stderr**2 - r.extrapolation.bias_allowance**2 for r in runs]
        ours = np.mean(statistical) * (runs[0].shots + runs[0].calibration_shots)
        theirs, bias = pauli_groups.least_variance(molecule, 0.003)
        yield Row(
            f"{_label(name, active)}, `device:0.003`: shots × variance, with calibration",
            f"{ours:.2f} Ha²; Pauli groups {theirs:.1f} Ha² with a bias of {1e3 * bias:+.1f} mHa: "
            f"{theirs / ours:.0f} times fewer shots",
            f"{factor} times",
            theirs / ours >= factor,
        )


def cost() -> Iterator[Row]:
    h4, shots = fsc.load_molecule("h4"), 10**7
    ours, theirs = medians(
        lambda: _run(h4, 0, noise="device:0.003", shots=shots),
        lambda: fsc.estimate_energy(
            h4, noise="gate:0.003", mitigation="per-term", shots=shots, seed=0
        ),
        repeats=1,
    )
    yield Row(
        "`h4`, 1e+07 shots: zne beside `gate:0.003` with per-term",
        f"{duration(ours)} against {duration(theirs)}: {ours / theirs:.2f} times as long",
        "at most 10 times",
        ours <= 10 * theirs,
    )
    small, large = (isolated(_only_run, count)[1] for count in (shots, 10 * shots))
    yield Row(
        "the same with 1e+08 shots",
        f"{large / small:.2f} times the memory",
        "at most 1.2 times",
        large <= 1.2 * small,
        large,
    )


def _only_run(shots: int) -> None:
    _run("h4", 0, noise="device:0.003", shots=shots)
