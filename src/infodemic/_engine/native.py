"""How the model-independent code is compiled, and how it calls a model's own functions."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

# Nothing here allocates, so reference counting would only slow each call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# For what only compiled code calls. Leaving out the Python wrappers halves the first compilation.
compiled = numba.njit(no_cpython_wrapper=True, **_OPTIONS)


def entrance(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the result on disk."""
    # Numba would notice a change only in the function's own file, not in those of its callees.
    sources = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
    function.__qualname__ += f"_{zlib.crc32(b''.join(path.read_bytes() for path in sources)):x}"
    dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    # Before it looks in its cache, Numba imports all that it can compile: 0.7 s, and needless after a hit.
    with suppress(AttributeError):
        dispatcher._cache.load_overload = dispatcher._cache._load_overload
    return dispatcher


@intrinsic
def call(_typing: Any, address: Any, work: Any, lane: Any) -> Any:
    """Call the function at `address` with a pointer to one lane of the work array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[1])(context, builder, args[1]).data
        function = builder.inttoptr(args[0], ir.FunctionType(ir.IntType(64), [data.type]).as_pointer())
        return builder.call(function, [builder.gep(data, [args[2]])])

    return numba.int64(numba.int64, work, numba.int64), generate
