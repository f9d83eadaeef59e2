"""Measure one active space again and again, as its integrals change."""

import inspect
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fermion_shadow_chem.api.energy import estimate_energy
from fermion_shadow_chem.backends.jobs.allowance import Allowance
from fermion_shadow_chem.backends.jobs.backend import JobBackend
from fermion_shadow_chem.backends.jobs.source import SAFE_MARGIN, known_seconds
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.options import DeviceOptions, Options
from fermion_shadow_chem.experiment.preparation import Experiment
from fermion_shadow_chem.experiment.states import DEFAULT_STATE
from fermion_shadow_chem.noise import parse_noise
from fermion_shadow_chem.protocols.ensembles.design import Design
from fermion_shadow_chem.results.energy import EnergyResult
from fermion_shadow_chem.runs.series import RunFolder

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


def first_round_seconds(runs: Iterable[Experiment], allowance: Allowance) -> float:
    """The device time of these runs on their sampler, or of their first rounds. Nothing is sent."""
    rounds = []
    for experiment in runs:
        measurement, chunks = (
            experiment.measurement,
            experiment.budget.chunks(experiment.chunk_size),
        )
        assert isinstance(measurement.backend, JobBackend)
        rounds.append((measurement.backend.costs(measurement.protocol.draw), chunks))
    seconds = sum(known_seconds(model.cost(chunks)) for model, chunks in rounds)
    if allowance.cap / SAFE_MARGIN < seconds < allowance.cap * SAFE_MARGIN:
        return sum(known_seconds(model.cost(chunks, exact=True)) for model, chunks in rounds)
    return seconds


class Series:
    """Measurements with independent seeds, which share a design and skip the reference energies.

    A design stays unbiased as the integrals change, but its variance grows. It is replaced once
    that has doubled, and makes up a good part of the measured variance.

    Args:
        options: Keywords of ``estimate_energy``. One ``max_device_seconds`` holds for all.
        seed: That from which the measurements' seeds follow.
        folder: Where each is saved, and resumed or read back.

    Attributes:
        shots: All shots so far, with those for calibration.
    """

    def __init__(
        self, options: Mapping[str, Any], seed: int, folder: RunFolder | None = None
    ) -> None:
        self._options, self._seed, self._count, self.shots = dict(options), seed, 0, 0
        self._options["max_device_seconds"] = DeviceOptions.of(options).max_device_seconds
        self._folder = folder
        self._design: Design | None = None
        self._sector, self._first_variance = (0, 0, 0), 0.0

    def measure(self, molecule: Molecule, **changes: Any) -> EnergyResult:
        """``changes`` replace options for this measurement."""
        sector = (molecule.n_orbitals, molecule.n_alpha, molecule.n_beta)
        kept = self._options.get("design") or (self._design if sector == self._sector else None)
        self._sector, self._count = sector, self._count + 1
        seed = np.random.SeedSequence(self._seed, spawn_key=(self._count,)).generate_state(1)[0]
        own = {"state": state_for(self._options, molecule), "seed": int(seed), "design": kept}
        keywords = {"references": False, **self._options, **own, **changes}
        run = partial(estimate_energy, molecule, **keywords)
        folder = self._folder
        result = folder.run(run, folder.file("round", self._count)) if folder else run()
        self.shots += result.shots + result.calibration_shots
        self._design = result.design
        if self._design is not None:
            variance = self._design.predicted_variance or 0.0
            if kept is None:
                self._first_variance = variance
            elif variance > 2 * self._first_variance + result.shots * result.energy.stderr**2 / 4:
                self._design = None
        return result
