"""The fit of a pure state."""

import math
from collections.abc import Iterable
from typing import Any

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.wavefunction.estimator import FitEstimator
from fermion_shadow_chem.estimation.wavefunction.fit import WavefunctionFit, fit_wavefunction
from fermion_shadow_chem.estimation.wavefunction.outcomes import OutcomeCounter
from fermion_shadow_chem.experiment.preparation import majorana_hamiltonian
from fermion_shadow_chem.experiment.schedule import bias_variance
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import RandomRotations
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.results.analyses.base import EnergyAnalysis
from fermion_shadow_chem.results.analyses.wavefunction import Wavefunction


class PureStateFit(EnergyAnalysis):
    """Counts the outcomes of each setting, and fits them anew whenever more have come."""

    bias = "what the model of the noise misses"
    advice = "A shorter circuit (--max-cz) or better qubits lower the error bar."

    def __init__(self, molecule: Molecule, protocol: Protocol, method: Method) -> None:
        if not method.is_best:
            raise InputError("pure-state mitigation takes the estimator 'best' only.")
        super().__init__(molecule, protocol, method)
        self._counter = OutcomeCounter(molecule.n_orbitals, (molecule.n_alpha, molecule.n_beta))
        self._fit: WavefunctionFit | None = None

    def _take(self, records: Iterable[tuple[str, Record]]) -> None:
        self._fit = None
        for _, record in records:
            assert isinstance(record.batch.settings, RandomRotations)
            self._counter.add(record.batch.settings, record.bits)

    def estimates(self, *, mitigate: bool = True) -> FitEstimator:
        self._fit = self._fit or fit_wavefunction(self._counter.outcomes())
        return FitEstimator(self.protocol, self._fit, mitigate=mitigate)

    def fewest_shots(self, target: float, repetitions: int) -> int:
        """Near an eigenstate the error is of second order, and grows as 1 / shots."""
        energy, mitigation = self.energy(Diagnostics()), self.protocol.mitigation
        scatter = math.sqrt(max(energy.spread()[0][0] - bias_variance(energy), 0))
        return max(
            math.ceil(self.estimation_shots * min(scatter / target, 1)),
            mitigation.fewest_shots(self.molecule.n_orbitals, self.protocol.electrons or ()),
            mitigation.pilot_circuits(self.protocol.n_qubits) * repetitions,
        )

    def details(self) -> dict[str, Any]:
        if not self.method.mitigate:
            return {}
        estimator, allowance = self.estimates(), bias_variance(self.energy(Diagnostics())) ** 0.5
        bound = estimator.exact(majorana_hamiltonian(self.molecule))
        return {"wavefunction": Wavefunction.of(estimator.fit, bound, allowance)}
