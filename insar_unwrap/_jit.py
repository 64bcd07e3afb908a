"""The decorators that every compiled kernel uses. numba compiles them, and keeps them in its own cache."""

import hashlib
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from insar_unwrap._version import __version__

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_stamps: dict[str, str] = {}  # by module


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, keep it on disk if that can be done, and let other threads run beside it."""
    if numba.config.DISABLE_JIT:
        return function
    function.__qualname__ += f"_{_stamp(function)}"
    compiled = _cached(function) or (_compiled_before(function) and _cached_for_this_run(function))
    if not compiled:
        return cast(_Function, numba.njit(**_OPTIONS)(function))
    # numba reads only from a folder that it can write to, so it would miss what is in a read-only image.
    if not (folder := Path(compiled.stats.cache_path)).is_relative_to(_first_choice(function)):
        for file in _compiled_before(function):
            with suppress(OSError):
                (folder / file.name).symlink_to(file)
    return cast(_Function, compiled)


def subkernel(function: _Function) -> _Function:
    """A function that is compiled into the kernels that call it. A call from Python runs it as Python."""
    _stamp(function)
    return cast(_Function, register_jitable(**_OPTIONS)(function))


def cache_folder() -> Path | None:
    """Where numba keeps the kernels of this module's folder. None if it can write nowhere, or compiles nothing."""
    probe = not numba.config.DISABLE_JIT and _cached(cache_folder)
    return Path(probe.stats.cache_path) if probe else None


def _stamp(function: Callable[..., Any]) -> str:
    """A digest of what is compiled into a module's kernels, for their names.

    numba notices a change only in a kernel's own file. After an upgrade it would run the old code of a callee, or the
    old value of a constant, from another one.
    """
    if function.__module__ not in _stamps:
        imported = function.__globals__.values()
        constants = [value for value in imported if isinstance(value, Number | tuple | np.ndarray)]
        callees = [_stamps.get(value.__module__) for value in imported if hasattr(value, "__code__")]
        recipe = repr((__version__, _OPTIONS, numba.config.BOUNDSCHECK, constants, callees)).encode()
        with suppress(OSError):  # a frozen program has no source
            recipe += Path(function.__code__.co_filename).read_bytes()
        _stamps[function.__module__] = hashlib.sha256(recipe).hexdigest()[:12]
    return _stamps[function.__module__]


def _cached(function: Callable[..., Any]) -> Any:
    """None if numba can write to none of its folders."""
    with suppress(RuntimeError):
        return numba.njit(cache=True, **_OPTIONS)(function)
    return None


def _first_choice(function: Callable[..., Any]) -> Path:
    return Path(numba.config.CACHE_DIR or Path(function.__code__.co_filename).with_name("__pycache__"))


def _compiled_before(function: Callable[..., Any]) -> list[Path]:
    """The kernel's files in numba's first choice of folder, where `insar-unwrap compile` leaves them."""
    with suppress(OSError):
        return list(_first_choice(function).absolute().rglob(f"*.{function.__qualname__}-*.nb[ci]"))
    return []


def _cached_for_this_run(function: Callable[..., Any]) -> Any:
    """A kernel's folder can be chosen only through this setting, which numba reads as it decorates the function."""
    chosen = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _temporary_folder().name
        return _cached(function)
    except OSError:
        return None
    finally:
        numba.config.CACHE_DIR = chosen


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="insar-unwrap-", ignore_cleanup_errors=True)
