"""Time for one shot, beside the baselines."""

import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration, isolated, medians, uses_cpu_time

_DEPOLARIZING = "depolarizing:0.1"
_SHOTS = {"clifford": 10**7, "haar": 100_000}
_CIRCUITS = 30


def rows() -> Iterator[Row]:
    for ensemble, noise, targets in (
        ("clifford", _DEPOLARIZING, {"qsim": 10_000, "cirq.Simulator": 2_000}),
        ("haar", _DEPOLARIZING, {"qsim": 200}),
        ("clifford", "gate:0.002", {"qsim": 10_000}),
    ):
        (ours, *theirs), peak = isolated(_sampling, ensemble, noise, list(targets))
        for (name, target), baseline in zip(targets.items(), theirs, strict=True):
            work = f"LiH, `{ensemble}`, `{noise}`: a shot and both RDMs, against {name}"
            yield _ratio(work, ours, baseline, target, peak)
    for n in (12, 24):
        times, peak = isolated(_post_processing, n)
        yield _ratio(f"Post-processing a shot of {n} modes, against Python", *times, 1_000, peak)
    for particles in (4, 8):
        times, peak = isolated(_overlaps, particles)
        work = f"A Slater overlap, 16 modes, {particles} particles, 100 at once, against pfapack"
        yield _ratio(work, *times, 100, peak)
    if uses_cpu_time():
        return
    (two, one), peak = isolated(_cores)
    measured = f"{duration(two)} against {duration(one)}: {one / two:.2f}×"
    yield Row("LiH, `clifford`: two cores against one", measured, "≥ 1.8×", one >= 1.8 * two, peak)


def _ratio(work: str, ours: float, baseline: float, target: int, peak: float) -> Row:
    measured = f"{duration(ours)} against {duration(baseline)}: {baseline / ours:,.0f}×"
    return Row(work, measured, f"≥ {target:,}×", baseline >= target * ours, peak)


def _run(molecule: "fsc.Molecule", ensemble: str, noise: str) -> Callable[[], object]:
    """Its calibration takes time, but its cheaper shots are not counted as work done."""
    shots = _SHOTS[ensemble]
    warnings.simplefilter("ignore", fsc.ShadowWarning)  # Calibration notices noise on gates.
    options = {"ensemble": ensemble, "noise": noise, "calibration_shots": shots // 100, "seed": 0}
    return lambda: fsc.estimate_energy(molecule, shots=shots, **options).rdm


def _sampling(ensemble: str, noise: str, names: list[str]) -> list[float]:
    import cirq
    import qsimcirq

    from benchmarks.baselines import one_circuit_a_shot

    molecule = fsc.load_molecule("lih")
    simulators = {"qsim": qsimcirq.QSimSimulator(), "cirq.Simulator": cirq.Simulator()}
    work = (molecule.fci_vector(), ensemble, noise, _CIRCUITS)
    baselines = [partial(one_circuit_a_shot, simulators[name], *work) for name in names]
    ours, *theirs = medians(_run(molecule, ensemble, noise), *baselines)
    return [ours / _SHOTS[ensemble], *(seconds / _CIRCUITS for seconds in theirs)]


def _cores() -> list[float]:
    run = _run(fsc.load_molecule("lih"), "clifford", _DEPOLARIZING)

    def on(threads: int) -> None:
        os.environ["SHADOWCHEM_THREADS"] = str(threads)
        run()

    return [seconds / _SHOTS["clifford"] for seconds in medians(partial(on, 2), partial(on, 1))]


def _post_processing(n: int) -> tuple[float, float]:
    """From settings and bits to the sum and the hits of every monomial of degree 2 and 4."""
    from benchmarks.baselines import loop_over_hits
    from fermion_shadow_chem.estimation.sums.monomial_sums import MonomialSums
    from fermion_shadow_chem.estimation.tally import Tally
    from fermion_shadow_chem.protocols.protocol import Protocol
    from fermion_shadow_chem.protocols.registry import ENSEMBLES, MITIGATIONS
    from fermion_shadow_chem.protocols.streams import UNIFORM, Chunk
    from fermion_shadow_chem.records.record import Record

    protocol, rng = (
        Protocol(ENSEMBLES["clifford"], MITIGATIONS["none"], 0, np.arange(n)),
        np.random.default_rng(0),
    )

    def record(start: int, size: int) -> Record:
        bits = rng.integers(0, 2, (size, 1, n), dtype=np.uint8)
        return Record(protocol.draw(Chunk(UNIFORM, start, size, 1)), bits)

    size, few = 2**15, record(0, 5_000)
    records = [(UNIFORM, record(size * i, size)) for i in range(3660 // n)]
    settings = few.batch.settings
    lists = (settings.permutation.tolist(), settings.signs.tolist(), few.bits[:, 0].tolist())

    (sums, hits), table = loop_over_hits(*lists), MonomialSums(protocol, 2)
    table.add([few])
    for degree in (2, 4):
        keys = [key for key in sums if len(key) == degree]
        found = np.vstack(table.totals(table.columns(np.array(keys)), 1))
        np.testing.assert_array_equal(found.T, [(sums[key], hits[key]) for key in keys])

    ours, theirs = medians(lambda: Tally(protocol).add(records), lambda: loop_over_hits(*lists))
    return ours / (size * len(records)), theirs / len(few.bits)


def _overlaps(particles: int) -> tuple[float, float]:
    """For one shot and determinant. The 16 modes and the particles include two ancillas."""
    from scipy.stats import ortho_group, unitary_group

    from benchmarks.baselines import pfapack_overlaps
    from fermion_shadow_chem.majorana.pfaffians import shot_covariances
    from fermion_shadow_chem.majorana.slater import slater_overlap_terms, with_ancillas

    rng, shots = np.random.default_rng(0), 8_000
    walkers = unitary_group.rvs(14, 100, random_state=rng)[:, : particles - 2]
    state = fsc.vacuum_superposition(
        fsc.GaussianState.from_orbitals(walkers[0]).to_vector(), particles - 2
    )
    shadow = fsc.collect(state, ensemble="haar", mitigation="none", shots=shots, seed=0)
    few = shot_covariances(ortho_group.rvs(32, 5, random_state=rng), rng.integers(0, 2, (5, 16)))
    baseline = partial(pfapack_overlaps, with_ancillas(walkers), few)
    expected = slater_overlap_terms(with_ancillas(walkers), few)
    np.testing.assert_allclose(baseline(), expected, atol=1e-9 * np.abs(expected).max())
    ours, theirs = medians(lambda: shadow.slater_overlap(walkers), baseline)
    return ours / (100 * shots), theirs / (100 * len(few))
