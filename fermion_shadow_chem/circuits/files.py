"""Circuits from files."""

import importlib
import json
import os
from contextlib import suppress
from pathlib import Path

import cirq

from fermion_shadow_chem.errors import InputError

_REMEDY = "Write the circuit with cirq.to_json(circuit, path)."


def load_circuit(path: str | os.PathLike[str]) -> cirq.Circuit:
    """The circuit in a Cirq JSON file."""
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
        json.loads(text)
    except OSError as error:
        raise InputError(f"Cannot read the circuit file {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a complete JSON file ({error}). {_REMEDY}") from None
    try:
        circuit = _parse(text)
    except Exception as error:  # A constructor of any Cirq class may object to the file's values.
        raise InputError(f"Cirq cannot read {path}: {error}. {_REMEDY}") from error
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise InputError(f"{path} holds a {type(circuit).__name__}, not a circuit. {_REMEDY}")
    return circuit.unfreeze()


def _parse(text: str) -> object:
    with suppress(ValueError):
        return cirq.read_json(json_text=text)
    # Google's gates and tags become known to Cirq when their package is imported.
    with suppress(ImportError):
        importlib.import_module("cirq_google")
    return cirq.read_json(json_text=text)
