"""Simulating the shots of pure-state: CPU time and memory, beside qsim and beside the fit."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.stats

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration, isolated
from fermion_shadow_chem.backends.cirq.backend import CirqBackend
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import Experiment, prepare
from fermion_shadow_chem.protocols.settings import Batch
from fermion_shadow_chem.results.analyses.registry import analysis_of

_DEVICE = {"state": "compact", "noise": "device:0.003"}
_N2 = {"source": "n2", "basis": "cc-pvdz"}
_LARGE = {"source": "n2", "basis": "6-31g", "active": (10, 12)}
_WATER = {"source": "h2o", "active": (8, 6)}, _DEVICE | {"shots": 300_000}
_CASES = {
    "H4": ({"source": "h4"}, _DEVICE | {"shots": 10**5}),
    "LiH": ({"source": "lih"}, _DEVICE | {"shots": 10**5}),
    "N2 (6,6)": (_N2 | {"active": (6, 6)}, _DEVICE | {"shots": 10**6}),
    "N2 (10,8)": (_N2 | {"active": (10, 8)}, _DEVICE | {"shots": 10**6, "max_cz": 120}),
    "N2 (10,12)": (_LARGE, {"noise": "depolarizing:0.3", "shots": 10**6}),
    "N2 (10,12), noisy gates": (_LARGE, {"noise": "gate:0.003", "shots": 10**5}),
}
_QSIM_CIRCUITS, _QSIM_SHOTS = 4, 250


def rows() -> Iterator[Row]:
    (ours, fit, qsim), peak = isolated(_water)
    shots = _WATER[1]["shots"]
    ratio = qsim * shots / ours
    yield Row(
        "H2O (8,6), `device:0.003`: a shot, against qsim's shot of the same circuits",
        f"{duration(ours / shots)} against {duration(qsim)}: {ratio:,.0f}×",
        "≥ 100×",
        ratio >= 100,
        peak,
    )
    yield Row(
        f"The fit of those {shots:,} shots with its error bars, against their simulation",
        f"{duration(fit)} against {duration(ours)}",
        "less",
        fit < ours,
    )
    for name, (molecule, options) in _CASES.items():
        (seconds, gates), peak = isolated(_simulation, molecule, options)
        work = f"{name}, {gates}, `{options['noise']}`: {options['shots']:,} shots"
        yield Row(work, duration(seconds), "< 4 GB", peak < 4e9, peak)


def _prepared(molecule: dict[str, Any], options: dict[str, Any]) -> Experiment:
    warnings.simplefilter("ignore", fsc.ShadowWarning)
    keywords = {key: value for key, value in molecule.items() if key != "source"}
    loaded = fsc.load_molecule(molecule["source"], **keywords)
    return prepare(loaded, Options(mitigation="pure-state", seed=0, **options))


def _records(run: Experiment) -> tuple[list[Any], float]:
    """A few shots first load the kernels."""
    chunks = run.budget.chunks(run.chunk_size)
    settings = run.measurement.protocol.draw(chunks[0]).settings[:2]
    run.measurement.backend.sample(Batch(settings, 2), np.random.default_rng(0))
    start = time.process_time()
    records = list(run.measurement.source()(chunks))
    named = [(chunk.stream, record) for chunk, record in zip(chunks, records, strict=True)]
    return named, time.process_time() - start


def _simulation(molecule: dict[str, Any], options: dict[str, Any]) -> tuple[float, str]:
    run = _prepared(molecule, options)
    size = run.description.circuit
    gates = "FCI" if size is None else f"{size.state_cz} + {size.measurement_cz} CZs"
    return _records(run)[1], gates


def _water() -> tuple[float, float, float]:
    """CPU time of all shots, of their fit, and of one of qsim's shots."""
    import qsimcirq

    run = _prepared(*_WATER)
    records, ours = _records(run)
    for _ in range(2):  # The first fit loads the kernels.
        start, analysis = time.process_time(), analysis_of(run)
        analysis.add(records)
        analysis.result(run.description)
        fit = time.process_time() - start
    record = records[0][1]
    circuits = CirqBackend.build(run.setup).circuits(Batch(record.batch.settings[:_QSIM_CIRCUITS]))
    simulator, start = qsimcirq.QSimSimulator({"t": 1}, seed=0), time.process_time()
    theirs = [simulator.run(c, repetitions=_QSIM_SHOTS).measurements["m"] for c in circuits]
    qsim = (time.process_time() - start) / (_QSIM_CIRCUITS * _QSIM_SHOTS)
    # Both must have done the same work, and the count of electrons shows the noise best.
    table = [
        np.bincount(np.sum(bits, axis=2, dtype=int).ravel().clip(6, 10))[6:]
        for bits in (record.bits[:_QSIM_CIRCUITS], theirs)
    ]
    assert scipy.stats.chi2_contingency(table).pvalue > 1e-4, table
    return ours, fit, qsim
