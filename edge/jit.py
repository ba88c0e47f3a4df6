"""How every CPU kernel is compiled: cached on disk, and free of the GIL so that threads can share the work."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(*, inline: bool = False, allocates: bool = True) -> Callable[[Function], Function]:
    """Compile with Numba. There is no fast-math: results must equal the CUDA kernels' bit for bit.

    A kernel that `allocates` nothing is spared the atomic reference counts on each slice that it takes.
    """

    def compile_lazily(function: Function) -> Function:
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "inline": "always" if inline else "never"}
        options["_nrt"] = allocates
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:
            # Nowhere to write a cache, as on a read-only root: start slowly rather than not at all.
            return cast(Function, numba.njit(**options)(function))

    return compile_lazily


def _instruction(source: Any, target: Any, write: Callable[[Any, Any], Any]) -> Any:
    def typed(_context: Any, _value: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return write(builder, arguments[0])

        return target(source), generate

    return intrinsic(typed)


bits_as_float: Callable[[np.uint32], np.float32] = _instruction(
    numba.uint32, numba.float32, lambda builder, bits: builder.bitcast(bits, ir.FloatType())
)
float_as_bits: Callable[[np.float32], np.uint32] = _instruction(
    numba.float32, numba.uint32, lambda builder, value: builder.bitcast(value, ir.IntType(32))
)
trailing_zeros: Callable[[np.uint64], int] = _instruction(
    numba.uint64, numba.int64, lambda builder, bits: builder.cttz(bits, ir.IntType(1)(0))
)
