"""Where a molecule's orbitals are in space: its atoms, its basis and their coefficients."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.integrals import Integrals, symmetrised
from fermion_shadow_chem.errors import InputError

# PySCF would choose by the memory that is free at the moment, and round differently each way.
_MAX_IN_CORE_FUNCTIONS = 180


@dataclass(frozen=True, eq=False)
class Orbitals:
    """``coefficients`` has the core, the active and the remaining orbitals as columns, in order.

    ``system`` is JSON with the atoms and every exponent, so it outlives PySCF's basis library.
    ``stationary_energy`` is the energy for which the orbitals were optimised, or NaN.
    ``optimized_for`` is (state, root) if they were optimised on measured RDMs of that state.
    ``search`` records how `optimize_orbitals` found them, for the error bars of what follows.
    ``fitted`` names one of `exact_fields`, if the active integrals are a density fit of its own.
    """

    system: str
    coefficients: np.ndarray
    stationary_energy: float
    optimized_for: tuple[str, int] | None = None
    search: Mapping[str, np.ndarray] | None = None
    fitted: str = ""

    def mole(self) -> Any:
        """A silent ``pyscf.gto.Mole``."""
        from pyscf import gto

        try:
            system = json.loads(self.system)
            # PySCF would evaluate text found in place of numbers, or open it as a file.
            tables = {
                key: {str(atom): _numbers(table) for atom, table in system[key].items()}
                for key in ("basis", "ecp", "pseudo")
            }
            mole = gto.Mole(
                atom=[(str(atom), _numbers(position)) for atom, position in system["atoms"]],
                unit="bohr",
                charge=int(system["charge"]),
                spin=int(system["spin"]),
                cart=bool(system["cartesian"]),
                verbose=0,
                **tables,
            ).build(dump_input=False, parse_arg=False)
            if mole.nao != len(self.coefficients):
                raise ValueError("the basis does not fit the orbitals")
        except (ValueError, TypeError, LookupError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"The stored geometry and basis cannot be used ({error}). Load the molecule again."
            ) from error
        return mole

    def split(self, n_core: int, n_active: int) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the core and of the active orbitals."""
        return self.coefficients[:, :n_core], self.coefficients[:, n_core : n_core + n_active]

    def checked(self, coefficients: np.ndarray, field: Any) -> np.ndarray:
        """A copy of ``coefficients``, if they can take the place of these orbitals."""
        coefficients, shape = np.asarray(coefficients), self.coefficients.shape
        if coefficients.shape != shape or coefficients.dtype.kind not in "iuf":
            raise InputError(
                f"mo_coeff must be a real matrix of shape {shape}, with the core, active and empty "
                f"orbitals as columns; got shape {coefficients.shape} of {coefficients.dtype}."
            )
        error = abs(coefficients.T @ field.get_ovlp() @ coefficients - np.eye(shape[1])).max()
        if not error < 1e-7:
            raise InputError(
                f"The columns of mo_coeff are not orthonormal: their overlaps are off by "
                f"{error:.2g}. Check that they belong to this geometry and basis."
            )
        return np.array(coefficients, dtype=float, order="C")

    def occupy(self, field: Any, occupations: np.ndarray) -> Any:
        """``field``, holding these orbitals with ``occupations`` in the first ones."""
        field.mo_coeff = self.coefficients.copy()
        field.mo_occ = np.zeros(field.mo_coeff.shape[1])
        field.mo_occ[: len(occupations)] = occupations
        density = field.make_rdm1()
        potential = field.get_veff(field.mol, density)
        fock = np.asarray(field.get_fock(vhf=potential, dm=density))
        field.mo_energy = np.einsum("ap,ap->p", field.mo_coeff, fock @ field.mo_coeff)
        field.e_tot, field.converged = field.energy_tot(density, vhf=potential), True
        return field

    def coulomb_field(self, n_core: int, integrals: Integrals, what: str, *, x2c: bool) -> Any:
        """The one of `exact_fields` that gives back ``integrals``.

        If those are ``fitted``, it is the one of that name, and what follows uses exact integrals.
        """
        core, active = self.split(n_core, integrals.n_orbitals)

        def gives_back(field: Any) -> bool:
            own, parts = transform(field, core, active), ("constant", "one", "two")
            return all(np.allclose(getattr(own, k), getattr(integrals, k), 0, 1e-7) for k in parts)

        for name, field in exact_fields(self.mole()):
            if name == self.fitted if self.fitted else gives_back(field):
                if name == "x2c" and not x2c:
                    raise InputError(
                        f"{what} needs the plain Coulomb Hamiltonian, but this one is "
                        "relativistic. Pass x2c=True to accept that."
                    )
                return field
        raise InputError(
            f"{what} needs the plain Coulomb Hamiltonian or X2C's, but this one has solvent, "
            "external or other terms. Load the molecule without them."
        )


