"""The result of an energy run."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError, NoiseNotInvertibleError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimator
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.propagation import Estimate
from fermion_shadow_chem.estimation.tally import Tally
from fermion_shadow_chem.estimation.zne.extrapolation import FEWER_SHOTS
from fermion_shadow_chem.experiment.preparation import (
    Description,
    majorana_hamiltonian,
)
from fermion_shadow_chem.experiment.rounds import MOST_BIAS
from fermion_shadow_chem.experiment.summary import CircuitSummary
from fermion_shadow_chem.protocols.ensembles.design import Design
from fermion_shadow_chem.results import report
from fermion_shadow_chem.results.correlated import (
    OrbitalOptimization,
    optimization_of,
    optimization_warnings,
    plain,
)
from fermion_shadow_chem.results.extrapolation import Extrapolation, extrapolation_of
from fermion_shadow_chem.results.further import FurtherChemistry
from fermion_shadow_chem.results.measured import PhysicalRDM, announce
from fermion_shadow_chem.results.verdicts import check_energy, check_preparation

__all__ = ["EnergyResult", "PhysicalRDM", "announce", "make_result"]

_DESCRIBED = (
    "state",
    "noise",
    "backend",
    "ensemble_reason",
    "hf_energy",
    "fci_energy",
    "state_energy",
    "notes",
    "circuit",
)


@dataclass(frozen=True, eq=False, repr=False)
class EnergyResult(report.Printable, FurtherChemistry):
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
        circuit: With zne or the compact state, the circuits' CZs and their distance from FCI.
        extrapolation: With zne, the energy at each noise scale.
        optimization: If the orbitals were optimised on shots, the rounds and all the shots spent.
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
    _estimator: Estimator = field(kw_only=True)

    @property
    def design(self) -> Design | None:
        """The tailored settings, or None. A loop can pass them as ``design=``, to tailor once."""
        return self._estimator.tally.protocol.design

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: plain numbers, strings and lists."""
        names = [
            name for name in self.__dataclass_fields__ if name not in ("molecule", "_estimator")
        ]
        return {"molecule": self.molecule.name} | {n: plain(getattr(self, n)) for n in names}

    def _report(self) -> report.Report:
        return report.energy_report(self)


def make_result(
    molecule: Molecule,
    tally: Tally,
    method: Method,
    description: Description,
    target: float | None = None,
    diagnostics: Diagnostics | None = None,
) -> EnergyResult:
    """Estimate from the tally, which this finishes. ``diagnostics`` may hold earlier warnings."""
    hamiltonian, diagnostics = majorana_hamiltonian(molecule), diagnostics or Diagnostics()
    for message in description.warnings:
        diagnostics.warn(message)
    estimator = Estimator(tally, method)
    try:
        energy = estimator.expectation(hamiltonian, diagnostics).scalars()[0]
    except NoiseNotInvertibleError as error:
        if estimator.corrects and tally.protocol.mitigation.covers_preparation:
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                raw_method = replace(method, mitigate=False)
                error.unmitigated = make_result(molecule, tally, raw_method, description)
        raise
    check_preparation(estimator, description, diagnostics)
    check_energy(molecule, description, energy, diagnostics)
    unmitigated = energy
    if estimator.corrects:
        raw = Estimator(tally, replace(method, mitigate=False))
        unmitigated = raw.expectation(hamiltonian, Diagnostics()).scalars()[0]
    extrapolation = extrapolation_of(estimator, hamiltonian)
    if target is not None and energy.stderr > target:
        cause = "The cap on shots"
        if extrapolation is not None and extrapolation.bias_allowance > MOST_BIAS * target:
            cause = "The allowance for the extrapolation's bias, which more shots do not reduce,"
        advice = f" {FEWER_SHOTS}" * (extrapolation is not None)
        diagnostics.warn(f"{cause} ended the run before its target of {target:g} Ha.{advice}")
    optimization = optimization_of(molecule, tally.estimation_shots + tally.calibration_shots)
    for message in optimization_warnings(optimization, energy.stderr) if optimization else ():
        diagnostics.warn(message)
    fidelities = estimator.fidelities()
    announce(diagnostics)
    tally.shrink()
    return EnergyResult(
        molecule=molecule,
        energy=energy,
        unmitigated_energy=unmitigated,
        fidelities=() if fidelities is None else tuple(fidelities.scalars()),
        n_qubits=molecule.n_qubits,
        shots=tally.estimation_shots,
        calibration_shots=tally.calibration_shots,
        settings=tally.estimation_circuits,
        seed=tally.protocol.seed,
        ensemble=tally.protocol.ensemble.name,
        estimator=method.estimator,
        mitigation=estimator.mitigation,
        extrapolation=extrapolation,
        optimization=optimization,
        reliable=diagnostics.reliable,
        warnings=tuple(diagnostics.warnings),
        _estimator=Estimator(tally, method),
        **{name: getattr(description, name) for name in _DESCRIBED},
    )
