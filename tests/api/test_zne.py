"""Zero-noise extrapolation, from end to end."""

import json

import cirq
import h5py
import numpy as np
import openfermion as of
import pytest
import qiskit.qasm2
import scipy.stats
from other_device import OtherDevice
from qiskit.quantum_info import Statevector

import fermion_shadow_chem as fsc

pytestmark = pytest.mark.filterwarnings("ignore::fermion_shadow_chem.ShadowWarning")
ACCURACY = 1.6e-3
FEW = {"shots": 360_000, "settings": 90, "rdm_share": 0}


@pytest.fixture(scope="module")
def h2():
    return fsc.load_molecule("h2")


@pytest.fixture(scope="module")
def noisy(h2):
    return fsc.estimate_energy(h2, state="compact", noise="device:0.003", shots=10**6, seed=1)


def score(estimate, truth):
    return (estimate.value - truth) / estimate.stderr


def circuit_energy(molecule, circuit):
    """By Cirq and OpenFermion, for a circuit whose sorted qubits are in blocked order."""
    operator = of.reorder(of.get_fermion_operator(molecule.hamiltonian), of.up_then_down)
    vector = circuit.final_state_vector(dtype=np.complex128)
    return of.expectation(of.get_sparse_operator(operator), vector).real


def circuit_rdm(circuit):
    vector = circuit.final_state_vector(dtype=np.complex128)
    n = len(circuit.all_qubits())
    modes = [
        of.get_sparse_operator(of.FermionOperator(f"{of.up_then_down(p, n)}"), n) for p in range(n)
    ]
    once = np.array([a @ vector for a in modes])
    twice = np.array([[a @ state for state in once] for a in modes])
    return of.InteractionRDM(once.conj() @ once.T, np.einsum("qpx,rsx->pqrs", twice.conj(), twice))


def test_h2_reaches_chemical_accuracy(noisy):
    assert (noisy.mitigation, noisy.reliable, noisy.warnings) == ("zne", True, ())
    assert noisy.energy.stderr < ACCURACY and abs(score(noisy.energy, noisy.fci_energy)) < 4
    assert noisy.unmitigated_energy.value > noisy.hf_energy
    assert noisy.calibration_shots <= noisy.shots / 5 and noisy.settings <= 2000


def test_the_result_shows_its_circuit_and_its_extrapolation(noisy):
    data = json.loads(json.dumps(noisy.to_dict()))
    assert data["circuit"]["measurement_cz"] == 4 and 0 < data["circuit"]["state_cz"] <= 4
    assert abs(data["circuit"]["distance_from_fci"]) < 1e-3
    points = data["extrapolation"]
    assert points["scales"] == [1, 3, 5] and 0 < points["bias_allowance"] < noisy.energy.stderr
    assert np.all(np.diff([noisy.energy.value, *(e["value"] for e in points["energies"])]) > 0)
    assert np.all(np.diff([1, *(kept["value"] for kept in points["acceptance"])]) < 0)
    assert "shots kept" in repr(noisy)
    ax = fsc.plotting.plot_extrapolation(noisy)
    drawn = ax.containers[0].lines[0].get_ydata()
    energies = np.array([e["value"] for e in points["energies"]])
    np.testing.assert_allclose(drawn, 1e3 * (energies - noisy.fci_energy))


def test_the_rdms_and_properties_of_an_open_shell():
    radical = fsc.load_molecule("H 0 0 0; H 0.9 0 0; H 0.3 1.2 0", multiplicity=2)
    options = {"state": "compact", "noise": "device:0.002", "shots": 3 * 10**6, "seed": 2}
    result = fsc.estimate_energy(radical, rdm_share=0.6, **options)
    exact = circuit_rdm(fsc.compact_circuit(radical))
    for rdm, truth in (
        (result.one_rdm, exact.one_body_tensor),
        (result.two_rdm, exact.two_body_tensor),
    ):
        seen = rdm.stderr > 1e-9
        scores = np.abs(rdm.value - truth)[seen] / rdm.stderr[seen]
        assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.6 and rdm.stderr.max() < 0.03
        assert np.abs(rdm.value - truth)[~seen].max() < 1e-9
    assert result.rdm.expectation(radical.hamiltonian).real == pytest.approx(result.energy.value)
    spin_squared = exact.expectation(of.get_interaction_operator(of.s_squared_operator(3))).real
    assert abs(score(result.spin_squared, spin_squared)) < 4


def test_a_complex_state_in_interleaved_order_gives_its_own_rdm(h2):
    a, b, c, d = line = cirq.LineQubit.range(4)
    circuit = cirq.Circuit(cirq.ry(1.0)(a), cirq.X(c), cirq.CX(a, c), cirq.S(a), cirq.X(b))
    circuit += [cirq.CX(c, d), cirq.CX(c, b)]
    vector = circuit.final_state_vector(qubit_order=line, dtype=np.complex128)
    options = {"noise": "device:0.001", "shots": 2 * 10**6, "rdm_share": 0.5, "seed": 3}
    result = fsc.estimate_energy(h2, state=circuit, mitigation="zne", **options)
    hop = of.FermionOperator("0^ 1^ 3 2")
    for operator in (hop, h2.hamiltonian):
        truth = of.expectation(of.get_sparse_operator(operator, 4), vector)
        found = result.expectation(operator)
        assert abs(found.value - truth) < 4 * found.stderr < 0.06
    assert abs(result.expectation(hop).value.imag) > 0.3


