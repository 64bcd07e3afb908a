"""Decorators for kernels that allocate nothing and have no array expressions, which compile quicker for saying so."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from insar_unwrap import _jit

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    return _lean(_jit.kernel(function))


def subkernel(function: _Function) -> _Function:
    return _lean(_jit.subkernel(function))


def _lean(compiled: _Function) -> _Function:
    """Leave out the counting of references to arrays, and the passes that fuse array expressions."""
    cast(Any, compiled).targetoptions.update(_nrt=False, no_rewrites=True)
    return compiled
