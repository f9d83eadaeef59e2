"""FCIDUMP files, in the dialects of Molpro, Psi4, Q-Chem, OpenMolcas, PySCF and Qiskit Nature."""

import re
from collections.abc import Iterator
from itertools import product

import numpy as np

from fermion_shadow_chem.chemistry.common import majority_first, split_electrons, warn
from fermion_shadow_chem.chemistry.integrals import (
    SPINS,
    Integrals,
    require_integral_memory,
    spin_blocks,
)
from fermion_shadow_chem.chemistry.molecule import Molecule
from fermion_shadow_chem.chemistry.options import Options
from fermion_shadow_chem.chemistry.readers.fcidump_header import (
    END,
    Header,
    is_set,
    read_header,
    whole_entry,
)
from fermion_shadow_chem.chemistry.readers.fields import columns, number, plain
from fermion_shadow_chem.chemistry.solvers.models import from_given_orbitals
from fermion_shadow_chem.errors import InputError

# Integrals that symmetry makes equal may differ by this much (hartree), from rounding.
_ROUNDING = 1e-6
_REAL = "Write the integrals over real orbitals, or pass an openfermion.InteractionOperator."


def from_fcidump(text: str, options: Options, origin: str, name: str) -> Molecule:
    options.allow("an FCIDUMP, which holds only integrals", "multiplicity", "active", "electrons")
    try:
        text = plain(text)
        header, start = read_header(text)
        _refuse_other_kinds(header, text, start)
        n_orbitals = whole_entry(header, "NORB")
        if n_orbitals is None or n_orbitals < 1:
            raise InputError("The header must give NORB, the number of orbitals, of at least 1.")
        require_integral_memory(n_orbitals)
        values, indices = _rows(text, start)
        integrals = _integrals(header, n_orbitals, values, indices)
        electrons = _electrons(header, options, integrals)
        _check_spins(integrals, electrons)
        molecule = from_given_orbitals(
            integrals,
            electrons,
            options,
            name,
            unrestricted=not integrals.spin_free,
            in_order=False,
        )
    except InputError as error:
        raise type(error)(f"{origin}: {error}") from None
    if all(option is None for option in (options.active, options.multiplicity, options.electrons)):
        _warn_of_other_irrep(header, molecule)
    return molecule


def _refuse_other_kinds(header: Header, text: str, start: int) -> None:
    if is_set(header, "ST") or is_set(header, "NONHERMITIAN"):
        raise InputError(
            "The header marks a similarity-transformed (transcorrelated), non-Hermitian "
            "Hamiltonian, which is not an observable. Write the untransformed integrals."
        )
    if is_set(header, "TREL"):
        raise InputError(f"The header's TREL marks relativistic spinor integrals. {_REAL}")
    for key in ("COMPLEX", "ICMPLX", "SYMLZ"):
        if is_set(header, key):
            raise InputError(f"The header's {key} marks complex orbitals. {_REAL}")
    if re.compile(r"^[ \t]*\(", re.MULTILINE).search(text, start):
        raise InputError(f"The integrals are complex, written as (re, im). {_REAL}")
    if any(item not in ("0", "1") for item in header.get("NPROP", ())):
        raise InputError(f"The header's NPROP marks complex orbitals at k-points. {_REAL}")


