"""A molecule as named numbers, arrays and texts, for run files. Entries are only ever added."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.integrals import Integrals
from fermion_shadow_chem.chemistry.orbitals import Orbitals
from fermion_shadow_chem.chemistry.remarks import Remarks

_FORMAT = 1


def to_arrays(molecule: Any) -> dict[str, np.ndarray | str | int | float]:
    integrals, orbitals = molecule.integrals, molecule.orbitals
    arrays = {
        "format": _FORMAT,
        "name": molecule.name,
        "constant": integrals.constant,
        "one_body": integrals.one,
        "two_body": integrals.two,
        "spin_free": int(integrals.spin_free),
        "unrestricted": int(molecule.unrestricted),
        "hf_modes": np.array(molecule.hf_modes, dtype=np.int64),
        "root": molecule.root,
        "n_core": molecule.n_core,
    }
    if molecule.remarks:
        arrays["remarks"] = molecule.remarks.to_json()
    if molecule.hf_orbitals is not None:
        arrays["hf_orbitals"] = molecule.hf_orbitals
    if orbitals is not None:
        arrays["system"] = orbitals.system
        arrays["coefficients"] = orbitals.coefficients
        arrays["stationary_energy"] = orbitals.stationary_energy
        if orbitals.fitted:
            arrays["fitted"] = orbitals.fitted
        if orbitals.optimized_for is not None:
            arrays["optimized_state"], arrays["optimized_root"] = orbitals.optimized_for
        arrays |= {f"search_{key}": values for key, values in (orbitals.search or {}).items()}
    return arrays


def from_arrays(arrays: Mapping[str, Any]) -> tuple[Any, ...]:
    """The fields of a `Molecule`. It raises ``ValueError`` for anything inconsistent."""
    if int(arrays["format"]) != _FORMAT:
        raise ValueError(f"it has format {arrays['format']}; upgrade this package")
    one, two = np.array(arrays["one_body"]), np.array(arrays["two_body"])
    integrals = Integrals(float(arrays["constant"]), one, two, bool(arrays["spin_free"]))
    modes = tuple(int(mode) for mode in arrays["hf_modes"])
    n_core, m = int(arrays["n_core"]), integrals.n_orbitals
    if one.shape != (len(one),) * 2 or two.shape != one.shape * 2 or m < 1 or n_core < 0:
        raise ValueError("its integrals have the wrong shapes")
    if not all(np.isfinite(values).all() for values in (integrals.constant, one, two)):
        raise ValueError("its integrals are not finite")
    if list(modes) != sorted(set(modes) & set(range(2 * m))):
        raise ValueError("its occupied modes do not fit its orbitals")
    rotation = None
    if "hf_orbitals" in arrays:
        rotation = np.array(arrays["hf_orbitals"], dtype=float)
        fits = integrals.spin_free and rotation.shape == (m, m)
        if not (fits and np.allclose(rotation.T @ rotation, np.eye(m))):
            raise ValueError("its Hartree–Fock orbitals are no rotation")
    orbitals = _orbitals(arrays, n_core + m) if "system" in arrays else None
    name, root = _text(arrays["name"]), int(arrays["root"])
    remarks = Remarks.from_json(_text(arrays.get("remarks", "{}")))
    unrestricted = bool(arrays["unrestricted"])
    return name, modes, integrals, root, n_core, orbitals, unrestricted, rotation, remarks


def _orbitals(arrays: Mapping[str, Any], n_used: int) -> Orbitals:
    coefficients = np.array(arrays["coefficients"], dtype=float)
    if coefficients.ndim != 2 or coefficients.shape[1] < n_used:
        raise ValueError("its orbital coefficients have the wrong shape")
    energy, purpose = float(arrays["stationary_energy"]), None
    if "optimized_state" in arrays:
        purpose = _text(arrays["optimized_state"]), int(arrays["optimized_root"])
    search = {
        key.removeprefix("search_"): np.array(values, dtype=float)
        for key, values in arrays.items()
        if key.startswith("search_")
    }
    system, fitted = _text(arrays["system"]), _text(arrays.get("fitted", ""))
    return Orbitals(system, coefficients, energy, purpose, search or None, fitted)


def _text(value: Any) -> str:
    value = value[()] if isinstance(value, np.ndarray) else value
    return value.decode() if isinstance(value, bytes) else str(value)
