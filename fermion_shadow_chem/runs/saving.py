"""Save a run as it goes, and resume it by replay.

The same records always lead to the same rounds. So a resumed run starts from its beginning, reads
back the chunks that the file has, and measures only the others.
"""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from fermion_shadow_chem.backends.base import Backend
from fermion_shadow_chem.backends.measurement import Source
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.errors import (
    InputError,
    NoiseNotInvertibleError,
    RunFileError,
    ShadowWarning,
)
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import prepare
from fermion_shadow_chem.experiment.rounds import take_shots
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records.header import Header, entry
from fermion_shadow_chem.records.journal import Journal
from fermion_shadow_chem.records.reader import RunReader, as_run_file_error
from fermion_shadow_chem.records.record import Record, UnevenRecord
from fermion_shadow_chem.records.returned import finish_from_journal, journal_of, with_jobs
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.results.analyses.registry import analysis_of
from fermion_shadow_chem.results.energy import EnergyResult
from fermion_shadow_chem.runs import identity
from fermion_shadow_chem.runs.analysis import analyze
from fermion_shadow_chem.runs.stored import MEASURED, StoredRun, make_header, open_run

KEPT = "It was left as it is: choose another path, or replace it with --overwrite."


def check_output(path: str | os.PathLike[str]) -> None:
    """Refuse at once a path that cannot be written."""
    with RunWriter(path):
        pass


def saved_run(
    writer: RunWriter,
    molecule: Molecule,
    options: Options,
    *,
    seeded: bool,
    overwrite: bool,
    client: Any,
    progress: bool,
) -> EnergyResult:
    """Start, resume or read back the run. Unless ``seeded``, a stored run's seed holds."""
    asked = identity.recorded_options(molecule, options)
    with ExitStack() as stack:
        stored = None
        try:
            if writer.occupied:
                found = stack.enter_context(open_run(writer.path))
                if molecule.improves_on(found.molecule):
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
                raise RunFileError(f"{error} {KEPT}") from error
        if stored is not None:
            _announce(stored, asked, progress)
            if stored.file.finished:
                return analyze(writer.path, progress=progress)
            options = replace(options, seed=stored.protocol.seed)
            if stored.molecule.fingerprint() != molecule.fingerprint():
                molecule = stored.molecule
        writer.require_writable()
        experiment = prepare(molecule, options)
        backend = experiment.apparatus.backend
        planned: Sequence[Chunk] = ()
        if stored is None:
            device = {} if backend.device is None else {"device": backend.device}
            header = make_header(experiment, asked, MEASURED, **device)
            journal = Journal(append=writer.append)
        else:
            header = stored.file.header
            _return_to_device(backend, stored)
            journal = journal_of(stored.file, writer)
            planned = stored.file.layout.chunks if options.target is None else ()
            if experiment.apparatus.protocol.modes.tolist() != stored.protocol.modes.tolist():
                raise _other_schedule(writer.path, header)
            apparatus = replace(experiment.apparatus, protocol=stored.protocol)
            experiment = replace(experiment, apparatus=apparatus, description=stored.description)
        apparatus = experiment.apparatus
        source = _SavingSource(
            apparatus.source(client, journal),
            writer,
            header,
            journal,
            None if stored is None else stored.file,
            sync_every_chunk=apparatus.backend.circuits_are_costly,
        )
        analysis = analysis_of(experiment)
        take_shots(experiment, analysis, source, progress, planned)
        source.finish()
    try:
        return analysis.result(experiment.description, options.target)
    except NoiseNotInvertibleError as error:
        error.args = (
            f"{error} The shots are kept in {writer.path}, and 'shadowchem analyze --mitigation "
            "none' reads them.",
        )
        raise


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


def _require_same(run: StoredRun, molecule: Molecule, asked: dict[str, Any], seeded: bool) -> None:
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
        warnings.warn(message, ShadowWarning, stacklevel=4)
    elif now != before:
        message = (
            f"{path} was begun with the sampler {before} and goes on with {now}. The result holds "
            "only if both stand for the same device."
        )
        warnings.warn(message, ShadowWarning, stacklevel=4)
    if progress:
        action = "Reading the finished run" if run.file.finished else "Resuming"
        print(f"{action} {path}: {run.progress()} are stored.", file=sys.stderr)


def _other_schedule(path: str, header: Header) -> RunFileError:
    return RunFileError(
        f"{path} cannot be resumed, because this installation would take other circuits. Its "
        "shots can still be analysed. To finish it, install the versions that began it: "
        f"{header.facts.get('versions')}."
    )


class _SavingSource:
    """A ``Source`` that reads back what the file has, and saves what it has to measure."""

    def __init__(
        self,
        source: Source,
        writer: RunWriter,
        header: Header,
        journal: Journal,
        stored: RunReader | None,
        *,
        sync_every_chunk: bool,
    ) -> None:
        self._source, self._writer, self._header = source, writer, header
        self._journal = journal
        self._stored, self._sync_every_chunk = stored, sync_every_chunk
        self._planned: list[Chunk] = [] if stored is None else list(stored.layout.chunks)
        self._done: list[bool] = [] if stored is None else stored.done.tolist()
        self._position, self._is_uneven = 0, False
        if stored is not None:
            writer.reopen(stored)

    def __call__(self, chunks: Sequence[Chunk]) -> Iterator[Record | UnevenRecord]:
        first, self._position = self._position, self._position + len(chunks)
        if first == len(self._planned):
            self._planned += chunks
            self._done += [False] * len(chunks)
            self._lay_out(keep=first > 0)
        elif self._planned[first : self._position] != list(chunks):
            raise _other_schedule(self._writer.path, self._header)
        numbers = range(first, self._position)
        missing = [self._planned[number] for number in numbers if not self._done[number]]
        with closing(self._source(missing)) as fresh:  # type: ignore[type-var]
            for number in numbers:
                if self._stored is not None and self._done[number]:
                    yield self._stored.record(number)
                else:
                    record = next(fresh)
                    if isinstance(record, Record):
                        self._writer.save(number, record, sync_now=self._sync_every_chunk)
                    else:  # It does not fit its place, and stays in the journal until the end.
                        self._is_uneven = True
                    yield record

    def finish(self) -> None:
        if self._position != len(self._planned):
            raise _other_schedule(self._writer.path, self._header)
        if self._is_uneven:
            self._close_stored()
            finish_from_journal(self._writer, self._header)
            return
        if self._journal.has_entries:
            self._lay_out(keep=True)
        self._writer.finish()

    def _lay_out(self, *, keep: bool) -> None:
        self._close_stored()
        self._writer.lay_out(with_jobs(self._header, self._journal), self._planned, keep=keep)

    def _close_stored(self) -> None:
        if self._stored is not None:
            self._stored.close()  # Windows cannot replace an open file.
