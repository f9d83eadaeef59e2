"""What all analyses that end in an energy share."""

import math
import warnings
from abc import abstractmethod
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError, NoiseNotInvertibleError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.estimator import Estimates
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.experiment.analysis import Analysis
from fermion_shadow_chem.experiment.preparation import Description, majorana_hamiltonian
from fermion_shadow_chem.experiment.rounds import MOST_BIAS
from fermion_shadow_chem.experiment.schedule import bias_variance
from fermion_shadow_chem.protocols.mitigations.calibration import NoMitigation
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.streams import is_calibration
from fermion_shadow_chem.results.correlated import optimization_of, optimization_warnings
from fermion_shadow_chem.results.energy import EnergyResult
from fermion_shadow_chem.results.measured import announce, run_name
from fermion_shadow_chem.results.verdicts import check_energy, check_preparation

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


class EnergyAnalysis(Analysis):
    """A subclass keeps what it needs of the records, and gives `estimates` from that.

    Attributes:
        bias: What the error bar's allowance for bias is for, if it has one.
        advice: For a run that stops short of its target.
    """

    bias: ClassVar[str] = "the method's bias"
    advice: ClassVar[str] = ""

    def __init__(self, molecule: Molecule, protocol: Protocol, method: Method) -> None:
        super().__init__(protocol)
        self.molecule, self.method = molecule, method

    @abstractmethod
    def estimates(self, *, mitigate: bool = True) -> Estimates:
        """From the records so far."""

    @abstractmethod
    def fewest_shots(self, target: float, repetitions: int) -> int:
        """Below which an error bar of ``target`` cannot be had or trusted, as far as is known."""

    def details(self) -> dict[str, Any]:
        """The result's fields that only this analysis fills. No records follow."""
        return {}

    def energy(self, diagnostics: Diagnostics) -> PropagatedEstimate:
        estimates = self.estimates(mitigate=self.method.mitigate)
        return estimates.expectation(majorana_hamiltonian(self.molecule), diagnostics)

    def result(
        self,
        description: Description,
        target: float | None = None,
        diagnostics: Diagnostics | None = None,
    ) -> EnergyResult:
        molecule, protocol, diagnostics = self.molecule, self.protocol, diagnostics or Diagnostics()
        mitigation = protocol.mitigation if self.method.mitigate else NoMitigation()
        for message in description.warnings:
            diagnostics.warn(message)
        try:
            propagated = self.energy(diagnostics)
        except NoiseNotInvertibleError as error:
            if mitigation.folds:
                raw = copy(self)
                raw.method = replace(self.method, mitigate=False)
                with suppress(InputError), warnings.catch_warnings(action="ignore"):
                    error.unmitigated = raw.result(description)
            raise
        energy, raw_energy = propagated.scalars()[0], propagated
        estimates = self.estimates(mitigate=self.method.mitigate)
        check_preparation(estimates, mitigation.corrects, description, diagnostics)
        check_energy(molecule, description, energy, diagnostics)
        if mitigation.corrects:
            hamiltonian, noisy = majorana_hamiltonian(molecule), self.estimates(mitigate=False)
            raw_energy = noisy.expectation(hamiltonian, Diagnostics())
        run = run_name(protocol.seed, self.estimation_shots, raw_energy.value[0])
        energy, unmitigated = (part.scalars(run)[0] for part in (propagated, raw_energy))
        if target is not None and energy.stderr > target:
            cause = "The cap on shots"
            if math.sqrt(bias_variance(propagated)) > MOST_BIAS * target:
                cause = f"The allowance for {self.bias}, which more shots do not reduce,"
            message = f"{cause} ended the run before its target of {target:g} Ha. {self.advice}"
            diagnostics.warn(message.rstrip())
        optimization = optimization_of(molecule, self.estimation_shots + self.calibration_shots)
        for message in optimization_warnings(optimization, energy.stderr) if optimization else ():
            diagnostics.warn(message)
        details = {"fidelities": (), **self.details()}
        announce(diagnostics)
        return EnergyResult(
            molecule=molecule,
            energy=energy,
            unmitigated_energy=unmitigated,
            n_qubits=molecule.n_qubits,
            shots=self.estimation_shots,
            calibration_shots=self.calibration_shots,
            settings=sum(n for stream, n in self.circuits.items() if not is_calibration(stream)),
            seed=protocol.seed,
            ensemble=protocol.ensemble.name,
            estimator=self.method.estimator,
            mitigation=mitigation.name,
            optimization=optimization,
            reliable=diagnostics.reliable,
            warnings=tuple(diagnostics.warnings),
            _estimator=self.estimates(mitigate=self.method.mitigate),
            **details,
            **{name: getattr(description, name) for name in _DESCRIBED},
        )
