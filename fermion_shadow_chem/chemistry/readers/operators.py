"""Molecules from OpenFermion's and Qiskit's operators, with a check of their order."""

import sys
from itertools import product
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import split_electrons, warn
from fermion_shadow_chem.chemistry.integrals import (
    SPINS,
    Integrals,
    require_integral_memory,
    symmetrised,
)
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.chemistry.readers.pauli import Term, fermion_tensors
from fermion_shadow_chem.chemistry.solvers.models import from_given_orbitals
from fermion_shadow_chem.errors import InputError

# The constant, h[p,q] and g[p,q,r,s] of Σ h a†p a_q + Σ g a†p a†q a_r a_s.
_Tensors = tuple[complex, np.ndarray, np.ndarray]

# OpenFermion and Qiskit drop terms below 1e-8, sometimes only one of a symmetric pair.
_DROPPED = 1e-7
_ORDERS = {"interleaved": "α β α β …", "blocked": "all α, then all β"}


def is_operator(source: Any) -> bool:
    import openfermion as of

    kinds = of.InteractionOperator | of.FermionOperator | of.QubitOperator
    return isinstance(source, kinds) or _is_from_qiskit(source)


def from_operator(operator: Any, options: Options) -> Molecule:
    """Qiskit's operators are in blocked order by default, and OpenFermion's are interleaved."""
    options.allow("an operator", "electrons", "multiplicity", "active", "spin_order")
    if options.electrons is None:
        raise InputError("An operator does not say how many electrons it has. Pass electrons=N.")
    order = options.spin_order or ("blocked" if _is_from_qiskit(operator) else "interleaved")
    (constant, one, two), from_qubits = _tensors(operator)
    if not all(np.isfinite(values).all() for values in (constant, one, two)):
        raise InputError("The operator has a coefficient that is NaN or infinite. Correct it.")
    given = _hermitian_integrals(constant, one, two)
    integrals = _interleaved(given, order)
    if not _warn_of_spin_order(given, order):
        _warn_of_index_order(integrals, two)
    integrals = _simplest(integrals, _DROPPED if from_qubits else 0)
    if options.multiplicity is not None and not integrals.conserves_spin_z:
        raise InputError("This operator flips spins, so it has no multiplicity. Leave that out.")
    multiplicity = options.multiplicity or options.electrons % 2 + 1
    electrons = split_electrons(options.electrons, multiplicity, "--electrons")
    return from_given_orbitals(
        integrals, electrons, options, "operator", unrestricted=False, in_order=False
    )


def _is_from_qiskit(source: Any) -> bool:
    module = sys.modules.get("qiskit.quantum_info")
    return module is not None and isinstance(source, module.SparsePauliOp)


def _tensors(operator: Any) -> tuple[_Tensors, bool]:
    """The tensors, and whether they come from Pauli strings."""
    import openfermion

    if _is_from_qiskit(operator):
        strings = operator.to_sparse_list()
        terms = [(c, dict(zip(qubits, text, strict=True))) for text, qubits, c in strings]
        return _from_strings(terms, operator.num_qubits), True
    if isinstance(operator, openfermion.QubitOperator | openfermion.FermionOperator):
        n = openfermion.count_qubits(operator)
        n += n % 2
        if isinstance(operator, openfermion.QubitOperator):
            return _from_strings([(c, dict(term)) for term, c in operator.terms.items()], n), True
        require_integral_memory(n)
        written = sum(len(term) == 4 for term in operator.terms)
        try:
            operator = openfermion.get_interaction_operator(operator, n)
        except (openfermion.ops.representations.InteractionOperatorError, TypeError) as error:
            raise InputError(
                "The operator must have numerical one- and two-body terms that conserve the "
                "number of electrons, and no others."
            ) from error
        if written > 3 and not operator.two_body_tensor.any():
            _warn_of_cancellation()
    _check_modes(operator.n_qubits)
    one, two = np.asarray(operator.one_body_tensor), np.asarray(operator.two_body_tensor)
    return (complex(operator.constant), one, two), False


def _from_strings(terms: list[Term], n: int) -> _Tensors:
    _check_modes(n)
    try:
        terms = [(complex(coefficient), string) for coefficient, string in terms]
    except (TypeError, RuntimeError) as error:
        raise InputError("The operator has parameters without values. Assign them.") from error
    if not np.isfinite([coefficient for coefficient, _ in terms]).all():
        raise InputError("The operator has a coefficient that is NaN or infinite. Correct it.")
    return fermion_tensors(terms, n)


def _check_modes(n: int) -> None:
    if n < 2 or n % 2:
        raise InputError(
            f"The operator acts on {n} modes, but spin orbitals come in pairs of α and β. Add a "
            "mode; a tapered operator cannot be read."
        )
    require_integral_memory(n)


