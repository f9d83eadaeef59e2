"""What a run file says before its first shot, and how that is spelled as datasets."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from fermion_shadow_chem.majorana.paulis import MAX_QUBITS
from fermion_shadow_chem.protocols.ensembles.design import MAX_DENSE_ORBITALS, Design
from fermion_shadow_chem.protocols.ensembles.tailoring import MAX_ORBITALS
from fermion_shadow_chem.protocols.protocol import Protocol
from fermion_shadow_chem.protocols.registry import ALL_ENSEMBLES, ENSEMBLES, MITIGATIONS
from fermion_shadow_chem.records.checks import are_orthogonal, are_permutations, require

_DESIGN = ("orbitals", "shares", "means", "covariances", "coefficients", "variances")


@dataclass(frozen=True, eq=False)
class Header:
    """Everything in a run file but its records.

    Attributes:
        protocol: Which circuits are measured.
        molecule: Its arrays, numbers and texts, by name. A shadow of any state has none.
        facts: The other entries of the JSON header, which `runs.stored` gives a meaning.
    """

    protocol: Protocol
    molecule: Mapping[str, Any]
    facts: Mapping[str, Any]


def entry(table: Any, key: str, *kinds: type | None) -> Any:
    """``table[key]``, which must be of one of these JSON types."""
    require(isinstance(table, Mapping) and key in table, f"it lacks the entry {key!r}")
    value = table[key]
    fits = any(value is None if kind is None else type(value) is kind for kind in kinds)
    require(fits, f"its entry {key!r} has the wrong type")
    return value


def to_datasets(header: Header) -> dict[str, np.ndarray]:
    protocol, design = header.protocol, header.protocol.design
    texts = {name: value for name, value in header.molecule.items() if isinstance(value, str)}
    document = {
        **header.facts,
        "molecule": texts,
        "protocol": {
            "ensemble": protocol.ensemble.name,
            "mitigation": protocol.mitigation.name,
            "seed": protocol.seed,
            "ancillas": protocol.ancillas,
            "electrons": protocol.electrons,
            **({"rdm_order": protocol.rdm_order} if protocol.rdm_order > 2 else {}),
            **({"on_device": True} if protocol.on_device else {}),
            "guess": None if design is None else design.guess,
        },
    }
    arrays = {
        "header": json.dumps(document, allow_nan=False, sort_keys=True).encode("ascii"),
        "protocol/modes": protocol.modes.astype(np.int64),
        "protocol/reference": protocol.reference,
        "protocol/priorities": protocol.priorities,
        "protocol/unitaries": protocol.unitaries,
        **{f"protocol/design/{name}": getattr(design, name, None) for name in _DESIGN},
        **{f"molecule/{name}": v for name, v in header.molecule.items() if name not in texts},
    }
    present = {name: np.asarray(value) for name, value in arrays.items() if value is not None}
    if design is not None and design.is_large:
        del present["protocol/design/covariances"]
    return {name: a.astype(a.dtype.newbyteorder("<"), order="C") for name, a in present.items()}


def from_datasets(arrays: Mapping[str, np.ndarray]) -> Header:
    """The inverse of ``to_datasets``. It raises ``ValueError`` for anything inconsistent."""
    require("header" in arrays and arrays["header"].dtype.kind == "S", "it lacks its header")
    facts = json.loads(arrays["header"].tobytes())
    molecule = dict(entry(facts, "molecule", dict))
    for path, values in arrays.items():
        if path.startswith("molecule/"):
            require(values.dtype.kind in "iufc", f"{path} does not hold numbers")
            molecule[path.removeprefix("molecule/")] = values
    protocol = _protocol(entry(facts, "protocol", dict), arrays, bool(molecule))
    del facts["molecule"], facts["protocol"]
    return Header(protocol, molecule, facts)


def _array(arrays: Mapping[str, np.ndarray], name: str, kind: type, *shape: int) -> np.ndarray:
    """A finite array of the protocol. A length of −1 is free."""
    path = f"protocol/{name}"
    require(path in arrays, f"it lacks {path}")
    values = arrays[path]
    fits = values.ndim == len(shape) and values.size and np.can_cast(values.dtype, kind)
    fits = fits and all(want in (-1, have) for want, have in zip(shape, values.shape, strict=True))
    require(fits and np.isfinite(values).all(), f"{path} has the wrong shape, type or values")
    return values.astype(kind)


def _electrons(table: Mapping[str, Any], n_modes: int, is_shadow: bool) -> tuple[int, ...] | None:
    """(N_α, N_β). A shadow may have N alone, or none."""
    if is_shadow and entry(table, "electrons", list, None) is None:
        return None
    counts, most = tuple(entry(table, "electrons", list)), n_modes if is_shadow else n_modes // 2
    counted = all(type(count) is int and 0 <= count <= most for count in counts)
    fits = counted and 2 - is_shadow <= len(counts) <= 2 and sum(counts) <= n_modes
    require(fits, "its numbers of electrons do not fit its orbitals")
    return counts


def _protocol(
    table: Mapping[str, Any], arrays: Mapping[str, np.ndarray], has_molecule: bool
) -> Protocol:
    names = entry(table, "ensemble", str), entry(table, "mitigation", str)
    unknown = f"the ensemble {names[0]!r} with the mitigation {names[1]!r} is unknown"
    require(names[0] in ALL_ENSEMBLES and names[1] in MITIGATIONS, unknown)
    ensemble, mitigation = ALL_ENSEMBLES[names[0]], MITIGATIONS[names[1]]
    paired = ensemble == mitigation.ensemble or names[0] in ENSEMBLES
    require(paired and mitigation.obstacle(ensemble) is None, unknown)
    seed, ancillas = entry(table, "seed", int), entry(table, "ancillas", int)
    require(seed >= 0, "its seed is negative")
    modes = _array(arrays, "modes", np.int64, -1)
    n = len(modes)
    m, odd = divmod(n - ancillas, 2)
    is_shadow = "protocol/reference" not in arrays and not has_molecule
    require(not (is_shadow and ensemble.keeps_electrons), "it lacks its molecule")
    fits = n > ancillas and not (odd and (ensemble.n_species == 2 or not is_shadow))
    fits = fits and ancillas in mitigation.allowed_ancillas(ensemble)
    require(fits, "its ancillas do not fit its qubits")
    placed = modes.min() >= 0 and np.array_equal(modes[n - ancillas :], np.arange(n - ancillas, n))
    require(placed and modes.max() < n and are_permutations(modes), "its modes are no permutation")
    electrons, reference = _electrons(table, n - ancillas, is_shadow), None
    if is_shadow:
        needed = mitigation.ancillas(ensemble, n - ancillas, electrons)
        require(needed == ancillas, "its ancillas do not fit its electrons")
    else:
        reference = _array(arrays, "reference", np.uint8, n)
        require(reference.max() <= 1, "its reference determinant does not consist of bits")
    priorities = None
    if mitigation.needs_priorities:
        require(n <= MAX_QUBITS, "it has too many qubits for per-term mitigation")
        priorities = _array(arrays, "priorities", float, comb(2 * n, 2) + comb(2 * n, 4))
        require(priorities.min() >= 0, "a priority is negative")
    design = _design(entry(table, "guess", str), m, arrays) if ensemble.has_design else None
    rdm_order = entry({"rdm_order": 2, **table}, "rdm_order", int)
    require(2 <= rdm_order <= 4, "its order of RDMs is unknown")
    unitaries = None
    if "protocol/unitaries" in arrays:
        unitaries = _array(arrays, "unitaries", complex, -1, 2, m, m)
        require(len(unitaries) < 2**15 and are_orthogonal(unitaries), "a rotation is not unitary")
    blocked = np.array_equal(modes[: 2 * m], np.r_[0 : 2 * m : 2, 1 : 2 * m : 2])
    require(blocked or not mitigation.covers_preparation, "its modes are not in blocked order")
    return Protocol(
        ensemble,
        mitigation,
        seed,
        modes,
        ancillas=ancillas,
        electrons=electrons,
        reference=reference,
        design=design,
        priorities=priorities,
        unitaries=unitaries,
        rdm_order=rdm_order,
        on_device=entry({"on_device": False, **table}, "on_device", bool),
    )


def _design(guess: str, m: int, arrays: Mapping[str, np.ndarray]) -> Design:
    require(2 <= m <= MAX_ORBITALS, f"a tailored design cannot have {m} orbitals")
    orbitals = _array(arrays, "design/orbitals", float, -1, m, m)
    count, pairs = len(orbitals), m * (m + 1) // 2
    shares = _array(arrays, "design/shares", float, count)
    require(count < 2**15 and are_orthogonal(orbitals), "its design's orbitals are no rotations")
    require(shares.min() > 0, "a share of its design is not positive")
    means = _array(arrays, "design/means", float, count, pairs)
    covariances, large = np.empty((0, pairs, pairs)), m > MAX_DENSE_ORBITALS
    if not large:
        covariances = _array(arrays, "design/covariances", float, count, pairs, pairs)
    if not large and "protocol/design/coefficients" not in arrays:
        return Design(orbitals, shares, means, covariances, guess)
    coefficients = _array(arrays, "design/coefficients", float, count, pairs)
    variances = _array(arrays, "design/variances", float, count)
    require(variances.min() >= 0, "a variance of its design is negative")
    return Design(orbitals, shares, means, covariances, guess, coefficients, variances)
