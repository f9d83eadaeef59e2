"""A potential-energy curve: one energy run for each geometry."""

import inspect
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from tqdm import tqdm

from fermion_shadow_chem import errors
from fermion_shadow_chem.api.energy import estimate_energy
from fermion_shadow_chem.api.loops import first_round_seconds
from fermion_shadow_chem.api.orbitals import optimize_orbitals
from fermion_shadow_chem.api.requests import Requests
from fermion_shadow_chem.api.scan_geometry import Shape, shape_of
from fermion_shadow_chem.api.scan_inputs import ScanInput, scan_inputs
from fermion_shadow_chem.backends.cluster import Cluster
from fermion_shadow_chem.backends.jobs.allowance import Allowance, OverCapError
from fermion_shadow_chem.chemistry import Molecule, load_molecule
from fermion_shadow_chem.choices import ScanOptions
from fermion_shadow_chem.errors import InputError, SamplerError, ShadowChemError, ShadowWarning
from fermion_shadow_chem.experiment.limits import load_for
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import prepare
from fermion_shadow_chem.noise import parse_noise
from fermion_shadow_chem.results.energy import EnergyResult
from fermion_shadow_chem.results.scan import ScanPoint, ScanResult
from fermion_shadow_chem.runs.saving import OtherRunError
from fermion_shadow_chem.runs.series import RunFolder, charge

__all__ = ["ScanPoint", "ScanResult", "scan"]

_RUN_OPTIONS = set(Options.names())
MOLECULE_OPTIONS = set(inspect.signature(load_molecule).parameters) - {
    "source",
    "frame",
    "needs_fci",
    "spin_order",
}
_REQUESTS = {field.name for field in fields(Requests)}
_LOOP_OPTIONS = {"round_shots", "max_rounds"}
#: Among the options that each point gets: where it is saved.
_FOLDER = "folder"
# Catching warnings changes the state of the whole process, so its threads take turns.
_one_at_a_time = threading.RLock()

_Task = tuple[ScanPoint, Any]


@dataclass(frozen=True)
class _Outcome:
    """A point, and what the scan as a whole learns from it."""

    point: ScanPoint
    name: str = ""
    state: str | None = None
    noise: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    error_type: str = ""
    shape: Shape | None = None
    ends_scan: bool = False


