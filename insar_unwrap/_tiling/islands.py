"""The second pass: stage 4 on each tile, then stage 5 on the islands of the whole scene."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from insar_unwrap._phase import components, refinement
from insar_unwrap._phase.bridging.offsets import Bridged, IslandSummary, bridge_islands, summarise_islands
from insar_unwrap._phase.bridging.shores import Shores
from insar_unwrap._phase.bridging.surface import cells_under
from insar_unwrap._phase.fault_lines import CutCells, cut_cells
from insar_unwrap._phase.integration import integrate
from insar_unwrap._phase.rasters.boxes import within
from insar_unwrap._tiling.branch_cuts import TileGradients
from insar_unwrap._tiling.fragments import Fragments, fragments_of, join_fragments
from insar_unwrap._tiling.grid import Edges, Grid, Tile, edges_of
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._types import Array

# How far the third pass looks beyond a tile.
HALO = components.REACH + refinement.REACH
_Kept = TypeVar("_Kept")
_Share = TypeVar("_Share")


class TileCycles(NamedTuple):
    """What stays with a tile until the islands are bridged."""

    tile: Tile
    cycles: Packed
    islands: Packed
    flags: Packed


class TileIslands(NamedTuple):
    fragments: Fragments
    cycles: Edges
    summary: IslandSummary
    cut: CutCells


class IntegratedTile(NamedTuple):
    kept: TileCycles
    handed_in: TileIslands


def integrate_tile(
    gradients: TileGradients[_Kept], share: _Share, draw: Callable[[_Kept, _Share, Tile], Array], tile: Tile
) -> IntegratedTile:
    integrated = integrate(gradients.steps.unpack(), draw(gradients.cuts, share, tile), gradients.flags.unpack())
    cycles, islands, count, flags = integrated
    own = within(tile.own, tile.span)
    summary = summarise_islands(integrated, gradients.smooth.unpack(own), own, tile.origin)
    kept = TileCycles(tile, *(Packed(raster, HALO + 1) for raster in (cycles, islands, flags)))
    return IntegratedTile(
        kept,
        TileIslands(
            fragments_of(islands, count), edges_of(cycles), summary, cut_cells(flags, tile.span, tile.scene_shape)
        ),
    )


def bridge_scene(grid: Grid, tiles: Sequence[TileIslands]) -> list[Bridged]:
    """For each tile, the offsets of its own islands and the surface under its window."""
    joined = join_fragments(grid, [tile.fragments for tile in tiles], [tile.cycles for tile in tiles])
    root = joined.root.copy()
    root[joined.start[:-1]] = 0  # the unusable pixels of all tiles are the scene's island 0
    island = np.unique(root, return_inverse=True)[1]
    pixels, cycles = np.concatenate([tile.summary.totals for tile in tiles]).T
    totals = np.zeros((island.max() + 1, 2), np.int64)
    np.add.at(totals, island, np.column_stack((pixels, cycles + pixels * joined.offset)))
    # Raised tile by tile, so that the whole scene's shores are held only once more.
    raised = (
        tile.summary.shores.raised(*own)
        for tile, *own in zip(tiles, joined.by_tile(island), joined.by_tile(joined.offset), strict=True)
    )
    shore = Shores(*(np.concatenate(column) for column in zip(*raised, strict=True)))
    offsets, surface = bridge_islands(IslandSummary(shore, totals), grid.shape)
    return [
        Bridged(own, None if surface is None else surface[cells_under(tile.window(HALO))].copy())
        for tile, own in zip(
            grid.tiles, joined.by_tile((joined.offset + offsets[island]).astype(np.int32)), strict=True
        )
    ]
