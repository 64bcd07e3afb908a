"""Compiled kernels on disk.

numba's own cache will not read from a folder that it cannot write to, fails where it can write nowhere, overlooks a
changed constant in another module, and loads its whole compiler before it reads a file. This one takes its place.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

_PACKAGE = Path(__file__).parent
_CONSTANTS = (int, float, complex, str, tuple, np.generic)


def folders() -> list[Path]:
    """Kernels are looked for in each of these, and saved in the first that takes them."""
    own = f"insar_unwrap_{_digest(os.fsencode(_PACKAGE))}"
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, own)]
    return [_PACKAGE / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir, own)]


def writable_folder() -> Path | None:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


class KernelCache:
    """What numba's dispatcher expects of a cache. Each signature is one file, so writers need no lock."""

    def __init__(self, function: Any) -> None:
        self._function = function

    @property
    def cache_path(self) -> str:
        return str(folders()[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        for folder in folders():
            with suppress(OSError):
                stamp, _, content = (folder / self._name(signature, context)).read_bytes().partition(b"\n")
                if stamp == self._stamp(content):
                    return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals or (folder := writable_folder()) is None:
            return
        content, draft = dumps(compiled._reduce()), folder / f"{uuid.uuid4().hex}.partial"
        with suppress(OSError):  # a full disk costs the next run time, and this one nothing
            try:
                draft.write_bytes(self._stamp(content) + b"\n" + content)
                draft.replace(folder / self._name(signature, compiled.target_context))
            finally:
                draft.unlink(missing_ok=True)

    def flush(self) -> None:
        """A stale file is told by its stamp."""

    def _name(self, signature: Any, context: Any) -> str:
        machine = context.codegen().magic_tuple(), sys.implementation.cache_tag, numba.__version__
        key = _digest(repr((self._function.__module__, [repr(kind) for kind in signature], machine)).encode())
        return f"{self._function.__name__}-{key}.kernel"

    def _stamp(self, content: bytes) -> bytes:
        """It fits only while the file is whole, and all that went into it is unchanged."""
        tools = np.__version__, numba.config.BOUNDSCHECK, _source(str(_PACKAGE / "_jit.py"))
        return _digest(repr((tools, [*_ingredients(self._function, set())])).encode() + content).encode()


def _ingredients(function: Any, seen: set[Any]) -> Iterator[str]:
    """The source of a kernel and of those that it calls, and the constants that are compiled into them."""
    seen.add(function)
    yield _source(function.__code__.co_filename)
    for name in _names(function.__code__):
        value = function.__globals__.get(name)
        if isinstance(value, _CONSTANTS):
            yield repr(value)
        elif isinstance(value, np.ndarray):
            yield _digest(value.tobytes())
        elif (callee := getattr(value, "py_func", None)) is not None and callee not in seen:
            yield from _ingredients(callee, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


@cache
def _source(path: str) -> str:
    return _digest(Path(path).read_bytes())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