def scan(
    source: Any,
    values: Any = None,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
    callback: Callable[[ScanResult], object] | None = None,
    **options: Unpack[ScanOptions],
) -> ScanResult:
    """Estimate the energy at each of several geometries.

    A point that fails keeps its cause in ``error``, and the others go on. Ctrl-C returns the
    points finished so far, with ``interrupted`` set. If the sampler fails, no further point is
    sent. ``max_device_seconds`` holds for all points together.

    Args:
        source: A geometry or Z-matrix with one placeholder, as text such as "H 0 0 0; H 0 0 {r}"
            or as a file; a file of several frames; or a list of anything that ``load_molecule``
            takes.
        values: What the placeholder takes, or the coordinate of each geometry: numbers, or text
            such as "0.5:1.5:0.1,2,3", where START:STOP:STEP includes its end.
        out: A folder for a run file of each point. The same call resumes the scan, with the
            folder's seed if none is given, and measures only what is missing.
        overwrite: Replace the runs in ``out``, unless they are those of this scan, unfinished.
        client: A ``dask.distributed.Client`` whose workers take whole points.
        progress: Show a progress bar on stderr, if that is a terminal.
        callback: Called after each point with the result so far, for instance to save it.
        **options: Keywords of ``load_molecule`` and of ``estimate_energy``, for every point.
            Each point's own seed follows from ``seed`` and from its place in the scan.
            ``optimize_orbitals=True`` runs that function instead, and allows its keywords.
            ``mcpdft="tPBE"``, ``nevpt2=True``, ``tccsd=True`` and ``afqmc=True`` (with ``frozen``
            and ``afqmc_target``), ``ionization=True`` (with ``with_core``) and
            ``excitations=N`` add those quantities to each point.

    Returns:
        Every point, in the order given.

    Raises:
        ShadowChemError: An argument cannot be used, or every point failed.

    Example:
        >>> import fermion_shadow_chem as fsc
        >>> curve = fsc.scan("H 0 0 0; H 0 0 {r}", [0.7, 1.4], seed=1)
        >>> [f"{point.energy.value:.2f}" for point in curve.points]
        ['-1.14', '-1.02']
    """
    known = _RUN_OPTIONS | MOLECULE_OPTIONS | _REQUESTS | _LOOP_OPTIONS | {"optimize_orbitals"}
    if unknown := sorted(set(options) - known):
        raise InputError(f"scan has no option {unknown[0]!r}. It takes {', '.join(sorted(known))}.")
    if not options.get("optimize_orbitals") and (unused := _among(options, _LOOP_OPTIONS)):
        raise InputError(f"{min(unused)} applies to optimize_orbitals. Set that too.")
    shared = Requests(**_among(options, _REQUESTS)).run_options(dict(options))
    checked = Options(**_among(shared, _RUN_OPTIONS))
    shared.pop("seed", None)
    parse_noise(checked.noise)
    assert checked.seed is not None
    if overwrite and out is None:
        raise InputError("overwrite needs a folder to write. Give out (--out) as well.")
    name, variable, inputs = scan_inputs(source, values)
    seed, seeded = checked.seed, options.get("seed") is not None
    shared["max_device_seconds"] = allowance = checked.max_device_seconds
    folder = None if out is None else RunFolder(out, seed, seeded=seeded, overwrite=overwrite)
    if folder:
        seed, shared[_FOLDER] = folder.seed, folder
        charge(folder.path, allowance)
    tasks = [(_waiting(item, i, seed), item.source) for i, item in enumerate(inputs, 1)]
    waiting = tuple(point for point, _ in tasks)
    method = (checked.estimator, checked.method.name)
    result = ScanResult(name, variable, waiting, seed, None, (), *method, False, ())
    if allowance is not None and not _has_open_length(shared):
        _require_time(shared, tasks, allowance)
    first_error, shapes = "", []
    try:
        with tqdm(
            total=len(tasks),
            unit="point",
            file=sys.stderr,
            leave=False,
            disable=None if progress else True,
        ) as bar:
            for outcome in _outcomes(shared, tasks, client):
                shapes += [outcome.shape] if outcome.shape else []
                result = _with_shapes(_including(result, outcome), shapes)
                first_error = first_error or outcome.error_type
                bar.update()
                if callback is not None:
                    callback(result)
                if outcome.ends_scan:
                    break
    except KeyboardInterrupt:
        if all(point.error for point in result.points):
            raise
        result = replace(result, interrupted=True)
    if all(point.error for point in result.points):
        kind = getattr(errors, first_error, ShadowChemError)
        raise kind(f"Every point of the scan failed. The first: {result.points[0].error}")
    if folder and not any(point.error for point in result.points):
        folder.finish()
    for message in result.warnings:
        warnings.warn(message, ShadowWarning, stacklevel=2)
    return result


def _among(options: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in names}


def _molecule(source: Any, options: Mapping[str, Any]) -> Molecule:
    """One point's molecule."""
    return load_for(source, Options.of(options), **_among(options, MOLECULE_OPTIONS))


def _has_open_length(options: Mapping[str, Any]) -> bool:
    """Whether a point's shots depend on what it measures."""
    return options.get("target") is not None or bool(options.get("optimize_orbitals"))


def _require_time(options: dict[str, Any], tasks: list[_Task], allowance: Allowance) -> None:
    """Refuse, before the first point is sent, a scan that does not fit as a whole."""
    runs = []
    for point, source in tasks:
        with suppress(ShadowChemError), warnings.catch_warnings(action="ignore"):
            # A point that fails here fails again in its turn, and is then reported.
            own = Options.of(options | {"seed": point.seed})
            runs.append(prepare(_molecule(source, options), own))
    if (seconds := first_round_seconds(runs, allowance)) > allowance.cap:
        raise allowance.refusal(f"The scan of {len(tasks):,} points", seconds)


def _waiting(item: ScanInput, number: int, seed: int) -> ScanPoint:
    # 32 bits come through a spreadsheet unrounded.
    own = int(np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1)[0])
    return ScanPoint(number, item.label, item.coordinate, own, error="The scan stopped before it.")


