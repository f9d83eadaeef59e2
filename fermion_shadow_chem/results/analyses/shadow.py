"""The analysis that keeps every shot, for a ``Shadow`` to read later."""

from collections.abc import Iterable

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.experiment.analysis import Analysis
from fermion_shadow_chem.experiment.preparation import Description
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.results.energy import announce
from fermion_shadow_chem.results.shadow import Shadow, make_shadow


class KeptShots(Analysis):
    """It needs no molecule, and its memory grows with the shots."""

    def __init__(self, protocol: Protocol, method: Method) -> None:
        super().__init__(protocol)
        self._method = method
        self._records: list[tuple[str, Record]] = []

    def _take(self, records: Iterable[tuple[str, Record]]) -> None:
        self._records += records

    def energy(self, diagnostics: Diagnostics) -> PropagatedEstimate:
        raise InputError("A shadow has no Hamiltonian, and so no target. Give shots instead.")

    def result(
        self,
        description: Description,
        target: float | None = None,
        diagnostics: Diagnostics | None = None,
    ) -> Shadow:
        diagnostics = diagnostics or Diagnostics()
        for message in description.warnings:
            diagnostics.warn(message)
        announce(diagnostics)
        shadow = make_shadow(self.protocol, self._records, self._method.estimator)
        return shadow if self._method.mitigate else shadow.unmitigated
