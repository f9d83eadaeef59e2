"""Results as Qiskit, Cirq, Braket and pytket serialize them.

No SDK is imported: their decoders build objects of any class that a file names, and the user may
not have them. Outcomes are written in each provider's own bit order, which the entry records.
"""

import base64
import io
import math
import re
import zlib
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from fermion_shadow_chem.errors import InputError
from fermion_shadow_chem.exchange.entries import Q0_FIRST, Q0_LAST, Entry, described, table_rows

_MAX_ARRAY_BYTES = 2**28
#: The comment by which an exported program names itself. Braket returns it with the result.
_OWN_NAME = re.compile(r"^// circuit (c[0-9]+)$", re.MULTILINE)
_DAMAGE = (ArithmeticError, AttributeError, EOFError, LookupError, TypeError, ValueError)

_Reader = Callable[[Any, str], list[Entry]]


def provider_entries(value: Any, where: str) -> list[Entry] | None:
    """The circuits of a provider's result, or of a list of such results. Otherwise None."""
    if isinstance(value, list):
        if not value or not all(map(_recognise, value)):
            return None
        return [entry for item in value for entry in provider_entries(item, where) or []]
    if (found := _recognise(value)) is None:
        return None
    kind, read = found
    try:
        return read(value, where)
    except InputError:
        raise
    except (*_DAMAGE, MemoryError, RecursionError, zlib.error) as error:
        raise InputError(
            f"{where} looks like {kind}, but is incomplete or damaged ({type(error).__name__}: "
            f"{error!s:.80}). Save the result again."
        ) from error


def _recognise(value: Any) -> tuple[str, _Reader] | None:
    if not isinstance(value, dict):
        return None
    if "__type__" in value:
        return "the output of Qiskit's RuntimeEncoder", _qiskit_encoded
    if "backend_name" in value and _items_have(value.get("results"), "data"):
        return "a Qiskit Result", _qiskit_result
    if "cirq_type" in value:
        return "the output of cirq.to_json", _cirq_result
    if "programResults" in value:
        return "the result of a Braket program set", _braket_program_set
    if "taskMetadata" in value or "measuredQubits" in value:
        return "a Braket task result", _braket_task
    if isinstance(value.get("bits"), list) and "qubits" in value:
        return "a pytket BackendResult", _pytket_result
    return None


def _items_have(items: Any, key: str) -> bool:
    return isinstance(items, list) and all(isinstance(i, dict) and key in i for i in items)


def _rows(bits: Any, where: str, counts: Any = None) -> list[tuple[str, str, str]]:
    """From a (shots, n) array of bits, each row of which may have a count."""
    array = np.asarray(bits)
    if array.dtype.kind == "U":  # Braket's simulator writes "0" and "1".
        array = array.astype(int)
    if array.size == 0:
        return []
    if array.ndim != 2 or not np.isin(array, (0, 1)).all():
        raise ValueError("the shots are not rows of bits")
    digits = np.ascontiguousarray(array.astype(np.uint8) + ord("0"))
    words = digits.view(f"S{array.shape[1]}").ravel().tolist()
    pairs = Counter(words).items() if counts is None else zip(words, counts, strict=True)
    # As a binary literal, a row of the wrong length would pass for a number.
    return [(f"({','.join(word.decode())})", str(count), where) for word, count in pairs]


def _register(registers: dict[str, Any], where: str) -> Any:
    if "m" in registers:
        return registers["m"]
    if len(registers) != 1:
        raise InputError(
            f"{where} has the measurements {sorted(registers)!r:.80}, and none is the exported "
            "circuits' 'm'. Run the circuits with their own measurement."
        )
    return next(iter(registers.values()))


def _stated_name(metadata: Any) -> str | None:
    name = metadata.get("name") if isinstance(metadata, dict) else None
    return str(name) if isinstance(name, str | int) else None


def _qiskit_encoded(document: dict[str, Any], where: str) -> list[Entry]:
    kind, value = document["__type__"], document["__value__"]
    if kind == "Result":
        return _qiskit_result(value, where)
    if kind == "PrimitiveResult":
        results = enumerate(value["pub_results"], 1)
        return [e for i, pub in results for e in _qiskit_encoded(pub, f"{where}, result {i}")]
    if kind in ("SamplerPubResult", "PubResult"):
        (entry,) = _qiskit_encoded(value["data"], where)
        entry.name = _stated_name((value.get("metadata") or {}).get("circuit_metadata"))
        return [entry]
    if kind == "DataBin" and "evs" not in value["fields"]:
        return _qiskit_encoded(_register(value["fields"], where), where)
    if kind != "BitArray":
        raise InputError(
            f"{where} holds a Qiskit {kind!s:.40} without measured bits. Run the circuits with a "
            "Sampler, not an Estimator, and save job.result()."
        )
    packed, width = _qiskit_array(value["array"]), value["num_bits"]
    if math.prod(packed.shape[:-2]) != 1 or not 0 < width <= 8 * packed.shape[-1]:
        raise ValueError(f"its {width} bits have the shape {packed.shape}")
    bits = np.unpackbits(packed.reshape(packed.shape[-2:]), axis=1)[:, -width:]
    return [Entry(None, where, _rows(bits, where), bit_order=Q0_LAST)]


