"""A plan gives the cost of the run that follows, and sends nothing to a service."""

import json

import cirq
import pytest
from cases import molecule
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_ibm_runtime import fake_provider
from services import IBM, IonQ, scheduled_seconds

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli import main
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import prepare

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning"),
]
H2 = molecule("h2")
FIT = {"state": "compact", "mitigation": "pure-state", "seed": 1}
QUICK = FIT | {"noise": "device:0.003", "pilot_shots": 25_000}


def sized(quote):
    return {name: getattr(quote, name) for name in ("shots", "calibration_shots", "repetitions")}


@pytest.mark.parametrize(
    ("fake", "name", "mitigation"),
    [
        ("FakeManilaV2", "h2", "zne"),
        pytest.param("FakeTorino", "h4", "pure-state", marks=pytest.mark.slow),
        pytest.param("FakeSherbrooke", "h4", "zne", marks=pytest.mark.slow),
    ],
)
def test_device_seconds_are_those_of_the_scheduled_circuits(fake, name, mitigation):
    backend = getattr(fake_provider, fake)()
    options = Options(state="compact", mitigation=mitigation, sampler=backend, seed=1)
    experiment = prepare(molecule(name), options)
    device, draw = experiment.measurement.backend, experiment.measurement.protocol.draw
    chunks = experiment.budget.chunks(100)
    exact = sum(scheduled_seconds(backend, device.circuits(draw(c)), c.repetitions) for c in chunks)
    seconds = device.costs(draw).cost(chunks).device_seconds
    print(f"{fake}: {seconds:.2f} s against {exact:.2f} s")
    assert seconds == pytest.approx(exact, rel=0.03)


def test_ionq_gets_no_job_and_the_plan_says_what_took_its_place(monkeypatch):
    for calibrated, model in [(True, "device:0.004"), (False, "device:0.005 (a guess")]:
        service = IonQ(monkeypatch, calibrated=calibrated)
        found = fsc.plan(H2, sampler=service.sampler(), pilot_shots=25_000, **FIT)
        assert not service.posted and model in " ".join(found.notes)
        assert found.jobs == found.circuits and (found.device_seconds is not None) == calibrated
    assert "unknown device time" in " ".join(str(found).split())


def test_no_sampler_of_the_users_own_gets_a_job():
    class Cloud(cirq.Simulator):
        def run_sweep_iter(self, *_, **__):
            pytest.fail("A circuit was sent.")

    class Backend(GenericBackendV2):
        def run(self, *_, **__):
            pytest.fail("A circuit was sent.")

    for sampler in (Cloud(), Backend(4, noise_info=False)):
        found = fsc.plan(H2, sampler=sampler, seconds_per_shot=0.01, **QUICK)
        assert "your noise" in found.notes[0]
        assert found.device_seconds == pytest.approx(0.01 * found.cost.shots)


def test_what_the_time_buys_fits_the_cap_and_uses_it(tmp_path):
    service = IBM(tmp_path / "ibm")
    options = {"sampler": service.backend(), "max_device_seconds": 60}
    found = fsc.plan(H2, target=[1e-3, 1e-5], prices={"minute": 96}, **QUICK | options)
    assert not service.count and [quote.target for quote in found.quotes] == [1e-3, 1e-5]
    assert found.quotes[0].shots == found.shots < found.quotes[1].shots
    assert found.cost.price == pytest.approx(1.6 * found.device_seconds)
    out = tmp_path / "run.h5"
    sent = fsc.submit(H2, out=out, **FIT | options | sized(found.affordable) | {"seed": 2})
    assert 55 < sent.device_seconds <= 60 and len(sent.jobs) == found.affordable.cost.jobs
    assert sent.device_seconds == pytest.approx(found.affordable.cost.device_seconds, rel=0.02)
    assert fsc.retrieve(out, sampler=service.backend()).wavefunction.energy < H2.fci_energy + 1e-3
    with pytest.warns(fsc.ShadowWarning, match="buy no result"):
        assert fsc.plan(H2, **QUICK | options | {"max_device_seconds": 1}).affordable is None


def test_a_scan_and_orbital_rounds_cost_what_they_then_take(capsys):
    words = "--noise readout:0.02 --pilot-shots 2e4 --seed 1 --seconds-per-shot 1 --json"
    with pytest.raises(SystemExit):
        main(["plan", "H 0 0 0; H 0 0 {r}", "--values", "0.6:1.4:0.2", *words.split()])
    found = json.loads(capsys.readouterr().out)
    assert found["device_seconds"] == pytest.approx(
        5 * (found["shots"] + found["calibration_shots"])
    )

    mol, options = (
        molecule("h2", basis="6-31g", active=(2, 2)),
        {"noise": "readout:0.02", "seed": 1},
    )
    plan = fsc.plan(mol, target=5e-4, optimize_orbitals=True, pilot_shots=20_000, **options)
    sizes = {"shots": plan.shots, "calibration_shots": plan.calibration_shots}
    taken = fsc.optimize_orbitals(mol, **options | sizes).optimization.total_shots
    assert plan.cost.shots > 2 * plan.shots and 0.6 < taken / plan.cost.shots < 1.6
