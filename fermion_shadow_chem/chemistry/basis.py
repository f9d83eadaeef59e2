"""From atoms and the names of a basis and a core potential to a PySCF ``Mole``."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fermion_shadow_chem.chemistry.common import split_electrons, warn
from fermion_shadow_chem.chemistry.geometry import GHOST, Geometry, nuclear_charge
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.errors import InputError

_CLOSEST_ANGSTROM = 0.05


def build_mole(geometry: Geometry, options: Options) -> Any:
    """Options that were given take the place of what the geometry's file says."""
    from pyscf import gto

    _report_doubts(geometry, options)
    positions = geometry._in_angstrom(options.unit)
    _check_distances(geometry.symbols, positions)
    name = (options.basis or "sto-3g").strip()
    symbols = [symbol.replace(GHOST, "GHOST-") for symbol in geometry.symbols]
    basis = {s: _basis(name, s.removeprefix("GHOST-")) for s in dict.fromkeys(symbols)}
    ecp = _core_potentials(name, options.ecp, [s for s in basis if nuclear_charge(s)])

    charge = (geometry.charge or 0) if options.charge is None else options.charge
    stated = geometry.multiplicity if charge == (geometry.charge or 0) else None
    electrons = sum(nuclear_charge(s) - (ecp[s][0] if s in ecp else 0) for s in symbols)
    if electrons == charge:
        raise InputError(f"Impossible charge: {charge} leaves no electrons. Lower --charge.")
    if (
        geometry.charge == charge
        and not (options.multiplicity or stated)
        and (electrons - charge) % 2
    ):
        stated = 2
        warn(
            f"The file's charge of {charge} leaves an odd number of electrons, so a doublet is "
            "assumed. Pass --multiplicity to choose."
        )
    n_alpha, n_beta = split_electrons(electrons - charge, options.multiplicity or stated or 1)
    if n_alpha > 10**6:
        raise InputError(f"Impossible charge: {charge}. Check --charge.")
    mole = gto.Mole(
        atom=list(zip(symbols, positions.tolist(), strict=True)),
        basis=basis,
        ecp=ecp,
        charge=charge,
        spin=n_alpha - n_beta,
        verbose=0,
    )
    return mole.build(dump_input=False, parse_arg=False)


def _report_doubts(geometry: Geometry, options: Options) -> None:
    for doubt in geometry._doubts:
        if getattr(options, doubt.option) is None:
            if doubt.refuse:
                raise InputError(doubt.message)
            warn(doubt.message)


def _check_distances(symbols: tuple[str, ...], positions: np.ndarray) -> None:
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    np.fill_diagonal(distances, np.inf)
    i, j = np.unravel_index(distances.argmin(), distances.shape)
    if distances[i, j] < _CLOSEST_ANGSTROM:
        raise InputError(
            f"Atoms {i + 1} ({symbols[i]}) and {j + 1} ({symbols[j]}) are {distances[i, j]:.3g} Å "
            f"apart, closer than {_CLOSEST_ANGSTROM} Å. Look for a repeated line or a wrong unit."
        )


def _look_up(load: Callable[[str, str], Any], name: str, symbol: str) -> Any:
    """A table from PySCF's library, or None."""
    # PySCF reads a file or a block of text by evaluating it as Python, so only names get through.
    if "\n" in name or _is_file(name.partition("@")[0]):
        raise InputError(
            f"{name[:60]!r} is a file or a table, but a basis or core potential is given by name. "
            "For one of your own, build a pyscf.gto.Mole and pass that to load_molecule."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return load(name, symbol) or None
        except (RuntimeError, LookupError, ValueError, TypeError, AssertionError, OSError):
            return None


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except OSError:
        return False


def _basis(name: str, symbol: str) -> Any:
    from pyscf import gto

    def load(name: str, symbol: str) -> Any:
        return gto.format_basis({symbol: name})[symbol]

    if "gth" in name.lower():
        raise InputError(
            f"Basis {name!r} needs a GTH pseudopotential. Use another --basis, or build a "
            "pyscf.gto.Mole and pass that to load_molecule."
        )
    if (table := _look_up(load, name, symbol)) is not None:
        return table
    if any(_look_up(load, name, common) for common in ("H", "C", "Cu", "I")):
        raise InputError(
            f"Basis {name!r} has no functions for {symbol}. Choose another --basis; def2-svp "
            "covers most of the periodic table."
        )
    raise InputError(
        f"Unknown basis {name!r}. Give --basis a name that PySCF knows, such as sto-3g, 6-31g, "
        "cc-pvdz or def2-svp."
    )


def _is_potential(name: str) -> bool:
    from pyscf.gto.basis import load_ecp

    return any(_look_up(load_ecp, name, symbol) for symbol in ("I", "Au", "Cu", "Cl", "U"))


def _core_potentials(basis: str, ecp: str | None, symbols: list[str]) -> dict[str, Any]:
    """A basis made for a core potential is meaningless without it, so its own is the default."""
    from pyscf.gto.basis import load_ecp

    own = basis.partition("@")[0].lower().removeprefix("unc").lstrip("-")
    # These families keep their potentials apart from their basis functions.
    if family := re.match("ccecp([-_]?(he|reg|28|36))?|bfd", own):
        own = family[0]
    elif re.search(r"cc-?p.*z-?pp$", own):
        own = "cc-pvdz-pp"
    tables = {s: table for s in symbols if (table := _look_up(load_ecp, ecp or own, s))}
    # A basis that comes with core potentials keeps every electron of the light atoms.
    if ecp is not None and not tables and not (_is_potential(ecp) and _is_potential(own)):
        raise InputError(
            f"Core potential {ecp!r} is unknown, or covers none of {', '.join(symbols)}. Give "
            "--ecp a name that PySCF knows, such as def2-svp or lanl2dz, or leave it out."
        )
    if ecp is None and tables:
        warn(
            f"Basis {basis!r} is made for a core potential on {', '.join(tables)}, so that "
            f"potential is used. Pass --ecp {own} to confirm it."
        )
    if ecp is not None:
        bare = [s for s in symbols if s not in tables and _look_up(load_ecp, own, s)]
        if bare:
            raise InputError(
                f"Basis {basis!r} needs a core potential on {', '.join(bare)}, and {ecp!r} has "
                f"none there. Use --ecp {own}."
            )
    return tables