def _qiskit_array(value: Any) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    data = zlib.decompressobj().decompress(base64.b64decode(value["__value__"]), _MAX_ARRAY_BYTES)
    return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)


def _qiskit_result(document: dict[str, Any], where: str) -> list[Entry]:
    entries = []
    for number, result in enumerate(document["results"], 1):
        place, data = f"{where}, result {number}", result["data"] or {}
        header = result.get("header") or {}
        name = _stated_name(result) or _stated_name(header.get("metadata")) or _stated_name(header)
        table = data.get("counts") or Counter(data.get("memory") or ())
        if len(registers := header.get("creg_sizes") or ()) > 1:
            table = _own_register(table, registers, place)
        entries.append(Entry(name, place, table_rows(table, place), bit_order=Q0_LAST))
    return entries


def _own_register(table: dict[str, Any], registers: Any, where: str) -> dict[str, Any]:
    """The counts of the exported register alone. The first register has the lowest bits."""
    places, start = {}, 0
    for name, size in registers:
        places[name], start = (start, size), start + size
    start, size = _register(places, where)
    own: dict[str, Any] = {}
    for outcome, count in table.items():
        value = int(outcome, 16) if outcome.startswith("0x") else int(outcome.replace(" ", ""), 2)
        word = hex(value >> start & (1 << size) - 1)
        own[word] = own.get(word, 0) + count
    return own


def _cirq_result(document: dict[str, Any], where: str) -> list[Entry]:
    records = document.get("records", document.get("measurements"))
    if not isinstance(records, dict):
        raise InputError(
            f"{where} holds a Cirq {document['cirq_type']!s:.40}, not a result. Give what "
            "sampler.run or run_batch returned."
        )
    bits = _register(records, where)
    if not isinstance(bits, np.ndarray):
        if not bits["binary"]:
            raise ValueError("its outcomes are not bits")
        flat = np.unpackbits(np.frombuffer(bytes.fromhex(bits["packed_digits"]), np.uint8))
        bits = flat[: math.prod(bits["shape"])].reshape(bits["shape"])
    if bits.ndim == 3:
        bits = bits.squeeze(axis=1)
    return [Entry(None, where, _rows(bits, where), bit_order=Q0_FIRST)]


def _braket_task(document: dict[str, Any], where: str) -> list[Entry]:
    program = (document.get("additionalMetadata") or {}).get("action")
    entry = Entry(_braket_name(program) or _stated_name(document), where, bit_order=Q0_FIRST)
    if (qubits := document.get("measuredQubits")) is not None:
        entry.qubits = [int(qubit) for qubit in qubits]
    if document.get("measurements") is not None:
        entry.rows = _rows(document["measurements"], where)
    elif document.get("measurementCounts"):
        entry.rows = table_rows(document["measurementCounts"], where)
    elif document.get("measurementProbabilities"):
        entry.rows = table_rows(document["measurementProbabilities"], where)
        shots = (document.get("taskMetadata") or {}).get("shots")
        entry.probabilities, entry.shots = True, int(shots) if shots else None
    return [entry]


def _braket_name(program: Any) -> str | None:
    source = program.get("source") if isinstance(program, dict) else program
    match = _OWN_NAME.search(source) if isinstance(source, str) else None
    return match[1] if match else None


def _braket_program_set(document: dict[str, Any], where: str) -> list[Entry]:
    entries = []
    for number, program in enumerate(document["programResults"], 1):
        if isinstance(program, str) or not _items_have(program["executableResults"], "inputsIndex"):
            raise InputError(
                f"{where} only points to the results of a Braket program set. Give ingest_counts "
                "the object that task.result() returns."
            )
        for result in program["executableResults"]:
            (entry,) = _braket_task(result, f"{where}, program {number}")
            entry.name = _braket_name(program["source"])
            entries.append(entry)
    return entries


def _pytket_result(document: dict[str, Any], where: str) -> list[Entry]:
    registers: dict[str, dict[int, int]] = {}
    for column, (register, (index,)) in enumerate(document["bits"]):
        registers.setdefault(register, {})[index] = column
    if "shots" in document:
        packed, counts = document["shots"]["array"], None
    elif "counts" in document:
        packed = [row["outcome"]["array"][0] for row in document["counts"]]
        counts = [row["count"] for row in document["counts"]]
    else:
        raise InputError(
            f"{where} is a pytket result with neither shots nor counts: {described(document)}. "
            "Run the circuits with n_shots."
        )
    columns = [column for _, column in sorted(_register(registers, where).items())]
    bits: Any = np.unpackbits(np.array(packed, np.uint8), axis=1)[:, columns] if packed else []
    return [Entry(None, where, _rows(bits, where, counts), bit_order=Q0_FIRST)]
