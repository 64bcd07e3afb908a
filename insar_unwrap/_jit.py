"""The decorators that every compiled kernel uses."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, event

from insar_unwrap._collector import collector_paused
from insar_unwrap._kernel_cache import KernelCache, writable_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_FIRST_USE = "insar-unwrap: compiling code that is used for the first time; later runs will start at once"
_EVERY_USE = "insar-unwrap: compiling code, with nowhere to keep it; set NUMBA_CACHE_DIR to a writable folder"


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def add_ir_module(self, module: Any) -> None:
        """The code that unpacks Python's arguments runs once in a call, and is slow to optimise."""
        if module.name == "wrapper":
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, keep it on disk, and let other threads run beside it."""
    compiled = numba.njit(**_OPTIONS, pipeline_class=_Compiler)(function)
    compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


def subkernel(function: _Function) -> _Function:
    """A kernel that only other kernels call. It has no Python wrapper, which makes it quicker to compile."""
    return cast(_Function, numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function))


class _Compiling(event.Listener):  # type: ignore[misc]
    """numba compiles on one thread at a time, and compiles a kernel's callees within it."""

    def __init__(self) -> None:
        self._nested: list[ExitStack] = []
        self.is_to_be_announced = hasattr(sys, "ps1")  # to a person at a prompt, but not into a program's log

    def on_start(self, started: Any) -> None:
        self._nested.append(ExitStack())
        if isinstance(started.data["dispatcher"]._cache, KernelCache):
            self._nested[-1].enter_context(collector_paused())
            if self.is_to_be_announced:
                self.is_to_be_announced = False
                print(_FIRST_USE if writable_folder() else _EVERY_USE, file=sys.stderr, flush=True)

    def on_end(self, _ended: Any) -> None:
        if self._nested:
            self._nested.pop().close()


_compiling = _Compiling()
event.register("numba:compile", _compiling)


def announce_compiling(is_wanted: bool) -> None:
    """Whether to say so on standard error, once, when a kernel is not on disk."""
    _compiling.is_to_be_announced = is_wanted