def _including(result: ScanResult, outcome: _Outcome) -> ScanResult:
    points = list(result.points)
    points[outcome.point.point - 1] = outcome.point
    return replace(
        result,
        points=tuple(points),
        name=result.name or outcome.name,
        state=result.state or outcome.state,
        noise=result.noise or outcome.noise,
        notes=tuple(dict.fromkeys(result.notes + outcome.notes)),
    )


def _with_shapes(result: ScanResult, shapes: list[Shape]) -> ScanResult:
    """With the unit and the masses on which all finished points agree."""
    if not shapes:
        return result
    numbered = result.variable is None and all(p.coordinate == p.point for p in result.points)
    units = [unit for unit in shapes[0].units if all(unit in shape.units for shape in shapes)]
    same_atoms = all(shape.masses == shapes[0].masses for shape in shapes)
    return replace(
        result,
        unit=units[0] if units and not numbered else None,
        masses=shapes[0].masses if same_atoms else None,
    )


def _outcomes(options: dict[str, Any], tasks: list[_Task], client: Any) -> Iterator[_Outcome]:
    # Copies of a sampler on workers would repeat its random numbers.
    if client is None or options.get("sampler") is not None:
        for done, task in enumerate(tasks):
            allowance = options["max_device_seconds"]
            if allowance is not None and _has_open_length(options):
                # An equal share of what is left. What a point does not use goes to the later ones.
                allowance = allowance.keeping(allowance.left * (1 - 1 / (len(tasks) - done)))
            yield _run(options | {"max_device_seconds": allowance}, task)
        return
    cluster, done = Cluster(client, options, _run), 0
    while done < len(tasks):
        try:
            for outcome in cluster.map(tasks[done:]):
                done += 1
                yield outcome
        except Exception as error:
            # Not the calculation's own failure, which `_run` reports, but a worker's death.
            yield _failed(tasks[done][0], error)
            done += 1


def _run(options: dict[str, Any], task: _Task) -> _Outcome:
    point, source = task
    requests = Requests(**_among(options, _REQUESTS))
    with _one_at_a_time, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ShadowWarning)
        try:
            molecule = _molecule(source, options)
            requests.check(molecule)
            run = optimize_orbitals if options.get("optimize_orbitals") else estimate_energy
            keywords = _among(options, _RUN_OPTIONS | _LOOP_OPTIONS)
            measure, folder = (
                partial(run, molecule, seed=point.seed, **keywords),
                options.get(_FOLDER),
            )
            result = folder.run(measure, folder.file("point", point.point)) if folder else measure()
            further, shape = _further(requests, result), shape_of(molecule, point.coordinate)
        except Exception as error:
            return _failed(point, error)
    messages = (str(item.message) for item in caught if issubclass(item.category, ShadowWarning))
    point = replace(
        point,
        energy=result.energy,
        unmitigated_energy=result.unmitigated_energy,
        fci_energy=result.fci_energy,
        hf_energy=result.hf_energy,
        state_energy=result.state_energy,
        shots=result.shots,
        calibration_shots=result.calibration_shots,
        ensemble=result.ensemble,
        reliable=result.reliable,
        warnings=tuple(dict.fromkeys(messages)),
        error=None,
        bond_length=shape.bond_length,
        optimization=result.optimization,
        **further,
    )
    return _Outcome(point, molecule.name, result.state, result.noise, result.notes, shape=shape)


def _further(requests: Requests, result: EnergyResult) -> dict[str, Any]:
    """The requested quantities. One that these shots cannot give leaves a warning."""
    found = {}
    for flag, name, job in requests.jobs(result):
        try:
            found[name] = job()
        except ShadowChemError as error:
            warnings.warn(f"No result for {flag}. {error}", ShadowWarning, stacklevel=1)
    return found


def _failed(point: ScanPoint, error: Exception) -> _Outcome:
    kind = type(error).__name__
    if isinstance(error, ShadowChemError):
        public = next(
            base.__name__ for base in type(error).__mro__ if hasattr(errors, base.__name__)
        )
        # Later points would be paid for in vain, or mixed with the runs of another scan.
        ends = isinstance(error, SamplerError | OverCapError | OtherRunError)
        return _Outcome(replace(point, error=str(error)), error_type=public, ends_scan=ends)
    return _Outcome(replace(point, error=f"{kind}: {error}"), error_type="ShadowChemError")
