from math import comb

import dense
import dense_shots
import numpy as np
import openfermion as of
import pytest
from cases import sigmas
from scipy.stats import ortho_group

import fermion_shadow_chem as fsc
from fermion_shadow_chem.noise import GaussianUnitary, GeneralizedDamping, XRotation

ENSEMBLES = ["clifford", "haar"]
OPERATOR = (
    of.QubitOperator("Z0", 0.8)
    + of.QubitOperator("X0 Y1", 0.5j)
    + of.QubitOperator("Z1 Z2", 0.6)
    + of.QubitOperator("X0 X1 Z2", -0.4)
    + of.QubitOperator("Z0 Z1 Z2", 0.3 + 0.2j)
    + of.QubitOperator("", 3)
)
VACUUM = np.eye(16)[0]


@pytest.mark.parametrize("ensemble", ENSEMBLES)
@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        ("depolarizing:0.2", [1] + [0.8] * 4),
        (GeneralizedDamping(0.3), [1] + [0.7] * 4),
        (XRotation(0.6), np.cos(0.6) ** np.arange(5)),
        (GaussianUnitary(np.eye(8)[[2, 3, 0, 1, 4, 5, 6, 7]]), [1, 1 / 2, 1 / 3, 1 / 2, 1]),
    ],
    ids=["depolarizing", "damping", "x-rotation", "swap"],
)
def test_measured_fidelities_match_the_closed_forms(ensemble, noise, expected):
    options = {"ensemble": ensemble, "shots": 2, "calibration_shots": 20_000, "seed": 1}
    measured = fsc.collect(VACUUM, noise=noise, **options).fidelities
    for estimate, truth in zip(measured, expected, strict=True):
        assert estimate.stderr < 0.02
        assert abs(estimate.value - truth) <= 4 * estimate.stderr + 1e-12


@pytest.mark.parametrize("ensemble", ENSEMBLES)
@pytest.mark.parametrize("angle", [0.0, 0.9])
def test_the_measured_second_moment_of_calibration_matches_the_lemma(ensemble, angle):
    n, shots, noise = 4, 20_000, XRotation(angle)
    options = {
        "ensemble": ensemble,
        "estimator": "plain",
        "shots": 2,
        "calibration_shots": shots,
        "seed": 2,
    }
    measured = fsc.collect(VACUUM, noise=noise, **options).fidelities
    for k in (1, 2, 3):
        rate = comb(n, k) / comb(2 * n, 2 * k)
        moment = rate**2 * (shots * measured[k].stderr ** 2 + measured[k].value ** 2)
        # An error bar from 960 groups has its square right to √(2/960) = 4.6 %.
        lemma = fsc.calibration_second_moment(n, k, noise.fidelities(n))
        assert moment == pytest.approx(lemma, rel=0.16)
        if angle:
            assert moment < 0.8 * fsc.calibration_second_moment(n, k, np.ones(n + 1))


def test_the_variance_is_that_of_all_settings_and_outcomes():
    rng = np.random.default_rng(3)
    vector, kraus = dense.random_state(2, rng), dense_shots.non_unital_channel(2, rng)
    operator = of.QubitOperator("Z0", 0.7) + of.QubitOperator("X0 Y1", 1j)
    operator += of.QubitOperator("Z0 Z1", 0.4)
    matrix, b = of.get_sparse_operator(operator).toarray(), dense_shots.fidelities(kraus)
    q, bits, probability = dense_shots.every_shot(vector, kraus)
    terms = [
        dense_shots.degree_terms(matrix, dense_shots.shot_state(*shot))
        for shot in zip(q, bits, strict=True)
    ]
    values = np.array(terms) @ (1 / dense_shots.eigenvalues(b))
    variance = probability @ abs(values - probability @ values) ** 2
    assert fsc.estimator_variance(operator, 2, b, state=vector) == pytest.approx(variance)
    assert fsc.estimator_variance(operator, 2, b) > variance


def test_gaussian_states_have_the_variance_of_their_vectors():
    q, b = ortho_group.rvs(8, random_state=4), XRotation(0.5).fidelities(4)
    state = fsc.GaussianState(dense_shots.gaussian_density(q, [1, -1, 1, 1])[0])
    by_vector = fsc.estimator_variance(OPERATOR, 4, b, state=dense.matchgate(q)[4].conj())
    assert fsc.estimator_variance(OPERATOR, 4, b, state=state) == pytest.approx(by_vector)


def test_one_monomial_on_64_modes():
    state = fsc.GaussianState.from_occupation([1, 0] * 32)
    variance = fsc.estimator_variance(of.QubitOperator("Z3 Z40"), 64, [1] + [0.8] * 4, state=state)
    assert variance == pytest.approx(comb(128, 4) / comb(64, 2) / 0.8**2 - 1)


def test_a_run_with_the_theorems_shots_meets_its_error():
    vector, noise = dense.random_state(3, np.random.default_rng(5)), XRotation(0.8)
    operator = of.QubitOperator("Z0") + of.QubitOperator("Z1 Z2", 0.5)
    bound = fsc.theorem_bounds(operator, 3, noise.fidelities(3), error=0.5)
    assert bound.epsilon_e + bound.epsilon_c * bound.norm == pytest.approx(0.5)
    shadow = fsc.collect(vector, noise=noise, shots=bound.R_e, calibration_shots=bound.R_c, seed=5)
    shadow = shadow.with_estimator(
        "median-of-means", batches=bound.K_e, calibration_batches=bound.K_c
    )
    estimate = shadow.expectation(operator)
    truth = of.expectation(of.get_sparse_operator(operator), vector)
    assert sigmas(estimate, truth) < 4 and 10 * estimate.stderr < 0.5
    from_shadow = fsc.theorem_bounds(operator, 3, shadow.fidelities, error=0.5)
    assert from_shadow.R_e == pytest.approx(bound.R_e, rel=0.2)
    many = fsc.theorem_bounds(operator, 3, noise.fidelities(3), error=0.5, n_observables=1000)
    assert many.K_e == np.ceil(2 * np.log(4 * 1000 / 0.05))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: fsc.theorem_bounds(OPERATOR, 3, "depolarizing:0.1", error=1), "numbers B_0"),
        (lambda: fsc.theorem_bounds(OPERATOR, 3, [0.9] * 4, error=1), "B_0 = 1"),
        (lambda: fsc.theorem_bounds(OPERATOR, 3, [1, 0.9], error=1), "B_3"),
        (lambda: fsc.theorem_bounds(OPERATOR, 3, [1] * 4, error="small"), "positive"),
        (lambda: fsc.theorem_bounds(OPERATOR, 3, [1] * 4, error=1e-200), "larger"),
        (lambda: fsc.theorem_bounds(OPERATOR, 3, [1, 1, 0, 1], error=1), "B_2 is zero"),
        (lambda: fsc.estimator_variance(of.QubitOperator("X0"), 3, [1] * 4), "odd"),
        (lambda: fsc.estimator_variance(OPERATOR, 3, [1] * 4, state=VACUUM), "8 numbers"),
        (lambda: fsc.calibration_second_moment(3, 4, [1] * 4), "0 … 3"),
    ],
)
def test_refusals(call, reason):
    with pytest.raises(fsc.ShadowChemError, match=reason):
        call()
