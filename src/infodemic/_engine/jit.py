"""IR to machine code for this processor."""

import ctypes
import ctypes.util
import os
import threading
from functools import cache

import llvmlite.binding as llvm

from infodemic._engine.ir import Module

_lock = threading.Lock()


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if os.name == "nt":
        runtime = ctypes.CDLL("ucrtbase")
        for name in ("exp", "expm1", "log", "pow", "sin", "cos", "tanh"):
            llvm.add_symbol(name, ctypes.cast(getattr(runtime, name), ctypes.c_void_p).value)
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


def native_lanes() -> int:
    """How many trajectories to step at once."""
    return 8 if "+avx512f" in _host()[1].split(",") else 4


class MachineCode:
    """Compiled functions. Their addresses are valid while this object lives."""

    def __init__(self, module: Module | str, *, optimise: bool = True) -> None:
        cpu, features = _host()
        with _lock:
            target = llvm.Target.from_triple(llvm.get_process_triple())
            machine = target.create_target_machine(cpu, features, opt=1 if optimise else 0, jit=True)
            self._context = llvm.create_context()
            parsed = llvm.parse_assembly(str(module), self._context)
            parsed.triple = target.triple
            self._engine = llvm.create_mcjit_compiler(parsed, machine)
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(name))

    def __del__(self) -> None:
        # The engine owns a module of the context, so it must go first.
        self.__dict__.pop("_engine", None)
