"""Python objects, or their printed form, as the JSON that they would be saved as."""

import ast
import numbers
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import cirq
import numpy as np

from fermion_shadow_chem.errors import InputError

#: Python's parser needs about 300 times the memory of its text.
MAX_PRINTED_CHARACTERS = 5 * 10**6
# Names that a repr puts around a plain value, which is their last argument.
_WRAPPERS = re.compile(r"Counter|Counts|OrderedDict|defaultdict|array|str_|(u?int|float)[0-9]+")


def as_document(value: Any, where: str) -> Any:
    """Dicts, lists, text and numbers. Providers' objects get their providers' JSON shapes."""
    if isinstance(value, np.ndarray | np.generic):
        return as_document(value.tolist(), where) if value.dtype == object else value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if (document := _provider_document(value, where)) is not None:
        return document
    if isinstance(value, Mapping):
        return _table(((key, as_document(item, where)) for key, item in value.items()), where)
    if isinstance(value, Iterable) and not isinstance(value, bytes | set | frozenset):
        return [as_document(item, where) for item in value]
    remedy = (
        "Give what its result() returns."
        if callable(getattr(value, "result", None))
        else "Give paths, dicts of counts, or the results of Qiskit, Cirq, Braket or pytket."
    )
    raise InputError(f"{where} holds a {type(value).__name__}, which has no counts. {remedy}")


def _table(pairs: Iterable[tuple[Any, Any]], where: str) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if isinstance(key, numbers.Integral) and isinstance(value, int | float):
            word = hex(int(key))  # An outcome. As decimal text, 11 could pass for two bits.
        elif isinstance(key, tuple | list):
            word = f"({','.join(map(str, key))})"
        else:
            word = str(key)
        if word in table:
            raise InputError(
                f"{where} has the key {word!r:.40} twice in one object, so some counts would be "
                "lost. Add them up, or give each job a file of its own."
            )
        table[word] = value
    return table


def _provider_document(value: Any, where: str) -> Any:
    if isinstance(value, cirq.Result):
        return {"cirq_type": "ResultDict", "records": dict(value.records)}
    kinds = {f"{kind.__module__.split('.')[0]}.{kind.__name__}" for kind in type(value).__mro__}

    def encoded(kind: str, **fields: Any) -> dict[str, Any]:
        return {"__type__": kind, "__value__": fields}

    if "qiskit.BitArray" in kinds:
        return encoded("BitArray", array=value.array, num_bits=value.num_bits)
    if "qiskit.DataBin" in kinds:
        return encoded("DataBin", fields=as_document(dict(value.items()), where))
    if "qiskit.PubResult" in kinds:
        return encoded("PubResult", data=as_document(value.data, where), metadata=value.metadata)
    if "qiskit.PrimitiveResult" in kinds:
        return encoded("PrimitiveResult", pub_results=[as_document(pub, where) for pub in value])
    if kinds & {"qiskit.Result", "pytket.BackendResult"}:
        return value.to_dict()
    if "cirq_ionq.QPUResult" in kinds:
        return as_document(value.to_cirq_result(), where)
    if kinds & {"braket.GateModelTaskResult", "braket.ProgramSetTaskResult"}:
        return value.dict()
    if "braket.GateModelQuantumTaskResult" in kinds:
        action = getattr(value.additional_metadata, "action", None)
        return _braket_document(value, getattr(action, "source", None))
    if "braket.MeasuredEntry" in kinds:
        return _braket_document(value, value.program)
    if "braket.ProgramSetQuantumTaskResult" in kinds:
        # A failed program has no measurements, but keeps its place.
        return [
            _braket_document(entry, program.program.source)
            for program in value.entries
            for entry in program.entries
        ]
    return None


def _braket_document(result: Any, source: str | None) -> dict[str, Any]:
    return {
        "measurements": getattr(result, "measurements", None),
        "measuredQubits": getattr(result, "measured_qubits", None),
        "additionalMetadata": {"action": source},
    }


def printed_values(text: str, where: str) -> list[Any]:
    """The values that ``print`` wrote, read from the syntax tree. Nothing is evaluated.

    Raises:
        ValueError: The text is not made of plain values.
    """
    if len(text) > MAX_PRINTED_CHARACTERS:
        raise ValueError(f"printed values are read up to {MAX_PRINTED_CHARACTERS:,} characters")

    def read(node: ast.AST) -> Any:
        match node:
            case ast.Expr(value):
                return read(value)
            case ast.Constant(value) if value is None or isinstance(value, str | int | float):
                return value
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                return -number
            case ast.List(items) | ast.Tuple(items):
                return [read(item) for item in items]
            case ast.Dict(keys, values) if None not in keys:
                return _table(
                    ((read(k), read(v)) for k, v in zip(keys, values, strict=True) if k), where
                )
            case ast.Call(ast.Name(name) | ast.Attribute(attr=name), [*_, last]) if (
                _WRAPPERS.fullmatch(name)
            ):
                return read(last)
        raise ValueError(f"line {getattr(node, 'lineno', 1)} holds code, not a plain value")

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(re.sub(r"<class '\w+'>", "None", text))
        return [read(statement) for statement in tree.body]
    except (SyntaxError, MemoryError, RecursionError) as error:
        raise ValueError(str(error) or "it is nested too deeply") from error
