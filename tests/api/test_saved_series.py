"""Scans and orbital rounds on a sampler save every shot, resume, and share one cap."""

import pytest
from cases import molecule
from services import IBM, scheduled_seconds

import fermion_shadow_chem as fsc

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning"),
]
SMALL = {"state": "compact", "settings": 60, "shots": 30_000, "rdm_share": 0, "batch_size": 36}
H2 = molecule("h2", basis="6-31g", active=(2, 2))
CURVE = "H 0 0 0; H 0 0 {r}", [0.7, 1.0, 1.4]


class Killed(BaseException):
    pass


def killed_at(job):
    """States of jobs, of which this one kills the process that first asks for it."""
    alive = [True]

    def states(number):
        if number == job and alive:
            alive.clear()
            raise Killed

    return states


def used(service):
    return sum(2 + scheduled_seconds(service.backend(), *job) for job in service.jobs)


def test_a_killed_scan_sends_only_what_is_missing(tmp_path):
    service, out = IBM(tmp_path / "ibm", killed_at(3)), tmp_path / "scan"
    with pytest.raises(Killed):
        fsc.scan(*CURVE, sampler=service.backend(), out=out, **SMALL)
    assert service.count == 4
    resumed = fsc.scan(*CURVE, sampler=service.backend(), out=out, overwrite=True, **SMALL)
    other = IBM(tmp_path / "other")
    whole = fsc.scan(*CURVE, sampler=other.backend(), seed=resumed.seed, **SMALL)
    assert resumed.to_dict() == whole.to_dict() and service.count == other.count == 6
    assert fsc.analyze(out / "point-002.h5").energy == whole.points[1].energy
    fsc.scan(*CURVE, sampler=service.backend(), out=out, **SMALL)
    for change in ({"seed": resumed.seed + 1}, {"shots": 6000}):
        with pytest.raises(fsc.RunFileError, match="left as it is"):
            fsc.scan(*CURVE, sampler=service.backend(), out=out, **SMALL | change)
    assert service.count == 6


def test_overwrite_replaces_a_finished_scan_and_nothing_else(tmp_path):
    (tmp_path / "notes.h5").write_text("mine")
    fsc.scan(*CURVE, out=tmp_path, shots=2000, seed=1)
    again = fsc.scan(CURVE[0], [0.8], out=tmp_path, shots=3000, overwrite=True)
    assert again.seed != 1 and fsc.analyze(tmp_path / "point-001.h5").shots == 3000
    assert sorted(path.name for path in tmp_path.glob("*.h5")) == ["notes.h5", "point-001.h5"]


def test_a_cancelled_job_ends_the_scan(tmp_path):
    service = IBM(tmp_path, {2: {"status": "Cancelled"}}.get)
    curve = fsc.scan(*CURVE, sampler=service.backend(), seed=1, **SMALL)
    assert curve.points[0].error is None and "was cancelled" in curve.points[1].error
    assert service.count == 4


@pytest.mark.slow
def test_one_cap_holds_for_all_points(tmp_path):
    service = IBM(tmp_path)
    options = {"sampler": service.backend(), "seed": 1}
    with pytest.raises(fsc.TooLargeError, match="scan of 3 points needs 4"):
        fsc.scan(*CURVE, max_device_seconds=30, **SMALL | options)
    assert not service.count
    curve = fsc.scan(*CURVE, state="compact", target=1e-4, max_device_seconds=30, **options)
    assert all(point.error is None for point in curve.points) and 27 < used(service) <= 30


def test_killed_orbital_rounds_send_only_what_is_missing(tmp_path):
    options = SMALL | {"max_rounds": 3, "seed": 1}
    service, other = IBM(tmp_path / "ibm", killed_at(3)), IBM(tmp_path / "other")
    with pytest.raises(Killed):
        fsc.optimize_orbitals(H2, sampler=service.backend(), out=tmp_path / "run.h5", **options)
    assert fsc.status(tmp_path / "run.rounds" / "round-001.h5").finished
    del options["seed"]
    resumed = fsc.optimize_orbitals(
        H2, sampler=service.backend(), out=tmp_path / "run.h5", **options
    )
    whole = fsc.optimize_orbitals(H2, sampler=other.backend(), seed=1, **options)
    assert service.count == other.count >= 6 and resumed.energy.value == pytest.approx(
        whole.energy.value, abs=1e-9
    )


def test_orbital_rounds_leave_the_final_measurement_its_time(tmp_path):
    service = IBM(tmp_path)
    options = SMALL | {"sampler": service.backend(), "seed": 1}
    with pytest.raises(fsc.TooLargeError, match="left for it"):
        fsc.optimize_orbitals(H2, max_device_seconds=20, **options)
    assert not service.count
    with pytest.warns(fsc.ShadowWarning, match="ended after round 1"):
        result = fsc.optimize_orbitals(H2, max_device_seconds=30, **options)
    assert result.shots == 30_000 and used(service) <= 30 and not result.optimization.converged
