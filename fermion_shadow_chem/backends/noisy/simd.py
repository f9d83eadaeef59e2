"""A two-qubit gate on neighbouring amplitudes at once, in vector registers.

Numba vectorises complex arithmetic poorly, so this is written in LLVM's vector types, which every
processor can run.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _gate(width: int) -> Any:
    lanes = range(2 * width)
    numbers = ir.VectorType(ir.FloatType(), len(lanes))
    indices = ir.VectorType(ir.IntType(32), len(lanes))

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def shuffled(value: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(value, value, indices(order))

        def broadcast(k: int) -> Any:
            value = builder.load(builder.gep(entries, [ir.IntType(32)(k)]))
            first = builder.insert_element(numbers(None), value, ir.IntType(32)(0))
            return shuffled(first, [0] * len(lanes))

        vector, matrix = (
            target.make_array(signature.args[k])(target, builder, arguments[k]).data for k in (0, 1)
        )
        entries = builder.bitcast(matrix, ir.FloatType().as_pointer())
        base, high, low = arguments[2:]
        upper = builder.add(base, high)
        places = [
            builder.bitcast(builder.gep(vector, [k]), numbers.as_pointer())
            for k in (base, builder.add(base, low), upper, builder.add(upper, low))
        ]
        terms = []
        for place in places:
            value = builder.load(place, align=4)
            # Multiplying by i swaps the real and the imaginary part, with the signs (−, +).
            swapped = shuffled(value, [k ^ 1 for k in lanes])
            terms += [value, builder.fmul(swapped, numbers([-1.0, 1.0] * width))]
        totals = []
        for row in range(4):
            total, *others = (
                builder.fmul(broadcast(8 * row + k), term, flags=["contract"])
                for k, term in enumerate(terms)
            )
            for product in others:
                total = builder.fadd(total, product, flags=["contract"])
            totals.append(total)
        for total, place in zip(totals, places, strict=True):
            builder.store(total, place, align=4)

    def apply(_context: Any, vector: Any, matrix: Any, base: Any, high: Any, low: Any) -> Any:
        """Apply a 4 × 4 matrix to amplitudes base + k + (0, low, high, high + low), k < width."""
        if vector != types.complex64[::1] or matrix != types.complex64[:, ::1]:
            return None
        return types.void(vector, matrix, types.intp, types.intp, types.intp), generate

    return intrinsic(apply)


#: For kernels only, on contiguous complex64 arrays. Bounds are not checked.
gate_on_one, gate_on_two, gate_on_four = map(_gate, (1, 2, 4))