def test_wrong_angles_give_their_own_energy(h2):
    circuit = fsc.compact_circuit(h2)
    circuit += cirq.givens(0.3).on(*cirq.GridQubit.rect(1, 2))
    truth = circuit_energy(h2, circuit)
    options = {"spin_order": "blocked", "mitigation": "zne", "noise": "device:0.003", "seed": 4}
    result = fsc.estimate_energy(h2, state=circuit, shots=10**6, **options)
    assert abs(score(result.energy, truth)) < 4 and score(result.energy, h2.fci_energy) > 20


def test_a_sampler_with_other_noise_on_named_qubits(h2):
    device, qubits = OtherDevice(0.01, seed=5), cirq.GridQubit.rect(2, 2, top=4, left=1)
    result = fsc.estimate_energy(h2, state="compact", sampler=device, qubits=qubits, seed=5, **FEW)
    assert result.reliable and abs(score(result.energy, h2.fci_energy)) < 4
    assert score(result.extrapolation.energies[0], h2.fci_energy) > 20
    assert set(device._qubits) == set(qubits) and device.circuits <= 1.2 * FEW["settings"]


@pytest.mark.parametrize("qubits", [cirq.LineQubit.range(3, 9), cirq.GridQubit.rect(1, 6)])
def test_named_qubits_in_a_row_get_the_line(qubits):
    lih, device = fsc.load_molecule("lih", active=(2, 3)), OtherDevice(0.0, readout=0)
    options = {"shots": 90_000, "settings": 90, "rdm_share": 0, "seed": 6}
    result = fsc.estimate_energy(lih, state="compact", sampler=device, qubits=qubits, **options)
    assert abs(score(result.energy, result.state_energy)) < 4 and result.energy.stderr < ACCURACY


class RandomBits(cirq.Sampler):
    """Random bits from every circuit with CZs, and from the others too if ``always``."""

    def __init__(self, always):
        self.always, self.rng = always, np.random.default_rng(0)

    def run_sweep(self, program, params, repetitions=1):
        if len(program) <= 2 and not self.always:
            return cirq.Simulator(seed=0).run_sweep(program, params, repetitions)
        return [cirq.ResultDict(measurements={"m": self.rng.integers(0, 2, (repetitions, 4))})]


@pytest.mark.parametrize(("always", "cause"), [(True, "readout"), (False, "too strong to undo")])
def test_random_bits_give_no_answer_and_the_shots_are_kept(h2, tmp_path, always, cause):
    path = tmp_path / "run.h5"
    with pytest.raises(fsc.NoiseNotInvertibleError, match=cause) as caught:
        fsc.estimate_energy(
            h2, state="compact", sampler=RandomBits(always), out=path, seed=0, **FEW
        )
    kept = fsc.analyze(path, mitigation="none")
    assert kept.shots == FEW["shots"] and kept.energy == caught.value.unmitigated.energy


class Optimising(OtherDevice):
    """A provider whose compiler cancels the folds."""

    def distribution(self, circuit):
        merged = cirq.merge_k_qubit_unitaries(circuit[:-1], k=2)
        return super().distribution(fsc.to_gateset(merged, "cz") + circuit[-1:])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise": "depolarizing:0.05"}, "folding does not scale"),
        ({"noise": "device:0.15", "shots": 3 * 10**6}, "too deep"),
        pytest.param({"sampler": Optimising(0.02), **FEW}, "repeated CZs", marks=pytest.mark.slow),
    ],
)
def test_an_extrapolation_that_cannot_be_trusted_says_so(h2, options, cause):
    result = fsc.estimate_energy(h2, state="compact", seed=7, **options)
    assert not result.reliable and any(cause in text for text in result.warnings)


@pytest.mark.parametrize("ensemble", ["tailored", pytest.param("clifford", marks=pytest.mark.slow)])
@pytest.mark.parametrize("mitigation", ["per-term", "calibration", "none"])
def test_other_mitigations_see_a_noisy_preparation_in_the_shots(h2, ensemble, mitigation):
    """The circuit's own bit flips are a preparation error that no option declares."""
    circuit = fsc.determinant_circuit([0, 1], cirq.LineQubit.range(4))
    circuit += cirq.bit_flip(0.15).on(cirq.LineQubit(0))
    options = {"ensemble": ensemble, "mitigation": mitigation, "seed": 8}
    result = fsc.estimate_energy(h2, state=circuit, shots=10**5, settings=200, **options)
    assert not result.reliable and any("N_α and N_β" in text for text in result.warnings)


def test_a_declared_noisy_preparation_is_never_reliable(h2):
    options = {"noise": "device:0.003", "mitigation": "per-term", "shots": 6000, "settings": 60}
    result = fsc.estimate_energy(h2, state="uccsd", seed=9, **options)
    assert not result.reliable and any("--mitigation zne" in text for text in result.warnings)


