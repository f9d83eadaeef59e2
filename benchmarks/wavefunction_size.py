"""The fit in large spaces: its accuracy, and how its time and memory grow."""

import time
from collections.abc import Iterator

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks.harness import Row, duration, isolated, medians, timed
from benchmarks.wavefunction import errors_of, run
from fermion_shadow_chem.estimation.wavefunction.fit import fit_wavefunction
from fermion_shadow_chem.estimation.wavefunction.minors import Minors, Strings
from fermion_shadow_chem.estimation.wavefunction.outcomes import OutcomeCounter, Outcomes
from fermion_shadow_chem.majorana.sectors import strings
from fermion_shadow_chem.protocols.mitigations.pure_state import OrbitalRotations
from fermion_shadow_chem.support.machine import serial_blas, thread_count
from tests.tilted_determinant import TiltedDeterminant

_SETTINGS = 250
#: Orbitals, shots, and the angle that spreads the state over more determinants.
_SIZES = ((8, 25_000, 0.1), (12, 25_000, 0.1), (26, 25_000, 0.1))
_SIZES += ((12, 250_000, 0.1), (12, 250_000, 0.35))


def rows() -> Iterator[Row]:
    yield from growth()
    yield inner_loop()
    for stretch in (1, 2):
        (measured, holds), peak = isolated(_nitrogen, stretch)
        yield Row(
            f"N2 (10,12) in 6-31G at {stretch} × 1.0975 Å, `depolarizing:0.3`, 1e+06 shots",
            measured,
            "fidelity 0.995, bound 10 mHa, 4 GB" if stretch == 1 else "covered or not reliable",
            holds and peak < 4e9,
            peak,
        )


def _outcomes(m: int, shots: int, angle: float) -> Outcomes:
    source, rng = TiltedDeterminant(m, (5, 5), angle, layers=3), np.random.default_rng(0)
    settings = OrbitalRotations().draw(_SETTINGS, np.zeros((2, 2 * m)), rng)
    bits = [source.bits(pair, shots // _SETTINGS, rng, 0.3) for pair in settings.unitaries]
    counter = OutcomeCounter(m, (5, 5))
    counter.add(settings, np.array(bits))
    return counter.outcomes()


def growth() -> Iterator[Row]:
    for m, shots, angle in _SIZES:
        (kept, candidates, seconds, cores), peak = isolated(_fit, m, shots, angle)
        yield Row(
            f"A rotated determinant of 10 electrons in {m} orbitals, {shots:,} shots",
            f"{kept} determinants of {candidates:,} candidates in {duration(seconds)}, on "
            f"{cores:.1f} of {thread_count()} cores",
            peak=peak,
        )


def _fit(m: int, shots: int, angle: float) -> tuple[int, int, float, float]:
    fit_wavefunction(_outcomes(6, 5000, 0.1))
    outcomes = _outcomes(m, shots, angle)
    work, wall = time.process_time(), time.perf_counter()
    fit, seconds = timed(lambda: fit_wavefunction(outcomes))
    cores = (time.process_time() - work) / (time.perf_counter() - wall)
    return len(fit.fitted.state.alpha), len(fit.extended.state.alpha), seconds, cores


def inner_loop(size: int = 80) -> Row:
    """Amplitudes and their gradient with as many strings as N2 (10,12) keeps, on one thread."""
    group, chosen = _outcomes(12, 250_000, 0.35).groups[0], strings(12, 5)[:size]
    minors = Minors.of(group, *[Strings(chosen, int(chosen[0]), 12)] * 2)
    ci, square = np.ones((size, size)), np.ones((600, 600))
    parts = 1 + np.any(group.phases, axis=(1, 2))
    products = parts @ (size * np.diff(group.string_starts[0]) + np.diff(group.starts)) * size
    with serial_blas():
        ours, theirs = medians(
            lambda: minors.transposed(minors.amplitudes(ci)), lambda: square @ square, repeats=21
        )
    ratio = 2 * products / ours / (600**3 / theirs)
    measured = f"{ratio:.2f} of the rate of NumPy's matrix product"
    return Row("The fit's inner loop at 24 qubits", measured, "a third", ratio >= 1 / 3)


def _nitrogen(stretch: int) -> tuple[str, bool]:
    geometry = f"N 0 0 0; N 0 0 {1.0975135 * stretch}"
    molecule = fsc.load_molecule(geometry, basis="6-31g", active=(10, 12))
    result = run(molecule, 1, state="fci", noise="depolarizing:0.3", shots=10**6)
    ((error,), (bar,)), fitted = errors_of([result]), result.wavefunction
    fidelity = np.vdot(molecule.fci_matrix(), fitted.ci) ** 2
    bound = 1e3 * (fitted.energy - result.fci_energy)
    holds = fidelity >= 0.995 and bound <= 10 and abs(error) <= bar
    return (
        f"{len(fitted.determinants)} determinants, fidelity {fidelity:.4f}, bound {bound:+.1f}, "
        f"energy {error:+.1f} ± {bar:.1f} mHa" + ", not reliable" * (not result.reliable)
    ), holds if stretch == 1 else abs(error) < 1.96 * bar or not result.reliable
