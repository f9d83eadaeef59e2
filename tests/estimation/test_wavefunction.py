"""The fit by itself, on shots drawn from dense matrices of determinants."""

import numpy as np
import openfermion as of
import pytest
from pyscf.fci import cistring
from tilted_determinant import TiltedDeterminant

from fermion_shadow_chem.errors import NoiseNotInvertibleError
from fermion_shadow_chem.estimation.observables import to_observable
from fermion_shadow_chem.estimation.wavefunction import selection
from fermion_shadow_chem.estimation.wavefunction.background import Background
from fermion_shadow_chem.estimation.wavefunction.determinants import candidates, join
from fermion_shadow_chem.estimation.wavefunction.fit import fit_wavefunction
from fermion_shadow_chem.estimation.wavefunction.minors import Minors, Strings
from fermion_shadow_chem.estimation.wavefunction.operators import Paulis
from fermion_shadow_chem.estimation.wavefunction.outcomes import OutcomeCounter
from fermion_shadow_chem.protocols.mitigations.pure_state import OrbitalRotations


def settings_for(m, count, rng):
    return OrbitalRotations().draw(count, np.zeros((2, 2 * m)), rng)


def all_minors(unitary, count):
    sets = np.array(cistring.gen_occslst(range(len(unitary)), count), int)
    return np.linalg.det(unitary[sets[:, None, :, None], sets[None, :, None, :]])


def measured(states, m, electrons, *, flat=0.05, settings=120, shots=300, seed=0):
    """The outcomes of Σ |ci⟩⟨ci| over ``states``, and of a flat background."""
    rng, counter = np.random.default_rng(seed), OutcomeCounter(m, electrons)
    drawn, (alpha, beta) = settings_for(m, settings, rng), strings_of(m, electrons)
    words, bits = join(alpha[:, None], beta, m).ravel(), []
    for pair in drawn.unitaries:
        one, other = map(all_minors, pair, electrons)
        p = flat / len(words) + sum(abs(one @ ci @ other.T).ravel() ** 2 for ci in states)
        p = np.broadcast_to(p, words.shape)
        bits.append(rng.choice(words, shots, p=p / p.sum())[:, None] >> np.arange(2 * m) & 1)
    counter.add(drawn, np.array(bits, np.uint8))
    return counter.outcomes()


def strings_of(m, electrons):
    return [cistring.make_strings(range(m), count) for count in electrons]


def random_ci(shape, seed, kind=float):
    rng = np.random.default_rng(seed)
    ci = rng.normal(size=shape) + (1j * rng.normal(size=shape) if kind is complex else 0)
    return ci / np.linalg.norm(ci)


@pytest.mark.parametrize("m, electrons", [(7, (4, 3)), (3, (3, 1)), (4, (1, 0))])
def test_amplitudes_and_their_transpose_match_dense_determinants(m, electrons):
    alpha, beta = strings_of(m, electrons)
    group = measured([], m, electrons, settings=50, shots=9).groups[1]
    ci = random_ci((len(alpha), len(beta)), 1, complex)
    minors = Minors.of(group, Strings(alpha, alpha[-1], m), Strings(beta, beta[0], m))
    expected = []
    for s, pair in enumerate(group.orbitals * np.exp(1j * group.phases)[:, :, None]):
        one, other = map(all_minors, pair, electrons)
        rows = group.rows[:, group.starts[s] : group.starts[s + 1]]
        a, b = (
            np.searchsorted(own, group.strings[k][rows[k]]) for k, own in enumerate((alpha, beta))
        )
        expected += list((one @ ci @ other.T)[a, b])
    assert group.phases.any() and not group.phases[0].any()
    np.testing.assert_allclose(minors.amplitudes(ci), expected, atol=1e-10)
    weights = random_ci(len(expected), 2, complex)
    assert np.sum(minors.transposed(weights) * ci) == pytest.approx(weights @ expected, abs=1e-10)


@pytest.mark.parametrize("electrons", [(3, 2), (2, 0)])
def test_the_background_is_the_mixture_that_it_says(electrons):
    m, (alpha, beta) = 5, strings_of(5, electrons)
    words = join(alpha[:, None], beta, m).ravel()
    background = Background(m, int(words[1]), is_flat=False, words=words[[4, 7]])
    diagonal, group = background.diagonal(words), measured([], m, electrons, shots=5).groups[0]
    np.testing.assert_allclose(diagonal.sum(axis=0), 1)
    squares = Minors.of(group, Strings(alpha, alpha[0], m), Strings(beta, beta[0], m)).squared()
    dense = [squares.amplitudes(part.reshape(len(alpha), -1)).real for part in diagonal.T]
    np.testing.assert_allclose(background.probabilities(group).T, dense, atol=1e-12)
    masks = np.array([0, 1, 0b110, 0b100001, 0b1100000])
    signs = [[(-1) ** int(mask & word).bit_count() for word in words] for mask in masks]
    np.testing.assert_allclose(background.parities(masks), signs @ diagonal, atol=1e-12)