def test_a_run_is_stored_as_format_2_and_merges(h2, tmp_path):
    paths = [tmp_path / "a.h5", tmp_path / "b.h5"]
    options = {"state": "compact", "noise": "device:0.003", "shots": 50_000}
    first, second = (fsc.estimate_energy(h2, out=p, seed=i, **options) for i, p in enumerate(paths))
    again = fsc.analyze(paths[0])
    assert again.to_dict() == first.to_dict()
    np.testing.assert_array_equal(again.two_rdm.value, first.two_rdm.value)
    with h5py.File(paths[0]) as file:
        assert file.attrs["format_version"] == 2
    merged = fsc.analyze(paths)
    assert merged.shots == first.shots + second.shots
    assert merged.energy.stderr < 0.85 * max(first.energy.stderr, second.energy.stderr)


def test_exported_folds_survive_a_compiler_and_come_back(h2, tmp_path):
    path = fsc.export_circuits(h2, out=tmp_path, state="compact", seed=10, **FEW)
    counts, czs = {}, set()
    for row, item in enumerate(json.loads(path.read_text())["circuits"]):
        circuit = qiskit.qasm2.load(tmp_path / item["file"])
        if row < 8:
            compiled = qiskit.transpile(
                circuit, basis_gates=["cz", "rz", "sx"], optimization_level=3
            )
            assert compiled.count_ops().get("cz") == circuit.count_ops().get("cz")
            czs.add(circuit.count_ops().get("cz", 0))
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        state.seed(row)
        counts[item["name"]] = {str(k): int(n) for k, n in state.sample_counts(4000).items()}
    assert max(czs) == 5 * min(czs - {0})
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    given = (tmp_path, tmp_path / "counts.json")
    with pytest.raises(fsc.InputError, match="reversed order"):
        fsc.ingest_counts(*given, bit_order="q0-first", out=tmp_path / "wrong.h5")
    result = fsc.ingest_counts(*given, bit_order="q0-last", out=tmp_path / "run.h5")
    assert abs(score(result.energy, h2.fci_energy)) < 4 and result.energy.stderr < 3e-4


def test_a_target_and_a_plan_agree(h2):
    options = {"state": "compact", "noise": "device:0.003", "seed": 11}
    plan = fsc.plan(h2, target=1e-3, **options)
    assert not plan.too_deep and plan.circuits <= 2000 and plan.circuit.measurement_cz == 4
    planned = fsc.estimate_energy(h2, shots=plan.shots, **options)
    assert planned.energy.stderr == pytest.approx(1e-3, rel=0.3)
    assert fsc.estimate_energy(h2, target=1e-3, **options).energy.stderr <= 1e-3
    hopeless = fsc.estimate_energy(h2, target=1e-4, **options)
    assert hopeless.shots < 10**6 and any("bias" in text for text in hopeless.warnings)


@pytest.mark.parametrize("p", [0.03, 0.2])
def test_a_plan_says_when_a_circuit_is_too_deep(h2, p):
    plan = fsc.plan(h2, state="uccsd", mitigation="zne", noise=f"device:{p}", seed=12)
    assert plan.too_deep and "too deep" in repr(plan)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"state": "fci", "mitigation": "zne"}, "--state compact"),
        ({"state": "compact", "ensemble": "clifford"}, "post-selects"),
        ({"state": "compact", "estimator": "plain"}, "'best' only"),
        ({"state": "compact", "settings": 20}, "at least 60 circuits"),
        ({"state": "uccsd", "layout": "line"}, "compact only"),
        ({"state": "compact", "qubits": cirq.GridQubit.rect(4, 4)[::5]}, "not neighbours"),
        ({"state": cirq.Circuit(cirq.X(cirq.LineQubit(0))), "mitigation": "zne"}, "spin order"),
    ],
)
def test_what_zne_cannot_do_is_refused(h2, options, cause):
    with pytest.raises(fsc.InputError, match=cause):
        fsc.estimate_energy(h2, **options)


def test_rdms_need_their_circuits(h2):
    result = fsc.estimate_energy(h2, state="compact", seed=13, **FEW)
    assert np.isfinite(result.dipole.value).all()
    with pytest.raises(fsc.InputError, match="--rdm-share above 0"):
        result.two_rdm  # noqa: B018


@pytest.mark.slow
@pytest.mark.parametrize("p", [0.001, 0.003, 0.01])
@pytest.mark.parametrize(("name", "active", "shots"), [("h2", None, 10**6), ("h4", None, 10**6)])
def test_intervals_cover(name, active, shots, p):
    molecule, runs = fsc.load_molecule(name, active=active), 100
    options = {"state": "compact", "noise": f"device:{p}", "shots": shots}
    results = (fsc.estimate_energy(molecule, seed=seed, **options) for seed in range(runs))
    covered = sum(abs(score(r.energy, r.state_energy)) < 1.96 for r in results)
    print(f"{name} at {p}: {covered} of {runs}")
    assert scipy.stats.binom.ppf(0.001, runs, 0.95) <= covered
