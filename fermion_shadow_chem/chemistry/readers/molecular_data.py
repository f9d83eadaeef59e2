"""OpenFermion's ``MolecularData`` and its HDF5 files, which are read and never changed.

The object's lazy properties are avoided: they load from a file whose default name omits the
geometry, and so can return the integrals of another one.
"""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.basis import build_mole
from fermion_shadow_chem.chemistry.common import split_electrons, warn, whole_number
from fermion_shadow_chem.chemistry.geometry import Geometry, nuclear_charge
from fermion_shadow_chem.chemistry.integrals import require_integral_memory, symmetrised
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.chemistry.orbitals import Orbitals, describe, mean_field
from fermion_shadow_chem.chemistry.readers.geometries import parse_string
from fermion_shadow_chem.chemistry.solvers import scf
from fermion_shadow_chem.chemistry.solvers.core import core_first, core_size
from fermion_shadow_chem.chemistry.solvers.models import from_given_orbitals
from fermion_shadow_chem.errors import InputError

_MAX_SMALL_DATASET_BYTES = 10**7


@dataclass(frozen=True)
class _Data:
    name: str
    # Text where OpenFermion holds a description in place of atoms.
    geometry: Geometry | str
    basis: str
    charge: int
    multiplicity: int
    electrons: int
    constant: float | None
    hf_energy: float | None
    one: np.ndarray | None
    two: np.ndarray | None
    coefficients: np.ndarray | None


def from_hdf5(path: Path, options: Options) -> Molecule:
    return _build(_read(path), options)


def from_molecular_data(source: Any, options: Options) -> Molecule:
    if isinstance(source.geometry, str):
        geometry = _atoms_in(source.geometry)
    else:
        symbols = tuple(symbol.strip("\0") for symbol, _ in source.geometry)
        positions: Any = [position for _, position in source.geometry]
        geometry = Geometry(symbols, positions)
    data = _Data(
        str(source.name) if isinstance(geometry, str) else geometry.formula,
        geometry,
        source.basis,
        source.charge,
        source.multiplicity,
        source.n_electrons,
        source.nuclear_repulsion,
        vars(source).get("hf_energy", vars(source).get("_hf_energy")),
        source._one_body_integrals,
        source._two_body_integrals,
        source._canonical_orbitals,
    )
    path = Path(f"{source.filename}.hdf5")
    if data.constant is None:
        # Nothing was ever computed for this object, so any integrals came from a stray file.
        data = replace(data, one=None, two=None)
    elif path.is_file() and any(x is None for x in (data.one, data.two, data.coefficients)):
        saved = _read(path)
        if _same_molecule(data, saved):
            missing = (key for key in ("one", "two", "coefficients") if getattr(data, key) is None)
            data = replace(data, **{key: getattr(saved, key) for key in missing})
    return _build(data, options)


def _atoms_in(text: str) -> Geometry | str:
    """The geometry that a string gives. A word such as "H2" is a description, not an atom."""
    if len(re.split(r"[\s,;]+", text.strip())) > 2:
        with suppress(InputError):
            return _one_geometry(text)
    return text


def _one_geometry(text: str) -> Geometry:
    first, *more = parse_string(text, "Its geometry")
    if more:
        raise InputError("Its geometry holds several frames.")
    return first


def _same_molecule(first: _Data, second: _Data) -> bool:
    def identity(data: _Data) -> tuple[object, ...]:
        atoms: Any = data.geometry
        if isinstance(atoms, Geometry):
            atoms = atoms.symbols, atoms.coordinates.tolist()
        return atoms, data.basis, data.charge, data.multiplicity, data.constant

    return identity(first) == identity(second)


def _read(path: Path) -> _Data:
    import h5py

    def get(name: str, limit: float = _MAX_SMALL_DATASET_BYTES) -> Any:
        """OpenFermion writes False in place of None."""
        if name not in file or file[name].dtype == bool:
            return None
        if file[name].nbytes > limit:
            raise ValueError(f"{name} is too large")
        return file[name][()]

    try:
        with h5py.File(path, "r") as file:
            if "geometry/atoms" not in file or "n_electrons" not in file:
                raise InputError(
                    f"{path} is an HDF5 file, but not one of OpenFermion's MolecularData. If it is "
                    "a run file, read it with `shadowchem analyze`."
                )
            one = get("one_body_integrals")
            m = 0 if one is None else len(one)
            require_integral_memory(m)
            geometry: Geometry | str
            if np.ndim(atoms := get("geometry/atoms")):
                geometry = Geometry(tuple(a.decode() for a in atoms), get("geometry/positions"))
            else:
                geometry = _atoms_in((atoms or b"").decode(errors="replace"))
            return _Data(
                path.stem if isinstance(geometry, str) else geometry.formula,
                geometry,
                get("basis").decode(),
                int(get("charge")),
                int(get("multiplicity")),
                int(get("n_electrons")),
                get("nuclear_repulsion"),
                get("hf_energy"),
                one,
                get("two_body_integrals", 16 * m**4) if m else None,
                get("canonical_orbitals"),
            )
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}). Save the MolecularData again.") from error


