"""One way in for every kind of molecule."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fermion_shadow_chem.chemistry.basis import build_mole
from fermion_shadow_chem.chemistry.common import serial, whole_number
from fermion_shadow_chem.chemistry.geometry import Geometry
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.chemistry.readers.fcidump import from_fcidump
from fermion_shadow_chem.chemistry.readers.fcidump_header import is_fcidump
from fermion_shadow_chem.chemistry.readers.fields import columns
from fermion_shadow_chem.chemistry.readers.geometries import (
    MAX_CHARACTERS,
    parse_frames,
    parse_string,
)
from fermion_shadow_chem.chemistry.readers.molecular_data import from_hdf5, from_molecular_data
from fermion_shadow_chem.chemistry.readers.operators import from_operator, is_operator
from fermion_shadow_chem.chemistry.readers.pyscf_objects import from_pyscf
from fermion_shadow_chem.chemistry.remarks import collecting
from fermion_shadow_chem.chemistry.solvers.scf import from_mole
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.support.text import read_text

_MAX_FCIDUMP_BYTES = 10**9
_GEOMETRY_OPTIONS = ("basis", "charge", "multiplicity", "active", "frozen_core", "unit", "ecp")


def load_molecule(
    source: Any,
    *,
    basis: str | None = None,
    charge: int | None = None,
    multiplicity: int | None = None,
    active: tuple[int | tuple[int, int], int] | None = None,
    active_orbitals: str | Sequence[int] | Sequence[str] | None = None,
    orbital_order: Literal["given", "sorted"] | None = None,
    frozen_core: bool = False,
    unit: Literal["angstrom", "bohr"] | None = None,
    frame: int | None = None,
    ecp: str | None = None,
    electrons: int | None = None,
    spin_order: Literal["interleaved", "blocked"] | None = None,
    root: int | None = None,
    needs_fci: bool = False,
) -> Molecule:
    """Make a `Molecule`. This runs Hartree–Fock if the source has no orbitals.

    An option that does not apply to the source is refused.

    Args:
        source: A name from `molecule_names`; the path of a geometry file (see `read_frames`),
            an FCIDUMP or a ``MolecularData`` file; a geometry or Z-matrix with ";" between its
            lines; a list of (element, (x, y, z)) or (element, x, y, z); a `Geometry`; a
            `Molecule`; an OpenFermion ``MolecularData``, ``InteractionOperator``,
            ``FermionOperator`` or Jordan–Wigner ``QubitOperator``; a Jordan–Wigner
            ``SparsePauliOp`` of Qiskit; or a PySCF ``Mole``, mean-field, CASCI or CASSCF object.
        basis: A basis that PySCF knows by name. The default is STO-3G.
        charge: The total charge. The default is what the file states, else 0.
        multiplicity: 2S + 1. The default is what the source states, else 1.
        active: (electrons, orbitals) around the highest occupied orbital, as in CASCI. The
            electrons may be given as (α, β).
        active_orbitals: The active orbitals by index, counted from 0, such as ``[1, 2, 5]``; or
            by atomic labels for PySCF's AVAS, such as ``["N 2p"]``.
        orbital_order: "given" keeps the active orbitals in the order of ``active_orbitals``, or of
            the source, as PySCF and ffsim do. "sorted" puts the occupied ones first, and otherwise
            goes by index or energy. The default is "sorted", and results warn if that moved any.
        frozen_core: Freeze, for each atom, the shells of the noble gas before it.
        unit: "angstrom" (the default) or "bohr".
        frame: Which geometry of a file with several, counted from 1.
        ecp: An effective core potential that PySCF knows by name.
        electrons: The number of electrons, for an operator or an FCIDUMP.
        spin_order: The order of an operator's modes: "interleaved" (α β α β …, the default for
            OpenFermion's) or "blocked" (all α, then all β, the default for Qiskit's). The
            molecule's own modes are always interleaved.
        root: Which state of the requested spin; 0 is the lowest. The default is 0, or the state
            that a `Molecule`, CASCI or CASSCF object already has.
        needs_fci: Raise `TooLargeError` if FCI would not fit, before Hartree–Fock is run.

    Returns:
        The molecule, with its Hamiltonian over the active spin orbitals.

    Example:
        >>> load_molecule("Li 0 0 0; H 0 0 1.595", active=(2, 2)).n_qubits
        4
    """
    with collecting() as remarks:
        options = Options(
            basis,
            charge,
            multiplicity,
            active,
            frozen_core,
            unit,
            frame,
            ecp,
            electrons,
            needs_fci,
            active_orbitals=active_orbitals,
            orbital_order=orbital_order,
            spin_order=spin_order,
        )
        root = None if root is None else whole_number(root, "root", 0)
        if isinstance(source, Molecule):
            options.allow("a Molecule, which is already built")
            molecule = source
        else:
            with serial():
                molecule = _load(source, options)
    if remarks:
        solved, molecule = molecule._states, replace(molecule, remarks=remarks)
        molecule._states.extend(solved)
    if needs_fci:
        molecule.require_fci()
    return molecule if root is None or root == molecule.root else replace(molecule, root=root)


def molecule_names() -> list[str]:
    """The molecules that ship with the package and load by name.

    Example:
        >>> "lih" in molecule_names()
        True
    """
    files = resources.files("fermion_shadow_chem.molecules").iterdir()
    return sorted(file.name.removesuffix(".xyz") for file in files if file.name.endswith(".xyz"))


def read_frames(path: str | os.PathLike[str]) -> list[Geometry]:
    """Read every geometry of a file.

    Args:
        path: An XYZ, Z-matrix, MOL, SDF, PDB or Turbomole ``coord`` file, or an input of
            Gaussian, ORCA, Q-Chem, Psi4 or MOPAC. The format is told from the content.

    Returns:
        The geometries in order, each ready for `load_molecule`.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "cation.inp")
        ...     _ = path.write_text("* xyz 1 2\\nH 0 0 0\\nH 0 0 1.06\\n*")
        ...     [(frame.formula, frame.charge) for frame in read_frames(path)]
        [('H2', 1)]
    """
    if _is_hdf5(Path(path)) or is_fcidump(text := read_text(path, MAX_CHARACTERS)):
        raise InputError(f"{path} holds integrals, not geometries. Give a file such as XYZ.")
    return parse_frames(text, str(path), folder=Path(path).parent)


def _load(source: Any, options: Options) -> Molecule:
    if isinstance(source, os.PathLike):
        return _from_file(Path(source), options)
    if isinstance(source, str):
        return _from_string(source, options)
    if isinstance(source, list | tuple):
        source = _from_list(source)
    if isinstance(source, Geometry):
        options.allow("a single geometry", *_GEOMETRY_OPTIONS)
        return from_mole(build_mole(source, options), options, source.formula)
    if (molecule := from_pyscf(source, options)) is not None:
        return molecule
    import openfermion

    if isinstance(source, openfermion.MolecularData):
        return from_molecular_data(source, options)
    if is_operator(source):
        return from_operator(source, options)
    raise InputError(
        f"Cannot make a molecule from a {type(source).__name__}. Give a name, a path, a geometry, "
        "a MolecularData, an OpenFermion operator, a SparsePauliOp, or a PySCF Mole, mean-field or "
        "CASCI object."
    )


def _from_list(atoms: Sequence[Any]) -> Geometry:
    """PySCF's forms of an atom: (element, (x, y, z)), (element, x, y, z) and "element x y z"."""
    if atoms and all(isinstance(atom, str) for atom in atoms):
        first, *more = parse_string("\n".join(atoms), "The list of atoms")
        if not more:
            return first
    symbols = []
    positions: Any = []
    for atom in atoms:
        fields = columns(atom) if isinstance(atom, str) else atom
        if not isinstance(fields, list | tuple | np.ndarray) or len(fields) not in (2, 4):
            raise InputError(
                "A list of atoms has the form [('H', (0, 0, 0)), ('H', (0, 0, 1))] or "
                f"[('H', 0, 0, 0), ('H', 0, 0, 1)], but one entry is {repr(atom)[:60]}."
            )
        symbols.append(fields[0])
        positions.append(fields[1] if len(fields) == 2 else fields[1:])
    return Geometry(tuple(symbols), positions)


