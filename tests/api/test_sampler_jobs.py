"""A sampler gets few circuits, however it is called, and runs none of them twice."""

import contextlib
import os
import signal
import subprocess
import sys
import textwrap

import cirq
import numpy as np
import pytest
from cases import molecule, sigmas

import fermion_shadow_chem as fsc
from fermion_shadow_chem.backends.cirq.backend import SamplerBackend
from fermion_shadow_chem.backends.jobs import queue
from fermion_shadow_chem.backends.jobs.backend import JobBackend
from fermion_shadow_chem.experiment import devices, preparation
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.rounds import take_shots
from fermion_shadow_chem.experiment.schedule import Budget
from fermion_shadow_chem.protocols.registry import ENSEMBLES
from fermion_shadow_chem.results.analyses.registry import analysis_of
from fermion_shadow_chem.runs.stored import open_run

pytestmark = pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning")
LIMIT = 2000
METHODS = [
    ("tailored", "calibration"),
    ("tailored", "per-term"),
    ("tailored", "zne"),
    ("tailored", "none"),
    ("clifford", "calibration"),
    ("clifford", "per-term"),
    ("clifford", "symmetry"),
]


@pytest.mark.parametrize(("ensemble", "mitigation"), METHODS)
def test_the_first_round_keeps_the_limit_and_has_all_its_shots(ensemble, mitigation):
    rng = np.random.default_rng(0)
    for _ in range(200):
        shots, calibration = (int(10 ** rng.uniform(3, 8)) for _ in range(2))
        calibrates = mitigation not in ("none", "symmetry") and rng.random() < 0.5
        asked = {"calibration_shots": calibration} if calibrates else {}
        options = Options(mitigation=mitigation, shots=shots, **asked)
        budget = Budget.of(options, ENSEMBLES[ensemble], SamplerBackend, 2 * rng.integers(2, 11))
        chunks = budget.chunks(100)
        assert sum(chunk.size for chunk in chunks) <= LIMIT
        assert sum(chunk.shots for chunk in chunks) >= shots + calibration * calibrates


def test_tailored_needs_few_circuits():
    budget = Budget.of(Options(), ENSEMBLES["tailored"], SamplerBackend, 4)
    assert (sum(budget.circuits().values()), budget.repetitions) == (250, 500)


def rounds_on_a_device(**options):
    """The chunks that a sampler would get, with the fast simulator in its place."""
    options = Options(noise="readout:0.02,0.04", seed=1, **options)
    kind = devices.choose_backend(options, preparation.state_of(molecule("h2"), options))[0]
    device = type("Device", (kind,), {"is_device": True, "circuits_are_costly": True})
    experiment, sent = preparation.prepare(molecule("h2"), options, device), []

    def source(chunks):
        sent.extend(chunks)
        return experiment.measurement.source()(chunks)

    analysis = analysis_of(experiment)
    take_shots(experiment, analysis, source)
    result = analysis.result(experiment.description)
    return result, sum(chunk.size for chunk in sent)


@pytest.mark.parametrize(
    "options",
    [
        {"target": 1e-4},
        {"target": 1e-3, "mitigation": "per-term"},
        {"target": 5e-4, "state": "compact"},
        {"target": 5e-3, "ensemble": "clifford"},
    ],
    ids=str,
)
def test_a_target_is_met_within_the_limit(options):
    result, circuits = rounds_on_a_device(**options)
    assert result.energy.stderr <= options["target"] and circuits <= LIMIT
    assert sigmas(result.energy, result.fci_energy) < 4


@pytest.mark.parametrize(
    "options",
    [{"repetitions": 5}, pytest.param({"ensemble": "clifford"}, marks=pytest.mark.slow)],
    ids=str,
)
def test_a_target_out_of_reach_stops_at_the_limit(options):
    with pytest.warns(fsc.ShadowWarning, match="at most 2,000 circuits"):
        result, circuits = rounds_on_a_device(target=2e-4, **options)
    assert result.energy.stderr > 2e-4 and LIMIT - 300 < circuits <= LIMIT
    # Clifford's variance lies between the circuits, so more repetitions would be paid for nothing.
    assert result.shots < 5 * 10**6


TINY = {"state": "hf", "ensemble": "clifford", "mitigation": "none", "settings": 30, "shots": 600}


class Flaky(cirq.Sampler):
    def __init__(self, rate):
        self.rate, self.rng = rate, np.random.default_rng(0)
        self.simulator, self.ran, self.failed = cirq.Simulator(seed=1), 0, 0

    def run_sweep(self, program, params, repetitions=1):
        if self.rng.random() < self.rate:
            self.failed += 1
            raise ConnectionError("the link is down")
        self.ran += 1
        return self.simulator.run_sweep(program, params, repetitions)


