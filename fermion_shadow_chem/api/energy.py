"""The main job: a molecule in, mitigated RDMs and an energy out."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from fermion_shadow_chem.choices import (
    BackendName,
    BitOrder,
    EnsembleName,
    EstimatorName,
    GateSet,
    Layout,
    MitigationName,
    SpinOrder,
)
from fermion_shadow_chem.experiment.options import Options
from fermion_shadow_chem.results.energy import EnergyResult
from fermion_shadow_chem.runs.saving import take_run


def estimate_energy(
    molecule: Any,
    *,
    state: Any = "fci",
    noise: Any = None,
    ensemble: EnsembleName | None = None,
    estimator: EstimatorName = "best",
    mitigation: MitigationName | None = None,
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
    backend: BackendName | None = None,
    sampler: Any = None,
    qubits: Sequence[Any] | None = None,
    spin_order: SpinOrder | None = None,
    bit_order: BitOrder | None = None,
    layout: Layout | None = None,
    max_cz: int | None = None,
    tolerance: float | None = None,
    gateset: GateSet | None = None,
    noisy_preparation: bool = False,
    batch_size: int | None = None,
    retries: int | None = None,
    max_device_seconds: float | None = None,
    seconds_per_shot: float | None = None,
    prices: Mapping[str, float] | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
) -> EnergyResult:
    """Measure a state of a molecule, and estimate its energy and its 1- and 2-RDM.

    Args:
        molecule: A ``Molecule``, or anything that ``load_molecule`` takes.
        state: "fci", "hf", "uccsd" or "compact" (a short circuit, see ``compact_circuit``); a
            circuit of Cirq or Qiskit, or the path of one as Cirq JSON or OpenQASM; a state vector,
            a CI matrix of PySCF or ffsim, or a ``GaussianState``.
        noise: A specification such as "device:0.003" or "depolarizing:0.1", a
            ``cirq.NoiseModel``, or a list of them, applied in that order.
        ensemble: "clifford", "haar", "spin" or "tailored". By default tailored where it applies,
            and else clifford.
        estimator: "best", or the paper's "plain" or "median-of-means".
        mitigation: "pure-state" (fits the wavefunction, and needs the fewest shots on a device),
            "zne" (for noise on the whole circuit; the default for the compact state),
            "calibration" (the paper's, and otherwise the default), "per-term" (for noise that
            depends on the measurement's gates), "symmetry" (from the particle number) or "none".
        shots: Shots on the state, by default 10⁵. With ``target``, a cap on all shots together.
        calibration_shots: By default a quarter of ``shots`` for tailored and half for the other
            ensembles, but no fewer than 1,000 shots and 200 circuits unless ``shots`` has fewer; as
            many as ``shots`` for per-term; and from a twentieth to a fifth for zne.
        target: Go on until the energy's standard error, in hartree, is at most this.
        settings: Use this many distinct circuits, each repeated. ``shots`` is rounded up to a
            multiple. By default the fast backend draws a fresh setting for every shot, Cirq
            gets 2,000 circuits, and a sampler as few as the method needs: at most 2,000 with the
            calibration. With zne, all noise scales and twirls count.
        repetitions: Shots of each circuit, as another way to say ``settings``.
        rdm_share: The share of tailored shots that goes to uniform settings, to complete the RDMs.
            The default is 0.1; with 0 there is only the energy and spin-free real operators.
        rdm_order: 3 or 4 measures the spin-free RDMs up to that order, for NEVPT2 and spectra.
        guess: What tailoring takes the state to resemble: "cisd", "hf", or a state. "hf" is
            unrestricted where a bond is broken. The default is the one of lower energy.
            It changes the variance, never the mean.
        design: The ``design`` of an earlier result, whose rotations are then reused with no search.
        references: False skips FCI and the state's exact energy, which only the report needs.
        backend: "fast" or "cirq". By default fast, unless it cannot simulate the run.
        sampler: What runs the circuits instead: a ``cirq.Sampler``, a Qiskit ``BackendV2`` or
            ``SamplerV2``, or the name of a simulated IBM processor such as "fake_manila".
        qubits: The line of qubits, in the order of the modes. By default a circuit's own, sorted.
            On a Qiskit back end, the numbers of its physical qubits; by default the best.
        spin_order: "interleaved" (α β α β …, the default) or "blocked" (all α, then all β): the
            order of the modes on the qubits and in a given state. Results are always interleaved.
        bit_order: Where qubit 0 stands in the index of a given state vector: "q0-first" (the top
            bit, as in Cirq; the default) or "q0-last" (Qiskit).
        layout: The qubits of the compact state, "ladder" or "line". By default a ladder with zne,
            unless the qubits or the device have none.
        max_cz: The most CZs in the compact state's circuit. Its last orbital rotation is merged
            into the measurement, and does not count.
        tolerance: How far above FCI the compact state may lie, in hartree. By default 0.001.
        gateset: Compile circuits to "cz" or "sqrt-iswap", or to a vendor's own gates: "ionq" (the
            default for a ``cirq_ionq`` sampler), "ionq-ms", "iqm" or "rigetti".
        noisy_preparation: Apply gate noise to the state's circuit too, as zne and "device:P" always
            do. Only zne and pure-state undo that part.
        batch_size: The most circuits in one job of a sampler.
        retries: How often a job is tried again after a passing failure, with pauses that double.
            By default 5. A job that was cancelled or has failed for good is not.
        max_device_seconds: The most time on the sampler, with all retries and earlier calls on the
            same ``out``. A run that does not fit is refused before anything is sent; one with a
            ``target`` stops there. A run on a sampler first prints its cost on stderr.
        seconds_per_shot: The time of a shot with its pause, in place of the back end's durations.
        prices: Yours for a "shot", a "circuit" and a "minute", or some of them, to give the cost
            in money too.
        seed: Fixes settings, noise and outcomes. By default a new one is drawn, and reported.
        out: Save the run to this HDF5 file as it goes. The same call resumes an unfinished run,
            with the file's seed if none is given, and reads a finished one back.
        overwrite: Replace what ``out`` holds, unless that is this run, unfinished.
        client: A ``dask.distributed.Client`` whose workers take the shots.
        progress: Show a progress bar on stderr.

    Returns:
        The energy with its error bar, and the RDMs and properties behind it.

    Raises:
        NoiseNotInvertibleError: The noise is too strong to undo. The shots stay in ``out`` and,
            with zne, in the error's ``unmitigated`` result.
        InputError: An argument cannot be used; ``TooLargeError`` if it is for its size.
        RunFileError: ``out`` cannot be written, or holds something else.

    Example:
        >>> result = estimate_energy("h2", state="compact", noise="device:0.003", seed=1)
        >>> abs(result.energy.value - result.fci_energy) < 4 * result.energy.stderr
        True
    """
    options, seeded = Options.of(locals()), seed is not None
    return take_run(
        molecule, options, out, seeded=seeded, overwrite=overwrite, client=client, progress=progress
    )