def _from_string(source: str, options: Options) -> Molecule:
    name = source.strip().lower()
    # A shipped name always means the shipped molecule; "./h2" reaches a file of that name.
    if name in molecule_names():
        options.allow(f"the built-in {name}", *(o for o in _GEOMETRY_OPTIONS if o != "unit"))
        file = resources.files("fermion_shadow_chem.molecules") / f"{name}.xyz"
        return _from_frames(parse_frames(file.read_text("utf-8"), name), options, name, name)
    if os.path.exists(path := os.path.expanduser(source) if "\0" not in source else ""):
        return _from_file(Path(path), options)
    looks_like_path = re.search(r"[/\\]|\.[A-Za-z]\w*$", source) and not re.search("[;\n]", source)
    if looks_like_path or not re.search(r"[\s;,]", name):
        raise InputError(
            f"{source[:200]!r} is not a file, a built-in molecule ({', '.join(molecule_names())}) "
            "or a geometry such as 'Li 0 0 0; H 0 0 1.595'."
        )
    frames = parse_string(source, "The geometry")
    return _from_frames(frames, options, "The geometry", frames[0].formula)


def _from_file(path: Path, options: Options) -> Molecule:
    if _is_hdf5(path):
        return from_hdf5(path, options)
    text = read_text(path, _MAX_FCIDUMP_BYTES)
    if is_fcidump(text):
        return from_fcidump(text, options, str(path), path.stem)
    if re.search(r"\bNORB\s*=", text[:1000], re.IGNORECASE):
        raise InputError(f"{path} looks like an FCIDUMP, but its header does not begin with &FCI.")
    frames = parse_frames(text, str(path), folder=path.parent)
    return _from_frames(frames, options, str(path), path.stem)


def _is_hdf5(path: Path) -> bool:
    # Only a regular file: a look into a pipe would use up its first bytes.
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) == b"\x89HDF"
    return False


def _from_frames(frames: list[Geometry], options: Options, origin: str, name: str) -> Molecule:
    options.allow("a geometry", *_GEOMETRY_OPTIONS, "frame")
    if options.frame is None and len(frames) > 1:
        raise InputError(
            f"{origin} holds {len(frames)} geometries. Choose one with --frame, from 1 to "
            f"{len(frames)} (frames count from 1), or run them all with `shadowchem scan`."
        )
    if (frame := options.frame or 1) > len(frames):
        raise InputError(
            f"{origin} has no frame {frame}: it holds {len(frames)}, and frames count from 1."
        )
    return from_mole(build_mole(frames[frame - 1], options), options, name)