def test_a_tenth_of_the_jobs_fail_and_none_runs_twice(monkeypatch):
    monkeypatch.setattr(queue, "_LONGEST_PAUSE", 0)
    flaky = Flaky(0.1)
    result = fsc.estimate_energy(molecule("h2"), sampler=flaky, seed=1, **TINY)
    assert flaky.failed and flaky.ran == result.settings == 30


@pytest.mark.slow
def test_a_run_with_a_target_resumes_after_every_failure(tmp_path):
    flaky, options = Flaky(0.01), {"state": "hf", "target": 4e-4, "retries": 0, "seed": 1}
    for _ in range(100):
        with contextlib.suppress(fsc.SamplerError):
            result = fsc.estimate_energy("h2", sampler=flaky, out=tmp_path / "run.h5", **options)
            break
    with open_run(tmp_path / "run.h5") as run:
        chunks = run.file.chunk_table.chunks
    assert len({chunk.repetitions for chunk in chunks}) > 1  # There were several rounds.
    assert flaky.failed and flaky.ran == sum(chunk.size for chunk in chunks) <= LIMIT
    assert result.energy.stderr <= 4e-4 and sigmas(result.energy, result.hf_energy) < 4


class Planned(Exception):
    pass


def circuits_of_the_first_round(monkeypatch, function, *arguments, **options):
    def stop(self, chunks, *_):
        raise Planned(sum(chunk.size for chunk in chunks))

    monkeypatch.setattr(JobBackend, "outcomes", stop)
    with pytest.raises(Planned) as caught:
        function(*arguments, sampler=cirq.Simulator(), seed=1, **options)
    return caught.value.args[0]


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (fsc.estimate_energy, {"target": 1e-4}),
        (fsc.estimate_energy, {"target": 1e-4, "ensemble": "haar"}),
        (fsc.estimate_energy, {"target": 1e-4, "repetitions": 1}),
        (fsc.estimate_energy, {"shots": 10**8, "rdm_order": 4}),
        (fsc.estimate_energy, {"shots": 10**8, "mitigation": "zne"}),
        (fsc.estimate_energy, {"calibration_shots": 10**8, "ensemble": "spin"}),
        (fsc.plan, {}),
        (fsc.plan, {"ensemble": "clifford", "mitigation": "per-term"}),
        (fsc.optimize_orbitals, {"shots": 10**7}),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_every_entry_point_keeps_the_limit(monkeypatch, function, options):
    mol = molecule("h2", basis="6-31g", active=(2, 2))
    assert circuits_of_the_first_round(monkeypatch, function, mol, state="hf", **options) <= LIMIT


def test_collect_keeps_the_limit(monkeypatch):
    state = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(2)))
    assert circuits_of_the_first_round(monkeypatch, fsc.collect, state, shots=10**6) <= LIMIT


SCRIPT = """
    import os, pickle, random, signal, sys, types
    from pathlib import Path
    from qiskit_aer.primitives import SamplerV2
    import fermion_shadow_chem as fsc

    folder, fatal = Path(sys.argv[1]), int(sys.argv[2])

    class Remote:
        '''Its jobs are files. Each is charged for when it is sent, and a tenth fail.'''
        awaited = 0

        def run(self, circuits, shots):
            name = str(len(list(folder.glob("*.job"))))
            fails = random.Random(name).random() < 0.1
            result = None if fails else SamplerV2().run(circuits, shots=shots).result()
            (folder / f"{name}.job").write_bytes(pickle.dumps(result))
            with open(folder / "bill", "a") as bill:
                print(0 if fails else len(circuits), file=bill)
            return self.retrieve_job(name)

        def retrieve_job(self, name):
            stored = pickle.loads((folder / f"{name}.job").read_bytes())

            def result():
                self.awaited += 1
                if self.awaited == fatal:
                    os.kill(os.getpid(), signal.SIGKILL)
                return stored or 1 / 0

            status = "DONE" if stored else "ERROR"
            return types.SimpleNamespace(job_id=lambda: name, result=result, status=lambda: status)

    options = dict(state="compact", settings=200, shots=10**5, batch_size=5, seed=1)
    result = fsc.estimate_energy("h2", sampler=Remote(), out=folder / "run.h5", **options)
"""


@pytest.mark.slow
def test_a_script_that_is_killed_while_jobs_are_queued_pays_once(tmp_path):
    for fatal in (3, 20, 0):
        command = [sys.executable, "-c", textwrap.dedent(SCRIPT), os.fspath(tmp_path), str(fatal)]
        assert subprocess.run(command).returncode == (-signal.SIGKILL if fatal else 0)
    result, bill = fsc.analyze(tmp_path / "run.h5"), np.loadtxt(tmp_path / "bill")
    print(f"{len(bill)} jobs, {np.sum(bill == 0)} failed, {bill.sum()} circuits")
    assert np.any(bill == 0) and 500 * bill.sum() == result.shots + result.calibration_shots
    assert sigmas(result.energy, result.fci_energy) < 4
