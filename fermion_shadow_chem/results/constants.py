"""The spectroscopic constants of a diatomic molecule's curve."""

from dataclasses import dataclass

from fermion_shadow_chem.correlation.diatomic import NAMES, Fit
from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.results import report
from fermion_shadow_chem.results.correlated import Tabulated
from fermion_shadow_chem.support.estimate import with_unit

_ROWS = {
    "r_e": ("r_e / Å", ".5f"),
    "omega_e": ("ω_e / cm⁻¹", ".1f"),
    "omega_e_x_e": ("ω_e x_e / cm⁻¹", ".2f"),
    "B_e": ("B_e / cm⁻¹", ".5f"),
    "alpha_e": ("α_e / cm⁻¹", ".5f"),
    "energy": ("E(r_e) / Ha", ".6f"),
}


@dataclass(frozen=True, repr=False)
class SpectroscopicConstants(Tabulated):
    """Each constant has ``.value`` and ``.stderr``.

    Attributes:
        r_e: The equilibrium bond length in ångström.
        omega_e, omega_e_x_e: The harmonic frequency and the anharmonicity, in cm⁻¹.
        B_e, alpha_e: The rotational constant and its coupling to the vibration, in cm⁻¹.
        energy: The energy at the minimum, in hartree.
        curve: Which energy of the scan was fitted.
        masses: Of the two atoms, in daltons.
        points, degree: The number of points, and the degree of the polynomial in 1/r.
        notes, warnings: How the fit was made, and what needs attention.
    """

    r_e: Estimate[float]
    omega_e: Estimate[float]
    omega_e_x_e: Estimate[float]
    B_e: Estimate[float]
    alpha_e: Estimate[float]
    energy: Estimate[float]
    curve: str
    masses: tuple[float, ...]
    points: int
    degree: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def _report(self) -> report.Report:
        table = [["", "value", "±"]]
        for name, (label, style) in _ROWS.items():
            estimate = getattr(self, name)
            table.append([label, format(estimate.value, style), format(estimate.stderr, style)])
        title = f"Spectroscopic constants of the curve {self.curve!r}"
        return report.Report(title, [table], report.remarks(self.notes, self.warnings))


def constants_of(
    fit: Fit, curve: str, masses: tuple[float, ...], points: int, measured: bool
) -> SpectroscopicConstants:
    """``measured`` is False for a curve of exact energies, whose constants have no error bars."""
    remedy = (
        "Fit a narrower range around the minimum, and check that the active space is the same at "
        "every point."
    )
    warnings = []
    if fit.poor and measured:
        warnings.append(
            f"A polynomial of degree {fit.degree} misses the points by more than their error "
            f"bars, so the constants are biased. {remedy}"
        )
    if fit.minima > 1:
        warnings.append(
            "The fitted curve has more than one minimum, so the constants may mean little. "
            + remedy
        )
    if not fit.stable:
        warnings.append(
            "Noise can move the minimum out of the scanned range, so the error bars are too "
            "small. Take more shots, or scan a wider range."
        )
    notes = [
        f"From a polynomial of degree {fit.degree} in 1/r, fitted to {points} points. The error "
        "bars are statistical, and do not include the bias of that fit."
    ]
    if fit.chance is None:
        notes.append("The polynomial passes through every point, so nothing checks the fit.")
    pairs = zip(NAMES, fit.value.tolist(), fit.stderr.tolist(), strict=True)
    return SpectroscopicConstants(
        **{
            name: with_unit(Estimate(value, stderr * measured), _ROWS[name][0].partition(" / ")[2])
            for name, value, stderr in pairs
        },
        curve=curve,
        masses=masses,
        points=points,
        degree=fit.degree,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
