"""Measure one active space again and again, as its integrals change."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from fermion_shadow_chem.api.energy import estimate_energy
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.states import DEFAULT_STATE
from fermion_shadow_chem.noise import parse_noise
from fermion_shadow_chem.protocols.ensembles.design import Design
from fermion_shadow_chem.results.energy import EnergyResult

_KEYWORDS = frozenset(inspect.signature(estimate_energy).parameters) - {"molecule"}


def checked_options(caller: str, options: Mapping[str, Any], refused: Collection[str]) -> Options:
    """Refuse unusable keywords of ``estimate_energy`` before the first shot."""
    allowed = _KEYWORDS.difference(refused)
    if unknown := sorted(set(options) - allowed):
        raise InputError(
            f"{caller} has no option {unknown[0]!r}. It takes {', '.join(sorted(allowed))}."
        )
    checked = Options.of(options)
    parse_noise(checked.noise)
    return checked


def state_for(options: Mapping[str, Any], molecule: Molecule) -> Any:
    """The option ``state``, which in a loop may be a function of the current molecule."""
    state = options.get("state", DEFAULT_STATE)
    return state(molecule) if callable(state) else state


class Series:
    """Measurements with independent seeds, which share a design and skip the reference energies.

    A design stays unbiased as the integrals change, but its variance grows. It is replaced once
    that has doubled, and makes up a good part of the measured variance.

    Attributes:
        shots: All shots so far, with those for calibration.
    """

    def __init__(self, options: Mapping[str, Any], seed: int) -> None:
        self._options, self._seed, self._count, self.shots = dict(options), seed, 0, 0
        self._design: Design | None = None
        self._sector, self._first_variance = (0, 0, 0), 0.0

    def measure(self, molecule: Molecule, **changes: Any) -> EnergyResult:
        """``changes`` replace options for this measurement."""
        sector = (molecule.n_orbitals, molecule.n_alpha, molecule.n_beta)
        kept = self._options.get("design") or (self._design if sector == self._sector else None)
        self._sector, self._count = sector, self._count + 1
        seed = np.random.SeedSequence(self._seed, spawn_key=(self._count,)).generate_state(1)[0]
        own = {"state": state_for(self._options, molecule), "seed": int(seed), "design": kept}
        result = estimate_energy(
            molecule, **{"references": False, **self._options, **own, **changes}
        )
        self.shots += result.shots + result.calibration_shots
        self._design = result.design
        if self._design is not None:
            variance = self._design.predicted_variance or 0.0
            if kept is None:
                self._first_variance = variance
            elif variance > 2 * self._first_variance + result.shots * result.energy.stderr**2 / 4:
                self._design = None
        return result
