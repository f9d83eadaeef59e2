"""Circuits from files."""

import importlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import cirq

from fermion_shadow_chem.circuits.foreign.nesting import require_small_cirq
from fermion_shadow_chem.circuits.foreign.openqasm import is_openqasm, read_openqasm
from fermion_shadow_chem.circuits.foreign.qiskit_circuits import from_qiskit
from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.support.text import read_text

_MAX_BYTES = 500 * 10**6
_REMEDY = "Write the circuit with cirq.to_json(circuit, path), or as OpenQASM 2 or 3."


def load_circuit(path: str | os.PathLike[str]) -> cirq.Circuit:
    """The circuit in a Cirq JSON file, or one for the state that an OpenQASM or QPY file makes."""
    circuit = read_circuit(path)
    if isinstance(circuit, cirq.Circuit):
        return circuit
    return from_qiskit(circuit, from_text=not is_qpy(path))


def is_qpy(path: str | os.PathLike[str]) -> bool:
    """Whether this is a file in Qiskit's own binary format."""
    # Only a regular file: a look into a pipe would use up its first bytes.
    with suppress(OSError, ValueError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(6) == b"QISKIT"
    return False


def read_circuit(path: str | os.PathLike[str]) -> Any:
    """The Cirq circuit in a JSON file, or the Qiskit circuit in an OpenQASM or QPY file."""
    if is_qpy(path):
        return _read_qpy(path)
    text = read_text(path, _MAX_BYTES)
    if is_openqasm(text):
        return read_openqasm(text, Path(path))
    try:
        json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not OpenQASM, and not a complete JSON file ({error}). {_REMEDY}"
        ) from None
    try:
        circuit = _parse(text)
    except Exception as error:  # A constructor of any Cirq class may object to the file's values.
        raise InputError(f"Cirq cannot read {path}: {error}. {_REMEDY}") from error
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise InputError(f"{path} holds a {type(circuit).__name__}, not a circuit. {_REMEDY}")
    require_small_cirq(circuit)
    return circuit.unfreeze()


def _read_qpy(path: str | os.PathLike[str]) -> Any:
    try:
        from qiskit import qpy
    except ImportError as error:
        raise InputError(
            f"Reading the QPY file {path} needs Qiskit. Install it with: pip install "
            "'fermion-shadow-chem[qiskit]'"
        ) from error
    try:
        with open(path, "rb") as file:
            circuits = qpy.load(file)
    except Exception as error:  # A damaged file raises many kinds.
        raise InputError(f"Qiskit cannot read {path}: {error!s:.200}. Write it again.") from error
    if len(circuits) != 1:
        raise InputError(f"{path} holds {len(circuits)} circuits. Write only the state's to it.")
    return circuits[0]


def _parse(text: str) -> object:
    with suppress(ValueError):
        return cirq.read_json(json_text=text)
    # Google's gates and tags become known to Cirq when their package is imported.
    with suppress(ImportError):
        importlib.import_module("cirq_google")
    return cirq.read_json(json_text=text)
