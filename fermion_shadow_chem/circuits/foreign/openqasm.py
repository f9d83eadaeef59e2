"""OpenQASM 2 and 3 programs that prepare a state, read by Qiskit's parsers."""

import contextlib
import io
import os
import re
from pathlib import Path
from typing import Any

from fermion_shadow_chem.circuits.foreign.nesting import require_small_openqasm
from fermion_shadow_chem.errors import InputError, TooLargeError
from fermion_shadow_chem.support.text import read_text

_MAX_QUBITS = 4096
_MAX_INCLUDES, _MAX_INCLUDED_BYTES = 32, 10**7
_INCLUDE = re.compile(r"""\binclude\s*["']([^"'\n]*)["']\s*;""")
_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_START = re.compile(r"\s*(?:OPENQASM\s+([0-9]+)[.0-9]*\s*;|(?=(?:include|qreg|qubit|bit)\b))")
_REGISTER = re.compile(r"\b(?:[qc]reg\s+\w+|(?:qu)?bit)\s*\[\s*([0-9]+)|\$([0-9]+)")
_DEFINITION = re.compile(r"(\bgate\s+\w+\s*\()([^(){}]*)(\)[^{}]*\{[^{}]*\})")
_ZZ = "cx a, b; rz(t) b; cx a, b;"
_XX = f"h a; h b; {_ZZ} h a; h b;"
_YY = f"rx(pi/2) a; rx(pi/2) b; {_ZZ} rx(-pi/2) a; rx(-pi/2) b;"
#: Braket's programs use these without defining them.
_BRAKET_GATES = {
    "i": "a { id a; }",
    "si": "a { sdg a; }",
    "ti": "a { tdg a; }",
    "v": "a { sx a; }",
    "vi": "a { inv @ sx a; }",
    "phaseshift": "(t) a { p(t) a; }",
    "cnot": "a, b { cx a, b; }",
    "ccnot": "a, b, c { ccx a, b, c; }",
    "cphaseshift": "(t) a, b { cp(t) a, b; }",
    "iswap": "a, b { s a; s b; h a; cx a, b; cx b, a; h b; }",
    "xx": f"(t) a, b {{ {_XX} }}",
    "yy": f"(t) a, b {{ {_YY} }}",
    "zz": f"(t) a, b {{ {_ZZ} }}",
    "xy": f"(t) a, b {{ {(_XX + _YY).replace('(t)', '(-t/2)')} }}",
}


def is_openqasm(text: str) -> bool:
    return _START.match(_without_comments(text)) is not None


def _without_comments(text: str) -> str:
    """Line numbers stay, for the parsers' messages."""
    return _COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)


def read_openqasm(text: str, path: Path) -> Any:
    """The program as a Qiskit circuit, whose qubits run through the registers in their order."""
    text = _without_comments(text)
    start = _START.match(text)
    assert start is not None
    whole = _with_includes(text, path)
    sizes = [float(match[1] or match[2]) for match in _REGISTER.finditer(whole)]
    if max(sizes, default=0) > _MAX_QUBITS:
        raise TooLargeError(f"{path} declares more than {_MAX_QUBITS:,} qubits or bits.")
    version = int(start[1] or (2 if "qelib1.inc" in text else 3))
    require_small_openqasm(whole, int(max(sizes, default=1)), eager=version != 2)
    # The OpenQASM 3 parser prints its errors, and then raises one without any text.
    messages = io.StringIO()
    try:
        with contextlib.redirect_stderr(messages):
            return _version_2(text, path) if version == 2 else _version_3(text, start.end())
    except ImportError as error:
        raise InputError(
            f"Reading the OpenQASM file {path} needs Qiskit and its OpenQASM 3 importer. Install "
            "them with: pip install 'fermion-shadow-chem[qiskit]'"
        ) from error
    except Exception as error:  # The parsers raise many kinds.
        reason = messages.getvalue().strip() or str(error) or "its syntax is not valid"
        raise InputError(
            f"{path} cannot be read as OpenQASM {version}: {reason:.200}. Check that it is whole, "
            "and that it defines every gate that is not a standard one."
        ) from error


def _with_includes(text: str, path: Path) -> str:
    """The program and the files beside it that it includes, each as often as it does."""
    texts = [text]
    for part in texts:
        for name in _INCLUDE.findall(part):
            if name != "qelib1.inc" and os.path.isfile(included := path.parent / name):
                texts.append(_without_comments(read_text(included, _MAX_INCLUDED_BYTES)))
            if len(texts) > _MAX_INCLUDES + 1:
                raise TooLargeError(f"{path} includes more than {_MAX_INCLUDES} files, or itself.")
    return ";".join(texts)


def _version_2(text: str, path: Path) -> Any:
    from qiskit import qasm2

    # Qiskit and Cirq write gates that qelib1.inc lacks. A file's own definitions come first.
    defined = _defined(text)
    extra = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    return qasm2.loads(text, include_path=(path.parent,), custom_instructions=extra)


def _version_3(text: str, start: int) -> Any:
    from qiskit import qasm3

    if "stdgates.inc" not in text and not _defined(text):
        used = set(re.findall(r"[;{@]\s*(\w+)\b(?!\s*[\[=])", text))
        gates = "".join(f"gate {k} {body}" for k, body in _BRAKET_GATES.items() if k in used)
        text = f'{text[:start]}include "stdgates.inc";{gates}{text[start:]}'
    return qasm3.loads(_DEFINITION.sub(_with_sorted_parameters, text))


def _with_sorted_parameters(definition: re.Match[str]) -> str:
    """qiskit-qasm3-import 0.6 binds a gate's angles in the alphabetical order of their names."""
    head, parameters, rest = definition.groups()
    names = {name.strip(): f"_{i:04}" for i, name in enumerate(parameters.split(","))}
    return head + re.sub(r"\w+", lambda word: names.get(word[0], word[0]), parameters + rest)


def _defined(text: str) -> set[str]:
    return set(re.findall(r"\bgate\s+(\w+)", text))
