"""Results from run files, alone or merged."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import combinations

from fermion_shadow_chem.choices import EstimatorName, MitigationName
from fermion_shadow_chem.errors import InputError, NoiseNotInvertibleError, RunFileError
from fermion_shadow_chem.estimation.diagnostics import Diagnostics
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.estimation.sums.sector_sums import MAX_ORBITALS
from fermion_shadow_chem.experiment.options import whole
from fermion_shadow_chem.experiment.rounds import progress_bar
from fermion_shadow_chem.protocols import streams
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.registry import MITIGATIONS
from fermion_shadow_chem.protocols.streams import Chunk
from fermion_shadow_chem.records.record import Record
from fermion_shadow_chem.results.analyses.registry import analysis_for
from fermion_shadow_chem.results.analyses.shadow import KeptShots
from fermion_shadow_chem.results.energy import EnergyResult, announce
from fermion_shadow_chem.results.shadow import Shadow
from fermion_shadow_chem.runs import identity
from fermion_shadow_chem.runs.stored import EXPORTED, StoredRun, open_run
from fermion_shadow_chem.support.machine import require_memory

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

# One calibration is applied to all merged shots, so all must have met the same noise.
_SHARED_OPTIONS = (
    "state",
    "noise",
    "noisy_preparation",
    "qubits",
    "gateset",
    "compact_circuit",
    "electrons",
)
_RESUME = "Repeat the command that began it to resume."


def analyze(
    paths: Paths,
    *,
    estimator: EstimatorName | None = None,
    mitigation: MitigationName | None = None,
    rdm_order: int | None = None,
    progress: bool = False,
) -> EnergyResult:
    """The result of a stored run, or of several runs of one experiment together.

    Args:
        paths: One run file or several. Merged runs must share the molecule, the state, the noise
            and the protocol, and have different seeds. An unfinished run gives what it has.
        estimator: "best", "plain" or "median-of-means". By default the first run's.
        mitigation: By default the run's own. "none" is always possible; "symmetry" is for uniform
            ensembles, unless it needs an ancilla that the run did not have.
        rdm_order: With 4, also work out the 3- and 4-RDMs if the shots allow it, as those of any
            run of the spin ensemble with calibration do. By default the run's own.
        progress: Show a progress bar on stderr.

    Returns:
        What ``estimate_energy`` returns.

    Raises:
        RunFileError: A file cannot be read, holds too little, or does not go with the others.
        InputError: The shots do not allow this mitigation.

    Example:
        >>> import pathlib, tempfile
        >>> import fermion_shadow_chem as fsc
        >>> path = pathlib.Path(tempfile.mkdtemp(), "run.h5")
        >>> result = fsc.estimate_energy("h2", noise="readout:0.02", seed=1, out=path)
        >>> fsc.analyze(path).energy == result.energy
        True
    """
    with _opened(paths) as runs:
        first = runs[0]
        if first.molecule is None:
            raise RunFileError(
                f"{first.file.path} is the shadow of a state, and has no molecule to give an "
                "energy. Read it in Python with load_shadow."
            )
        protocol = _with_rdm_order(_with_mitigation(first.protocol, mitigation), rdm_order)
        estimator = first.options["estimator"] if estimator is None else estimator
        method = Method(estimator, mitigate=_mitigates(mitigation))
        _require_shots(runs, protocol, method.mitigate)
        analysis = analysis_for(first.molecule, protocol, method)
        analysis.add(_records(runs, protocol, progress))
    announce(Diagnostics(list(first.molecule.remarks.raised)))
    description, target = first.description, None
    if len(runs) > 1:
        seeds = ", ".join(str(run.protocol.seed) for run in runs)
        notes = [note for run in runs for note in run.description.notes]
        notes.append(f"{len(runs)} runs were merged, with the seeds {seeds}.")
        description = replace(description, notes=tuple(dict.fromkeys(notes)), warnings=())
    elif first.file.finished and estimator == first.options["estimator"] and mitigation is None:
        target = first.options["target"]
    try:
        return analysis.result(description, target, _diagnostics(runs))
    except (InputError, NoiseNotInvertibleError) as error:
        if unfinished := [_unfinished(run) for run in runs if not run.file.finished]:
            error.args = (f"{error} {unfinished[0]}. {_RESUME}",)
        raise


def load_shadow(
    paths: Paths,
    *,
    estimator: EstimatorName | None = None,
    mitigation: MitigationName | None = None,
) -> Shadow:
    """Read stored clifford, haar or spin shots as a ``Shadow``, for k-RDMs and overlaps.

    All shots are held in memory, as by ``collect``.

    Args:
        paths: One run file, or several that ``analyze`` could merge.
        estimator: "best", "plain" or "median-of-means". By default the first run's.
        mitigation: By default the run's own; see ``analyze`` for the others.

    Returns:
        The settings and outcomes, with the mitigation ready to apply.

    Example:
        >>> import pathlib, tempfile
        >>> import fermion_shadow_chem as fsc
        >>> path = pathlib.Path(tempfile.mkdtemp(), "run.h5")
        >>> _ = fsc.estimate_energy("h2", ensemble="clifford", seed=1, out=path)
        >>> fsc.load_shadow(path).rdm(3).compact.value.shape
        (4, 4)
    """
    with _opened(paths) as runs:
        if runs[0].protocol.ensemble.keeps_electrons:
            raise InputError(
                f"{runs[0].file.path} has {runs[0].protocol.ensemble.name} settings, which are no "
                "shadow of higher RDMs or of overlaps. Use "
                "analyze, or measure with the clifford, haar or spin ensemble."
            )
        protocol = _with_rdm_order(_with_mitigation(runs[0].protocol, mitigation), 2)
        method = Method(runs[0].options["estimator"] if estimator is None else estimator)
        _require_shots(runs, protocol, _mitigates(mitigation))
        n = protocol.n_qubits
        per_circuit = protocol.ensemble.setting_bytes(n)
        require_memory(
            sum(n * chunk.shots + per_circuit * chunk.size for chunk in _chunks(runs)),
            "A shadow of these shots",
            "Use analyze, which keeps sums only.",
        )
        analysis = KeptShots(protocol, replace(method, mitigate=_mitigates(mitigation)))
        analysis.add(_records(runs, protocol, False))
    # Its warnings are among those of the runs.
    return analysis.result(replace(runs[0].description, warnings=()), None, _diagnostics(runs))


def path_list(paths: Paths, what: str) -> list[str]:
    try:
        items = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        names = [os.fsdecode(item) for item in items]
    except TypeError:
        names = []
    if not names:
        raise InputError(f"Give the path of {what}, or a list of such paths; got {paths!r:.80}.")
    return names


@contextmanager
def _opened(paths: Paths) -> Iterator[list[StoredRun]]:
    with ExitStack() as stack:
        runs = [stack.enter_context(open_run(path)) for path in path_list(paths, "a run file")]
        for run in runs:
            if run.origin == EXPORTED:
                raise RunFileError(
                    f"{run.file.path} holds the settings of exported circuits, but no outcomes. "
                    "Join it with the counts by 'shadowchem ingest'."
                )
        for run in runs[1:]:
            _require_alike(runs[0], run)
        for one, other in combinations(runs, 2):
            _require_independent(one, other)
        yield runs


def _require_alike(one: StoredRun, other: StoredRun) -> None:
    differences = identity.molecule_differences(one.molecule, other.molecule)
    differences = differences or identity.protocol_differences(one.protocol, other.protocol)
    differences += identity.option_differences(one.options, other.options, _SHARED_OPTIONS)
    differences += identity.device_differences(one.file.header.facts, other.file.header.facts)
    if (one.description.backend == "sampler") != (other.description.backend == "sampler"):
        differences.append("the source of the shots (a device against a simulation)")
    if differences:
        raise RunFileError(
            f"{one.file.path} and {other.file.path} cannot be merged. They differ in "
            f"{'; '.join(differences)}. Analyse them one at a time."
        )


def _require_independent(one: StoredRun, other: StoredRun) -> None:
    if one.protocol.seed != other.protocol.seed:
        return
    if os.path.samefile(one.file.path, other.file.path):
        raise RunFileError(f"{one.file.path} is listed twice. Its shots can count only once.")
    raise RunFileError(
        f"{one.file.path} and {other.file.path} have the same seed, {one.protocol.seed}, so they "
        "hold the same circuits and would count them twice. Merge runs with different seeds; "
        "several counts files of one export go into one 'shadowchem ingest'."
    )


def _mitigates(mitigation: str | None) -> bool:
    return mitigation is None or MITIGATIONS[mitigation].corrects


def _with_mitigation(protocol: Protocol, mitigation: str | None) -> Protocol:
    if mitigation is not None and mitigation not in list(MITIGATIONS):
        raise InputError(f"mitigation must be one of {', '.join(MITIGATIONS)}; got {mitigation!r}.")
    wanted = protocol.mitigation if mitigation is None else MITIGATIONS[mitigation]
    if wanted == protocol.mitigation or not wanted.corrects:
        return protocol
    if (cause := wanted.obstacle_to_reuse(protocol)) is None:
        return replace(protocol, mitigation=wanted)
    raise InputError(
        f"These shots were taken for the mitigation {protocol.mitigation.name!r} and do not allow "
        f"{mitigation!r}: {cause}. Measure again with --mitigation {mitigation}."
    )


def _with_rdm_order(protocol: Protocol, rdm_order: int | None) -> Protocol:
    """With the order asked for, or with 2 if the shots do not give it."""
    order = protocol.rdm_order if rdm_order is None else whole(rdm_order, "rdm_order", 2, 4)
    possible = protocol.n_species == 2 and protocol.n_modes <= 2 * MAX_ORBITALS
    possible &= not protocol.ensemble.keeps_electrons
    possible &= order <= protocol.mitigation.highest_order and not protocol.ancillas
    return replace(protocol, rdm_order=order if possible else 2)


def _chunks(runs: Sequence[StoredRun]) -> list[Chunk]:
    return [chunk for run in runs for chunk in run.returned.chunks]


def _require_shots(runs: Sequence[StoredRun], protocol: Protocol, mitigate: bool) -> None:
    circuits: Counter[str] = Counter()
    for chunk in _chunks(runs):
        circuits[chunk.stream] += chunk.size
    for stream in protocol.mitigation.energy_streams(protocol.ensemble)[: 1 + mitigate]:
        if circuits[stream] < 2:
            kind = "calibration" if streams.STREAMS[stream].calibrates else "estimation"
            unfinished = [f" {_unfinished(r)}. {_RESUME}" for r in runs if not r.file.finished]
            raise RunFileError(
                f"There is too little to analyse: {circuits[stream]} {kind} circuits are stored, "
                f"and an error bar needs at least 2.{''.join(unfinished[:1])}"
            )


def _records(
    runs: Sequence[StoredRun], protocol: Protocol, progress: bool
) -> Iterator[tuple[str, Record]]:
    wanted = protocol.streams
    with progress_bar(progress) as bar:
        bar.total = sum(chunk.shots for chunk in _chunks(runs))
        for run in runs:
            for stream, record in run.returned.records():
                bar.update(record.bits.shape[0] * record.bits.shape[1])
                if stream in wanted:
                    yield stream, record


def _unfinished(run: StoredRun) -> str:
    return f"The run in {run.file.path} is unfinished, with {run.progress()} planned so far"


def _diagnostics(runs: Sequence[StoredRun]) -> Diagnostics:
    diagnostics = Diagnostics()
    for run in runs:
        for message in run.warnings:
            diagnostics.warn(message if len(runs) == 1 else f"{run.file.path}: {message}")
        if not run.file.finished:
            diagnostics.warn(f"{_unfinished(run)}. {_RESUME}")
    return diagnostics