def exact_fields(mole: Any, *, in_core: bool = True) -> Iterator[tuple[str, Any]]:
    """A `mean_field` with the plain one-electron Hamiltonian, and one with spin-free X2C's."""
    field = mean_field(mole, in_core=in_core)
    yield "plain", field
    if not mole.has_ecp():
        relativistic = mean_field(mole, field._eri, in_core=False).sfx2c1e()
        hcore = relativistic.get_hcore()
        relativistic.get_hcore = lambda *_: hcore.copy()
        yield "x2c", relativistic


def describe(mole: Any, spin: int | None = None) -> str:
    """The ``system`` of a built ``pyscf.gto.Mole``, with N_α − N_β = ``spin`` if that is given."""
    positions = mole.atom_coords().tolist()
    system = {
        "atoms": [[mole.atom_symbol(i), position] for i, position in enumerate(positions)],
        "basis": mole._basis,
        "ecp": mole._ecp,
        "pseudo": mole._pseudo,
        "charge": mole.charge,
        "spin": mole.spin if spin is None else spin,
        "cartesian": bool(mole.cart),
    }
    return json.dumps(system, sort_keys=True, default=lambda value: value.tolist())


def transform(field: Any, core: np.ndarray, active: np.ndarray) -> Integrals:
    """The integrals over ``active``, in the field of the nuclei and the doubly occupied core."""
    from openfermionpyscf._run_pyscf import compute_integrals

    hcore, constant = field.get_hcore(), field.energy_nuc()
    if core.size:
        density = 2 * core @ core.T
        coulomb, exchange = coulomb_and_exchange(field, density)
        potential = coulomb - exchange / 2
        constant += np.sum(density * (hcore + potential / 2))
        hcore = hcore + potential
    # This is the part of OpenFermion-PySCF that saves nothing; `run_pyscf` always writes a file.
    one, two = compute_integrals(
        field.mol if field._eri is None else field._eri,
        SimpleNamespace(mo_coeff=np.ascontiguousarray(active), get_hcore=lambda: hcore),
    )
    return symmetrised(constant, one, two.transpose(0, 3, 1, 2))


def coulomb_and_exchange(field: Any, densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J and K from exact integrals, whatever approximation ``field`` itself makes."""
    from pyscf import scf

    if field._eri is None:
        return scf.hf.get_jk(field.mol, densities)
    return scf.hf.dot_eri_dm(field._eri, densities, hermi=1)


def mean_field(mole: Any, eri: np.ndarray | None = None, *, in_core: bool = True) -> Any:
    """A silent restricted Hartree–Fock solver that keeps no checkpoint file."""
    from pyscf import scf

    field = scf.RHF(mole)
    field.chkfile = None
    if (scratch := vars(field).pop("_chkfile", None)) is not None:
        scratch.close()
    if eri is None and in_core and mole.nao <= _MAX_IN_CORE_FUNCTIONS:
        eri = mole.intor("int2e", aosym="s8")
    field._eri = eri
    field._is_mem_enough = lambda: False
    return field


def _numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    if not isinstance(value, int | float):
        raise ValueError(f"expected a number, got {value!r}")
    return value
