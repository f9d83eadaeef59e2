"""Whole runs on Qiskit's simulators and fake back ends, and on a mock of IBM's service."""

import json
import re
from copy import deepcopy
from types import SimpleNamespace

import cirq
import h5py
import numpy as np
import pytest
from cases import molecule, sigmas
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.executor.executor import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import fermion_shadow_chem as fsc
from fermion_shadow_chem.backends.jobs import queue
from fermion_shadow_chem.backends.qiskit.samplers import processor_of
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import prepare

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning"),
]
H3 = molecule("H 0 0 0; H 0 0 1; H 0 0 2.1", charge=1)
SMALL = {"state": "compact", "settings": 64, "shots": 12_800, "seed": 1}


def grid():
    gates = ["rz", "sx", "x", "cz"]
    return GenericBackendV2(6, gates, coupling_map=CouplingMap.from_grid(2, 3), seed=1)


def numbered(*qubits):
    return [cirq.LineQubit(qubit) for qubit in qubits]


@pytest.mark.parametrize(
    ("sampler", "options"),
    [
        ("fake_manila", SMALL | {"qubits": numbered(4, 3, 2, 1)}),
        (StatevectorSampler(seed=1), SMALL),
        (AerSampler(seed=1), {"state": "uccsd", "settings": 40, "shots": 8000, "seed": 1}),
    ],
    ids=["fake", "statevector", "calibration"],
)
def test_h2(sampler, options):
    result = fsc.estimate_energy(molecule("h2"), sampler=sampler, **options)
    assert sigmas(result.energy, result.fci_energy) < 4 and result.energy.stderr < 0.02
    if sampler == "fake_manila":
        assert sigmas(result.unmitigated_energy, result.fci_energy) > 4


@pytest.mark.parametrize(
    ("make", "options", "pairs"),
    [
        (FakeManilaV2, {}, 3),
        (grid, {}, 3),
        (grid, {"layout": "line"}, 3),
        (grid, {"qubits": numbered(1, 2, 4, 5)}, 3),
        (grid, {"qubits": numbered(0, 1, 2, 5)}, 3),
        (FakeManilaV2, {"state": "hf", "ensemble": "clifford", "mitigation": "per-term"}, 3),
    ],
)
def test_all_circuits_are_native_and_share_one_layout(make, options, pairs):
    device = make()
    experiment = prepare(molecule("h2"), Options(sampler=device, **SMALL | options))
    backend, protocol = experiment.measurement.backend, experiment.measurement.protocol
    coupled, measured = set(), set()
    for chunk in {chunk.stream: chunk for chunk in experiment.budget.chunks(8)[::-1]}.values():
        for circuit in backend.circuits(protocol.draw(chunk)):
            steps = [(s.name, tuple(circuit.find_bit(q).index for q in s.qubits)) for s in circuit]
            gates = {step for step in steps if step[0] != "barrier"}
            assert all(device.target.instruction_supported(*step) for step in gates)
            coupled |= {frozenset(qubits) for _, qubits in gates if len(qubits) == 2}
            measured.add(tuple(qubits[0] for name, qubits in steps if name == "measure"))
    assert measured == {backend.layout} and len(coupled) == pairs
    if "qubits" in options:
        assert set(backend.layout) == {qubit.x for qubit in options["qubits"]}
    # The qubits that the result names can be given to another run.
    named = [int(word) for word in re.findall(r"(\d+)(?:,| of)", backend.notes()[0])]
    again = Options(sampler=device, **SMALL | options | {"qubits": named})
    assert prepare(molecule("h2"), again).measurement.backend.layout == backend.layout


