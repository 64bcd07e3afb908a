"""Tiles: solve each, settle what crosses their seams, and assemble the scene."""

from typing import TYPE_CHECKING, Any

from insar_unwrap._tiling.grid import DEFAULT_TILE, count_tiles

if TYPE_CHECKING:
    from insar_unwrap._tiling.lazy import LazyResult, label_lazy, unwrap_lazy

__all__ = ["DEFAULT_TILE", "LazyResult", "count_tiles", "label_lazy", "unwrap_lazy"]


def __getattr__(name: str) -> Any:
    # A scene of one tile should not wait for dask to be imported.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from insar_unwrap._tiling import lazy

    return getattr(lazy, name)
