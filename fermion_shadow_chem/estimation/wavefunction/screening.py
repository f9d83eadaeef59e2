"""What the shots say of determinants that a model lacks: one Newton step for each, by itself."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from fermion_shadow_chem.estimation.wavefunction.determinants import candidates, join, split
from fermion_shadow_chem.estimation.wavefunction.likelihood import Likelihood, Model, centred
from fermion_shadow_chem.estimation.wavefunction.minors import Minors, Strings, occupied
from fermion_shadow_chem.estimation.wavefunction.outcomes import Group, Outcomes

_MOST_MOVES = 8


@dataclass(frozen=True, eq=False)
class Screening:
    """C candidates, with the model's own determinants first.

    Attributes:
        words: (C,).
        amplitudes: (C,) complex: the model's, plus the step.
        deviations: (groups, C) complex, of the step.
        errors: (2, C), the standard errors of the real and the imaginary parts.
        excess: (C,), by how many standard errors the background wants more of the determinant.
    """

    words: np.ndarray
    amplitudes: np.ndarray
    deviations: np.ndarray
    errors: np.ndarray
    excess: np.ndarray

    def significance(self, *, imaginary: bool) -> np.ndarray:
        """The real parts in standard errors; or both parts, on the scale of one."""
        real = np.abs(self.amplitudes.real) / self.errors[0]
        if not imaginary:
            return real
        squares = real**2 + (self.amplitudes.imag / self.errors[1]) ** 2
        return -scipy.special.ndtri_exp(-squares / 2 - np.log(2))


def screen(likelihood: Likelihood, model: Model) -> Screening:
    outcomes, m = likelihood.outcomes, likelihood.outcomes.n_orbitals
    words, blocks = _blocks(model.words, model.amplitudes[0], m)

    def sums(number: int) -> np.ndarray:
        group = outcomes.groups[number]
        (amplitude,), p = likelihood.predictions(model, number)
        ratios, parts = group.counts / p, []
        # Random phases share an outcome's information evenly between the two parts.
        squares = np.where(
            group.by_outcome(np.abs(group.phases).sum(axis=(1, 2)) > 0),
            abs(amplitude) ** 2 * (1 + 1j) / 2,
            amplitude.real**2 + 1j * amplitude.imag**2,
        )
        for strings in blocks:
            minors = Minors.of(group, *strings)
            slope, minors = minors.transposed(ratios * amplitude.conj()), minors.squared()
            found = slope.conj(), minors.transposed(ratios * squares / p), minors.transposed(ratios)
            parts.append(np.reshape(found, (3, -1)))
        return np.hstack(parts)

    places = np.argsort(words)
    own = places[np.searchsorted(words, model.words, sorter=places)]
    order = np.r_[own, np.setdiff1d(places, own)]
    start = np.pad(model.amplitudes[0], (0, len(words) - len(own)))
    shape = len(outcomes.groups), len(words)
    scores, wanted, total = np.empty(shape, complex), np.empty(shape), np.zeros(len(words), complex)
    for number, found in enumerate(outcomes.map(sums, range(shape[0]))):
        shots = outcomes.groups[number].counts.sum()
        scores[number] = 2 * (found[0, order] - shots * start)
        wanted[number] = found[2, order].real - shots
        total += 4 * found[1, order]
    information = np.array([total.real, total.imag]) + 1
    steps = scores.real / information[0] + 1j * scores.imag / information[1]
    deviations = centred(steps, outcomes)
    # Twirls and drift make settings scatter more than their shots alone would.
    scatter = np.array([np.sum(part**2, axis=0) for part in (deviations.real, deviations.imag)])
    widening = np.maximum(np.median(scatter * information, axis=1, keepdims=True), 1)
    return Screening(
        words[order],
        start + steps.sum(axis=0),
        deviations,
        np.sqrt(widening / information),
        wanted.sum(axis=0) / (np.linalg.norm(centred(wanted, outcomes), axis=0) + 1),
    )


def leading_determinant(outcomes: Outcomes) -> int:
    """The determinant that overlaps most with the outcomes, from the most occupied orbitals on."""
    m, strings = outcomes.n_orbitals, []
    for spin, count in enumerate(outcomes.electrons):
        occupations = sum(_occupations(group, spin) for group in outcomes.groups)
        strings.append(int(np.sum(1 << np.argsort(-occupations, kind="stable")[:count])))
    word = join(strings[0], strings[1], m)
    for _ in range(_MOST_MOVES):
        words, (near,) = _blocks(np.array([word]), np.ones(1), m, doubles=False)

        def overlaps(group: Group, near: list[Strings] = near) -> np.ndarray:
            return Minors.of(group, *near).squared().transposed(group.counts).real

        word, before = int(words[np.argmax(sum(outcomes.map(overlaps, outcomes.groups)))]), word
        if word == before:
            break
    return word


def _occupations(group: Group, spin: int) -> np.ndarray:
    """Over all shots, how much of each orbital lies in those that were found occupied."""
    bits = occupied(group.strings[spin], group.orbitals.shape[-1])[group.rows[spin]]
    by_setting = np.add.reduceat(bits * group.counts[:, None], group.starts[:-1])
    return np.einsum("si,sip->p", by_setting, group.orbitals[:, spin] ** 2)


def _blocks(
    words: np.ndarray, amplitudes: np.ndarray, m: int, *, doubles: bool = True
) -> tuple[np.ndarray, list[list[Strings]]]:
    """All candidates as words, and the α and β strings of each of their blocks."""
    blocks = list(candidates(words, amplitudes, m, doubles=doubles))
    references = split(int(words[0]), m)
    return (
        np.concatenate([join(alpha[:, None], beta, m).ravel() for alpha, beta in blocks]),
        [[Strings(*pair, m) for pair in zip(block, references, strict=True)] for block in blocks],
    )
