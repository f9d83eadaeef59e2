"""OpenFermion's operators in the basis of Hermitian Majorana monomials."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.estimation.spin_free import majorana_terms
from fermion_shadow_chem.majorana.monomials import monomials, offsets
from fermion_shadow_chem.majorana.rdm import compact, rdm_map

# OpenFermion multiplies an InteractionOperator out in Python, which takes seconds past this size.
_MOST_MODES_TERM_BY_TERM = 14
# Both are relative to the largest coefficient.
_ZERO, _HERMITIAN = 1e-14, 1e-12
_POWERS_OF_I = (1, 1j, -1, -1j)

_Terms = dict[int, tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Observable:
    """H = constant + Σ_S h_S Γ_S, with Γ_S = (−i)^k γ_S and |S| = 2k.

    Attributes:
        constant: The coefficient of the identity. It is a float if H is Hermitian.
        terms: For each k that occurs, rising: the sets S as (T, 2k) int16 rising indices, in
            order of rank, and the h_S as (T,). They are float64 if H is Hermitian, and
            otherwise complex128.
    """

    constant: complex
    terms: _Terms

    @property
    def order(self) -> int:
        """The largest k that occurs; 0 for a multiple of the identity."""
        return max(self.terms, default=0)

    @property
    def is_hermitian(self) -> bool:
        return self.constant.imag == 0 and not any(
            np.iscomplexobj(coefficients) for _, coefficients in self.terms.values()
        )


def to_observable(operator: Any, n_modes: int) -> Observable:
    """Expand an even OpenFermion operator on ``n_modes`` modes, dropping zero terms.

    Args:
        operator: A ``FermionOperator``, ``MajoranaOperator``, ``InteractionOperator``,
            ``DiagonalCoulombHamiltonian``, ``QuadraticHamiltonian``, or a ``QubitOperator`` in
            the Jordan–Wigner encoding.
        n_modes: The modes of the state.

    Raises:
        InputError: The operator has an odd part, acts past the last mode, or has a coefficient
            that is not a finite number.
    """
    import openfermion as of

    if isinstance(operator, of.InteractionOperator) and (
        _MOST_MODES_TERM_BY_TERM < operator.n_qubits <= n_modes
    ):
        return _tidy(*_from_integrals(operator))
    if isinstance(operator, of.MajoranaOperator):
        products = _numeric(operator.terms)
        _check_modes([index // 2 for term in products for index in term], n_modes)
    elif isinstance(operator, of.QubitOperator):
        strings = _numeric(operator.terms)
        _check_modes([qubit for term in strings for qubit, _ in term], n_modes)
        products = dict(_from_pauli_string(*item) for item in strings.items())
    else:
        # Terms are set directly, because OpenFermion's addition drops whatever is below 1e-8.
        ladder = of.FermionOperator()
        ladder.terms = _numeric(_ladder_terms(operator))
        _check_modes([mode for term in ladder.terms for mode, _ in term], n_modes)
        products = of.get_majorana_operator(ladder).terms
    return _tidy(*_from_products(products))


def spin_free_observable(constant: float, one_body: np.ndarray, two_body: np.ndarray) -> Observable:
    """The Hamiltonian of real spin-free integrals in chemists' order."""
    shift, terms = majorana_terms(one_body - np.einsum("prrq->pq", two_body) / 2, two_body)
    return _tidy(complex(constant + shift), terms)


def _ladder_terms(operator: Any) -> dict[tuple, Any]:
    """The terms of the equal ``FermionOperator``."""
    import openfermion as of

    if isinstance(operator, of.FermionOperator):
        return operator.terms
    terms: dict[tuple, Any] = {}
    if isinstance(operator, of.DiagonalCoulombHamiltonian):
        tensors = {(): operator.constant, (1, 0): operator.one_body}
        for p, q in np.argwhere(operator.two_body).tolist():
            terms[(p, 1), (p, 0), (q, 1), (q, 0)] = operator.two_body[p, q]
    elif isinstance(operator, of.PolynomialTensor) and not isinstance(operator, of.InteractionRDM):
        tensors = operator.n_body_tensors
    else:
        raise InputError(
            f"Cannot estimate an operator of type {type(operator).__name__}. Pass an OpenFermion "
            "FermionOperator, MajoranaOperator, InteractionOperator, DiagonalCoulombHamiltonian, "
            "QuadraticHamiltonian or Jordan–Wigner QubitOperator."
        )
    for actions, tensor in tensors.items():
        if not actions:
            terms[()] = tensor
            continue
        for modes in np.argwhere(tensor).tolist():
            terms[tuple(zip(modes, actions, strict=True))] = tensor[tuple(modes)]
    return terms


