"""Noise on the whole circuit: CPU time and memory, beside qsim's noisy simulation."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.stats

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration, isolated

_ZNE = {"state": "compact", "noise": "device:0.003", "mitigation": "zne", "settings": 2000}
_PER_TERM = {"noise": "gate:0.003", "mitigation": "per-term"}
_UCCSD = {"state": "uccsd", "noise": "device:0.003", "mitigation": "per-term"}
_SHOTS = 10**7


def rows() -> Iterator[Row]:
    # This fills the caches of circuits, designs and kernels, so that no later process pays for it.
    isolated(_seconds, "h4", [_ZNE, _PER_TERM], 10**5)
    (zne, per_term), _ = isolated(_seconds, "h4", [_ZNE, _PER_TERM], _SHOTS)
    yield Row(
        "H4, 10⁷ shots: `device:0.003` with `zne`, against `gate:0.003` with `per-term`",
        f"{duration(zne)} against {duration(per_term)}: {zne / per_term:.2f}×",
        "≤ 10×",
        zne <= 10 * per_term,
    )
    qsim, _ = isolated(_qsim_shot)
    ratio = qsim * _SHOTS / zne
    yield Row(
        "H4, `zne`: a shot and its analysis, against qsim's shot of the same circuits",
        f"{duration(zne / _SHOTS)} against {duration(qsim)}: {ratio:,.0f}×",
        "≥ 100×",
        ratio >= 100,
    )
    few, many = (isolated(_seconds, "h4", [_ZNE], shots)[1] for shots in (_SHOTS // 10, _SHOTS))
    measured = f"{many / 1e9:.2f} GB against {few / 1e9:.2f} GB"
    yield Row("H4, `zne`: memory, 10⁷ shots against 10⁶", measured, "≤ 1.1×", many <= 1.1 * few)
    for name, options in (("lih", _ZNE), ("h2", _UCCSD), ("h4", _UCCSD)):
        (seconds,), peak = isolated(_seconds, name, [options], 10**6)
        work = f"`{name}`, `{options['state']}`, `device:0.003`, `{options['mitigation']}`"
        yield Row(f"{work}: 10⁶ shots", duration(seconds), peak=peak)


def _cpu_time(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def _seconds(name: str, runs: list[dict[str, Any]], shots: int) -> list[float]:
    """CPU time of each run, after a small one that solves the molecule and loads the kernels."""
    warnings.simplefilter("ignore", fsc.ShadowWarning)
    molecule, times = fsc.load_molecule(name), []
    for options in runs:
        small = options | {"shots": 10**5, "settings": 500}
        fsc.estimate_energy(molecule, seed=0, **small)
        times.append(_cpu_time(fsc.estimate_energy, molecule, shots=shots, seed=0, **options)[1])
    return times


def _qsim_shot() -> float:
    """CPU time for a shot: one of the run's circuits at each scale, weighted as in the run."""
    import qsimcirq

    from fermion_shadow_chem.backends.cirq.backend import CirqBackend
    from fermion_shadow_chem.experiment.options import Options
    from fermion_shadow_chem.experiment.preparation import prepare
    from fermion_shadow_chem.protocols.settings import Batch
    from fermion_shadow_chem.protocols.streams import FOLDED, Chunk

    run = prepare(fsc.load_molecule("h4"), Options(shots=_SHOTS, seed=0, **_ZNE))
    shots, count = run.budget.repetitions, run.budget.circuits()[FOLDED]
    settings = run.measurement.protocol.draw(Chunk(FOLDED, 0, count, shots)).settings
    _, firsts, counts = np.unique(settings.scale, return_index=True, return_counts=True)
    batch = Batch(settings[firsts], shots)
    ours = run.measurement.backend.sample(batch, np.random.default_rng(0))
    simulator, times = qsimcirq.QSimSimulator({"t": 1}, seed=0), []
    for circuit, bits in zip(CirqBackend.build(run.setup).circuits(batch), ours, strict=True):
        result, seconds = _cpu_time(simulator.run, circuit, repetitions=shots)
        times.append(seconds / shots)
        # Both must have done the same work, and the count of electrons shows the noise best.
        table = [
            np.bincount(b.sum(axis=1, dtype=int).clip(2, 6))[2:]
            for b in (bits, result.measurements["m"])
        ]
        assert scipy.stats.chi2_contingency(table).pvalue > 1e-4, table
    return float(np.average(times, weights=counts))
