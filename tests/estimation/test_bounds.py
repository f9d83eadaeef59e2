from math import ceil, comb, log

import dense
import dense_shots
import numpy as np
import openfermion as of
import pytest

from fermion_shadow_chem.errors import InputError, NoiseNotInvertibleError
from fermion_shadow_chem.estimation import bounds
from fermion_shadow_chem.estimation.bounds import sample_bounds, second_moment, variance_bound
from fermion_shadow_chem.estimation.observables import Observable, to_observable
from fermion_shadow_chem.majorana.monomials import exact_moments, monomials
from fermion_shadow_chem.majorana.overlaps import vacuum_terms
from fermion_shadow_chem.majorana.pfaffians import monomial_values, shot_covariances


def random_observable(n, orders, rng, imaginary=0):
    terms = {}
    for k in orders:
        count = comb(2 * n, 2 * k)
        terms[k] = monomials(n, k), rng.normal(size=count) + imaginary * rng.normal(size=count)
    return Observable(0.4, terms)


def dense_part(observable, n, k):
    return sum(h * dense.monomial(n, s) for s, h in zip(*observable.terms[k], strict=True))


def single_shot_estimates(observable, q, bits, fidelities):
    covariances, f = shot_covariances(q, bits), dense_shots.eigenvalues(fidelities)
    return sum(monomial_values(covariances, s) @ h / f[k] for k, (s, h) in observable.terms.items())


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("noisy", [False, True])
def test_the_second_moment_of_calibration_is_exact(n, noisy):
    rng = np.random.default_rng(0)
    kraus = dense_shots.non_unital_channel(n, rng) if noisy else np.eye(2**n)[None]
    q, bits, probability = dense_shots.every_shot(np.eye(2**n)[0], kraus)
    actual = [second_moment(n, k, dense_shots.fidelities(kraus)) for k in range(n + 1)]
    np.testing.assert_allclose(actual, probability @ vacuum_terms(q, bits) ** 2, atol=1e-12)


@pytest.mark.parametrize("noisy", [False, True])
def test_haar_settings_have_the_same_second_moment(noisy):
    n, shots, rng = 4, 20_000, np.random.default_rng(1)
    flip = 0.15 if noisy else 0.0
    q, r = np.linalg.qr(rng.normal(size=(shots, 2 * n, 2 * n)))
    q *= np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]
    # Sum over the outcomes of each setting; the ideal probability is Σ_k C(n,k) f̂_2k / 2ⁿ.
    outcomes = np.indices((2,) * n).reshape(n, -1).T
    terms = np.array([vacuum_terms(q, np.tile(x, (shots, 1))) for x in outcomes])
    distance = (outcomes[:, None] != outcomes).sum(axis=2)
    readout = flip**distance * (1 - flip) ** (n - distance)
    probability = readout @ (terms @ [comb(n, k) / 2**n for k in range(n + 1)])
    squares = np.einsum("xs,xsk->sk", probability, terms**2)
    expected = [second_moment(n, k, (1 - 2 * flip) ** np.arange(n + 1)) for k in range(n + 1)]
    stderr = squares.std(axis=0) / np.sqrt(shots)
    assert (abs(squares.mean(axis=0) - expected) <= 4 * stderr + 1e-12).all()


@pytest.mark.parametrize(("n", "imaginary"), [(2, 0), (3, 0), (3, 1j)])
def test_the_variance_is_exact_with_moments_and_a_bound_without(n, imaginary):
    rng = np.random.default_rng(2)
    vector, kraus = dense.random_state(n, rng), dense_shots.non_unital_channel(n, rng)
    observable, b = (
        random_observable(n, range(1, n + 1), rng, imaginary),
        dense_shots.fidelities(kraus),
    )
    q, bits, probability = dense_shots.every_shot(vector, kraus)
    values = single_shot_estimates(observable, q, bits, b)
    variance = probability @ abs(values - probability @ values) ** 2
    by_order = [variance_bound(observable, n, b, exact_moments(vector, k)) for k in range(n + 1)]
    assert by_order[n] == pytest.approx(variance, rel=1e-11)
    assert by_order[0] == variance_bound(observable, n, b)
    assert (np.diff(by_order) < 0).all()


def test_the_variance_of_quartic_terms_with_moments_of_degree_eight():
    """On 4 modes without noise, a setting is one of the 105 pairings of the Majoranas."""

    def pairings(rest):
        if not rest:
            yield []
        for i in range(1, len(rest)):
            yield from ([rest[0], rest[i], *tail] for tail in pairings(rest[1:i] + rest[i + 1 :]))

    n, rng = 4, np.random.default_rng(3)
    vector, observable = dense.random_state(n, rng), random_observable(n, (1, 2), rng)
    q = np.eye(2 * n)[list(pairings(list(range(2 * n))))]
    probability = np.concatenate([abs(dense.matchgate(one) @ vector) ** 2 for one in q]) / len(q)
    bits = np.tile(np.indices((2,) * n).reshape(n, -1).T, (len(q), 1))
    values = single_shot_estimates(observable, np.repeat(q, 2**n, axis=0), bits, np.ones(n + 1))
    actual = variance_bound(observable, n, np.ones(n + 1), exact_moments(vector, 4))
    assert actual == pytest.approx(probability @ (values - probability @ values) ** 2, rel=1e-11)


