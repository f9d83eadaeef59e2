"""Tell whether two runs measure the same thing, allowing for another machine's rounding."""

import hashlib
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.backends.qiskit.samplers import name_of
from fermion_shadow_chem.chemistry import Molecule
from fermion_shadow_chem.experiment.options import DEFAULT_SHOTS, Options
from fermion_shadow_chem.experiment.preparation import state_of
from fermion_shadow_chem.experiment.states import State, resolve_state
from fermion_shadow_chem.majorana.gaussian import GaussianState
from fermion_shadow_chem.majorana.sectors import SectorState
from fermion_shadow_chem.noise import parse_noise
from fermion_shadow_chem.protocols.protocol import Protocol

_TOLERANCE = 1e-7
_LONGEST_TEXT = 120


def recorded_options(molecule: Molecule | None, options: Options) -> dict[str, Any]:
    """The options as JSON values. States and noise models leave only enough to recognise them."""
    recorded, state = options.recorded(), options.state
    if options.named is None or molecule is None:
        state = _fingerprint(options.resolve(molecule))
    elif options.named.is_searched:
        # Another machine's search may find another circuit, with other errors.
        circuit = state_of(molecule, options).form
        recorded["compact_circuit"] = _given(circuit, molecule, replace(options, qubits=None))
    if options.design is not None:
        sketch = _sketch(np.ravel(options.design.orbitals))
        recorded["design"] = {"kind": "design", "digest": "", "sketch": sketch}
    return recorded | {
        "shots": options.shots or (DEFAULT_SHOTS if options.target is None else None),
        "sampler": None if options.sampler is None else name_of(options.sampler),
        "noise": [_noise_text(model) for model in parse_noise(options.noise)],
        "state": state,
        "guess": _given(options.guess, molecule, options),
    }


def option_differences(
    one: Mapping[str, Any], other: Mapping[str, Any], names: Collection[str]
) -> list[str]:
    """Phrases such as "shots (1000 against 2000)"."""
    found = []
    for name in names:
        if not _same(one.get(name), other.get(name)):
            first, second = _shown(one.get(name)), _shown(other.get(name))
            contrast = f"another {first}" if first == second else f"{first} against {second}"
            found.append(f"{name} ({contrast})")
    return found


def molecule_differences(one: Molecule | None, other: Molecule | None) -> list[str]:
    if one is None or other is None:
        return [] if one is other else ["the molecule (only one of them has any)"]
    first, second = one.to_arrays(), other.to_arrays()
    if not all(_close(first[k], second[k]) for k in ("constant", "one_body", "two_body")):
        cause = (
            "other integrals" if one.name == other.name else f"{one.name!r} against {other.name!r}"
        )
        return [f"the molecule ({cause})"]
    if one.hf_modes != other.hf_modes:
        counts = [(molecule.n_alpha, molecule.n_beta) for molecule in (one, other)]
        return [f"the molecule's electrons ({counts[0]} against {counts[1]})"]
    return [] if one.root == other.root else [f"the root ({one.root} against {other.root})"]


def protocol_differences(one: Protocol, other: Protocol) -> list[str]:
    """What keeps the shots of two protocols from going into the same sums."""
    if found := option_differences(vars(one), vars(other), ("ensemble", "mitigation")):
        return found
    if not np.array_equal(one.modes, other.modes):
        return ["the order of the modes on the qubits"]
    if one.design and other.design and not _close(one.design.orbitals, other.design.orbitals):
        return ["the tailored design (another guess, release or machine made it)"]
    return []


def device_differences(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """From the facts of two headers: one calibration holds for one set of physical qubits."""
    first, second = one.get("device"), other.get("device")
    if first == second or None in (first, second):
        return []
    return [f"the processor or its qubits ({first} against {second})"]


def _given(given: Any, molecule: Molecule | None, options: Options) -> Any:
    if given is None or isinstance(given, str):
        return given
    return _fingerprint(
        resolve_state(
            given, molecule, options.qubits, options.spin_order, bit_order=options.bit_order
        )
    )


def _fingerprint(state: State) -> dict[str, Any]:
    form, digest = state.form, hashlib.sha256()
    if isinstance(form, cirq.Circuit):
        parts = [np.zeros(0)]
        digest.update(repr([str(qubit) for qubit in state.qubits]).encode())
        for op in form.all_operations():
            digest.update(repr([state.qubits.index(qubit) for qubit in op.qubits]).encode())
            if len(op.qubits) <= 6 and cirq.has_unitary(op):
                parts.append(cirq.unitary(op).ravel())
            else:
                digest.update(_without_addresses(op).encode())
        values = np.concatenate(parts)
        digest.update(repr(np.asarray(state.modes).tolist()).encode())
    elif isinstance(form, SectorState):
        values = form.matrix.ravel()
    else:
        values = np.ravel(form if isinstance(form, np.ndarray) else form.covariance)
    # A sketch cannot tell two determinants apart, nor a covariance matrix from its negative.
    weights = values if isinstance(form, GaussianState) else np.abs(values) ** 2
    return {
        "kind": state.label,
        "digest": digest.hexdigest()[:16],
        "sketch": _sketch(values),
        "weights": [state.n_modes, *(total.real for total in _projections(weights))],
    }


def _sketch(values: np.ndarray) -> list[float]:
    """A few projections. Unlike a hash, they ignore rounding and a global phase."""
    return [abs(total) for total in _projections(values)]


def _projections(values: np.ndarray) -> Iterator[complex]:
    places = np.flatnonzero(values)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        turns = ((places.astype(np.uint64) + 1) ** 2 * np.uint64(factor) >> 11) * 2.0**-53
        yield complex(values[places] @ np.exp(2j * np.pi * turns))


def _noise_text(model: cirq.NoiseModel) -> str:
    text = _without_addresses(model)
    whole = text
    if type(model).__repr__ is object.__repr__:
        # Such a repr hides the parameters.
        text, whole = (
            type(model).__name__,
            text + _without_addresses(getattr(model, "__dict__", "")),
        )
        with suppress(TypeError, ValueError):
            whole = cirq.to_json(model)
    if whole == text and len(text) <= _LONGEST_TEXT:
        return text
    return f"{text[:_LONGEST_TEXT]}… #{hashlib.sha256(whole.encode()).hexdigest()[:16]}"


def _without_addresses(value: object) -> str:
    return re.sub(r" at 0x[0-9a-f]+", "", " ".join(repr(value).split()))


def _close(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=0, atol=_TOLERANCE)


def _same(one: Any, other: Any) -> bool:
    if one != other and isinstance(one, dict) and isinstance(other, dict):
        with suppress(KeyError, TypeError, ValueError):
            alike = all(one[key] == other[key] for key in ("kind", "digest"))
            shared = ["sketch"] + ["weights"] * ("weights" in one and "weights" in other)
            return alike and all(_close(one[key], other[key]) for key in shared)
    return bool(one == other)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    if isinstance(value, dict):
        return str(value.get("kind"))
    return "not given" if value is None else str(value)
