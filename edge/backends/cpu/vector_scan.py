"""A running sum, eight terms at a time. Compilers do not vectorise one by themselves.

It is written in LLVM's portable vector types, which become AVX-512, AVX2 or NEON as the machine allows.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

LANES = 8
Sums = NDArray[np.int64]


def _typed(_context: Any, a: Any, b: Any, c: Any, d: Any, out: Any, _at: Any, _carry: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, lanes = ir.VectorType(ir.IntType(64), LANES), ir.VectorType(ir.IntType(32), LANES)
        *arrays, at, carry = arguments

        def address(index: int) -> Any:
            data = context.make_array(signature.args[index])(context, builder, arrays[index]).data
            return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())

        terms = [builder.load(address(index), align=8) for index in range(4)]
        total = builder.add(builder.sub(*terms[:2]), builder.sub(*terms[2:]))
        for shift in (1, 2, 4):
            moved = [LANES + lane - shift for lane in range(LANES)]
            total = builder.add(
                total, builder.shuffle_vector(ir.Constant(vector, None), total, ir.Constant(lanes, moved))
            )
        carried = builder.insert_element(ir.Constant(vector, None), carry, ir.IntType(32)(0))
        carried = builder.shuffle_vector(carried, carried, ir.Constant(lanes, None))
        builder.store(builder.add(total, carried), address(4), align=8)
        return builder.add(carry, builder.extract_element(total, ir.IntType(32)(LANES - 1)))

    return numba.int64(a, b, c, d, out, numba.intp, numba.int64), generate


scan_differences = cast(Callable[[Sums, Sums, Sums, Sums, Sums, int, int], int], intrinsic(_typed))
"""(a, b, c, d, out, at, carry): out[at : at + LANES] = carry + the running sum of a - b + c - d there.

Returns the next carry. Nothing checks that `at + LANES` is inside the arrays.
"""
