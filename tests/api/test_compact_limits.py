"""``max_cz`` and ``tolerance`` reach the compact state from every function and command."""

import json

import pytest
from click.testing import CliRunner

import fermion_shadow_chem as fsc
from fermion_shadow_chem.cli.program import shadowchem

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning"),
]
RUN = {"state": "compact", "shots": 4000, "seed": 1}


@pytest.fixture(scope="module")
def lih():
    return fsc.load_molecule("lih", active=(2, 5))


def test_the_limit_holds_and_the_last_rotation_is_still_merged(lih):
    free = fsc.estimate_energy(lih, **RUN).circuit
    with pytest.warns(fsc.ShadowWarning, match="max_cz=5"):
        short = fsc.estimate_energy(lih, max_cz=5, **RUN).circuit
    assert 0 < short.state_cz <= 5 < free.state_cz
    assert short.measurement_cz <= 2 * 5 * 4
    assert short.distance_from_fci > 1e-3 > free.distance_from_fci


def test_a_wide_tolerance_gives_a_shorter_circuit(lih):
    circuit = fsc.estimate_energy(lih, tolerance=0.01, **RUN).circuit
    assert circuit.state_cz <= 5
    assert 1e-3 < circuit.distance_from_fci < 0.01


def test_plan_and_scan_take_them():
    asked = {"state": "compact", "max_cz": 0, "seed": 1}
    assert fsc.plan("h2", pilot_shots=4000, **asked).circuit.state_cz == 0
    curve = fsc.scan(["H 0 0 0; H 0 0 0.7", "H 0 0 0; H 0 0 0.9"], shots=4000, **asked)
    assert [p.state_energy for p in curve.points] == pytest.approx(
        [p.hf_energy for p in curve.points]
    )


def test_an_export_takes_the_flags(tmp_path):
    def most_gates(*flags):
        words = ["export", "h2", "--state", "compact", "--seed", "1", "--json", "--overwrite"]
        words += ["--shots", "1000", "--out", str(tmp_path), *flags]
        return json.loads(CliRunner().invoke(shadowchem, words).stdout)["max_two_qubit_gates"]

    assert max(most_gates("--max-cz", "0"), most_gates("--tolerance", "0.1")) < most_gates()


def test_they_are_part_of_a_saved_run(tmp_path):
    run = RUN | {"out": tmp_path / "run.h5"}
    first = fsc.estimate_energy("h2", **run)
    assert fsc.estimate_energy("h2", tolerance=1e-3, **run).energy == first.energy
    for name, value in (("max_cz", 0), ("tolerance", 0.1)):
        with pytest.raises(fsc.RunFileError, match=rf"{name} \(not given against {value}\)"):
            fsc.estimate_energy("h2", **{name: value}, **run)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "hf", "max_cz": 0}, "compact only"),
        ({"tolerance": 0.01}, "compact only"),
        ({"state": "compact", "max_cz": -1}, "max_cz must be"),
        ({"state": "compact", "tolerance": 0}, "tolerance must be"),
    ],
)
def test_misuse_is_refused(options, message):
    with pytest.raises(fsc.InputError, match=message):
        fsc.estimate_energy("h2", **options)
