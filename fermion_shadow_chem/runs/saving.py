"""Save a run as it goes, and resume it by replay.

The same records always lead to the same rounds. So a resumed run starts from its beginning, reads
back the chunks that the file has, and measures only the others.
"""

import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from typing import Any

from fermion_shadow_chem.backends.base import Backend
from fermion_shadow_chem.backends.jobs.backend import JobBackend
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import (
    InputError,
    NoiseNotInvertibleError,
    RunFileError,
    warn_user,
)
from fermion_shadow_chem.experiment.limits import load_for
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import Experiment
from fermion_shadow_chem.experiment.rounds import take_shots
from fermion_shadow_chem.experiment.shadows import ShadowOptions, prepare_any
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records.header import entry
from fermion_shadow_chem.records.journal import Journal
from fermion_shadow_chem.records.reader import as_run_file_error
from fermion_shadow_chem.records.returned import journal_of, other_circuits
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.results.analyses.registry import analysis_of
from fermion_shadow_chem.runs import identity
from fermion_shadow_chem.runs.analysis import analyze, load_shadow
from fermion_shadow_chem.runs.provenance import device_facts
from fermion_shadow_chem.runs.source import SavingSource
from fermion_shadow_chem.runs.stored import MEASURED, StoredRun, make_header, open_run

KEPT = "It was left as it is: choose another path, or replace it with --overwrite."


class OtherRunError(RunFileError):
    """The path holds something that ``overwrite`` would replace."""


@dataclass(frozen=True)
class _Begun:
    """A run that has shots to take. ``planned`` are the file's chunks, if it has one round."""

    experiment: Experiment
    source: SavingSource
    planned: Sequence[Chunk]


def check_output(path: str | os.PathLike[str]) -> None:
    """Refuse at once a path that cannot be written."""
    with RunWriter(path):
        pass


def take_run(
    source: Any,
    options: Options,
    out: str | os.PathLike[str] | None,
    *,
    seeded: bool,
    overwrite: bool,
    client: Any,
    progress: bool,
) -> Any:
    """The result of the molecule that ``source`` gives, or for ``ShadowOptions`` a shadow."""
    if out is None and overwrite:
        raise InputError("overwrite needs a file to write. Give out (--out) as well.")
    with nullcontext() if out is None else RunWriter(out) as writer:
        molecule = None if isinstance(options, ShadowOptions) else load_for(source, options)
        if writer is not None:
            return _saved_run(writer, molecule, options, seeded, overwrite, client, progress)
    experiment = prepare_any(molecule, options)
    analysis = analysis_of(experiment)
    take_shots(experiment, analysis, experiment.measurement.source(client), progress)
    return analysis.result(experiment.description, options.target)


def _saved_run(
    writer: RunWriter,
    molecule: Molecule | None,
    options: Options,
    seeded: bool,
    overwrite: bool,
    client: Any,
    progress: bool,
) -> Any:
    """Start, resume or read back the run. Unless ``seeded``, a stored run's seed holds."""
    with ExitStack() as stack:
        run = _begin(stack, writer, molecule, options, seeded, overwrite, client, progress)
        if run is None:
            path = writer.path
            return load_shadow(path) if molecule is None else analyze(path, progress=progress)
        experiment, analysis = run.experiment, analysis_of(run.experiment)
        take_shots(experiment, analysis, run.source, progress, run.planned)
        run.source.finish()
    try:
        return analysis.result(experiment.description, options.target)
    except NoiseNotInvertibleError as error:
        error.args = (
            f"{error} The shots are kept in {writer.path}, and 'shadowchem analyze --mitigation "
            "none' reads them.",
        )
        raise


def submit_run(
    writer: RunWriter,
    molecule: Molecule,
    options: Options,
    *,
    seeded: bool,
    overwrite: bool,
    progress: bool,
) -> None:
    """Queue the jobs that a run of one round lacks. A local simulator runs them at once."""
    with ExitStack() as stack:
        run = _begin(stack, writer, molecule, options, seeded, overwrite, None, progress)
        if run is None:
            return
        experiment, backend = run.experiment, run.experiment.measurement.backend
        assert isinstance(backend, JobBackend)
        if backend.provider.is_local:
            take_shots(experiment, analysis_of(experiment), run.source, progress, run.planned)
            run.source.finish()
        elif backend.provider.keeps_jobs:
            run.source.send(run.planned or experiment.budget.chunks(experiment.chunk_size))
        else:
            raise InputError(
                f"{backend.provider.name} cannot find a job again, so its results would be lost. "
                "Nothing was sent. Use estimate_energy (shadowchem energy), which waits for them."
            )


