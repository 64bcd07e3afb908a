"""Tiles: solve each, settle what crosses their seams, and assemble the scene."""

from insar_unwrap._tiling.grid import DEFAULT_TILE, count_tiles
from insar_unwrap._tiling.lazy import label_lazy, unwrap_lazy

__all__ = ["DEFAULT_TILE", "count_tiles", "label_lazy", "unwrap_lazy"]
