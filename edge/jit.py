"""How every CPU kernel is compiled: cached on disk, and free of the GIL so that threads can share the work."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(*, inline: bool = False) -> Callable[[Function], Function]:
    """Compile with Numba. There is no fast-math: results must equal the CUDA kernels' bit for bit."""

    def compile_lazily(function: Function) -> Function:
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "inline": "always" if inline else "never"}
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:
            # Nowhere to write a cache, as on a read-only root: start slowly rather than not at all.
            return cast(Function, numba.njit(**options)(function))

    return compile_lazily


def _reinterpreter(source: Any, target: Any) -> Any:
    def typed(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


bits_as_float: Callable[[np.uint32], np.float32] = _reinterpreter(numba.uint32, numba.float32)
float_as_bits: Callable[[np.float32], np.uint32] = _reinterpreter(numba.float32, numba.uint32)
