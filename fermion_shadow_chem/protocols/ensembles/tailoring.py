"""Choose orbital rotations and their shares so that the energy's variance in a guess is least.

Where ``search`` can afford enough steps, it optimises the rotations. Otherwise they are the bases
of three double factorisations, and only the shares are optimised.
"""

import hashlib
import os
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.majorana import sectors
from fermion_shadow_chem.protocols.ensembles import bases, guesses, iterative, search
from fermion_shadow_chem.protocols.ensembles import design as model
from fermion_shadow_chem.protocols.ensembles.design import Design, pack
from fermion_shadow_chem.protocols.ensembles.guesses import CIGuess, DeterminantGuess, Guess
from fermion_shadow_chem.support.machine import cache_folder, require_memory, serial_blas

#: Time grows as m⁷ and memory as m⁶.
MAX_ORBITALS = 30
# With fewer evaluations, a search does no better than the factorisations' own bases.
_FEWEST_EVALUATIONS = 20
# For each factorisation: its share of the bases, and the weight of empty orbitals in it.
_FACTORISATIONS = ((0.4, 1.0), (0.3, 0.1), (0.3, 3.0))
_SHARE_ROUNDS, _STEPS_A_ROUND = 10, 20


def tailor(
    one_body: np.ndarray,
    two_body: np.ndarray,
    electrons: tuple[int, int],
    guess: np.ndarray | DeterminantGuess,
    guess_name: str,
    *,
    random_fraction: float = 0.0,
) -> Design:
    """The design for real spin-free integrals (chemists' order) and a guess, such as a CI matrix.

    ``random_fraction`` is the expected share of in-sector outcomes that noise has made random. The
    result depends on these arguments alone, and is kept in the cache folder.
    """
    if (m := len(one_body)) > MAX_ORBITALS:
        raise TooLargeError(f"Tailoring takes at most {MAX_ORBITALS} orbitals, got {m}.")
    if not 0 <= random_fraction <= 1:
        raise InputError(f"random_fraction must lie between 0 and 1, got {random_fraction!r}.")
    # A search magnifies the last digits of its input, so it is given none that rounding can touch.
    unit = 2.0 ** np.round(np.log2(max(np.abs(one_body).max(), np.abs(two_body).max()) or 1.0))
    one, two = (_rounded(integrals / unit, 24) for integrals in (one_body, two_body))
    if isinstance(guess, np.ndarray):
        guess = described = _rounded(guess / np.linalg.norm(guess), 20)
    else:
        described = _rounded(guess.densities, 20)
    key = (tuple(map(int, electrons)), float(random_fraction), float(unit), type(guess).__name__)
    digest = hashlib.sha256(repr(key).encode())
    for source in (
        __file__,
        *(part.__file__ for part in (bases, guesses, iterative, model, search)),
    ):
        digest.update(Path(str(source)).read_bytes())
    for array in (one, two, described):
        digest.update(array.tobytes())
    path = cache_folder() / "designs" / f"{digest.hexdigest()[:32]}.npz"
    damage = (OSError, ValueError, EOFError, KeyError, TypeError, zipfile.BadZipFile)
    with suppress(*damage), np.load(path) as stored:
        return Design(guess=guess_name, **stored)
    with serial_blas():
        if m > model.MAX_DENSE_ORBITALS:
            one, two = one_body / unit, two_body / unit
        design = _design(one, two, electrons, guess, random_fraction)
    assert design.coefficients is not None and design.variances is not None
    design = replace(
        design,
        guess=guess_name,
        coefficients=unit * design.coefficients,
        variances=unit**2 * design.variances,
    )
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            np.savez(file, **{name: v for name, v in asdict(design).items() if name != "guess"})
        os.replace(file.name, path)
    return design


def retune(
    design: Design,
    one_body: np.ndarray,
    two_body: np.ndarray,
    electrons: tuple[int, int],
    guess: np.ndarray | DeterminantGuess,
    guess_name: str,
    *,
    random_fraction: float = 0.0,
) -> Design:
    """The same rotations for other integrals and another guess, with shares and weights to suit."""
    if (m := design.orbitals.shape[1]) != len(one_body):
        raise InputError(
            f"The design is for {m} orbitals, and these integrals have {len(one_body)}. "
            "Tailor a design of their own."
        )
    energy = model.functional(one_body, two_body, sum(electrons))
    with serial_blas():
        fitted = _fitted(design.orbitals, design.shares, energy, electrons, guess, random_fraction)
    return replace(fitted, guess=guess_name)


def rotation_count(m: int) -> int:
    """How many rotations a design for ``m`` orbitals has."""
    return sum(model.rotation_counts(m))


def _rounded(values: np.ndarray, bits: int) -> np.ndarray:
    # Adding zero turns −0.0 into 0.0.
    return np.ascontiguousarray(np.round(values * 2.0**bits) / 2.0**bits + 0.0)


