"""``reliable`` means that the error bar holds, and every way to a result says the same."""

import functools
import json

import numpy as np
import pytest
import scipy.stats
from drifting_device import DriftingDevice
from other_device import OtherDevice
from qiskit_ibm_runtime import fake_provider

import fermion_shadow_chem as fsc
from fermion_shadow_chem.chemistry.solvers import scf
from fermion_shadow_chem.cli import main
from fermion_shadow_chem.noise import DeviceNoise

pytestmark = pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning")
METHYLENE = "C 0 0 0; H 0 0.9919 0.4222; H 0 -0.9919 0.4222"
#: None of these is among the molecules of benchmarks/zne_bias.py.
MOLECULES = {
    "HeH+": ("He 0 0 0; H 0 0 0.9", {"charge": 1}),
    "HF (2,2)": ("F 0 0 0; H 0 0 1.4", {"active_orbitals": [2, 5]}),
    "H3+": ("H 0 0 0; H 1 0 0; H 0.4 0.9 0", {"charge": 1}),
    "NH2 (3,3)": ("N 0 0 0; H 0 1 0.8; H 0 -1 0.8", {"multiplicity": 2, "active": (3, 3)}),
    "H4+": ("H 0 0 0; H 0 0 1.1; H 0 0 2.3; H 0 0 3.4", {"charge": 1, "multiplicity": 2}),
    "H2 6-31G": ("H 0 0 0; H 0 0 1", {"basis": "6-31g"}),
    "H5": ("; ".join(f"H 0 0 {1.2 * k}" for k in range(5)), {"multiplicity": 2}),
    "CH2 (6,6)": (METHYLENE, {"multiplicity": 3, "active": (6, 6)}),
}


@functools.cache
def molecule(name):
    source, options = MOLECULES[name]
    return fsc.load_molecule(source, **options)


def fake(name):
    def options(seed):
        backend = getattr(fake_provider, name)()
        backend.set_options(seed_simulator=seed)
        return {"sampler": backend, "shots": 10**6, "settings": 150}

    return options


def simulated(noise, **more):
    return lambda _: {"noise": noise, "shots": 3 * 10**6, **more}


def sampler(kind, p, **more):
    return lambda seed: {"sampler": kind(p, seed), "shots": 10**6, "settings": 200, **more}


DECAYING = DeviceNoise(0.002, t1=30e-6, t2=15e-6, edge_rates={(0, 1): 0.012}, p10=0.03)
#: The molecule, the noise, the options for a seed, and the number of seeds.
PAIRS = [
    ("HeH+", "fake_quito", fake("FakeQuitoV2"), 4),
    ("HeH+", "fake_nairobi", fake("FakeNairobiV2"), 4),
    ("HF (2,2)", "fake_brisbane", fake("FakeBrisbane"), 4),
    ("H3+", "fake_guadalupe", fake("FakeGuadalupeV2"), 2),
    ("NH2 (3,3)", "fake_fez", fake("FakeFez"), 2),
    ("HF (2,2)", "damping and phases", sampler(OtherDevice, 0.01), 8),
    ("NH2 (3,3)", "damping and phases", sampler(OtherDevice, 0.005), 4),
    ("HeH+", "drift and leakage", sampler(DriftingDevice, 0.003, shots=300_000), 8),
    ("H3+", "drift and leakage", sampler(DriftingDevice, 0.003, shots=300_000), 4),
    ("H3+", "fast decay", simulated(DECAYING), 10),
    ("NH2 (3,3)", "device:0.008", simulated("device:0.008"), 10),
    ("H4+", "fast decay", simulated(DECAYING), 6),
    ("H2 6-31G", "uccsd, device:0.001", simulated("device:0.001", state="uccsd"), 6),
    ("H5", "device:0.002", simulated("device:0.002"), 3),
    ("CH2 (6,6)", "device:0.002", simulated("device:0.002", shots=2 * 10**6, settings=300), 2),
]


def scores(name, options, seeds):
    """The runs, and the errors of the reliable ones in error bars."""
    common = {"state": "compact", "mitigation": "zne", "rdm_share": 0}
    runs = [fsc.estimate_energy(molecule(name), seed=s, **common | options(s)) for s in seeds]
    kept = [run for run in runs if run.reliable]
    return runs, np.array([(r.energy.value - r.state_energy) / r.energy.stderr for r in kept])


@pytest.mark.slow
def test_reliable_runs_of_zne_cover_on_unseen_molecules_and_noise():
    found = {}
    for name, noise, options, seeds in PAIRS:
        runs, found[name, noise] = scores(name, options, range(seeds))
        size, own = runs[0].circuit, found[name, noise]
        print(
            f"{name}, {noise}, {size.state_cz + size.measurement_cz} CZs: {len(own)} of {seeds} "
            f"reliable, error bar {1e3 * runs[0].energy.stderr:.2f} mHa, scores {own.round(1)}",
            flush=True,
        )
    reliable = {pair: own for pair, own in found.items() if len(own)}
    assert len(reliable) >= 12
    assert np.mean(np.abs(np.concatenate(list(reliable.values()))) < 1.96) >= 0.9
    assert not [pair for pair, own in reliable.items() if abs(own.mean()) > 2]