def test_one_monomial_has_the_papers_bound_at_any_size():
    observable = Observable(0.0, {2: (np.array([[0, 7, 70, 199]], dtype=np.int16), np.ones(1))})
    expected = comb(200, 4) / comb(100, 2) / 0.8**2
    assert variance_bound(observable, 100, [1, 0.9, 0.8, 0.7, 0.6]) == pytest.approx(expected)


def test_counting_subsets_agrees_with_visiting_pairs(monkeypatch):
    observable = random_observable(6, (1, 2, 3), np.random.default_rng(4), 1j)
    b = (-0.9) ** np.arange(7)
    by_pairs = variance_bound(observable, 6, b)
    monkeypatch.setattr(bounds, "_MOST_PAIRS", 0)
    assert variance_bound(observable, 6, b) == pytest.approx(by_pairs, rel=1e-11)


def test_the_split_of_the_error_minimises_the_shots():
    n, error, b = 4, 0.05, 0.9 ** np.arange(5)
    observable = random_observable(n, (1, 2), np.random.default_rng(5))
    plan = sample_bounds(observable, n, b, error=error, failure_probability=0.01, n_observables=7)
    assert (plan.K_e, plan.K_c) == (ceil(2 * log(14 / 0.005)), ceil(2 * log(4 / 0.005)))
    assert plan.epsilon_e + plan.epsilon_c * plan.norm == pytest.approx(error)
    f = dense_shots.eigenvalues(b)
    spread = max(second_moment(n, k, b) / f[k] ** 2 - 1 for k in (1, 2))

    def shots(epsilon_c):
        epsilon_e = error - epsilon_c * plan.norm
        return (
            34
            * (1 + epsilon_c) ** 2
            * np.array(
                [
                    plan.K_e * variance_bound(observable, n, b) / epsilon_e**2,
                    plan.K_c * spread / epsilon_c**2,
                ]
            )
        )

    np.testing.assert_allclose([plan.R_e, plan.R_c], shots(plan.epsilon_c), rtol=1e-6)
    others = shots(np.linspace(0.001, 0.999, 999) * error / plan.norm).sum(axis=0)
    assert plan.R_e + plan.R_c <= others.min() * (1 + 1e-6)


def test_calibration_error_is_bounded_degree_by_degree():
    """‖H‖ is 2, but opposite errors ε in its two degrees move ⟨000|H|000⟩ by 4ε."""
    observable = to_observable(of.QubitOperator("[Z0] + [Z1] + [Z2] - [Z0 Z1 Z2]"), 3)
    quadratic, sextic = dense_part(observable, 3, 1), dense_part(observable, 3, 3)
    assert np.linalg.norm(quadratic + sextic, 2) == pytest.approx(2)
    plan = sample_bounds(observable, 3, np.ones(4), error=1, failure_probability=0.1)
    assert plan.norm == pytest.approx((quadratic - sextic)[0, 0])


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_the_norm_of_a_quadratic_part(imaginary):
    observable = random_observable(4, (1,), np.random.default_rng(6), imaginary)
    norm = sample_bounds(observable, 4, np.ones(3), error=1, failure_probability=0.1).norm
    exact = np.linalg.norm(dense_part(observable, 4, 1), 2)
    assert exact <= norm <= 2 * exact if imaginary else norm == pytest.approx(exact)


def test_what_is_known_exactly_needs_no_calibration():
    options = {"error": 0.1, "failure_probability": 0.1}
    constant = sample_bounds(Observable(2.0, {}), 2, np.ones(3), **options)
    assert constant.R_e == constant.R_c == 0
    parity = sample_bounds(to_observable(of.QubitOperator("Z0 Z1"), 2), 2, np.ones(3), **options)
    assert (parity.N_c, parity.epsilon_c, parity.epsilon_e) == (1, 0, 0.1)


def test_unusable_arguments_are_refused():
    observable = random_observable(3, (1,), np.random.default_rng(7))
    with pytest.raises(NoiseNotInvertibleError, match="B_1"):
        variance_bound(observable, 3, [1, 0, 1, 1])
    with pytest.raises(InputError, match="B_2"):
        variance_bound(observable, 3, [1, 0.9])
    with pytest.raises(InputError, match="moment vector"):
        variance_bound(observable, 3, np.ones(4), np.zeros(16))
    with pytest.raises(InputError, match="2 modes"):
        variance_bound(observable, 2, np.ones(3))
    with pytest.raises(InputError, match="got 4"):
        second_moment(3, 4, np.ones(4))
    for name, value in [("error", 0), ("failure_probability", 1), ("n_observables", 0)]:
        options = {"error": 0.1, "failure_probability": 0.1, name: value}
        with pytest.raises(InputError, match=name):
            sample_bounds(observable, 3, np.ones(4), **options)
