"""The result of an energy run."""

from dataclasses import dataclass, field
from typing import Any

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.estimation.estimator import Estimates
from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.experiment.summary import CircuitSummary
from fermion_shadow_chem.protocols.ensembles.design import Design
from fermion_shadow_chem.results import report
from fermion_shadow_chem.results.analyses.wavefunction import Wavefunction
from fermion_shadow_chem.results.analyses.whole_basis import WholeBasis
from fermion_shadow_chem.results.correlated import (
    OrbitalOptimization,
    plain,
)
from fermion_shadow_chem.results.extrapolation import Extrapolation
from fermion_shadow_chem.results.measured import PhysicalRDM, announce

__all__ = ["EnergyResult", "PhysicalRDM", "announce"]


@dataclass(frozen=True, eq=False, repr=False)
class EnergyResult(report.Printable, WholeBasis):
    """Energies in hartree, and the RDMs and properties behind them, worked out on first use.

    Attributes:
        molecule: The molecule.
        energy: The mitigated estimate. Its error bar includes the calibration's uncertainty.
        unmitigated_energy: From the same shots, with the noise left in.
        fci_energy: None if FCI is too large.
        hf_energy: The energy of the Hartree–Fock determinant.
        state_energy: The exact energy of the ideal prepared state, if that can be simulated.
        fidelities: Entry k is B_k, as far as the mitigation measures them.
        n_qubits: The molecule's spin orbitals.
        shots: Shots on the state.
        calibration_shots: Shots on calibration circuits.
        settings: The number of circuits that ``shots`` were taken with.
        ensemble_reason: Why this ensemble ran.
        reliable: False if the shots are too few for a trustworthy error bar, or show a bias that
            it leaves out. A warning then gives the cause.
        warnings: What needs attention; each is also raised as a ``ShadowWarning``.
        notes: What was decided on the user's behalf.
        circuit: With zne, pure-state or the compact state, the CZs and the distance from FCI.
        extrapolation: With zne, the energy at each noise scale.
        optimization: If the orbitals were optimised on shots, the rounds and all the shots spent.
        wavefunction: With pure-state, the fitted state and its upper bound on the energy.
    """

    molecule: Molecule
    energy: Estimate[float]
    unmitigated_energy: Estimate[float]
    fci_energy: float | None
    hf_energy: float
    state_energy: float | None
    fidelities: tuple[Estimate[float], ...]
    n_qubits: int
    shots: int
    calibration_shots: int
    settings: int
    seed: int
    state: str
    noise: tuple[str, ...]
    backend: str
    ensemble: str
    ensemble_reason: str
    estimator: str
    mitigation: str
    reliable: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    circuit: CircuitSummary | None = None
    extrapolation: Extrapolation | None = None
    optimization: OrbitalOptimization | None = None
    wavefunction: Wavefunction | None = None
    _estimator: Estimates = field(kw_only=True)

    @property
    def design(self) -> Design | None:
        """The tailored settings, or None. A loop can pass them as ``design=``, to tailor once."""
        return self._estimator.protocol.design

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: plain numbers, strings and lists."""
        apart = ("molecule", "wavefunction", "_estimator")
        found = {n: plain(getattr(self, n)) for n in self.__dataclass_fields__ if n not in apart}
        if self.wavefunction is not None:
            found["wavefunction"] = self.wavefunction.to_dict()
        return {"molecule": self.molecule.name} | found

    def _report(self) -> report.Report:
        return report.energy_report(self)
