"""The experiment of a shadow: any state, uniform settings, and no molecule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fermion_shadow_chem.backends.base import Backend
from fermion_shadow_chem.backends.measurement import Measurement
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.choice import make_protocol
from fermion_shadow_chem.experiment.devices import choose_backend, make_setup
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import Description, Experiment, prepare
from fermion_shadow_chem.experiment.schedule import Budget, chunk_circuits
from fermion_shadow_chem.experiment.states.base import MAX_MODES
from fermion_shadow_chem.protocols.registry import ENSEMBLES
from fermion_shadow_chem.support.machine import require_memory
from fermion_shadow_chem.support.options import option, whole


def _counts(value: Any, name: str) -> tuple[int, ...]:
    return tuple(whole(count, name, 0, MAX_MODES) for count in np.ravel(value).tolist())


@dataclass(frozen=True, kw_only=True, eq=False)
class ShadowOptions(Options):
    """With the numbers of electrons, which no molecule gives here."""

    electrons: tuple[int, ...] | None = option(_counts, record=list)

    def __post_init__(self) -> None:
        named = ENSEMBLES.get(self.ensemble) if isinstance(self.ensemble, str) else None
        if self.ensemble is None or (named and named.has_design):
            raise InputError(
                "A shadow takes the clifford, haar or spin ensemble. Tailoring needs a "
                "Hamiltonian: use estimate_energy."
            )
        super().__post_init__()


def prepare_any(
    molecule: Molecule | None, options: Options, backend: type[Backend] | None = None
) -> Experiment:
    """``prepare``, or without a molecule the experiment of a shadow."""
    return _shadow(options, backend) if molecule is None else prepare(molecule, options, backend)


def _shadow(options: Options, backend: type[Backend] | None) -> Experiment:
    """It refuses shots that would not fit in memory, where a shadow keeps them."""
    assert isinstance(options, ShadowOptions) and options.ensemble is not None
    state, electrons = options.resolve(None), options.electrons
    n, ensemble = state.n_modes, ENSEMBLES[options.ensemble]
    if electrons is not None and (len(electrons) not in (1, 2) or sum(electrons) > n):
        raise InputError(f"electrons must be N or (N_α, N_β) for {n} modes, got {electrons!r}.")
    backend, notes = (backend, []) if backend else choose_backend(options, state)
    protocol = make_protocol(options, ensemble, state, electrons=electrons)
    budget = Budget.of(options, ensemble, backend, protocol.n_qubits)
    require_memory(
        (n + ensemble.setting_bytes(n) / budget.repetitions)
        * (budget.shots + budget.calibration_shots),
        f"A shadow of {budget.shots:,} {ensemble.name} shots on {n} qubits",
        "Take fewer shots, or use estimate_energy, which keeps sums only.",
    )
    setup = make_setup(options, state, protocol)
    measurement = Measurement(protocol, backend.build(setup))
    description = Description(
        state.label,
        Description.noise_of(options),
        backend.name,
        "as requested",
        hf_energy=None,
        fci_energy=None,
        state_energy=None,
        warnings=(*state.warnings, *notes, *measurement.backend.notes()),
    )
    size = chunk_circuits(protocol, backend, budget.repetitions)
    return Experiment(None, options, state, measurement, budget, size, description, setup)
