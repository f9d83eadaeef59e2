"""Queue a run's jobs, and leave."""

import os
from typing import Any, Unpack

from fermion_shadow_chem.api.loops import checked_options
from fermion_shadow_chem.choices import RunOptions
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.experiment.limits import load_for
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.runs.retrieval import RunStatus, status
from fermion_shadow_chem.runs.saving import submit_run


def submit(
    molecule: Any,
    *,
    out: str | os.PathLike[str],
    overwrite: bool = False,
    **options: Unpack[RunOptions],
) -> RunStatus:
    """Send all jobs of a run, and return once they are queued. ``retrieve`` fetches the results.

    The same call sends only what is missing, such as the circuits of a job that has failed.
    A simulator on this machine has no queue, and runs its jobs at once.

    Args:
        molecule: A ``Molecule``, or anything that ``load_molecule`` takes.
        out: The run file, which keeps the settings and the jobs' ids.
        overwrite: Replace what ``out`` holds, unless that is this run, unfinished.
        **options: Keywords of ``estimate_energy``, with a ``sampler`` and without a ``target``.

    Returns:
        The jobs, as ``status`` gives them.

    Raises:
        InputError: The sampler cannot find its jobs again, or the run does not fit its cap.

    Example:
        >>> import pathlib, tempfile
        >>> import cirq
        >>> path, sampler = pathlib.Path(tempfile.mkdtemp(), "run.h5"), cirq.Simulator(seed=1)
        >>> submit("h2", state="hf", sampler=sampler, settings=40, seed=1, out=path).ready
        True
    """
    checked = checked_options("submit", options, ("out", "overwrite", "client"))
    if checked.sampler is None:
        raise InputError("submit needs a sampler (--sampler) to send the jobs to.")
    if checked.target is not None:
        raise InputError(
            "A run with a target sizes each round from the last, so its jobs cannot be sent at "
            "once. Give submit the shots that plan proposes, or use estimate_energy."
        )
    with RunWriter(out) as writer:
        submit_run(
            writer,
            load_for(molecule, checked),
            checked,
            seeded=options.get("seed") is not None,
            overwrite=overwrite,
            progress=bool(options.get("progress")),
        )
    return status(out)
