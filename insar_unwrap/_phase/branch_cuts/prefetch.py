"""A hint to the processor, for kernels that know which memory they will need next."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

_FOR_WRITING, _KEEP_IN_CACHE, _DATA = 1, 3, 1


def prefetch(array: Any, index: Any) -> None:
    """Start loading `array[index]` of a 1D array. Any index is safe, because nothing is read. Python does nothing."""


@overload(prefetch)
def _compiled(array, index):  # type: ignore[no-untyped-def]
    def at_its_address(array, index):  # type: ignore[no-untyped-def]
        _prefetch_address(types.intp(array.ctypes.data) + index * array.itemsize)

    return at_its_address


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch_address(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        hints = map(number, (_FOR_WRITING, _KEEP_IN_CACHE, _DATA))
        builder.call(function, [builder.inttoptr(arguments[0], pointer), *hints])
        return arguments[0]

    return types.intp(types.intp), generate
