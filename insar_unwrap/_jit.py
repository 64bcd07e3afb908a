"""The decorators that every compiled kernel uses."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, keep it on disk, and let other threads run beside it."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function))


def subkernel(function: _Function) -> _Function:
    """A kernel that only other kernels call. It has no Python wrapper, which makes it quicker to compile."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, no_cpython_wrapper=True)
    return cast(_Function, compiled(function))
