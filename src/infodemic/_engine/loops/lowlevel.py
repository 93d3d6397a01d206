"""What the innermost loops need of the compiler."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from infodemic._engine.native import compiled

# Numba compiles a function again for each type of integer, and checks a signed index for being negative.
signed: Any = np.int64
unsigned: Any = np.uint64


def inlined(function: Callable[..., Any]) -> Any:
    """As `compiled`, for a small function whose arguments would cost more to pass than its work."""
    dispatcher = compiled(function)
    dispatcher.targetoptions["forceinline"] = True
    return dispatcher


@intrinsic
def pointer_to(_typing: Any, value: Any) -> Any:
    """A pointer, valid until the caller returns, whose item 0 is `value`. A tuple itself is passed field by field."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return numba.types.CPointer(value)(value), generate


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start fetching an item, counted along the flattened array, that will be needed soon."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, *[word] * 3])
        )
        builder.call(hint, [builder.bitcast(builder.gep(data, [args[1]]), byte), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate
