"""Where a molecule's orbitals are in space: its atoms, its basis and their coefficients."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from fermion_shadow_chem.errors import InputError


@dataclass(frozen=True, eq=False)
class Orbitals:
    """``coefficients`` has the core, the active and the remaining orbitals as columns, in order.

    ``system`` is JSON with the atoms and every exponent, so it outlives PySCF's basis library.
    ``stationary_energy`` is the energy for which the orbitals were optimised, or NaN.
    """

    system: str
    coefficients: np.ndarray
    stationary_energy: float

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


def describe(mole: Any) -> str:
    """The ``system`` of a built ``pyscf.gto.Mole``."""
    positions = mole.atom_coords().tolist()
    system = {
        "atoms": [[mole.atom_symbol(i), position] for i, position in enumerate(positions)],
        "basis": mole._basis,
        "ecp": mole._ecp,
        "pseudo": mole._pseudo,
        "charge": mole.charge,
        "spin": mole.spin,
        "cartesian": bool(mole.cart),
    }
    return json.dumps(system, sort_keys=True, default=lambda value: value.tolist())


def _numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    if not isinstance(value, int | float):
        raise ValueError(f"expected a number, got {value!r}")
    return value
