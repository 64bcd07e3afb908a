"""The second pass: integrate each tile along its cuts, then bring all the pieces of the scene onto one cycle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._phase import labels, last_choice
from insar_unwrap._phase.boxes import within
from insar_unwrap._phase.flags import USABLE, has
from insar_unwrap._phase.gaps import Shores, bridge, pooled, shores
from insar_unwrap._phase.steps import add_cuts, integrate, piece_totals
from insar_unwrap._phase.surface import cells_under, stretched_between
from insar_unwrap._tiling.grid import Edges, Grid, Tile, edges_of
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.parts import Parts, join_parts, parts_of
from insar_unwrap._tiling.posing import Surveyed
from insar_unwrap._types import Array

# How far the last pass looks beyond a tile.
HALO = labels.REACH + last_choice.REACH


class Integrated(NamedTuple):
    tile: Tile
    cycles: Packed
    pieces: Packed
    flags: Packed


class Pieces(NamedTuple):
    parts: Parts
    cycles: Edges
    shores: Shores
    totals: Array  # (pieces + 1, 2): the valid pixels of each piece, and the sum of their cycles


class Level(NamedTuple):
    """What a tile needs to stand on the scene's cycle."""

    offsets: Array  # of each piece
    surface: Array | None  # the cells under its window; None where no pixel is pure noise


def integrate_tile(surveyed: Surveyed, order: Any, tile: Tile) -> tuple[Integrated, Pieces]:
    flags = surveyed.flags.unpack().copy()
    steps = np.zeros(surveyed.steps.shape, np.int32)
    surveyed.drawing.draw(steps, order)
    add_cuts(steps, surveyed.steps.unpack(), flags)
    cycles, pieces, count = integrate(steps, has(flags, USABLE))
    del steps
    own = within(tile.own, tile.span)
    shore = shores(pieces[own], cycles[own], surveyed.smooth.unpack(own), flags[own], tile.origin)
    totals = piece_totals(pieces, cycles, flags, count, own[0].stop, own[1].stop)
    packed = (Packed(raster, any(tile.seams), HALO + 1) for raster in (cycles, pieces, flags))
    return Integrated(tile, *packed), Pieces(parts_of(pieces, count), edges_of(cycles), shore, totals)


def level_pieces(grid: Grid, tiles: Sequence[Pieces]) -> list[Level]:
    joined = join_parts(grid, [tile.parts for tile in tiles], [tile.cycles for tile in tiles])
    offsets, totals = joined.offset, np.concatenate([tile.totals for tile in tiles])
    renumbered = (
        tile.shores._replace(piece=tile.shores.piece + first) for tile, first in zip(tiles, joined.start, strict=False)
    )
    shore = Shores(*(np.concatenate(column) for column in zip(*renumbered, strict=True)))
    lift = np.zeros_like(offsets)
    if len(shore.piece):
        shore = pooled(shore.raised(joined.root, offsets))
        if joined.region_count() > 1:
            lift = bridge(shore, len(offsets))

    # With no reference, the scene's mean cycle is 0.
    pixels, cycles = totals.T.copy()
    has_noise = pixels[joined.start[:-1]].any()
    pixels[joined.start[:-1]] = 0
    lift -= round((cycles.sum() + pixels @ (offsets + lift[joined.root])) / max(pixels.sum(), 1))
    surface = None
    if has_noise and len(shore.piece):
        surface = stretched_between(shore.raised(np.arange(len(lift)), lift), grid.shape)
    by_tile = joined.by_tile((offsets + lift[joined.root]).astype(np.int32))
    return [
        Level(own, None if surface is None else surface[cells_under(tile.window(HALO))].copy())
        for tile, own in zip(grid.tiles, by_tile, strict=True)
    ]