def _design(
    one_body: np.ndarray,
    two_body: np.ndarray,
    electrons: tuple[int, int],
    guess: np.ndarray | DeterminantGuess,
    random_fraction: float,
) -> Design:
    m, energy = len(one_body), model.functional(one_body, two_body, sum(electrons))
    if isinstance(guess, np.ndarray):
        guess = guess / np.linalg.norm(guess)
        if m <= model.MAX_DENSE_ORBITALS:
            problem = search.DesignVariance(one_body, two_body, electrons, guess, random_fraction)
            if problem.evaluations() >= _FEWEST_EVALUATIONS:
                return _fitted(*problem.run(), energy, electrons, guess, random_fraction, rounds=0)
        weights = np.abs(guess) ** 2
        filling = weights.sum(axis=1) @ sectors.occupations(m, electrons[0])
        filling += weights.sum(axis=0) @ sectors.occupations(m, electrons[1])
    else:
        filling = np.einsum("spp->p", guess.densities)
    suited, random = model.rotation_counts(m)
    parts = [np.array([np.eye(m), bases.one_body_basis(one_body, two_body)])]
    for share, weight in _FACTORISATIONS:
        found = bases.factor_bases(two_body, np.where(filling > 0.6, 1.0, weight))
        parts.append(found[: int(np.ceil(share * (suited - 2)))])
    parts = [np.concatenate(parts)[:suited]]
    parts.append(bases.random_rotations(random, m, np.random.default_rng(0)))
    shares = model.shares_of(np.r_[np.ones(suited), np.full(random, 0.05)])
    return _fitted(np.concatenate(parts), shares, energy, electrons, guess, random_fraction)


def _fitted(
    orbitals: np.ndarray,
    shares: np.ndarray,
    energy: np.ndarray,
    electrons: tuple[int, int],
    given: np.ndarray | DeterminantGuess,
    random_fraction: float,
    rounds: int = _SHARE_ROUNDS,
) -> Design:
    """The design of these rotations. Each round moves shots to where the variance arises."""
    count, m, _ = orbitals.shape
    guess: Guess = CIGuess(given, m, electrons) if isinstance(given, np.ndarray) else given
    sector, amounts = model.mixed_state(m, electrons), shares - 0.9 * model.EVEN_SHARE / count
    if m > model.MAX_DENSE_ORBITALS:
        return _fitted_iteratively(orbitals, amounts, energy, sector, guess, random_fraction)
    means, covariances = guess.moments(orbitals)
    safe = model.regularised_covariances(means, covariances, sector, random_fraction)
    maps = model.feature_maps(orbitals)
    for left in range(rounds, -1, -1):
        c = model.LeastSquares(maps, safe, shares).estimator(pack(energy)[:, None])[..., 0]
        if left:
            amounts = _reallocated(amounts, model.variances(c, safe) / shares)
            shares = model.shares_of(amounts)
    return Design(orbitals, shares, means, covariances, "", c, model.variances(c, covariances))


def _fitted_iteratively(
    orbitals: np.ndarray,
    amounts: np.ndarray,
    energy: np.ndarray,
    sector: model.MixedState,
    guess: Guess,
    random_fraction: float,
) -> Design:
    count, m, size = *orbitals.shape[:2], len(energy)
    needed = count * size * (4.0 * size + 50 * m)
    require_memory(needed, f"Tailoring {m} orbitals", "Use fewer orbitals (--active).")

    def moments() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for start in range(0, count, 8):
            yield from zip(*guess.moments(orbitals[start : start + 8]), strict=True)

    weight = iterative.MIXED_STATE_WEIGHT
    safe = (
        model.regularised_covariances(*both, sector, random_fraction, weight) for both in moments()
    )
    inverses, dual = iterative.precisions(safe, count, m), None
    problem, shares = iterative.IterativeLeastSquares(orbitals, sector), model.shares_of(amounts)
    for _ in range(_SHARE_ROUNDS):
        _, parts, dual = problem.approximate(energy, inverses, shares, dual, _STEPS_A_ROUND)
        amounts = _reallocated(amounts, parts)
        shares = model.shares_of(amounts)
    c = problem.approximate(energy, inverses, shares, dual)[0]
    c = problem.unbiased(energy, c, shares)
    means, variances = np.empty_like(c), np.empty(count)
    for s, (mean, covariance) in enumerate(moments()):
        means[s], variances[s] = mean, model.variances(c[s], covariance)
    return Design(orbitals, shares, means, np.empty((0, size, size)), "", c, variances)


def _reallocated(amounts: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """At the optimum, each rotation's part of the variance is in proportion to its share."""
    result = amounts * np.maximum(parts / model.shares_of(amounts), 1e-100) ** 0.75
    return result / result.sum()
