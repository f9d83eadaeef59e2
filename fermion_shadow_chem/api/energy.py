"""The main job: a molecule in, mitigated RDMs and an energy out."""

import os
from collections.abc import Sequence
from typing import Any

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.method import Method
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.experiment.preparation import as_molecule, prepare
from fermion_shadow_chem.experiment.rounds import take_shots
from fermion_shadow_chem.records.writer import RunWriter
from fermion_shadow_chem.results.energy import EnergyResult, make_result
from fermion_shadow_chem.runs.saving import saved_run


def estimate_energy(
    molecule: Any,
    *,
    state: Any = "fci",
    noise: Any = None,
    ensemble: str | None = None,
    estimator: str = "best",
    mitigation: str | None = None,
    shots: int | None = None,
    calibration_shots: int | None = None,
    target: float | None = None,
    settings: int | None = None,
    repetitions: int | None = None,
    rdm_share: float | None = None,
    rdm_order: int | None = None,
    guess: Any = None,
    design: Any = None,
    references: bool = True,
    backend: str | None = None,
    sampler: Any = None,
    qubits: Sequence[Any] | None = None,
    spin_order: str | None = None,
    bit_order: str | None = None,
    layout: str | None = None,
    gateset: str | None = None,
    noisy_preparation: bool = False,
    batch_size: int | None = None,
    retries: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
) -> EnergyResult:
    """Measure a state of a molecule, and estimate its energy and its 1- and 2-RDM.

    Args:
        molecule: A ``Molecule``, or anything that ``load_molecule`` takes.
        state: "fci", "hf", "uccsd", a state vector, a ``GaussianState``, a ``cirq.Circuit``, or
            the path of one as Cirq JSON.
        noise: A specification such as "depolarizing:0.1", a ``cirq.NoiseModel``, or a list of
            them, applied in that order.
        ensemble: "clifford", "haar", "spin" or "tailored". By default tailored where it applies,
            and else clifford.
        estimator: "best", or the paper's "plain" or "median-of-means".
        mitigation: "calibration" (the paper's), "per-term" (for noise that depends on the gates),
            "symmetry" (from the particle number) or "none".
        shots: Shots on the state, by default 10⁵. With ``target``, a cap on all shots together.
        calibration_shots: By default a quarter of ``shots`` for tailored and half for the other
            ensembles; as many as ``shots`` for per-term.
        target: Go on until the energy's standard error, in hartree, is at most this.
        settings: Use this many distinct circuits, each repeated. ``shots`` is rounded up to a
            multiple. By default the fast backend draws a fresh setting for every shot, and Cirq
            and samplers get at most 2,000 circuits.
        repetitions: Shots of each circuit, as another way to say ``settings``.
        rdm_share: The share of tailored shots that goes to uniform settings, to complete the RDMs.
            The default is 0.1; with 0 there is only the energy and spin-free real operators.
        guess: What tailoring takes the state to resemble: "cisd" (the default), "hf", or a state.
            It changes the variance, never the mean.
        backend: "fast" or "cirq". By default fast, unless it cannot simulate the run.
        sampler: A ``cirq.Sampler`` that runs the circuits instead.
        qubits: The line of qubits, in the order of the modes. By default a circuit's own, sorted.
        spin_order: "interleaved" (α β α β …, the default) or "blocked" (all α, then all β): the
            order of the modes on the qubits and in a given state. Results are always interleaved.
        gateset: Compile circuits to "cz" or "sqrt-iswap".
        noisy_preparation: Let gate noise strike the state's circuit too. Calibration does not undo
            that part.
        seed: Fixes settings, noise and outcomes. By default a new one is drawn, and reported.
        out: Save the run to this HDF5 file as it goes. The same call resumes an unfinished run,
            with the file's seed if none is given, and reads a finished one back.
        overwrite: Replace what ``out`` holds, unless that is this run, unfinished.
        client: A ``dask.distributed.Client`` whose workers take the shots.
        progress: Show a progress bar on stderr.

    Raises:
        NoiseNotInvertibleError: A fidelity that is needed cannot be told from zero.
        InputError: An argument cannot be used; ``TooLargeError`` if it is for its size.
        RunFileError: ``out`` cannot be written, or holds something else.
    """
    options = Options.of(locals())
    if out is not None:
        with RunWriter(out) as writer:
            return saved_run(
                writer,
                as_molecule(molecule, state),
                options,
                seeded=seed is not None,
                overwrite=overwrite,
                client=client,
                progress=progress,
            )
    if overwrite:
        raise InputError("overwrite needs a file to write. Give out (--out) as well.")
    experiment = prepare(as_molecule(molecule, state), options)
    tally = take_shots(experiment, experiment.apparatus.source(client), progress)
    return make_result(
        experiment.molecule, tally, Method(estimator), experiment.description, target
    )
