"""Groups, error propagation and the counting kernels, against plain loops and dense matrices."""

from itertools import combinations

import dense
import numpy as np
import pytest

from fermion_shadow_chem.estimation.corrections import occupations
from fermion_shadow_chem.estimation.propagation import median_of_means, ratio
from fermion_shadow_chem.estimation.sums.groups import assign_groups
from fermion_shadow_chem.estimation.sums.monomial_sums import MonomialSums
from fermion_shadow_chem.estimation.sums.vacuum_sums import VacuumSums
from fermion_shadow_chem.majorana.monomials import monomials
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.registry import ENSEMBLES, MITIGATIONS
from fermion_shadow_chem.protocols.streams import UNIFORM, Chunk
from fermion_shadow_chem.records.record import Record


def random_record(protocol, size, repetitions):
    bits = np.random.default_rng(0).integers(0, 2, (size, repetitions, protocol.n_qubits), np.uint8)
    return Record(protocol.draw(Chunk(UNIFORM, 0, size, repetitions)), bits)


def group_of(start, size, n_groups):
    return assign_groups(start, size, n_groups, 0, 1)[1]


def dense_values(record, terms):
    """⟨x| U Γ_S U† |x⟩ as (circuits, repetitions, terms)."""
    n = record.bits.shape[2]
    operators = np.array([dense.monomial(n, term) for term in terms])
    rows = [
        dense.matchgate(q)[bits @ (1 << np.arange(n)[::-1])]
        for q, bits in zip(record.batch.settings.matrices(), record.bits, strict=True)
    ]
    return np.array(
        [np.einsum("ra,tab,rb->rt", r, operators, r.conj(), optimize=True).real for r in rows]
    )


@pytest.mark.parametrize("ensemble", ["clifford", "haar", "spin"])
def test_monomial_sums(ensemble):
    protocol = Protocol(ENSEMBLES[ensemble], MITIGATIONS["none"], 1, np.arange(4))
    record = random_record(protocol, 50, 3)
    sums = MonomialSums(protocol, 2)
    sums.add([record])
    values = dense_values(record, [*monomials(4, 1), *monomials(4, 2)])
    totals, hits = sums.totals(np.arange(98), 960)
    assert np.allclose(totals[:50], values.sum(axis=1), atol=1e-10)
    assert hits is None or np.allclose(hits[:50], np.abs(values).sum(axis=1))


@pytest.mark.parametrize(
    ("n", "circuits", "repetitions"),
    [(21, 300, 2), (12, 70, 1501), (21, 40, 1501), (29, 40, 300)],
    ids=["mixed tiles", "bytes overflow", "bytes overflow, wide tiles", "too many modes for bytes"],
)
def test_low_degrees_agree_with_the_listed_route_on_many_modes(n, circuits, repetitions):
    protocol = Protocol(ENSEMBLES["clifford"], MITIGATIONS["none"], 2, np.arange(n))
    record, terms = random_record(protocol, circuits, repetitions), monomials(n, 2)[::37].copy()
    every, listed = MonomialSums(protocol, 2), MonomialSums(protocol, 2, [terms])
    for sums in (every, listed):
        sums.add([record])
    found, expected = (np.array(sums.totals(sums.columns(terms), 30)) for sums in (every, listed))
    assert expected[1].sum() > 1000
    assert np.array_equal(found, expected)


@pytest.mark.parametrize("ensemble", ["clifford", "haar", "spin"])
def test_vacuum_sums(ensemble):
    protocol = Protocol(ENSEMBLES[ensemble], MITIGATIONS["calibration"], 3, np.arange(4))
    record, sums = random_record(protocol, 40, 3), VacuumSums(protocol)
    sums.add([record])
    subsets = [subset for k in range(5) for subset in combinations(range(4), k)]
    values = dense_values(record, [[j for p in s for j in (2 * p, 2 * p + 1)] for s in subsets])
    expected, hits = np.zeros((2, 40, *sums.sums.shape[1:]))
    for column, subset in enumerate(subsets):
        second = protocol.species[list(subset)].sum()
        expected[:, len(subset) - second, second] += values[..., column].sum(axis=1)
        hits[:, len(subset) - second, second] += np.abs(values[..., column]).sum(axis=1)
    assert np.allclose(sums.sums[:40], expected, atol=1e-10)
    assert ensemble == "haar" or np.allclose(sums.hits[:40], hits)


@pytest.mark.parametrize("total", [7, 200, 5001, 123_457])
def test_groups_are_balanced_and_do_not_depend_on_the_chunks(total):
    whole = group_of(0, total, 30)
    pieces = [group_of(start, min(97, total - start), 30) for start in range(0, total, 97)]
    assert np.array_equal(whole, np.concatenate(pieces))
    sizes = np.bincount(whole)
    assert len(sizes) == min(total, 30) and sizes.max() <= 1.5 * sizes.min()


def test_the_variance_of_a_ratio_is_unbiased_for_few_unequal_groups():
    rng, counts = np.random.default_rng(4), np.array([1, 0, 2, 10])[:, None] * np.ones(20_000)
    result = ratio("a", 3 * counts + np.sqrt(counts) * rng.normal(size=counts.shape), counts)
    variances = result.spread()[0]
    assert abs(variances.mean() - 1 / 13) < 4 * variances.std() / np.sqrt(len(variances))


def test_median_of_means_is_the_median_of_the_batch_means_with_its_own_error_bar():
    rng, shots = np.random.default_rng(5), np.bincount(group_of(0, 1100, 120))
    sums = np.sqrt(shots)[:, None] * rng.normal(size=(120, 4000))
    result = median_of_means(ratio("a", sums, shots[:, None]), "a", shots, 10)
    means = [sums[batch::10].sum(axis=0) / shots[batch::10].sum() for batch in range(10)]
    assert np.allclose(result.value, np.median(means, axis=0))
    assert np.mean(result.spread()[0]) / np.mean(result.value**2) == pytest.approx(
        1, abs=4 * np.sqrt(2 / 4000)
    )


@pytest.mark.parametrize(("m", "electrons"), [(2, (1, 1)), (3, (2, 0)), (4, (3, 2)), (5, (2, 3))])
def test_post_selection_divided_by_survival_is_exactly_unbiased(m, electrons):
    rng = np.random.default_rng(6)
    by_weight = rng.random(2 * m + 1) * 0.4 ** np.arange(2 * m + 1)
    every = (np.arange(4**m)[:, None] >> np.arange(2 * m) & 1).reshape(-1, 2, m)
    flips = np.bincount(every.sum(axis=(1, 2))) * by_weight
    inside = every[np.all(every.sum(axis=2) == electrons, axis=1)]
    i, j = np.triu_indices(m)
    a, b = inside[:, 0], inside[:, 1]
    products = np.hstack(
        [a[:, i] * a[:, j], b[:, i] * b[:, j], a[:, i] * b[:, j] + b[:, i] * a[:, j]]
    )
    matrix, offset = occupations._splitting(m, electrons)
    parts = np.einsum("tpq,xq->xtp", matrix, products) + offset
    moves = by_weight[np.sum(inside[:, None] != inside[None], axis=(2, 3))]
    survival = occupations._survival_table(m, electrons) @ flips
    assert np.allclose(moves.sum(axis=1), survival[0])
    estimate = np.einsum("xy,ytp,t->xp", moves, parts, 1 / survival[1:]) - offset.sum(axis=0)
    assert np.allclose(estimate, (a + b)[:, i] * (a + b)[:, j], atol=1e-10)
