"""Molecules from integrals that are already there, and from OpenFermion operators."""

from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import split_electrons
from fermion_shadow_chem.chemistry.integrals import (
    SPINS,
    Integrals,
    require_integral_memory,
    symmetrised,
)
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.chemistry.solvers.models import from_given_orbitals
from fermion_shadow_chem.errors import InputError


def from_integrals(
    integrals: Integrals,
    electrons: tuple[int, int],
    options: Options,
    name: str,
    *,
    unrestricted: bool = False,
    in_order: bool = False,
    atomic_core: int = 0,
) -> Molecule:
    """``in_order`` says that the orbitals are known to be sorted by occupation and energy."""
    return from_given_orbitals(
        integrals, electrons, options, name, unrestricted, in_order, atomic_core
    )


def from_operator(operator: Any, options: Options) -> Molecule:
    """An ``InteractionOperator``, or a ``FermionOperator`` that can be written as one."""
    import openfermion

    options.allow("an operator", "electrons", "multiplicity", "active")
    if options.electrons is None:
        raise InputError("An operator does not say how many electrons it has. Pass electrons=N.")
    if isinstance(operator, openfermion.FermionOperator):
        n = openfermion.count_qubits(operator)
        require_integral_memory(n)
        try:
            operator = openfermion.get_interaction_operator(operator, n + n % 2)
        except (openfermion.ops.representations.InteractionOperatorError, TypeError) as error:
            raise InputError(
                "The operator must have numerical one- and two-body terms that conserve the "
                "number of electrons, and no others."
            ) from error
    integrals = _integrals_of(operator)
    if options.multiplicity is not None and not integrals.conserves_spin_z:
        raise InputError("This operator flips spins, so it has no multiplicity. Leave that out.")
    multiplicity = options.multiplicity or options.electrons % 2 + 1
    electrons = split_electrons(options.electrons, multiplicity)
    return from_integrals(integrals, electrons, options, "operator")


def _integrals_of(operator: Any) -> Integrals:
    n = operator.n_qubits
    if n < 2 or n % 2:
        raise InputError(
            f"The operator acts on {n} modes, but spin orbitals come in pairs (α even, β odd). "
            "Add a mode."
        )
    require_integral_memory(n)
    constant = complex(operator.constant)
    one, two = np.asarray(operator.one_body_tensor), np.asarray(operator.two_body_tensor)
    if not all(np.isfinite(values).all() for values in (constant, one, two)):
        raise InputError("The operator has a coefficient that is NaN or infinite. Correct it.")
    # Many tensors stand for one operator; only the antisymmetric part has any effect.
    two = (two - two.transpose(1, 0, 2, 3)) / 2
    two = (two - two.transpose(0, 1, 3, 2)) / 2
    adjoints = one.conj().T, two.conj().transpose(3, 2, 1, 0)
    size = max(abs(one).max(), abs(two).max())
    error = max(abs(constant.imag), abs(one - adjoints[0]).max(), abs(two - adjoints[1]).max())
    # OpenFermion drops terms below 1e-8, sometimes only one of a conjugate pair.
    if error > 1e-7 * size:
        raise InputError(
            f"The operator is not Hermitian: it differs from its adjoint by {error:.3g}. Add the "
            "missing conjugate terms."
        )
    one, two = (one + adjoints[0]) / 2, (two + adjoints[1]).transpose(0, 3, 1, 2)
    one, two = (np.where(abs(values) > 1e-14 * size, values, 0) for values in (one, two))
    real = max(abs(one.imag).max(), abs(two.imag).max()) <= 1e-14 * size
    one, two = (x.real.astype(float) if real else x.astype(complex) for x in (one, two))
    general = Integrals(constant.real, one, two, spin_free=False)

    a, b = SPINS
    eri = 2 * two[a, a, b, b]
    if real and general.conserves_spin and abs(eri - eri.swapaxes(0, 1)).max() <= 1e-10 * size:
        return symmetrised(constant.real, one[a, a], eri)
    return general
