"""Any core expressions as one compiled function of arrays."""

import ctypes
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from infodemic._engine.elementary import emit_values
from infodemic._engine.ir import Module
from infodemic._engine.jit import MachineCode
from infodemic._model.expression import ZERO, Expr

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


class Function:
    """Maps an array whose last axis holds `inputs` to one whose last axis holds `outputs`."""

    def __init__(self, inputs: Sequence[str], outputs: Sequence[Expr]) -> None:
        self._widths = len(inputs), len(outputs)
        column = {name: i for i, name in enumerate(inputs)}
        module = Module()
        code = module.function("rows", "void @(ptr %inputs, ptr %outputs, i64 %count)")
        with code.loop(0, "%count") as row:
            source = code.address("%inputs", code.emit(f"mul i64 {row}, {len(inputs)}"))
            target = code.address("%outputs", code.emit(f"mul i64 {row}, {len(outputs)}"))
            values = emit_values(code, outputs, lambda name: code.load(source, column[name]))
            for i, value in enumerate(values):
                if outputs[i] is not ZERO:
                    code.store(target, i, value)
        code.finish()
        self._code = MachineCode(module, optimise=False)
        self._call = _SIGNATURE(self._code.address("rows"))

    def __call__(self, inputs: ArrayLike) -> NDArray[np.float64]:
        rows = np.ascontiguousarray(inputs, dtype=float)
        if rows.shape[-1] != self._widths[0]:
            raise ValueError(f"expected {self._widths[0]} inputs, got {rows.shape[-1]}")
        outputs = np.zeros((*rows.shape[:-1], self._widths[1]))
        if outputs.size:
            self._call(rows.ctypes.data, outputs.ctypes.data, outputs.size // self._widths[1])
        return outputs


@lru_cache(maxsize=64)
def compile_function(inputs: tuple[str, ...], outputs: tuple[Expr, ...]) -> Function:
    return Function(inputs, outputs)
