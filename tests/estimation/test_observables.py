from itertools import product

import dense
import numpy as np
import openfermion as of
import pytest
import sympy

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.observables import to_observable

N = 4


def as_matrix(observable):
    return observable.constant * np.eye(2**N) + sum(
        coefficient * dense.monomial(N, s)
        for indices, coefficients in observable.terms.values()
        for s, coefficient in zip(indices, coefficients, strict=True)
    )


def even_pauli_strings():
    rng, total = np.random.default_rng(0), of.QubitOperator()
    for string in product("IXYZ", repeat=N):
        if sum(pauli in "XY" for pauli in string) % 2 == 0:
            total += of.QubitOperator(
                [(q, pauli) for q, pauli in enumerate(string) if pauli != "I"], rng.normal()
            )
    return total


@pytest.mark.parametrize(
    ("operator", "hermitian"),
    [
        (of.FermionOperator("3^ 0 1 2^ 1^ 1", 0.3j) + of.FermionOperator("0 2", 2), False),
        (of.FermionOperator("0^ 2", 1j) + of.FermionOperator("2^ 0", -1j), True),
        (of.FermionOperator("", 1j) + of.FermionOperator("1^ 1"), False),
        (of.MajoranaOperator((0, 3), 1j) + of.MajoranaOperator((5, 1, 2, 7), 0.4), True),
        (of.random_interaction_operator(N, real=False, seed=1), True),
        (of.random_diagonal_coulomb_hamiltonian(N, seed=2), True),
        (of.random_quadratic_hamiltonian(N, conserves_particle_number=False, seed=3), True),
        (even_pauli_strings(), True),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_expansion_is_the_same_matrix(operator, hermitian):
    observable = to_observable(operator, N)
    if isinstance(operator, of.MajoranaOperator):
        operator = of.jordan_wigner(operator)
    expected = of.get_sparse_operator(operator, N).toarray()
    np.testing.assert_allclose(as_matrix(observable), expected, atol=1e-12)
    assert observable.is_hermitian == hermitian
    for k, (indices, coefficients) in observable.terms.items():
        assert (indices.dtype, indices.shape[1]) == (np.int16, 2 * k)
        assert coefficients.dtype == (float if hermitian else complex)
        assert abs(coefficients).min() > 1e-10


@pytest.mark.parametrize("hermitian", [False, True])
def test_large_interaction_operators_agree_with_openfermions_mapping(hermitian):
    n, rng = 16, np.random.default_rng(4)
    one, two = (
        (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * (rng.random(shape) < density)
        for shape, density in [((n,) * 2, 0.5), ((n,) * 4, 0.005)]
    )
    if hermitian:
        one, two = one + one.conj().T, two + two.conj().T
    operator = of.InteractionOperator(0.7, one, two)
    fast, slow = to_observable(operator, n + 1), to_observable(of.get_fermion_operator(operator), n)
    assert fast.constant == pytest.approx(slow.constant, abs=1e-12)
    assert fast.is_hermitian == hermitian
    for k in (1, 2):
        np.testing.assert_array_equal(fast.terms[k][0], slow.terms[k][0])
        np.testing.assert_allclose(fast.terms[k][1], slow.terms[k][1], atol=1e-12)


def test_small_operators_keep_their_terms():
    operator = of.random_interaction_operator(N, seed=5)
    small = as_matrix(to_observable(operator * 1e-12, N))
    np.testing.assert_allclose(1e12 * small, as_matrix(to_observable(operator, N)), atol=1e-12)


def test_terms_that_cancel_are_dropped():
    anticommutator = of.FermionOperator("1^ 1") + of.FermionOperator("1 1^")
    observable = to_observable(anticommutator + of.FermionOperator("2 2 0"), N)
    assert (observable.constant, observable.terms, observable.order) == (1, {}, 0)
    assert to_observable(of.FermionOperator(), N).constant == 0


@pytest.mark.parametrize(
    ("operator", "reason"),
    [
        (of.FermionOperator("0^ 1") + of.FermionOperator("2"), "odd part"),
        (of.QubitOperator("Z0 X2"), "odd part"),
        (of.MajoranaOperator((0, 1, 2)), "odd part"),
        (of.FermionOperator("4^ 0"), "mode 4"),
        (of.QubitOperator("Z7"), "mode 7"),
        (of.MajoranaOperator((0, 8)), "mode 4"),
        (of.InteractionOperator(0, np.eye(16), np.zeros((16,) * 4)), "mode 15"),
        (of.FermionOperator("0^ 0", sympy.Symbol("t")), "symbolic"),
        (of.QubitOperator("Z0", float("nan")), "not finite"),
        (of.InteractionRDM(np.eye(2), np.zeros((2,) * 4)), "InteractionRDM"),
        (np.eye(16), "ndarray"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_what_cannot_be_estimated_is_refused(operator, reason):
    with pytest.raises(InputError, match=reason):
        to_observable(operator, N)
