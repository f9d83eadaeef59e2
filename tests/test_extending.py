"""A new ensemble and a new mitigation need only their objects and a line in each registry."""

import h5py
import numpy as np
import pytest

import fermion_shadow_chem as fsc
from fermion_shadow_chem.estimation.corrections.base import Correction
from fermion_shadow_chem.estimation.corrections.registry import CORRECTIONS
from fermion_shadow_chem.estimation.propagation import PropagatedEstimate
from fermion_shadow_chem.protocols.protocol import Ensemble, Mitigation
from fermion_shadow_chem.protocols.registry import ENSEMBLES, MITIGATIONS
from fermion_shadow_chem.protocols.settings import Permutations

FIDELITY = 0.8


class Unsigned(Ensemble):
    """Permutations of the Majorana operators, without signs."""

    name = "unsigned"

    def draw(self, count, blocks, rng):
        order = rng.permuted(np.tile(blocks[0].astype(np.int16), (count, 1)), axis=1)
        return Permutations(order, np.ones_like(order, np.int8))


class DataSheet(Mitigation):
    """Trusts a fidelity from the device's data sheet, and so needs no circuits of its own."""

    name = "data-sheet"


class DataSheetCorrection(Correction):
    name = DataSheet.name
    by_class = True

    def fidelities(self, raw, n_groups):
        return PropagatedEstimate.exact(np.r_[1, np.full(self.protocol.n_qubits, FIDELITY)])


def test_toy_methods_run_through_estimate_save_and_analyze(monkeypatch, tmp_path):
    monkeypatch.setitem(ENSEMBLES, Unsigned.name, Unsigned())
    monkeypatch.setitem(MITIGATIONS, DataSheet.name, DataSheet())
    monkeypatch.setitem(CORRECTIONS, DataSheet.name, DataSheetCorrection)
    path, noise = tmp_path / "run.h5", f"depolarizing:{1 - FIDELITY}"
    result = fsc.estimate_energy(
        "h2", ensemble="unsigned", mitigation="data-sheet", noise=noise, seed=0, out=path
    )
    assert (result.ensemble, result.mitigation, result.reliable) == ("unsigned", "data-sheet", True)
    assert abs(result.energy.value - result.fci_energy) < 4 * result.energy.stderr
    assert result.unmitigated_energy.value - result.fci_energy > 20 * result.energy.stderr
    assert "data-sheet" in repr(result)
    assert fsc.analyze(path).to_dict() == result.to_dict()
    with h5py.File(path) as file:
        assert not file["streams/uniform/negative"][:].any()
    monkeypatch.undo()
    with pytest.raises(fsc.RunFileError, match="'unsigned'"):
        fsc.analyze(path)
