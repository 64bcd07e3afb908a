"""Sparing a small job the import of `dask.array`, which brings much of scipy and takes as long as that of xarray.

rioxarray imports it in case it is needed, and xarray to ask whether a value is one of its arrays. This is only for the
command's own process, before any thread has started.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

_NAME = "dask.array"


class _AskedLater(type):
    def __instancecheck__(cls, value: object) -> bool:
        """Nothing can be one of dask's arrays before their class exists."""
        return isinstance(value, getattr(sys.modules.get(f"{_NAME}.core"), "Array", ()))


def import_without_dask_arrays() -> None:
    import xarray as xr

    with _standing_in():
        import rioxarray  # noqa: F401
    with _standing_in(Array=_AskedLater("Array", (), {})):
        xr.Variable("x", [0])  # xarray keeps the class that it finds now


@contextmanager
def _standing_in(**members: object) -> Iterator[None]:
    """In this block the import loads nothing, unless something other than these `members` is taken from it."""
    stand_in = ModuleType(_NAME)

    def withdraw() -> None:
        if sys.modules.get(_NAME) is stand_in:
            del sys.modules[_NAME]

    def load(attribute: str) -> object:
        if attribute.startswith("__") and attribute != "__path__":  # asked by whatever looks through all modules
            raise AttributeError(attribute)
        withdraw()
        return getattr(importlib.import_module(_NAME), attribute)

    vars(stand_in).update(members, __getattr__=load)
    sys.modules.setdefault(_NAME, stand_in)
    try:
        yield
    finally:
        withdraw()
