"""Connected components that run across seams, numbered for the whole scene."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._phase import components
from insar_unwrap._phase.components import (
    RegionSizes,
    number_regions,
    region_sizes,
    trusted_regions,
    with_cuts,
)
from insar_unwrap._phase.fault_lines import CutCells, cut_cells, fault_lines, flag_fault_lines, lines_in
from insar_unwrap._phase.rasters.boxes import within
from insar_unwrap._tiling.fragments import Fragments, fragments_of, join_fragments
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.panels import Rasters
from insar_unwrap._types import Array, Box

LABEL_REACH = components.REACH + 1


class FlaggedTile(NamedTuple):
    flags: Packed
    cut: CutCells


class RegionSummary(NamedTuple):
    fragments: Fragments
    sizes: RegionSizes


class TrustedRegions(NamedTuple):
    kept: Packed  # the region of each of the tile's own pixels
    handed_in: RegionSummary


class SceneLabels(NamedTuple):
    labels: list[Array]  # of each tile's regions
    components: int
    labelled_pixels: int


def find_regions(flags: Array, window: Box, tile: Tile) -> TrustedRegions:
    """From the `flags` of a `window` that reaches components.REACH beyond the tile."""
    inner = tile.window(components.GROWTH)
    regions, count = trusted_regions(flags, within(inner, window))
    own, width = within(tile.own, inner), tile.scene_shape[1]
    sizes = region_sizes(
        regions, count, flags[within(inner, window)], own, tile.origin[0] * width + tile.origin[1], width
    )
    fragments = fragments_of(regions[within(tile.span, inner)], count)
    return TrustedRegions(Packed(regions[own]), RegionSummary(fragments, sizes))


def flag_tile(rasters: Rasters, tile: Tile) -> FlaggedTile:
    """For phase that is already unwrapped, from what `flag_panel` found in the tile's LABEL_REACH."""
    flags = with_cuts(*rasters)
    return FlaggedTile(
        Packed(flags), cut_cells(flags[within(tile.span, tile.window(LABEL_REACH))], tile.span, tile.scene_shape)
    )


def regions_of_unwrapped(flags: Packed, lines: Array, tile: Tile) -> TrustedRegions:
    window, unpacked = tile.window(LABEL_REACH), flags.unpack()
    flag_fault_lines(unpacked, window, lines)
    return find_regions(unpacked, window, tile)


def scene_fault_lines(grid: Grid, tiles: Sequence[CutCells]) -> list[Array]:
    lines = fault_lines(tiles)
    return [lines_in(lines, tile.window(components.REACH)) for tile in grid.tiles]


def number_scene(grid: Grid, tiles: Sequence[RegionSummary]) -> SceneLabels:
    joined = join_fragments(grid, [tile.fragments for tile in tiles])
    sizes = RegionSizes(*(np.concatenate(column) for column in zip(*(tile.sizes for tile in tiles), strict=True)))
    numbers = number_regions(sizes, joined.root)
    return SceneLabels(joined.by_tile(numbers), int(numbers.max()), int(sizes.size[numbers > 0].sum()))


def label_tile(regions: Packed, numbers: Array) -> Array:
    out: Array = numbers[regions.unpack()]
    return out