def _hermitian_integrals(constant: complex, one: np.ndarray, two: np.ndarray) -> Integrals:
    # Many tensors stand for one operator; only the antisymmetric part has any effect.
    two = (two - two.transpose(1, 0, 2, 3)) / 2
    two = (two - two.transpose(0, 1, 3, 2)) / 2
    adjoints = one.conj().T, two.conj().transpose(3, 2, 1, 0)
    size = max(abs(one).max(), abs(two).max())
    error = max(abs(constant.imag), abs(one - adjoints[0]).max(), abs(two - adjoints[1]).max())
    if error > _DROPPED * size:
        raise InputError(
            f"The operator is not Hermitian: it differs from its adjoint by {error:.3g}. Add the "
            "missing conjugate terms."
        )
    one, two = (one + adjoints[0]) / 2, (two + adjoints[1]).transpose(0, 3, 1, 2)
    one, two = (np.where(abs(values) > 1e-14 * size, values, 0) for values in (one, two))
    real = max(abs(one.imag).max(), abs(two.imag).max()) <= 1e-14 * size
    one, two = (x.real.astype(float) if real else x.astype(complex) for x in (one, two))
    return Integrals(constant.real, one, two, spin_free=False)


def _interleaved(given: Integrals, order: str) -> Integrals:
    if order == "interleaved":
        return given
    modes = np.arange(len(given.one)).reshape(2, -1).T.ravel()
    one, two = given.one[np.ix_(modes, modes)], given.two[np.ix_(modes, modes, modes, modes)]
    return Integrals(given.constant, one, two, spin_free=False)


def _simplest(general: Integrals, tolerance: float) -> Integrals:
    """Spin-free integrals, if they are that exactly or but for a relative ``tolerance``."""
    a, b = SPINS
    eri = 2 * general.two[a, a, b, b]
    size = max(abs(general.one).max(), abs(general.two).max() / 2)
    if np.iscomplexobj(eri) or abs(eri - eri.swapaxes(0, 1)).max() > max(1e-10, tolerance) * size:
        return general
    if general.conserves_spin or max(_spin_misfits(general, "interleaved")) < tolerance * size:
        return symmetrised(general.constant, general.one[a, a], eri)
    return general


def _spin_misfits(integrals: Integrals, order: str) -> tuple[float, float]:
    """With the modes in ``order``: the largest term that changes Sz, and the largest change of a
    term when α and β are exchanged or when two electrons of one spin get different spins."""
    one, two, m = integrals.one, integrals.two, integrals.n_orbitals
    a, b = spins = SPINS if order == "interleaved" else (slice(0, m), slice(m, None))
    flips = [one[a, b]] + [
        two[tuple(spins[s] for s in pattern)]
        for pattern in product((0, 1), repeat=4)
        if pattern[0] + pattern[2] != pattern[1] + pattern[3]
    ]
    mixed = two[a, a, b, b]
    same = mixed - mixed.swapaxes(1, 3)
    changes = [one[a, a] - one[b, b], mixed - two[b, b, a, a]]
    changes += [same - two[s, s, s, s] for s in spins]
    return max(abs(x).max() for x in flips), max(abs(x).max() for x in changes)


def _warn_of_spin_order(given: Integrals, order: str) -> bool:
    (other,) = set(_ORDERS) - {order}
    own, alternative = _spin_misfits(given, order), _spin_misfits(given, other)
    floor = 1e-6 * max(abs(given.one).max(), abs(given.two).max())
    if own[0] <= floor + 10 * alternative[0] and max(own) <= floor + 10 * max(alternative):
        return False
    warn(
        f"The operator is read with its spins {order} ({_ORDERS[order]}), and then it "
        f"{'flips spins' if own[0] > floor else 'treats the two spins differently'}. It fits the "
        f"{other} order ({_ORDERS[other]}) much better. If it is in that order, pass "
        f"spin_order={other!r} to load_molecule."
    )
    return True


def _warn_of_index_order(integrals: Integrals, written: np.ndarray) -> None:
    """Coulomb integrals over real orbitals are repulsive, and have (pq|rs) = (qp|rs)."""
    size = abs(integrals.two).max()
    if size <= 1e-9 * abs(written).max():
        if written.any():
            _warn_of_cancellation()
        return
    a, b = SPINS
    eri = integrals.two[a, a, b, b]

    def is_coulomb(values: np.ndarray) -> bool:
        is_symmetric = abs(values - values.swapaxes(0, 1)).max() < 1e-6 * size
        return bool(is_symmetric and (np.einsum("ppqq->pq", values).real > 1e-6 * size).all())

    if len(eri) < 2 or is_coulomb(eri):
        return
    if any(is_coulomb(x) for x in (-eri, eri.swapaxes(1, 2), eri.swapaxes(1, 3))):
        sign = "makes all electrons attract" if is_coulomb(-eri) else "lacks their symmetry"
        warn(
            "The two-body tensor fits Coulomb integrals much better with its indices in another "
            f"order; as given, it {sign}. OpenFermion's g[p,q,r,s] multiplies a†p a†q a_r a_s "
            "and is ½ (ps|qr). From chemists' (pq|rs), take eri.transpose(0, 2, 3, 1); from "
            "physicists' ⟨pq|rs⟩, take eri.transpose(0, 1, 3, 2)."
        )


def _warn_of_cancellation() -> None:
    warn(
        "The operator's two-body terms cancel, as they do when the indices are in chemists' order "
        "(pq|rs). OpenFermion's g[p,q,r,s] multiplies a†p a†q a_r a_s and is ½ (ps|qr): take "
        "eri.transpose(0, 2, 3, 1)."
    )
