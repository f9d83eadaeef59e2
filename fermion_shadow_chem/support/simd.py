"""Small matrices applied to neighbouring amplitudes at once, in vector registers.

Numba vectorises complex arithmetic poorly, so this is written in LLVM's vector types, which every
processor can run. It is for kernels only, on contiguous arrays. Bounds are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _multiply(builder: Any, data: Any, offsets: list[Any], rows: list[Any], width: int) -> None:
    """Emit the product of a matrix with the runs of ``width`` amplitudes at ``offsets``.

    Each of ``rows`` lists its entries: real numbers, or their real and imaginary parts in turn.
    """
    parts = len(rows[0]) // len(offsets)
    lanes, scalar = range(parts * width), rows[0][0].type
    numbers, indices = (ir.VectorType(kind, len(lanes)) for kind in (scalar, ir.IntType(32)))
    places = [builder.bitcast(builder.gep(data, [k]), numbers.as_pointer()) for k in offsets]

    def shuffled(value: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(value, value, indices(order))

    terms = []
    for place in places:
        terms.append(builder.load(place, align=4))
        if parts == 2:
            # Multiplying by i swaps the real and the imaginary part, with the signs (−, +).
            swapped = shuffled(terms[-1], [k ^ 1 for k in lanes])
            terms.append(builder.fmul(swapped, numbers([-1.0, 1.0] * width)))
    for row, place in zip(rows, places, strict=True):
        total = None
        for entry, term in zip(row, terms, strict=True):
            first = builder.insert_element(numbers(None), entry, ir.IntType(32)(0))
            product = builder.fmul(shuffled(first, [0] * len(lanes)), term, flags=["contract"])
            total = product if total is None else builder.fadd(total, product, flags=["contract"])
        builder.store(total, place, align=4)


def _mixer(width: int) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = target.make_array(signature.args[0])(target, builder, arguments[0]).data
        a, b = ([builder.extract_value(z, part) for part in (0, 1)] for z in arguments[3:])
        rows = [[*a, *b], [builder.fneg(b[0]), b[1], a[0], builder.fneg(a[1])]]
        _multiply(builder, data, arguments[1:3], rows, width)

    def mix(_context: Any, vector: Any, i: Any, j: Any, a: Any, b: Any) -> Any:
        """Apply [[a, b], [−b*, a*]] to amplitudes i + k and j + k, for k below the width."""
        number = types.complex128
        signature = types.void(vector, types.intp, types.intp, number, number)
        return (signature, generate) if vector == number[::1] else None

    return intrinsic(mix)


def _gate(width: int) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data, matrix = (
            target.make_array(signature.args[k])(target, builder, arguments[k]).data for k in (0, 1)
        )
        floats = builder.bitcast(matrix, ir.FloatType().as_pointer())
        size = 4 if signature.args[0].dtype == types.float32 else 8
        entries = [builder.load(builder.gep(floats, [ir.IntType(32)(k)])) for k in range(4 * size)]
        base, high, low = arguments[2:]
        upper = builder.add(base, high)
        offsets = [base, builder.add(base, low), upper, builder.add(upper, low)]
        _multiply(builder, data, offsets, [entries[size * r :][:size] for r in range(4)], width)

    def apply(_context: Any, vector: Any, matrix: Any, base: Any, high: Any, low: Any) -> Any:
        """Apply a 4 × 4 matrix to amplitudes base + k + (0, low, high, high + low), k < width."""
        for number in (types.float32, types.complex64):
            if vector == number[::1] and matrix == number[:, ::1]:
                return types.void(vector, matrix, types.intp, types.intp, types.intp), generate
        return None

    return intrinsic(apply)


mix_one, mix_two, mix_four = map(_mixer, (1, 2, 4))
gate_on_one, gate_on_two, gate_on_four, gate_on_eight = map(_gate, (1, 2, 4, 8))
