from functools import reduce
from itertools import combinations

import cases
import dense
import dense_shots
import numpy as np
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.estimation import tally
from fermion_shadow_chem.estimation.sums import hits
from fermion_shadow_chem.majorana import monomials


def exact_compact(vector, k):
    n = len(vector).bit_length() - 1
    gammas = dense.gammas(n)
    lowering = [(gammas[2 * p] + 1j * gammas[2 * p + 1]) / 2 for p in range(n)]

    def emptied(modes):
        return reduce(lambda state, p: lowering[p] @ state, modes, vector)

    tuples = list(combinations(range(n), k))
    bras, kets = (np.array([emptied(t[::step]) for t in tuples]) for step in (1, -1))
    return bras.conj() @ kets.T


def scores(rdm, truth):
    return abs(rdm.compact.value - truth) / rdm.compact.stderr


@pytest.mark.parametrize("ensemble", ["clifford", pytest.param("haar", marks=pytest.mark.slow)])
@pytest.mark.parametrize("estimator", ["best", "plain", "median-of-means"])
def test_every_order_of_five_modes(ensemble, estimator):
    vector = np.eye(32)[0b11111] + 0.7 * dense.random_state(5, np.random.default_rng(0))
    vector /= np.linalg.norm(vector)
    options = {"ensemble": ensemble, "estimator": estimator, "shots": 30_000, "seed": 1}
    shadow = fsc.collect(vector, noise="damping:0.25", **options)
    for k in range(1, 6):
        truth = exact_compact(vector, k)
        assert scores(shadow.rdm(k), truth).max() < 4.5
        assert scores(shadow.unmitigated.rdm(k), truth).max() > 8
    three, compact = shadow.rdm(3), shadow.rdm(3).compact
    assert three.value.shape == three.stderr.shape == (5,) * 6
    assert three.value[1, 0, 2, 0, 1, 3] == -compact.value[0, 1]
    assert three.stderr[1, 0, 2, 0, 1, 3] == compact.stderr[0, 1]


@pytest.mark.slow
@pytest.mark.parametrize(("ensemble", "shots"), [("clifford", 300_000), ("haar", 40_000)])
def test_the_three_rdm_of_noisy_h4(ensemble, shots):
    vector = cases.molecule("h4").fci_vector()
    options = {"ensemble": ensemble, "shots": shots, "seed": 2}
    shadow = fsc.collect(vector, noise=["depolarizing:0.1", "readout:0.02"], **options)
    truth = exact_compact(vector, 3)
    deviations = scores(shadow.rdm(3), truth)
    assert deviations.max() < 5
    # The error bars are not too wide either: 1,596 independent elements, most of them complex.
    assert np.mean(deviations**2) == pytest.approx(1, abs=0.15)
    assert scores(shadow.unmitigated.rdm(3), truth).max() > 8


def test_the_spin_ensemble_completes_an_rdm_with_zeros():
    vector = cases.random_in_sector(cases.molecule("h4"), 3)
    options = {"ensemble": "spin", "noise": "readout:0.05", "shots": 100_000, "seed": 3}
    shadow, truth = fsc.collect(vector, **options), exact_compact(vector, 3)
    with pytest.warns(fsc.ShadowWarning, match="flip a spin"):
        mitigated, raw = shadow.rdm(3).compact, shadow.unmitigated.rdm(3).compact
    assert np.all(abs(mitigated.value - truth) <= 5 * mitigated.stderr + 1e-12)
    assert not np.all(abs(raw.value - truth) <= 5 * raw.stderr + 1e-12)


def test_too_large_is_refused_before_any_shot_is_read(monkeypatch):
    shadow = fsc.collect(fsc.GaussianState.from_occupation([1, 0] * 50), shots=100, seed=4)
    monkeypatch.delattr(tally.Tally, "with_monomials")
    for k in (3, 50):
        with pytest.raises(fsc.TooLargeError, match=f"{k}-RDM of 100 modes"):
            shadow.rdm(k)
    for k in (0, 1.5, 101):
        with pytest.raises(fsc.InputError, match="k"):
            shadow.rdm(k)


@pytest.mark.parametrize(("n", "k"), [(3, 3), (4, 1), (5, 2), (5, 3), (5, 4)])
def test_each_shots_hits_match_dense_matrices(n, k):
    rng, count, repetitions = np.random.default_rng(5), 7, 2
    q, _ = dense_shots.random_shots("clifford", n, count, rng)
    bits = rng.integers(0, 2, (count, repetitions, n), dtype=np.uint8)
    values = np.array(
        [
            [dense_shots.expectations(dense_shots.shot_state(setting, x), k).real for x in outcomes]
            for setting, outcomes in zip(q, bits, strict=True)
        ]
    )
    expected = np.stack([(abs(values - v) < 1e-10).sum(axis=1) for v in (1, -1)], axis=2)
    permutation, signs = abs(q).argmax(axis=2).astype(np.int16), q.sum(axis=2).astype(np.int8)
    shots = (permutation, signs, bits, np.arange(count), np.arange(count, dtype=np.int32))
    every, listed = np.zeros((2, count, 6 + 2 * values.shape[2]), np.int32)
    hits.count_degree(*shots, k, 3, monomials.binomials(n, k), every)
    hits.count_listed(*shots, monomials.monomials(n, k), 3, listed)
    for counts in (every, listed):
        assert not counts[:, :6].any()
        np.testing.assert_array_equal(counts[:, 6:].reshape(expected.shape), expected)