def _begin(
    stack: ExitStack,
    writer: RunWriter,
    molecule: Molecule | None,
    options: Options,
    seeded: bool,
    overwrite: bool,
    client: Any,
    progress: bool,
) -> _Begun | None:
    """The new or the stored run, or None if the file holds it finished."""
    asked, stored = identity.recorded_options(molecule, options), None
    try:
        if writer.occupied:
            found = stack.enter_context(open_run(writer.path))
            if molecule and found.molecule and molecule.improves_on(found.molecule):
                # A run that began from a higher Hartree–Fock solution keeps its orbitals.
                molecule = found.molecule if _is_kept(found, overwrite) else molecule
                asked = identity.recorded_options(molecule, options)
            _require_same(found, molecule, asked, seeded)
            if _is_kept(found, overwrite):
                for _ in found.file.records() if overwrite else ():
                    pass  # Damage must show now, while the file can still be replaced.
                stored = found
    except RunFileError as error:
        if not overwrite:
            raise OtherRunError(f"{error} {KEPT}") from error
    if stored is not None:
        _announce(stored, asked, progress)
        if stored.file.finished:
            return None
        options = replace(options, seed=stored.protocol.seed)
        if molecule and stored.molecule and stored.molecule.fingerprint() != molecule.fingerprint():
            molecule = stored.molecule
    writer.require_writable()
    experiment = prepare_any(molecule, options)
    planned: Sequence[Chunk] = ()
    if stored is None:
        header = make_header(experiment, asked, MEASURED, **device_facts(experiment))
        journal = Journal(append=writer.append, path=writer.path)
    else:
        header = stored.file.header
        _return_to_device(experiment.measurement.backend, stored)
        journal = journal_of(stored.file, writer)
        planned = stored.file.chunk_table.chunks if options.target is None else ()
        if experiment.measurement.protocol.modes.tolist() != stored.protocol.modes.tolist():
            raise other_circuits(writer.path, header)
        measurement = replace(experiment.measurement, protocol=stored.protocol)
        experiment = replace(experiment, measurement=measurement, description=stored.description)
    source = SavingSource(
        experiment.measurement.source(client, journal),
        writer,
        header,
        journal,
        None if stored is None else stored.file,
        sync_every_chunk=experiment.measurement.backend.circuits_are_costly,
    )
    return _Begun(experiment, source, planned)


def _is_kept(run: StoredRun, overwrite: bool) -> bool:
    return not (overwrite and run.file.finished)


def _return_to_device(backend: Backend, run: StoredRun) -> None:
    """The stored shots and the new ones share a calibration, so they must share their qubits."""
    if "device" not in run.file.header.facts:
        return
    with as_run_file_error(run.file.path):
        device = entry(run.file.header.facts, "device", dict)
        name, qubits = entry(device, "name", str), list(map(int, entry(device, "qubits", list)))
    begun = f"{run.file.path} was begun on the qubits {qubits} of {name}"
    remedy = "Its shots can still be analysed. For a new run, choose another path."
    if backend.device is None or backend.device["name"] != name:
        raise RunFileError(f"{begun}, and can go on only there. {remedy}")
    try:
        backend.resume_on({"name": name, "qubits": qubits})
    except InputError as error:
        cause = str(error).partition(" Choose")[0]
        raise RunFileError(f"{begun}. {cause} {remedy}") from error


def _require_same(
    run: StoredRun, molecule: Molecule | None, asked: dict[str, Any], seeded: bool
) -> None:
    if run.origin != MEASURED:
        raise RunFileError(f"{run.file.path} belongs to exported circuits, not to this run.")
    names = ({*asked, "design"}) - (set() if seeded else {"seed"})
    # A sampler that failed may come back mended or wrapped, and so under another name.
    if not run.file.finished and asked["sampler"] and run.options.get("sampler"):
        names.remove("sampler")
    differences = identity.molecule_differences(run.molecule, molecule)
    differences += identity.option_differences(run.options, asked, sorted(names))
    if differences:
        raise RunFileError(
            f"{run.file.path} holds another run. It differs from this one in "
            f"{'; '.join(differences)}."
        )


def _announce(run: StoredRun, asked: dict[str, Any], progress: bool) -> None:
    path, before, now = run.file.path, run.options.get("sampler"), asked["sampler"]
    if now and run.file.finished:
        message = (
            f"{path} already holds this run, so the sampler was not used. To measure again, "
            "choose another path or pass overwrite=True."
        )
        warn_user(message)
    elif now != before:
        message = (
            f"{path} was begun with the sampler {before} and goes on with {now}. The result holds "
            "only if both stand for the same device."
        )
        warn_user(message)
    if progress:
        action = "Reading the finished run" if run.file.finished else "Resuming"
        print(f"{action} {path}: {run.progress()} are stored.", file=sys.stderr)
