"""A two-level unitary on neighbouring amplitudes at once, in the lanes of vector registers.

Numba vectorises complex arithmetic poorly, so this is written in LLVM's vector types, which every
processor can run.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _mixer(width: int) -> Any:
    lanes = range(2 * width)
    numbers = ir.VectorType(ir.DoubleType(), len(lanes))
    indices = ir.VectorType(ir.IntType(32), len(lanes))

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def shuffled(value: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(value, value, indices(order))

        def spread(number: Any, part: int, signs: list[float]) -> Any:
            value = builder.extract_value(number, part)
            first = builder.insert_element(numbers(None), value, ir.IntType(32)(0))
            return builder.fmul(shuffled(first, [0] * len(lanes)), numbers(signs * width))

        vector, i, j, a, b = arguments
        data = target.make_array(signature.args[0])(target, builder, vector).data
        places = [builder.bitcast(builder.gep(data, [k]), numbers.as_pointer()) for k in (i, j)]
        u, v = (builder.load(place, align=8) for place in places)
        # Multiplying by i swaps the real and the imaginary part, with the signs (−, +).
        terms = (u, shuffled(u, [k ^ 1 for k in lanes]), v, shuffled(v, [k ^ 1 for k in lanes]))
        real_a, imag_b = spread(a, 0, [1, 1]), spread(b, 1, [-1, 1])
        rows = (
            (real_a, spread(a, 1, [-1, 1]), spread(b, 0, [1, 1]), imag_b),
            (spread(b, 0, [-1, -1]), imag_b, real_a, spread(a, 1, [1, -1])),
        )
        for place, row in zip(places, rows, strict=True):
            total = builder.fmul(row[0], terms[0], flags=["contract"])
            for factor, term in zip(row[1:], terms[1:], strict=True):
                product = builder.fmul(factor, term, flags=["contract"])
                total = builder.fadd(total, product, flags=["contract"])
            builder.store(total, place, align=8)

    def mix(_context: Any, vector: Any, i: Any, j: Any, a: Any, b: Any) -> Any:
        """Apply [[a, b], [−b*, a*]] to amplitudes i + k and j + k, for k below the width."""
        if vector != types.complex128[::1]:
            return None
        number = types.complex128
        return types.void(vector, types.intp, types.intp, number, number), generate

    return intrinsic(mix)


#: For kernels only, on a contiguous complex128 vector. Bounds are not checked.
mix_one, mix_two, mix_four = map(_mixer, (1, 2, 4))
