"""Sums, multiples and units of estimates."""

import pickle

import numpy as np
import pytest
from scipy import constants

from fermion_shadow_chem import Estimate, InputError
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate


def correlated():
    """Three estimates whose noise is mostly shared."""
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(240, 1)) + 0.1 * rng.normal(size=(240, 3))
    deviations = {"shots": rows / 100, "shots/bias": np.array([[0.1, 0.11, -0.05]])}
    return PropagatedEstimate(np.array([1.0, 2.0, 4.0]), deviations, np.array([0, 1e-5, 1e-4]))


def test_independent_estimates_add_in_quadrature_and_one_cancels_itself():
    a, b = Estimate(1.0, 0.3), Estimate(2.5, 0.4)
    for found, expected in [
        (a - b, (-1.5, 0.5)),
        (sum([a, b]), (3.5, 0.5)),
        (a + a, (2, 0.6)),
        (a - a, (0, 0)),
        ((a + b) - b, (1, 0.3)),
        (3 - np.float64(2) * a, (1, 0.6)),
        (-b / 2 + 1, (-0.25, 0.2)),
        (pickle.loads(pickle.dumps(a)) - a, (0, 0)),
    ]:
        assert (found.value, found.stderr) == pytest.approx(expected)
        assert type(found.value) is type(found.stderr) is float


def test_estimates_of_one_run_keep_their_correlation_and_those_of_two_do_not():
    joint = correlated()
    a, b, c = joint.scalars("run")
    expected = joint.map(np.array([[2, -1.5, 0.25]])).scalars()[0]
    found = 2 * a - 1.5 * b + c / 4
    assert found.value == pytest.approx(expected.value)
    assert found.stderr == pytest.approx(expected.stderr, rel=0.02)
    assert (a - b).stderr < 0.15 * a.stderr
    other = joint.scalars("another run")[1]
    assert (a - other).stderr == pytest.approx(np.hypot(a.stderr, b.stderr))


def test_groups_that_were_pooled_differently_still_cancel():
    joint = correlated()
    fine, coarse = joint.scalars("run")[0], joint.pooled(60).scalars("run")[0]
    assert (fine - coarse).stderr < 0.03 * fine.stderr


def test_a_scalar_broadcasts_over_an_array_of_its_run():
    joint = correlated()
    gaps = joint.estimate("run") - joint.scalars("run")[0]
    expected = joint.map(np.eye(3) - np.eye(1, 3)).estimate()
    np.testing.assert_allclose(gaps.value, expected.value)
    np.testing.assert_allclose(gaps.stderr, expected.stderr, rtol=0.02, atol=1e-12)


@pytest.mark.parametrize(
    ("unit", "joules"),
    [
        ("eV", constants.eV),
        ("kcal/mol", 1e3 * constants.calorie / constants.N_A),
        ("kJ/mol", 1e3 / constants.N_A),
        ("cm-1", 100 * constants.h * constants.c),
        ("cm⁻¹", 100 * constants.h * constants.c),
    ],
)
def test_units_agree_with_scipy_and_convert_from_each_other(unit, joules):
    size = constants.value("Hartree energy") / joules
    for found in (Estimate(2.0, 0.5).to(unit), Estimate(2.0, 0.5).to("mHa").to(unit)):
        assert (found.value, found.stderr) == pytest.approx((2 * size, size / 2), rel=1e-9)


def test_what_has_no_meaning_is_refused():
    a = Estimate(1.0, 0.1)
    with pytest.raises(InputError, match="kcal/mol"):
        a.to("kcal")
    with pytest.raises(InputError, match="one unit"):
        a.to("eV") - a
    for operation in (lambda: a * a, lambda: a + "1", lambda: 1 / a):
        with pytest.raises(TypeError):
            operation()
