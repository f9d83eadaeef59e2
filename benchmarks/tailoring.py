"""The variance of tailored settings up to 56 qubits, beside plain double factorisation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import fermion_shadow_chem as fsc
from benchmarks import factorisation
from benchmarks.harness import Row, duration, isolated, timed
from benchmarks.shots import WATER, Variance, variance_over_seeds

_DEPOLARIZING = 0.1
_STRETCHED_N2 = "N 0 0 0; N 0 0 2"
_SIX_IN_SIX = {"active": (6, 6)}


@dataclass(frozen=True)
class Case:
    """A molecule, by ``source`` and ``space``, and how it is run.

    Attributes:
        excited: Whether the state is the determinant with its highest pair moved up by one orbital.
        guess: The name of the molecule's method that gives a state vector as the guess.
    """

    name: str
    source: str
    space: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    seeds: int = 100
    excited: bool = False
    guess: str | None = None


def rows() -> Iterator[Row]:
    isolated(_run, Case("", "h2", seeds=1))  # Compiles the kernels.
    yield _row(Case("LiH, cc-pVDZ", "lih", {"basis": "cc-pvdz"}, seeds=40), 0.5, limits=True)[0]
    yield _row(Case("H2, cc-pVTZ", "h2", {"basis": "cc-pvtz"}, seeds=30), share=0.1)[0]
    chain = "; ".join(f"H 0 0 {i}" for i in range(20))
    yield _row(Case("H20, an excited determinant", chain, seeds=40, excited=True), share=0.1)[0]
    yield _row(Case("LiH, 6-31G", "lih", {"basis": "6-31g"}, seeds=30), 0.09)[0]
    yield _row(Case("H2O, 1 Å, 107.6°, 10⁶ shots", WATER, {}, {"shots": 10**6}), 0.09)[0]

    noisy = {"noise": f"depolarizing:{_DEPOLARIZING}", "mitigation": "calibration"}
    yield _row(Case(f"LiH, `{noisy['noise']}`, `calibration`", "lih", {}, noisy), 0.12)[0]
    bound = factorisation.depolarized_bound(fsc.load_molecule("lih"), _DEPOLARIZING)
    yield Row("The same: the least that any unbiased measurement can have", f"{bound:.4g} Ha²")

    name, space = "N2, 2 Å, (6,6)", (_STRETCHED_N2, _SIX_IN_SIX)
    row, best = _row(Case(f"{name}, the FCI state as the guess", *space, guess="fci_vector"))
    yield row
    yield _row(Case(f"{name}, `--guess hf`", *space, {"guess": "hf"}), 3 * best)[0]
    yield _row(Case(f"{name}, the RHF determinant as the guess", *space, guess="hf_vector"))[0]


def _row(
    case: Case, target: float | None = None, share: float | None = None, limits: bool = False
) -> tuple[Row, float]:
    """``share`` makes the target that share of plain double factorisation's variance."""
    (found, plain, seconds), peak = isolated(_run, case)
    target = share * plain if share else target
    holds = found.is_honest and found.reported <= (target or math.inf)
    goal = f"≤ {target:.3g} Ha²; " if target else ""
    if limits:
        goal, holds = goal + "< 5 min; < 4 GB; ", holds and seconds < 300 and peak < 4e9
    measured = f"{found}; double factorisation {plain:.3g} Ha²; first run {duration(seconds)}"
    return Row(case.name, measured, goal + found.honest_range, holds, peak), found.reported


def _run(case: Case) -> tuple[Variance, float, float]:
    """Also the variance of double factorisation without noise, and the first run's seconds."""
    molecule, loading = timed(lambda: fsc.load_molecule(case.source, **case.space))
    options = {"mitigation": "none", **case.options}
    if case.guess:
        options["guess"] = getattr(molecule, case.guess)()
    pairs = molecule.n_alpha
    occupied = np.isin(np.arange(molecule.n_orbitals), [*range(pairs - 1), pairs])
    if case.excited:
        options["state"] = fsc.GaussianState.from_occupation(occupied.repeat(2))
    seconds = loading + timed(lambda: fsc.estimate_energy(molecule, seed=0, **options))[1]
    if case.excited:
        variances = factorisation.in_determinant(occupied)
    else:
        variances = factorisation.in_ci_matrix(molecule, molecule.fci_matrix())
    plain = factorisation.double_factorisation(molecule, variances)
    return variance_over_seeds(molecule, options, case.seeds), plain, seconds