def test_intervals_of_zne_cover():
    runs, found = scores("HeH+", simulated("device:0.01", shots=120_000, settings=120), range(30))
    assert len(found) == len(runs)
    assert np.sum(np.abs(found) < 1.96) >= scipy.stats.binom.ppf(0.001, len(runs), 0.95)
    low, high = scipy.stats.chi2.ppf([0.0005, 0.9995], len(runs))
    assert low < np.sum(found**2) < high


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "active", "p", "shots"),
    [("h2", None, 0.01, 10**6), ("lih", (2, 5), 0.003, 2 * 10**6)]
    + [("h4", None, p, shots) for p, shots in ((0.003, 10**7), (0.01, 10**6))],
)
def test_the_manuals_runs_are_reliable(name, active, p, shots):
    options = {"state": "compact", "noise": f"device:{p}", "shots": shots, "seed": 1}
    result = fsc.estimate_energy(fsc.load_molecule(name, active=active), **options)
    assert result.reliable and (p > 0.003 or result.energy.stderr < 1.6e-3)


@pytest.mark.parametrize(
    "options", [{"noise": "device:0.1", "shots": 10**6}, {"noise": "device:0.003", "target": 1e-4}]
)
def test_a_run_too_deep_or_too_dear_points_to_the_pure_state(options):
    result = fsc.estimate_energy("h2", state="compact", seed=1, **options)
    assert any('mitigation="pure-state"' in text for text in result.warnings)
    assert result.reliable == ("target" in options)


@pytest.mark.slow
def test_a_device_past_the_tested_range_is_not_reliable():
    result = fsc.estimate_energy("h2", state="compact", sampler="fake_lima", shots=10**6, seed=1)
    assert not result.reliable and any("with each CZ" in text for text in result.warnings)


@pytest.mark.parametrize("source", ["noise", "sampler"])
def test_shots_of_zne_without_it_are_not_reliable(tmp_path, source):
    given = {"noise": "device:0.003"} if source == "noise" else {"sampler": OtherDevice()}
    options = {"state": "compact", "shots": 36_000, "settings": 90, "rdm_share": 0, "seed": 1}
    first = fsc.estimate_energy("h2", out=tmp_path / "run.h5", **options, **given)
    again, raw = (fsc.analyze(tmp_path / "run.h5", mitigation=name) for name in (None, "none"))
    assert (again.reliable, again.warnings) == (first.reliable, first.warnings)
    assert not raw.reliable and any("N_α and N_β" in text for text in raw.warnings)


def test_a_short_run_far_from_its_guess_is_not_reliable():
    """With these seeds, the shots miss the rare outcomes and the energy is four error bars off."""
    h2 = fsc.load_molecule("h2")
    for seed in (62, 200, 273, 385):
        short = fsc.estimate_energy(h2, state="hf", shots=3000, settings=60, seed=seed)
        assert not short.reliable and any("far from the guess" in w for w in short.warnings)
    assert fsc.estimate_energy(h2, state="hf", shots=30_000, settings=600, seed=62).reliable


def test_analyze_repeats_the_warnings_of_energy(tmp_path, capsys):
    def warnings_of(*arguments):
        with pytest.raises(SystemExit):
            main([*arguments, "--json"])
        return json.loads(capsys.readouterr().out)["warnings"]

    path, options = str(tmp_path / "run.h5"), ["--active-orbitals", "3,1", "--shots", "5000"]
    first = warnings_of("energy", "lih", *options, "--seed", "1", "--out", path)
    assert "degenerate shell" in "".join(first) and "--orbital-order" in "".join(first)
    assert warnings_of("analyze", path) == first


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("energy --active 10,10 --nevpt2", "limited to 6"),
        ("energy --frozen-core --state hf --excitations 2", "limited to 6"),
        ("scan --active 10,10 --nevpt2", "limited to 6"),
        ("energy --active 4,4 --state compact --nevpt2", "needs the spin ensemble"),
        ("energy --active 4,4 --state compact --qubits 0,1,2", "must list 8 qubits"),
        ("energy --active 10,12 --state uccsd --mitigation zne", "limited to 10 orbitals"),
        ("plan --active 10,10 --state compact", "compact circuit is limited"),
        ("energy --active 4,4 --mitigation zne", "state vector has none"),
        ("energy --active 4,4 --state compact --settings 20", "circuits"),
        ("energy --active 4,4 --state compact --estimator plain", "'best' only"),
        ("energy --active 4,4 --state missing.qasm", "is none"),
        ("energy --active 4,4 --ensemble haar --rdm-share 0.2", "apply to the tailored"),
        ("energy --active 4,4 --settings 100 --repetitions 100", "not both"),
    ],
)
def test_refusals_come_before_hartree_fock(monkeypatch, capsys, tmp_path, command, cause):
    monkeypatch.setattr(scf, "_hartree_fock", lambda _: pytest.fail("Hartree–Fock ran."))
    (tmp_path / "n2.xyz").write_text("2\n\nN 0 0 0\nN 0 0 1.1\n" * (1 + command.startswith("scan")))
    name, *options = command.split()
    with pytest.raises(SystemExit) as end:
        main([name, str(tmp_path / "n2.xyz"), "--basis", "6-31g", *options])
    assert end.value.code == 2 and cause in capsys.readouterr().err
