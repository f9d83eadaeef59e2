"""The estimating half of zero-noise extrapolation."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import comb, prod

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.corrections.base import Correction
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.estimation.sums.groups import GroupSums
from fermion_shadow_chem.estimation.zne.cells import Cells
from fermion_shadow_chem.estimation.zne.completion import complete_moments
from fermion_shadow_chem.estimation.zne.extrapolation import ScaleWeights
from fermion_shadow_chem.estimation.zne.fit import FoldedFit
from fermion_shadow_chem.estimation.zne.readout import Scores, flip_rates
from fermion_shadow_chem.estimation.zne.sums import OutcomeSums, ReadoutSums
from fermion_shadow_chem.protocols.mitigations.extrapolation import MAX_RDM_ORBITALS
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.settings import SCALES
from fermion_shadow_chem.protocols.streams import FOLDED, FOLDED_COMPLEX, READOUT_CALIBRATION


class ExtrapolatingCorrection(Correction):
    """Without ``method.mitigate``, it reads the unfolded circuits' shots as they are."""

    name = "zne"

    @classmethod
    def empty_sums(
        cls, protocol: Protocol, order: int, listed: Sequence[np.ndarray] | None
    ) -> dict[str, Callable[[], GroupSums]]:
        return {
            FOLDED: lambda: OutcomeSums(protocol),
            FOLDED_COMPLEX: lambda: OutcomeSums(protocol),
            READOUT_CALIBRATION: lambda: ReadoutSums(protocol),
        }

    def uncorrected(self) -> Correction:
        return self

    def fit(self) -> FoldedFit:
        if not self.method.is_best:
            raise InputError("zne mitigation takes the estimator 'best' only.")
        return FoldedFit(
            self.protocol, self._cells, self.weights, post_selected=self.method.mitigate
        )

    def moments(self, diagnostics: Diagnostics) -> PropagatedEstimate:
        unitaries = self.protocol.unitaries
        if unitaries is None:
            raise InputError(
                "This needs more of the RDMs than tailored rotations see, and zne measures the "
                f"rest for at most {MAX_RDM_ORBITALS} orbitals."
            )
        sums = self.sums(FOLDED_COMPLEX, OutcomeSums)
        cells = Cells(sums, self._scores, self._cells.shape[1], len(unitaries))
        return complete_moments(unitaries, cells, self.weights, diagnostics)

    @cached_property
    def acceptance(self) -> PropagatedEstimate:
        """At each scale, the share of shots with the molecule's N_α and N_β."""
        cells = self._cells
        shots = cells.summed(cells.shots)
        shares = shots.sum(axis=2) * shots.all(axis=2)
        if not shares.any():
            raise InputError(
                "No rotation has shots at all three noise scales. Run the missing circuits."
            )
        means, coefficients = cells.acceptance(), (shares / shares.sum())[..., None, None]
        units = np.eye(len(SCALES))
        parts = [means.combined(FOLDED, coefficients, unit).map(unit[:, None]) for unit in units]
        return sum(parts[1:], parts[0])

    @cached_property
    def weights(self) -> ScaleWeights:
        if not self.method.mitigate:
            return ScaleWeights.unmitigated()
        assert self.protocol.electrons is not None
        n = self.protocol.n_qubits
        chance = prod(comb(n // 2, count) for count in self.protocol.electrons) / 2**n
        return ScaleWeights.of(self.acceptance, chance, self.protocol)

    @cached_property
    def _scores(self) -> Scores:
        if not self.method.mitigate:
            return Scores.uncorrected(self.protocol.n_qubits // 2)
        assert self.protocol.electrons is not None
        rates = flip_rates(self.sums(READOUT_CALIBRATION, ReadoutSums))
        return Scores.corrected(self.protocol.electrons, rates)

    @cached_property
    def _cells(self) -> Cells:
        assert self.protocol.design is not None
        sums = self.sums(FOLDED, OutcomeSums)
        return Cells(sums, self._scores, 0, len(self.protocol.design.orbitals))