def test_matrix_elements_match_openfermion():
    operator = of.random_interaction_operator(5, real=False, seed=1)
    observable, words = to_observable(operator, 5), np.arange(32)
    terms, coefficients = zip(*observable.terms.values(), strict=True)
    bras, kets = np.repeat(words, 32), np.tile(words, 32)
    ((_, elements),) = Paulis.of(terms, np.arange(5)).between(bras, kets)
    found = (elements @ np.concatenate(coefficients)).reshape(32, 32)
    order = [int(f"{word:05b}"[::-1], 2) for word in words]
    expected = of.get_sparse_operator(operator).toarray()[np.ix_(order, order)]
    np.testing.assert_allclose(found + observable.constant * np.eye(32), expected, atol=1e-10)


def test_candidates_are_distinct_and_hold_doubles_and_products():
    m, pairs = 12, [0b111111, 0b1011111, 0b10111110]
    words = np.array([join(string, string, m) for string in pairs])
    blocks = candidates(words, np.array([0.9, 0.3, 0.2]), m)
    found = np.concatenate([join(a[:, None], b, m).ravel() for a, b in blocks]).tolist()
    assert len(set(found)) == len(found) < 924**2 / 50
    product = pairs[0] ^ pairs[1] ^ pairs[2]
    assert {join(product, product, m), join(0b110000001111, pairs[0], m), *words} <= set(found)


@pytest.mark.parametrize("kind", [float, complex])
def test_a_random_state_is_recovered_within_its_error_bars(kind):
    ci = random_ci((6, 4), 3, kind)
    fit = fit_wavefunction(measured([ci], 4, (2, 1)))
    state, estimate = fit.fitted.state, fit.fitted.amplitudes.estimate()
    assert fit.diagnostics.reliable and state.amplitudes.dtype == kind
    alpha, beta = strings_of(4, (2, 1))
    exact = ci[np.searchsorted(alpha, state.alpha), np.searchsorted(beta, state.beta)]
    exact = exact * np.exp(1j * np.angle(np.vdot(exact, state.amplitudes)))
    assert np.linalg.norm(exact) > 0.99
    ratios = abs(estimate.value - exact) / estimate.stderr
    assert ratios.max() < 4 and 0.4 < np.mean(ratios**2) < 2


def test_the_leading_determinant_is_found_far_from_the_lowest():
    m, ci = 11, np.zeros((165, 1))
    ci[-1], ci[-3] = 0.96, -0.28
    state = fit_wavefunction(measured([ci], m, (3, 0), settings=48, shots=100)).fitted.state
    assert abs(np.vdot(state.matrix(), ci)) > 0.995


@pytest.mark.parametrize("kind", ["determinants", "real", "complex"])
def test_an_even_mixture_is_not_reliable(kind):
    pair = np.eye(36)[[0, 21]]
    if kind != "determinants":
        pair = np.linalg.qr(random_ci((36, 2), 4, complex if kind == "complex" else float))[0].T
    diagnostics = fit_wavefunction(measured(pair.reshape(2, 6, 6), 4, (2, 2))).diagnostics
    assert not diagnostics.reliable
    assert any("clearly the largest" in text for text in diagnostics.warnings)


@pytest.mark.parametrize("m, electrons", [(2, (1, 1)), (4, (2, 2)), (6, (3, 2))])
def test_random_bits_give_no_answer(m, electrons):
    with pytest.raises(NoiseNotInvertibleError, match="random bits"):
        fit_wavefunction(measured([], m, electrons))


def test_counts_of_which_half_belong_to_other_settings_are_not_reliable():
    outcomes = measured([random_ci((6, 6), 5)], 4, (2, 2))
    for group in outcomes.groups[::2]:
        group.orbitals[:] = group.orbitals[:, :, ::-1]
    diagnostics = fit_wavefunction(outcomes).diagnostics
    assert not diagnostics.reliable
    assert any("do not explain the counts" in text for text in diagnostics.warnings)


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(selection, "ITERATIONS", 1)
    diagnostics = fit_wavefunction(measured([random_ci((6, 6), 6)], 4, (2, 2))).diagnostics
    assert not diagnostics.reliable and "not converged" in diagnostics.warnings[0]


def test_a_state_too_spread_out_names_the_shots_that_it_needs():
    ci = 0.45 * random_ci((20, 20), 7)
    ci[0, 0] = 0.9
    diagnostics = fit_wavefunction(measured([ci], 6, (3, 3), shots=25)).diagnostics
    assert not diagnostics.enough_shots
    assert any("too spread out" in text and "needs about" in text for text in diagnostics.warnings)


@pytest.mark.slow
def test_26_orbitals_at_half_filling():
    source, rng = TiltedDeterminant(26, (13, 12), angle=0.2, layers=3), np.random.default_rng(1)
    settings, counter = settings_for(26, 100, rng), OutcomeCounter(26, source.electrons)
    counter.add(settings, np.array([source.bits(u, 200, rng, 0.2) for u in settings.unitaries]))
    fitted = fit_wavefunction(counter.outcomes()).fitted
    strings = zip(fitted.state.alpha.tolist(), fitted.state.beta.tolist(), strict=True)
    found = dict(zip(strings, fitted.amplitudes.scalars(), strict=True))
    for key, amplitude in source.leading(5).items():
        assert abs(found[key].value - amplitude) < 4 * found[key].stderr
