"""The estimating half of each mitigation, by name. A new one needs a line here."""

from fermion_shadow_chem.estimation.corrections.base import Correction
from fermion_shadow_chem.estimation.corrections.calibrated import (
    SymmetryCorrection,
    TermCorrection,
    VacuumCorrection,
)
from fermion_shadow_chem.estimation.zne.correction import ExtrapolatingCorrection

CORRECTIONS: dict[str, type[Correction]] = {
    kind.name: kind
    for kind in (
        VacuumCorrection,
        TermCorrection,
        SymmetryCorrection,
        ExtrapolatingCorrection,
        Correction,
    )
}