def test_the_qubit_that_dephases_fastest_is_the_control():
    assert [round(1e6 * q.t2) for q in FakeManilaV2().target.qubit_properties[1:4]] == [79, 25, 54]
    processor = processor_of(FakeManilaV2(), folded=True)
    assert [processor.coupling(2, other)[1] for other in (1, 3)] == [False, False]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"molecule": H3, "sampler": "fake_guadalupe", "layout": "ladder", "settings": 200},
            "No ladder of 6 working qubits was found on fake_guadalupe",
        ),
        ({"qubits": numbered(0, 1, 3, 4)}, "between the qubits [13] and [13]"),
        ({"qubits": cirq.GridQubit.rect(1, 4)}, "numbers of its physical qubits"),
        ({"noise": "readout:0.01"}, "its own noise"),
        ({"gateset": "sqrt-iswap"}, "its own gates"),
        ({"state": "fci"}, "no gates"),
        ({"molecule": "h4", "state": "hf", "settings": 500}, "No line of 8"),
        ({"sampler": FakeManilaV2}, r"Write FakeManilaV2\(\)"),
        ({"sampler": StatevectorEstimator()}, "no bits"),
        ({"sampler": 3}, "must be a cirq.Sampler, or a Qiskit"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(fsc.InputError, match=cause):
        fsc.estimate_energy(**{"molecule": "h2", "sampler": "fake_manila", **SMALL, **options})


class Killed(BaseException):
    pass


class Service:
    """IBM's, as far as its client calls it. Noiseless Aer runs a job when it is first awaited."""

    is_local = False

    def __init__(self, failing=(), killed_at=None):
        self.failing, self.killed_at, self.jobs, self.ran = failing, killed_at, [], []

    def backend(self):
        fake = FakeManilaV2()
        fake.properties()
        client = SimpleNamespace(backend_properties=lambda *_, **__: deepcopy(fake._props_dict))
        return IBMBackend(fake.configuration(), self, client)

    def _run(self, inputs, **_):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[inputs["schema_version"]]
        program, _ = converter.decoder(converter.model.model_validate(inputs))
        self.jobs.append(program)
        return self.job(f"job-{len(self.jobs) - 1}")

    def job(self, job_id):
        number = int(job_id.removeprefix("job-"))
        return SimpleNamespace(
            job_id=lambda: job_id,
            status=lambda: "ERROR" if number in self.failing else "DONE",
            result=lambda: self._result(number),
        )

    def _result(self, number):
        if number == self.killed_at:
            self.killed_at = None
            raise Killed
        if number in self.failing:
            raise RuntimeError("the job failed")
        program = self.jobs[number]
        circuits = [item.circuit for item in program.items]
        self.ran += circuits
        return AerSampler(seed=number + 1).run(circuits, shots=program.shots).result()


def test_a_killed_run_collects_its_jobs_and_keeps_its_qubits(tmp_path, monkeypatch):
    monkeypatch.setattr(queue, "_LONGEST_PAUSE", 0)
    service, path = Service(failing=(1, 6), killed_at=4), tmp_path / "run.h5"
    options = SMALL | {"batch_size": 7, "out": path}
    with pytest.raises(Killed):
        fsc.estimate_energy("h2", sampler=service.backend(), **options)
    queued = len(service.jobs)
    assert queued > 10 and b"job-9" in path.read_bytes()
    with pytest.raises(fsc.RunFileError, match="of fake_manila, and can go on only there"):
        fsc.estimate_energy("h2", sampler="fake_athens", **options)

    recalibrated = service.backend()
    worse = InstructionProperties(error=0.4)
    recalibrated.target.update_instruction_properties("measure", (0,), worse)
    fresh = prepare(molecule("h2"), Options(sampler=recalibrated, **SMALL)).measurement.backend
    result = fsc.estimate_energy("h2", sampler=recalibrated, **options)

    assert sigmas(result.energy, result.fci_energy) < 4
    assert 200 * len(service.ran) == result.shots + result.calibration_shots
    with h5py.File(path) as file:
        header = json.loads(file["header"][()])
    layouts = {tuple(c.find_bit(step.qubits[0]).index for step in c[-4:]) for c in service.ran}
    assert layouts == {tuple(header["device"]["qubits"])} != {fresh.layout}
    assert sorted(header["jobs"]) == sorted(
        f"job-{number}" for number in range(len(service.jobs)) if number not in service.failing
    )
    assert fsc.analyze(path).energy == result.energy


def test_a_plan_sends_nothing_to_a_processor():
    service, options = Service(), {"state": "compact", "pilot_shots": 20_000, "repetitions": 320}
    plan = fsc.plan("h2", sampler=service.backend(), target=5e-3, seed=1, **options)
    assert not service.jobs and "a simulation of fake_manila" in plan.notes[0]
    fake = fsc.plan("h2", sampler="fake_manila", target=5e-3, seed=1, **options)
    assert (plan.shots, plan.circuits, plan.circuit) == (fake.shots, fake.circuits, fake.circuit)


def test_a_run_is_one_job_by_default():
    service = Service()
    fsc.estimate_energy("h2", sampler=service.backend(), **SMALL)
    assert len(service.jobs) == 1


@pytest.mark.slow
def test_error_bars_hold_with_a_seeded_statevector_sampler():
    """With its one seed for every circuit, the circuits' errors would add up coherently.

    Outcomes with a chance of 1 % carry the variance, and the tolerance needs normal errors. So the
    shots must hold a hundred of them.
    """
    options = {"state": "hf", "mitigation": "none", "settings": 60, "shots": 30_000, "rdm_share": 0}
    results = [
        fsc.estimate_energy(molecule("h2"), sampler=StatevectorSampler(seed=s), seed=s, **options)
        for s in range(20)
    ]
    assert np.mean([sigmas(r.energy, r.state_energy) ** 2 for r in results]) < 1 + 4 * 0.1**0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "name", "active", "error_bar"),
    [
        ("fake_manila", "h2", None, 2.5e-3),
        ("fake_torino", "h2", None, 1.6e-3),
        ("fake_torino", "lih", (2, 3), 1.6e-3),
    ],
)
def test_one_call_reaches_fci(sampler, name, active, error_bar):
    mol = molecule(name, active=active)
    result = fsc.estimate_energy(mol, state="compact", sampler=sampler, shots=10**6, seed=1)
    assert result.reliable and result.energy.stderr <= error_bar
    # On Heron the claim is a bias within chemical accuracy; it can exceed the error bar.
    bias = 1.6e-3 * (sampler == "fake_torino")
    assert abs(result.energy.value - result.fci_energy) < bias + 3 * result.energy.stderr
    assert sigmas(result.unmitigated_energy, result.fci_energy) > 20


@pytest.mark.slow
@pytest.mark.parametrize("method", [{"mitigation": "per-term"}, {"ensemble": "clifford"}], ids=str)
def test_a_noisy_preparation_without_zne_is_not_reliable(method):
    options = {"state": "uccsd", "settings": 300, "seed": 1, **method}
    result = fsc.estimate_energy(molecule("h2"), sampler="fake_manila", **options)
    assert sigmas(result.energy, result.fci_energy) > 4 and not result.reliable
    assert any("biased" in warning or "biases" in warning for warning in result.warnings)