def _chunks(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        end = text.find("\n", start + (1 << 20)) + 1 or len(text)
        yield text[start:end]
        start = end


def _rows(text: str, start: int) -> tuple[np.ndarray, np.ndarray]:
    """The values, and their four indices as written."""
    line, tables = text.count("\n", 0, start) + 1, [np.empty((0, 5))]
    for chunk in _chunks(text, start):
        lines = chunk.replace("D", "E").replace("d", "e").split("\n")
        try:
            table = np.loadtxt(lines, comments=None, ndmin=2) if chunk.strip() else tables[0]
            if table.shape[1] != 5 or not _is_valid(table):
                raise ValueError
        except ValueError:
            rows = (_row(content, k) for k, content in enumerate(chunk.split("\n"), line))
            table = np.array([row for row in rows if row]).reshape(-1, 5)
        tables.append(table)
        line += len(lines) - 1
    table = np.concatenate(tables)
    return table[:, 0].copy(), table[:, 1:].astype(np.int32)


def _is_valid(table: np.ndarray) -> bool:
    indices = table[:, 1:]
    return bool(
        (abs(table) < 1e9).all() and (indices >= 0).all() and (indices == indices.round()).all()
    )


def _row(content: str, line: int) -> list[float]:
    fields = columns(re.sub(r"(^|\s)/.*", "", content))
    if not fields or (len(fields) == 1 and END.fullmatch(fields[0])):
        return []
    # Fortran drops the E from an exponent of three digits.
    fields[0] = re.sub(r"(?<=[0-9])([-+][0-9]{3})$", r"e\1", fields[0])
    row = [value for field in fields if (value := number(field)) is not None]
    if len(row) == len(fields) == 6 and "." in fields[1]:
        raise InputError(f"Line {line} holds a complex integral, in two columns. {_REAL}")
    if not len(row) == len(fields) == 5 or not _is_valid(np.array([row])):
        raise InputError(
            f"Line {line}, {content.strip()[:60]!r}, is not an integral. Expected a number and "
            "four orbital indices; correct the line, or write the file again."
        )
    return row


def _integrals(header: Header, norb: int, values: np.ndarray, indices: np.ndarray) -> Integrals:
    pattern = (indices > 0) @ np.array([8, 4, 2, 1])
    two, one, constant = pattern == 0b1111, pattern == 0b1100, pattern == 0
    if (odd := ~(two | one | constant | (pattern == 0b1000))).any():
        raise InputError(
            f"The indices {' '.join(map(str, indices[odd][0]))} belong to no kind of integral. "
            "Orbitals count from 1; write the file again."
        )
    if not one.any() or not constant.any():
        raise InputError(
            f"There {'is no constant' if one.any() else 'are no one-electron integrals'}, so the "
            "file looks cut short. Copy it again; a constant of zero is the line '0.0 0 0 0 0'."
        )
    used = np.unique(indices[two | one])
    used = used[used > 0]
    if used[-1] != len(used) or len(used) not in (norb, 2 * norb):
        raise InputError(
            f"The header has NORB={norb}, but the integrals use {len(used)} orbitals, numbered up "
            f"to {used[-1]}. Correct NORB, or write the file again."
        )
    flagged = is_set(header, "UHF") or is_set(header, "IUHF")
    indices = indices - 1

    if constant.sum() >= 5 and len(used) == norb:
        # Molpro: (αα|αα), (ββ|ββ), (αα|ββ), h(α), h(β) and the constant, parted by zero lines.
        block = np.cumsum(constant)
        if constant.sum() != 6 or values[constant][:5].any():
            raise InputError(
                "Unrestricted integrals come as five blocks, each closed by '0.0 0 0 0 0', and "
                "then the constant. This file is cut short or has another layout."
            )
        if (block[two] > 2).any() or set(block[one].tolist()) != {3, 4}:
            raise InputError("The unrestricted blocks must be in the order αα, ββ, αβ, α, β.")
        parts = [(two | one) & (block == k) for k in range(5)]
        return _unrestricted(values[constant][5], norb, [(values[p], indices[p]) for p in parts])

    constants = np.unique(values[constant & (values != 0)])
    if len(constants) > 1:
        raise InputError("The file gives several different constants (indices 0 0 0 0). Keep one.")
    if flagged or len(used) > norb:
        kept = (two | one) & (values != 0)
        return _from_spin_orbitals(constants.sum(), len(used), values[kept], indices[kept], flagged)
    return Integrals(
        constants.sum(),
        _table(norb, values[one], indices[one, :2]),
        _table(norb, values[two], indices[two]),
    )


def _from_spin_orbitals(
    constant: float, n: int, values: np.ndarray, indices: np.ndarray, flagged: bool
) -> Integrals:
    """Psi4 and Q-Chem alternate α and β. Qiskit Nature, with no flag, puts all β after all α."""
    m, two = n // 2, indices[:, 2] >= 0
    layouts = [(indices % 2, indices // 2), (indices // max(m, 1), indices % max(m, 1))]
    for spins, orbitals in layouts if flagged else layouts[::-1]:
        if n % 2 or (spins[:, 0] != spins[:, 1]).any() or (spins[two, 2] != spins[two, 3]).any():
            continue
        left, right = spins[:, 0], spins[:, 2]
        orbitals = np.where((two & (left > right))[:, None], orbitals[:, [2, 3, 0, 1]], orbitals)
        parts = [two & (left + right == k) for k in (0, 2, 1)] + [
            ~two & (left == k) for k in (0, 1)
        ]
        if all(part.any() for part in parts[3:]):
            return _unrestricted(constant, m, [(values[p], orbitals[p]) for p in parts])
    raise InputError(
        f"The {'UHF flag says' if flagged else 'indices above NORB say'} that these are spin "
        "orbitals, but the integrals do not part into α and β. Spinor integrals are not supported; "
        f"if the orbitals are restricted, {'remove the flag' if flagged else 'correct NORB'}."
    )


def _unrestricted(constant: float, m: int, parts: list[tuple[np.ndarray, np.ndarray]]) -> Integrals:
    require_integral_memory(2 * m)
    alpha, beta, mixed = _table(m, *parts[0]), _table(m, *parts[1]), _table(m, *parts[2], False)
    h_alpha, h_beta = (_table(m, values, indices[:, :2]) for values, indices in parts[3:])
    pairs = ((alpha, beta), (alpha, mixed), (h_alpha, h_beta))
    if all(abs(first - second).max() < 1e-11 for first, second in pairs):
        return Integrals(constant, h_alpha, alpha)
    one = np.kron(h_alpha, np.diag([1, 0])) + np.kron(h_beta, np.diag([0, 1]))
    return Integrals(constant, one, spin_blocks(alpha, beta, mixed), spin_free=False)


def _table(m: int, values: np.ndarray, indices: np.ndarray, swap_pairs: bool = True) -> np.ndarray:
    """The full array. Entries that symmetry makes equal must agree wherever both are written."""
    pairs = np.sort(indices.reshape(len(indices), indices.shape[1] // 2, 2), axis=2) @ [m, 1]
    if swap_pairs:
        pairs = np.sort(pairs, axis=1)
    keys = pairs[:, 0] if pairs.shape[1] == 1 else pairs @ [m * m, 1]
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    if (clashes := np.flatnonzero(abs(values - values[first][group]) > _ROUNDING)).size:
        k, j = clashes[0], first[group[clashes[0]]]
        raise InputError(
            f"The integrals {indices[j] + 1} = {values[j]:.8g} and {indices[k] + 1} = "
            f"{values[k]:.8g} should be equal, so the Hamiltonian is non-Hermitian, its orbitals "
            f"are complex, or two sets of integrals were joined. {_REAL}"
        )
    table = np.zeros((m,) * indices.shape[1])
    values, (p, q, *rest) = values[first], indices[first].T
    if not rest:
        table[p, q] = table[q, p] = values
        return table
    for left, right in product(((p, q), (q, p)), (rest, rest[::-1])):
        table[*left, *right] = values
        if swap_pairs:
            table[*right, *left] = values
    return table


def _check_spins(integrals: Integrals, electrons: tuple[int, int]) -> None:
    """Catch spin-orbital files that lack their αβ integrals or their flag."""
    one, two, n = integrals.one, integrals.two, len(integrals.one)
    a, b = SPINS
    if not integrals.spin_free:
        if min(electrons) and two.any() and not two[a, a, b, b].any():
            raise InputError(
                "These spin orbitals have no αβ integrals at all, so electrons of opposite spin "
                "would not repel. Write the file again with the integrals (αα|ββ); for a model "
                "that has none, pass an openfermion.InteractionOperator."
            )
        return
    for a, b in (SPINS, (slice(0, n // 2), slice(n // 2, n))) if n >= 4 and not n % 2 else ():
        same, mixed = two[a, a, a, a], two[a, a, b, b]
        if one[a, b].any() or two[a, b].any() or not same[0, 0, 1, 1]:
            continue
        if not mixed.any() or abs(mixed - same).max() < _ROUNDING:
            warn(
                "The orbitals fall into two sets that never mix, as α and β spin orbitals do"
                f"{'' if mixed.any() else ', with no αβ integrals between them'}. They are read "
                "as spatial orbitals; if they are spin orbitals, add UHF=.TRUE. to the header."
            )
            return


def _electrons(header: Header, options: Options, integrals: Integrals) -> tuple[int, int]:
    total = options.electrons
    if total is None:
        total = whole_entry(header, "NELEC", "Pass --electrons.")
    if total is None or not 0 <= total <= 2 * integrals.n_orbitals:
        raise InputError(
            f"{integrals.n_orbitals} orbitals hold from 0 to {2 * integrals.n_orbitals} electrons, "
            f"but NELEC is {'missing' if total is None else total}. Pass --electrons."
        )
    if options.multiplicity is not None:
        return split_electrons(total, options.multiplicity, "--electrons")
    ms2 = whole_entry(header, "MS2", "Pass --multiplicity.") or 0
    if (total + ms2) % 2 or abs(ms2) > min(total, 2 * integrals.n_orbitals - total):
        raise InputError(
            f"The header contradicts itself: {total} electrons in {integrals.n_orbitals} orbitals "
            f"cannot have MS2={ms2}. Settle it with --multiplicity (the lowest is {total % 2 + 1})."
        )
    electrons = (total + ms2) // 2, (total - ms2) // 2
    return majority_first(*electrons, "The FCIDUMP") if integrals.conserves_spin else electrons


def _warn_of_other_irrep(header: Header, molecule: Molecule) -> None:
    """Most programs write ISYM=0 or 1 whatever the state, so only other values are a request."""
    labels, wanted = header.get("ORBSYM", []), "".join(header.get("ISYM", []))
    if len(labels) != molecule.n_orbitals or not re.fullmatch("[2-8]", wanted):
        return
    if not all(re.fullmatch("[1-8]", label) for label in labels):
        return
    irrep = 0
    for mode in molecule.hf_modes:
        irrep ^= int(labels[mode // 2]) - 1
    if irrep + 1 != int(wanted):
        warn(
            f"The header asks for ISYM={wanted}, but the lowest determinant has irrep {irrep + 1}. "
            "States of every irrep are counted together here; choose among them with --root."
        )