def _build(data: _Data, options: Options) -> Molecule:
    options.allow("a MolecularData", "active", "frozen_core")
    if data.one is None or data.two is None or data.constant is None:
        return scf.from_mole(_mole(data), options, data.name)

    one, two = np.asarray(data.one), np.asarray(data.two)
    if not (one.ndim == 2 and one.size and two.shape == (len(one),) * 4 == one.shape * 2):
        raise InputError("The MolecularData's integrals have the wrong shapes. Compute them again.")
    two = two.transpose(0, 3, 1, 2)
    if not all(np.asarray(x).dtype.kind in "if" for x in (data.constant, one, two)):
        raise InputError(
            "The MolecularData's integrals are not real. Pass its get_molecular_hamiltonian(), "
            "with electrons=N."
        )
    integrals = symmetrised(data.constant, one, two)
    errors = [abs(integrals.one - one).max(), abs(integrals.two - two).max(), data.constant * 0]
    if not np.max(errors) < 1e-6:
        raise InputError(
            "The MolecularData's integrals are not finite, or lack the symmetry of real orbitals "
            "in OpenFermion's order, h[p,q,r,s] = (ps|qr). Check how they were stored."
        )

    mole = None
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The integrals stand even if PySCF lacks the basis.
        mole = _mole(data)
    if options.frozen_core and mole is None:
        raise InputError("--frozen-core needs atoms and a basis that PySCF knows. Use --active.")
    total = data.electrons
    if not total and isinstance(data.geometry, Geometry):  # OpenFermion counts none in a string.
        total = sum(map(nuclear_charge, data.geometry.symbols)) - data.charge
    electrons = split_electrons(whole_number(total, "n_electrons", 1), data.multiplicity, None)
    orbitals = _checked_orbitals(data, integrals.one, mole) if mole else None
    core: list[int] = []
    if options.frozen_core:
        order = core_first(mole, _coefficients(mole, orbitals), electrons[1])
        core = order[: core_size(mole)].tolist()
        orbitals = orbitals and replace(orbitals, coefficients=orbitals.coefficients[:, order])
    molecule = from_given_orbitals(
        integrals,
        electrons,
        options,
        data.name,
        unrestricted=False,
        in_order=True,
        core=core,
    )
    return replace(molecule, _orbitals=orbitals)


def _coefficients(mole: Any, orbitals: Orbitals | None) -> np.ndarray:
    """The stored orbitals, or else the Hartree–Fock orbitals that the integrals should be over."""
    if orbitals is not None:
        return orbitals.coefficients
    return mean_field(mole).run().mo_coeff


def _mole(data: _Data) -> Any:
    geometry = data.geometry
    if isinstance(geometry, str):
        cause = ""
        try:
            _one_geometry(geometry)
        except InputError as error:
            cause = f" {error}"
        raise InputError(
            f"The MolecularData has neither atoms nor integrals. Give it either.{cause}"
        )
    for name in ("charge", "multiplicity"):
        if getattr(geometry, name) not in (None, getattr(data, name)):
            raise InputError(
                f"The MolecularData has {name} {getattr(data, name)}, but its geometry says "
                f"{getattr(geometry, name)}. Make them agree."
            )
    stated = Options(basis=data.basis, charge=data.charge, multiplicity=data.multiplicity)
    try:
        return build_mole(geometry, stated)
    except InputError as error:
        # The options that the message names are refused for a MolecularData.
        message = re.sub("--(basis|charge|multiplicity)", r"the MolecularData's \1", str(error))
        raise type(error)(message.replace("another the", "another value for the")) from None


def _checked_orbitals(data: _Data, one: np.ndarray, mole: Any) -> Orbitals | None:
    """The stored orbitals, if they reproduce the integrals: Psi4 orders its basis differently."""
    from pyscf.scf.hf import get_hcore
    from scipy.linalg import eigh

    if mole.nao != len(one):
        return None
    hcore = get_hcore(mole)
    coefficients = np.asarray(data.coefficients)
    if coefficients.shape == one.shape and coefficients.dtype.kind == "f":
        energy = np.nan if data.hf_energy is None else float(data.hf_energy)
        if abs(coefficients.T @ hcore @ coefficients - one).max() < 1e-8:
            return Orbitals(describe(mole), coefficients.copy(), energy)
    # The spectrum of the one-electron integrals does not depend on the choice of orbitals.
    spectrum = eigh(hcore, mole.intor("int1e_ovlp"), eigvals_only=True)
    if not np.allclose(spectrum, np.linalg.eigvalsh(one), rtol=1e-5, atol=1e-4):
        warn(
            "The MolecularData's integrals do not belong to its geometry and basis; OpenFermion "
            "may have loaded them from another geometry's file. They are used as they are. To "
            "compute them afresh, pass its geometry instead."
        )
    return None
