"""The ensembles and the mitigations by name. A new one needs a line here."""

from collections import ChainMap

from fermion_shadow_chem.protocols.ensembles.kinds import Clifford, Haar, Spin, Tailored
from fermion_shadow_chem.protocols.mitigations.calibration import Calibration, NoMitigation
from fermion_shadow_chem.protocols.mitigations.extrapolation import ZeroNoiseExtrapolation
from fermion_shadow_chem.protocols.mitigations.per_term import PerTerm
from fermion_shadow_chem.protocols.mitigations.pure_state import PureState
from fermion_shadow_chem.protocols.mitigations.symmetry import Symmetry
from fermion_shadow_chem.protocols.protocol import Ensemble, Mitigation

ENSEMBLES: dict[str, Ensemble] = {kind.name: kind() for kind in (Clifford, Haar, Spin, Tailored)}
MITIGATIONS: dict[str, Mitigation] = {
    kind.name: kind()
    for kind in (Calibration, PerTerm, Symmetry, ZeroNoiseExtrapolation, PureState, NoMitigation)
}
#: With those that a mitigation brings along, which nobody chooses.
ALL_ENSEMBLES = ChainMap(
    ENSEMBLES, {m.ensemble.name: m.ensemble for m in MITIGATIONS.values() if m.ensemble}
)
