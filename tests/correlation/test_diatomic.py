"""Spectroscopic constants, against the closed forms of a Morse curve."""

import numpy as np
import pytest
from scipy import constants

import fermion_shadow_chem as fsc
from fermion_shadow_chem.correlation.diatomic import fit_curve
from fermion_shadow_chem.results.constants import constants_of

DEPTH, WIDTH, LENGTH, MASS = 0.09, 1.13, 1.6, 0.881


def morse(r):
    return DEPTH * (1 - np.exp(-WIDTH * (r - LENGTH))) ** 2 - 8


def morse_constants():
    mass, per_cm = MASS * constants.atomic_mass, 1 / (100 * constants.h * constants.c)
    depth = DEPTH * constants.value("Hartree energy")
    omega = constants.hbar * WIDTH * 1e10 * np.sqrt(2 * depth / mass) * per_cm
    b = constants.hbar**2 / (2 * mass * (LENGTH * 1e-10) ** 2) * per_cm
    anharmonic = omega**2 / (4 * depth * per_cm)
    alpha = 6 * (np.sqrt(anharmonic * b**3) - b**2) / omega
    return np.array([LENGTH, omega, anharmonic, b, alpha, -8])


def test_exact_energies_give_the_closed_forms():
    r = np.linspace(1.3, 2.1, 11)
    fit = fit_curve(r, morse(r), 0 * r, MASS)
    np.testing.assert_allclose(fit.value, morse_constants(), rtol=2e-4)


@pytest.mark.slow
def test_intervals_cover():
    r, rng = np.linspace(1.3, 2.2, 8), np.random.default_rng(0)
    bars = np.linspace(1e-4, 3e-4, 8)
    fits = [fit_curve(r, morse(r) + bars * rng.normal(size=8), bars, MASS) for _ in range(200)]
    covered = np.mean([abs(f.value - morse_constants()) < 1.96 * f.stderr for f in fits], axis=0)
    assert np.all((covered >= 0.9) & (covered <= 0.99)), covered


def test_a_curve_that_the_polynomial_misses_is_flagged():
    r = np.linspace(0.8, 6, 12)
    assert fit_curve(r, morse(r), 0 * r + 1e-5, MASS, degree=3).poor


def test_a_point_on_another_solution_shows_as_a_second_minimum():
    r = np.linspace(1.3, 2.1, 5)
    smooth, broken = (
        fit_curve(r, morse(r) + h * (r == r[2]), 0 * r + 1e-3, MASS) for h in (0, 0.02)
    )
    assert (smooth.minima, broken.minima) == (1, 2)
    with_warning = constants_of(broken, "energy", (1.0, 7.0), 5, measured=True)
    assert "more than one minimum" in with_warning.warnings[0]
    assert "nothing checks the fit" in with_warning.notes[1]


@pytest.mark.parametrize(
    ("r", "degree", "message"),
    [
        ([1.4, 1.6, 1.8, 1.8], None, "at least 4 bond lengths"),
        ([1.8, 2.0, 2.2, 2.4, 2.6], None, "no minimum between 1.8 and 2.6"),
        ([1.4, 1.5, 1.6, 1.8, 2.0], 5, "degree must be 3 to 4"),
    ],
)
def test_refusals(r, degree, message):
    r = np.array(r)
    with pytest.raises(fsc.InputError, match=message):
        fit_curve(r, morse(r), 0 * r + 1e-4, MASS, degree)
