"""What a zne result shows of its extrapolation."""

import math
from dataclasses import dataclass

from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimator
from fermion_shadow_chem.estimation.observables import Observable
from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.estimation.zne.correction import ExtrapolatingCorrection
from fermion_shadow_chem.estimation.zne.extrapolation import BIAS
from fermion_shadow_chem.estimation.zne.fit import FoldedFit
from fermion_shadow_chem.protocols.settings import SCALES


@dataclass(frozen=True)
class Extrapolation:
    """The points from which zne found the energy at no noise.

    Attributes:
        scales: How often each CZ ran.
        energies: At each scale, after readout inversion and post-selection, in hartree.
        acceptance: At each scale, the share of shots that post-selection kept.
        bias_allowance: The part of the energy's error bar that allows for the extrapolation's
            bias, in hartree. It adds in quadrature, and more shots do not reduce it.
    """

    scales: tuple[int, ...]
    energies: tuple[Estimate, ...]
    acceptance: tuple[Estimate, ...]
    bias_allowance: float


def extrapolation_of(estimator: Estimator, hamiltonian: Observable) -> Extrapolation | None:
    correction = estimator.correction
    if not (estimator.corrects and isinstance(correction, ExtrapolatingCorrection)):
        return None
    fit, found = estimator.fit, estimator.spin_free_functional(hamiltonian)
    assert isinstance(fit, FoldedFit) and found is not None
    functional, constant = found
    energies = [
        e.with_value(e.value + constant).scalars()[0] for e in fit.by_scale(functional[None])
    ]
    variances = estimator.expectation(hamiltonian, Diagnostics()).variances()
    allowance = math.sqrt(variances[BIAS][0])
    return Extrapolation(SCALES, tuple(energies), tuple(correction.acceptance.scalars()), allowance)