def _finite(coefficients: Any) -> np.ndarray:
    try:
        values = np.asarray(coefficients, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(
            "The operator has a symbolic coefficient. Substitute numbers for its symbols."
        ) from None
    if not np.isfinite(values).all():
        raise InputError(
            "The operator has a coefficient that is not finite (NaN or infinity). "
            "Check the calculation that produced it."
        )
    return values


def _numeric(terms: dict[tuple, Any]) -> dict[tuple, complex]:
    values = _finite(list(terms.values())).tolist()
    return {term: value for term, value in zip(terms, values, strict=True) if value}


def _check_modes(modes: list[int], n_modes: int) -> None:
    if outside := [mode for mode in modes if not 0 <= mode < n_modes]:
        raise InputError(
            f"The operator acts on mode {max(outside)}, but the state has only modes "
            f"0 … {n_modes - 1}. Write the operator in the state's own (active) spin orbitals."
        )


def _from_pauli_string(string: tuple, coefficient: complex) -> tuple[tuple, complex]:
    """The S and c with coefficient · string = c γ_S.

    From the last qubit down: each Majorana already found leaves a Z on the qubits below it.
    """
    paulis = dict(string)
    indices: list[int] = []
    for qubit in range(max(paulis, default=-1), -1, -1):
        pauli = paulis.get(qubit, "I")
        second = (pauli in "YZ") ^ (len(indices) % 2 == 1)
        if second:
            indices.append(2 * qubit + 1)
        if second ^ (pauli in "XY"):
            indices.append(2 * qubit)
        coefficient *= _POWERS_OF_I[(pauli == "Y") - second]
    return tuple(reversed(indices)), coefficient


def _from_products(products: dict[tuple, complex]) -> tuple[complex, _Terms]:
    """From the coefficients of the plain products γ_S = i^k Γ_S."""
    largest = max((abs(value) for term, value in products.items() if term), default=0.0)
    by_order = defaultdict(list)
    for term, value in products.items():
        if len(term) % 2 and abs(value) > _ZERO * largest:
            raise InputError(
                f"The operator has an odd part, such as the product of Majoranas {term}. "
                "Matchgate shadows see only operators that conserve fermion parity, so remove "
                "the terms with an odd number of ladder operators (on qubits, of X and Y factors)."
            )
        if term and len(term) % 2 == 0:
            by_order[len(term) // 2].append(term)
    terms = {}
    for k, sets in sorted(by_order.items()):
        sets.sort(key=lambda term: term[::-1])
        coefficients = np.array([products[term] for term in sets], dtype=complex)
        terms[k] = np.array(sets, dtype=np.int16), _POWERS_OF_I[k % 4] * coefficients
    return complex(products.get((), 0)), terms


def _from_integrals(operator: Any) -> tuple[complex, _Terms]:
    """⟨H⟩ is linear in the RDMs, so H's coefficients are its integrals times their map."""
    n = operator.n_qubits
    maps = [rdm_map(n, 1), rdm_map(n, 2)]
    two = _finite(operator.two_body_tensor)
    two = two - two.transpose(1, 0, 2, 3)
    integrals = [_finite(operator.one_body_tensor), compact(two - two.transpose(0, 1, 3, 2))]
    bounds = offsets(n, 2)
    constant, weights = complex(_finite(operator.constant)), np.zeros(bounds[2], dtype=complex)
    for values, (shift, matrix) in zip(integrals, maps, strict=True):
        constant += complex(values.ravel() @ shift)
        weights[: matrix.shape[1]] += values.ravel() @ matrix
    return constant, {k: (monomials(n, k), weights[bounds[k - 1] : bounds[k]]) for k in (1, 2)}


def _tidy(constant: complex, terms: _Terms) -> Observable:
    """Drop the terms, and the imaginary parts, that are only rounding error."""
    largest = max((np.abs(values).max() for _, values in terms.values()), default=0.0)
    hermitian = abs(constant.imag) <= _HERMITIAN * max(largest, abs(constant)) and all(
        np.abs(values.imag).max() <= _HERMITIAN * largest for _, values in terms.values()
    )
    kept = {}
    for k, (indices, values) in terms.items():
        values = values.real if hermitian else values
        keep = np.abs(values) > _ZERO * largest
        if keep.any():
            kept[k] = indices[keep], values[keep]
    return Observable(constant.real if hermitian else constant, kept)
