"""What tiles add to the method: their grid, the joins across their seams, and the dask graph. `plan` has the order."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from insar_unwrap._tiling.grid import DEFAULT_TILE, MOST_PIXELS_IN_MEMORY, count_tiles

if TYPE_CHECKING:
    from insar_unwrap._tiling.plan import label_lazy, unwrap_lazy

__all__ = ["DEFAULT_TILE", "MOST_PIXELS_IN_MEMORY", "count_tiles", "label_lazy", "unwrap_lazy"]


def __getattr__(name: str) -> object:
    """The plan needs dask's arrays and scipy's graphs, which a small job does without."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.plan"), name)
