"""Averages over shots, corrected by a calibration or extrapolated to no noise."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.estimation.estimator import Estimator
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.tally import Tally
from fermion_shadow_chem.estimation.zne.extrapolation import FEWER_SHOTS
from fermion_shadow_chem.experiment.preparation import majorana_hamiltonian
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.results.analyses.base import EnergyAnalysis
from fermion_shadow_chem.results.extrapolation import extrapolation_of


class Averages(EnergyAnalysis):
    """Keeps sums only, so its memory does not grow with the shots."""

    def __init__(self, molecule: Molecule, protocol: Protocol, method: Method) -> None:
        super().__init__(molecule, protocol, method)
        self._tally = Tally(protocol)
        self._estimators: dict[bool, Estimator] = {}

    def _take(self, records: Iterable[tuple[str, Record]]) -> None:
        self._estimators.clear()
        self._tally.add(records)

    def estimates(self, *, mitigate: bool = True) -> Estimator:
        if mitigate not in self._estimators:
            method = replace(self.method, mitigate=mitigate)
            self._estimators[mitigate] = Estimator(self._tally, method)
        return self._estimators[mitigate]

    def fewest_shots(self, target: float, repetitions: int) -> int:
        return self.estimates().fewest_shots() * repetitions

    def details(self) -> dict[str, Any]:
        fidelities = self.estimates(mitigate=self.method.mitigate).fidelities()
        # Many results may be kept, so each holds little.
        self._estimators.clear()
        self._tally.shrink()
        return {"fidelities": () if fidelities is None else tuple(fidelities.scalars())}


class Extrapolated(Averages):
    """Averages at each noise scale."""

    bias = "the extrapolation's bias"
    advice = FEWER_SHOTS

    def fewest_shots(self, target: float, repetitions: int) -> int:
        return self.protocol.mitigation.pilot_circuits(self.protocol.n_qubits) * repetitions

    def details(self) -> dict[str, Any]:
        estimator = self.estimates(mitigate=self.method.mitigate)
        points = extrapolation_of(estimator, majorana_hamiltonian(self.molecule))
        return {"extrapolation": points, **super().details()}
