"""The paper's cuts: every tile hands in its residues, and one forest of straight lines joins them all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.residue_graph import find_holes
from insar_unwrap._phase.branch_cuts.solving import Cuts, ForestReport
from insar_unwrap._phase.branch_cuts.straight_lines import ResiduePoints, draw_lines, join_points, residue_points
from insar_unwrap._phase.rasters.flags import USABLE, has
from insar_unwrap._phase.rasters.gradients import Gradients
from insar_unwrap._tiling.fragments import Fragments, fragments_of, join_fragments
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._types import Array


class TilePoints(NamedTuple):
    points: ResiduePoints
    holes: Fragments


def solve_tile(gradients: Gradients, tile: Tile, options: Options, tile_count: int) -> tuple[None, TilePoints]:
    """A tile keeps nothing, since it can decide no straight cut by itself."""
    usable = has(gradients.flags, USABLE)
    holes, count = find_holes(usable)
    return None, TilePoints(residue_points(gradients.steps, usable, holes, tile.origin), fragments_of(holes, count))


def draw_tile(kept: None, lines: Array, tile: Tile) -> Cuts:
    return draw_lines(lines, tile.span)


def solve_scene(grid: Grid, tiles: Sequence[TilePoints], options: Options) -> tuple[list[Array], ForestReport]:
    """The lines that may pass through each tile."""
    holes = join_fragments(grid, [found.holes for found in tiles])
    reaches_border = np.zeros(len(holes.root), bool)
    for tile, found, first in zip(grid.tiles, tiles, holes.start, strict=False):
        for is_seam, line in zip(tile.seams, found.holes.edges, strict=True):
            reaches_border[holes.root[first + line]] |= not is_seam
    points = ResiduePoints(*map(np.concatenate, zip(*(found.points for found in tiles), strict=True)))
    firsts = np.repeat(holes.start[:-1], [len(found.points.outline) for found in tiles])
    points.outline[:, 3] = holes.root[points.outline[:, 3] + firsts]
    lines, report, trees = join_points(points, reaches_border, grid.shape, options)

    low, high = np.minimum(lines[:, :2], lines[:, 2:4]), np.maximum(lines[:, :2], lines[:, 2:4])
    shares = [
        lines[((high >= tile.origin) & (low <= (tile.span[0].stop, tile.span[1].stop))).all(axis=1)]
        for tile in grid.tiles
    ]
    return shares, ForestReport(report, [None] * len(shares), trees)
