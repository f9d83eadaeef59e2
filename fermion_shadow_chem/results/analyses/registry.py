"""The analysis of each mitigation that does more than average. A new one needs a line here."""

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.experiment.analysis import Analysis
from fermion_shadow_chem.experiment.preparation import Experiment
from fermion_shadow_chem.protocols.mitigations.extrapolation import ZeroNoiseExtrapolation
from fermion_shadow_chem.protocols.mitigations.pure_state import PureState
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.results.analyses.averages import Averages, Extrapolated
from fermion_shadow_chem.results.analyses.base import EnergyAnalysis
from fermion_shadow_chem.results.analyses.pure_state import PureStateFit
from fermion_shadow_chem.results.analyses.shadow import KeptShots

ANALYSES: dict[str, type[EnergyAnalysis]] = {
    ZeroNoiseExtrapolation.name: Extrapolated,
    PureState.name: PureStateFit,
}


def analysis_for(molecule: Molecule, protocol: Protocol, method: Method) -> EnergyAnalysis:
    """Without records yet. A run file names it by its protocol's mitigation."""
    return ANALYSES.get(protocol.mitigation.name, Averages)(molecule, protocol, method)


def analysis_of(experiment: Experiment) -> Analysis:
    method, protocol = Method(experiment.options.estimator), experiment.measurement.protocol
    if experiment.molecule is None:
        return KeptShots(protocol, method)
    return analysis_for(experiment.molecule, protocol, method)
