"""A run says what it will cost, and keeps to max_device_seconds whatever happens."""

import re

import cirq
import pytest
from cases import molecule, sigmas
from services import IBM, IonQ, scheduled_seconds

import fermion_shadow_chem as fsc
from fermion_shadow_chem.backends.jobs import queue

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning"),
]
SMALL = {"state": "compact", "settings": 60, "shots": 12_000, "rdm_share": 0, "seed": 1}
PASSING = {"status": "Failed", "reason": "Temporary Internal Error"}
H2 = molecule("h2")


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(queue, "_LONGEST_PAUSE", 0)


def used(service):
    """With IBM's two seconds for loading a job."""
    return sum(2 + scheduled_seconds(service.backend(), *job) for job in service.jobs)


def test_the_cost_comes_first_and_is_that_of_what_is_sent(tmp_path, capsys):
    service, prices = IBM(tmp_path), {"minute": 60, "circuit": 0.5, "shot": 0.001}
    fsc.estimate_energy(H2, sampler=service.backend(), batch_size=30, prices=prices, **SMALL)
    line = capsys.readouterr().err.partition(": ")[2].replace(",", "")
    jobs, circuits, shots, gates, two, seconds, price = map(float, re.findall(r"\d+\.?\d*", line))
    sent = [circuit for batch, _ in service.jobs for circuit in batch]
    assert (jobs, circuits, shots) == (service.count, len(sent), 200 * len(sent))
    assert gates == pytest.approx(sum(c.size() - 4 for c in sent), rel=0.1)
    assert two == pytest.approx(sum(c.count_ops().get("cx", 0) for c in sent), rel=0.1)
    assert seconds == pytest.approx(used(service), rel=0.02)
    assert price == pytest.approx(seconds + circuits / 2 + shots / 1000, abs=0.06)


def test_ionqs_time_comes_from_its_characterization(monkeypatch, tmp_path):
    service, times = IonQ(monkeypatch), IonQ.TIMING
    found = fsc.submit(H2, sampler=service.sampler(), out=tmp_path / "run.h5", **SMALL)
    gates = [gate["gate"] for body in service.posted for gate in body["input"]["circuit"]]
    shot = sum(times["2q" if gate == "zz" else "1q"] for gate in gates)
    assert found.device_seconds == pytest.approx(200 * (shot + 72 * 2.5e-4))


def test_a_run_that_cannot_fit_sends_nothing_and_leaves_no_file(tmp_path):
    service = IBM(tmp_path / "ibm")
    for call in (fsc.estimate_energy, fsc.submit):
        with pytest.raises(fsc.TooLargeError, match=r"needs 5\.\d s.*max_device_seconds is 5"):
            call(H2, sampler=service.backend(), max_device_seconds=5, out=tmp_path / "r", **SMALL)
    assert not service.count and not (tmp_path / "r").exists()


def test_the_cap_counts_failed_jobs_and_earlier_calls(tmp_path):
    service = IBM(tmp_path / "ibm", lambda number: PASSING if number < 2 else None)
    options = SMALL | {"sampler": service.backend(), "out": tmp_path / "run.h5"}
    with pytest.raises(fsc.SamplerError, match="would pass max_device_seconds"):
        fsc.estimate_energy(H2, max_device_seconds=14, **options)
    with pytest.raises(fsc.TooLargeError, match="rest of the run"):
        fsc.estimate_energy(H2, max_device_seconds=14, **options)
    assert service.count == 2 and used(service) <= 14
    fsc.estimate_energy(H2, max_device_seconds=20, **options)
    assert fsc.status(options["out"]).device_seconds == pytest.approx(used(service), rel=0.02)


def test_the_time_that_the_service_bills_replaces_the_estimate(tmp_path):
    service = IBM(tmp_path / "ibm", billed=9)
    fsc.estimate_energy(H2, sampler=service.backend(), out=tmp_path / "run.h5", **SMALL)
    assert fsc.status(tmp_path / "run.h5").device_seconds == 9


@pytest.mark.parametrize(
    "trouble",
    [
        "killed",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("none", "failure in the last round")
        ),
    ],
)
def test_a_target_out_of_reach_stops_at_the_cap(tmp_path, trouble):
    def states(number):
        if number == 1 and trouble == "killed" and not kills:
            kills.append(number)
            raise KeyboardInterrupt
        return PASSING if number == 1 and "failure" in trouble else None

    service, kills = IBM(tmp_path / "ibm", states), []
    options = {"state": "compact", "mitigation": "pure-state", "target": 4e-6, "seed": 1}
    options |= {"sampler": service.backend(), "max_device_seconds": 40, "out": tmp_path / "run.h5"}
    if trouble == "killed":
        with pytest.raises(KeyboardInterrupt):
            fsc.estimate_energy(H2, **options)
    with pytest.warns(fsc.ShadowWarning, match="short of its target at max_device_seconds"):
        result = fsc.estimate_energy(H2, **options)
    assert service.count == 2 and 39 < used(service) <= 40
    returned = service.jobs[: 1 if "failure" in trouble else 2]
    assert result.shots + result.calibration_shots == sum(len(c) * n for c, n in returned)
    assert sigmas(result.energy, result.fci_energy) < 4
    assert fsc.analyze(options["out"]).energy == result.energy


def test_an_unknown_time_is_said_and_a_rate_takes_its_place(capsys):
    options = {"state": "hf", "settings": 40, "shots": 4000, "sampler": cirq.Simulator(seed=1)}
    with pytest.raises(fsc.InputError, match="Give seconds_per_shot"):
        fsc.estimate_energy(H2, max_device_seconds=100, **options)
    with pytest.raises(fsc.TooLargeError, match=r"needs 80\.0 s"):
        fsc.estimate_energy(H2, max_device_seconds=79, seconds_per_shot=0.01, **options)
    fsc.estimate_energy(H2, **options)
    assert "8,000 shots" in (said := capsys.readouterr().err) and "unknown device time" in said


@pytest.mark.parametrize(
    "options",
    [
        {"max_device_seconds": 0},
        {"max_device_seconds": float("nan")},
        {"max_device_seconds": 10, "sampler": None},
        {"seconds_per_shot": "fast"},
        {"prices": {"hour": 1}},
        {"prices": {"shot": -1}},
        {"prices": 3},
    ],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(fsc.InputError, match=next(iter(options))[:5]):
        fsc.estimate_energy(H2, **{"state": "hf", "sampler": cirq.Simulator(), **options})
