"""Spectroscopic constants of a diatomic molecule, from energies with error bars along its bond.

The curve is fitted by a polynomial in 1/r (Simons, Parr and Finlan, 1973), which follows a bond
much farther than one in r. Dunham's formulas turn its derivatives at the minimum into constants.
"""

from dataclasses import dataclass
from math import factorial

import numpy as np
import scipy.special
from numpy.polynomial import polynomial

from fermion_shadow_chem.errors import InputError

NAMES = ("r_e", "omega_e", "omega_e_x_e", "B_e", "alpha_e", "energy")
FEWEST_POINTS = 4
MAX_DEGREE = 8
_BOHR = 0.529177210903
_WAVENUMBERS = 219474.6313632
_ELECTRON_MASSES = 1822.888486209
_DRAWS = 2000
_GRID = 200
_NEWTON_STEPS = 4
# Points that a fit would miss by this much less often than this call for a higher degree.
_POOR_FIT = 0.01
# In hartree: the least error bar of a point, so that exact energies can be fitted too.
_LEAST_ERROR = 1e-9


@dataclass(frozen=True)
class Fit:
    """The constants of ``NAMES``: r_e in Å, the energy at r_e in hartree, and the rest in cm⁻¹.

    Attributes:
        chance: The p-value of the fit's χ², or None if it passes through every point.
        stable: Whether the curve keeps its minimum within the points under redrawn noise.
        minima: The number of the curve's minima between the points.
    """

    value: np.ndarray
    stderr: np.ndarray
    degree: int
    chance: float | None
    stable: bool
    minima: int

    @property
    def poor(self) -> bool:
        return self.chance is not None and self.chance < _POOR_FIT


def fit_curve(
    distances: np.ndarray,
    energies: np.ndarray,
    stderr: np.ndarray,
    reduced_mass: float,
    degree: int | None = None,
) -> Fit:
    """Fit independent energies (hartree) at ``distances`` (Å), for a reduced mass in daltons.

    The default degree is the lowest, from 4, that fits the points; 3 if there are only four.
    """
    count = len(np.unique(distances))
    if count < FEWEST_POINTS:
        raise InputError(
            f"Spectroscopic constants need at least {FEWEST_POINTS} bond lengths with an energy, "
            f"got {count}. Scan more points around the minimum."
        )
    highest = min(count - 1, MAX_DEGREE)
    if degree is not None and not 3 <= degree <= highest:
        raise InputError(f"With {count} bond lengths, degree must be 3 to {highest}; got {degree}.")
    weights, scale = 1 / np.maximum(stderr, _LEAST_ERROR), distances[np.argmin(energies)]
    x, lowest = 1 - scale / distances, energies.min()
    for chosen in [degree] if degree else range(min(4, highest), highest + 1):
        design = polynomial.polyvander(x, chosen) * weights[:, None]
        inverse, freedom = np.linalg.pinv(design), len(x) - chosen - 1
        coefficients = inverse @ ((energies - lowest) * weights)
        misfit = np.sum((design @ coefficients - (energies - lowest) * weights) ** 2)
        chance = float(scipy.special.chdtrc(freedom, misfit)) if freedom else None
        if chance is None or chance >= _POOR_FIT:
            break

    # The first row is the fit itself, and the others add redrawn noise.
    noise = np.random.default_rng(0).standard_normal((_DRAWS, len(x))) @ inverse.T
    curves = coefficients + np.vstack([0 * coefficients, noise])
    table = _constants(curves, x, scale, reduced_mass * _ELECTRON_MASSES)
    value, errors = table[0], abs(table[1:] - table[0])
    if np.isnan(value[0]):
        raise InputError(
            f"The fitted curve has no minimum between {distances.min():g} and {distances.max():g} "
            "Å. Scan both sides of the minimum, or take more shots."
        )
    bars = np.nanquantile(errors, 0.95, axis=0) / scipy.special.ndtri(0.975)
    stable = bool(np.isnan(errors[:, 0]).mean() < 0.02)
    rising = np.diff(polynomial.polyval(np.linspace(x.min(), x.max(), _GRID), coefficients)) > 0
    minima = int(np.sum(rising[1:] & ~rising[:-1]))
    value = value + lowest * (np.array(NAMES) == "energy")
    return Fit(value, bars, chosen, chance, stable, minima)


def _constants(curves: np.ndarray, x: np.ndarray, scale: float, mass: float) -> np.ndarray:
    """For rows of coefficients in x = 1 − scale/r. NaN where the lowest point is at an end."""
    grid = np.linspace(x.min(), x.max(), _GRID)
    best = np.argmin(polynomial.polyval(grid, curves.T), axis=1)
    root = np.where((best > 0) & (best < _GRID - 1), grid[best], np.nan)

    def taylor(k: int) -> np.ndarray:
        return polynomial.polyval(root, polynomial.polyder(curves.T, k), False) / factorial(k)

    for _ in range(_NEWTON_STEPS):
        root = root - taylor(1) / (2 * taylor(2))
    # In z = 1 − r_e/r the curve is E + a₀z²(1 + b₁z + b₂z² + …), and z = ξ/(1 + ξ).
    a0, third, fourth = (taylor(k) * (1 - root) ** k for k in (2, 3, 4))
    b1, b2, length = third / a0, fourth / a0, scale / (1 - root)
    a1, a2 = b1 - 2, b2 - 3 * b1 + 3
    rotation = 1 / (2 * mass * (length / _BOHR) ** 2)
    frequency = 2 * np.sqrt(abs(a0) * rotation)
    anharmonicity = -1.5 * rotation * (a2 - 1.25 * a1**2)
    coupling = -6 * rotation**2 / frequency * (1 + a1)
    in_wavenumbers = _WAVENUMBERS * np.array([frequency, anharmonicity, rotation, coupling])
    return np.transpose([length, *in_wavenumbers, taylor(0)])
