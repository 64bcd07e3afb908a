"""What tiles add to the method: their grid, the joins across their seams, and the dask graph. `plan` has the order."""

from insar_unwrap._tiling.grid import DEFAULT_TILE, MOST_PIXELS_IN_MEMORY, count_tiles
from insar_unwrap._tiling.plan import label_lazy, unwrap_lazy

__all__ = [
    "DEFAULT_TILE",
    "MOST_PIXELS_IN_MEMORY",
    "count_tiles",
    "label_lazy",
    "unwrap_lazy",
]
