"""The last pass: each tile's unwrapped phase, with the regions and counts that the whole scene still needs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.boxes import overlap, shape_of, within
from insar_unwrap._phase.flags import USABLE, VALID, has
from insar_unwrap._phase.last_choice import choose_again
from insar_unwrap._phase.layers import radians
from insar_unwrap._phase.measures import cut_trees, diagonal_turns
from insar_unwrap._phase.rasters import CYCLE
from insar_unwrap._phase.regions import connect
from insar_unwrap._phase.steps import jumps, residues, unwrapped, wrapped_steps
from insar_unwrap._phase.surface import cells_under, surface_at
from insar_unwrap._tiling.grid import Tile
from insar_unwrap._tiling.labelling import Regions, find_regions
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.parts import Parts, parts_of
from insar_unwrap._tiling.pieces import HALO, Integrated, Level
from insar_unwrap._types import Array, Box


class Counts(NamedTuple):
    valid_pixels: int
    residues: int
    discontinuities: int
    turns: int
    trees: Parts
    regions_with_cuts: Parts
    regions_without_cuts: Parts


class Finished(NamedTuple):
    phase: Array
    residues: Array
    branch_cuts: Array
    regions: Packed
    region_summary: Regions
    counts: Counts
    shift: int


def finish_tile(
    wrapped: Array,
    tile: Tile,
    level: Level,
    around: Sequence[Integrated],
    levels: Sequence[Level],
    reference: tuple[int, int] | None,
    shift: int,
) -> Finished:
    """`wrapped` is the input in the tile's window, and `around` the tiles that meet it.

    All cycles are lowered by `shift`, or, in the tile that is given the `reference`, by that pixel's cycle.
    """
    window = tile.window(HALO)
    cycles, flags = _gather(window, around, levels)
    valid = has(flags, VALID)
    phase = radians(wrapped, valid)
    _follow_surface(phase, cycles, valid & ~has(flags, USABLE), level.surface, window)
    choose_again(phase, cycles, flags)
    if reference is not None:
        shift = int(cycles[reference[0] - window[0].start, reference[1] - window[1].start])
    regions, summary = find_regions(flags, window, tile)

    span, own = within(tile.span, window), within(tile.own, tile.span)
    phase, cycles, valid = (np.ascontiguousarray(raster[span]) for raster in (phase, cycles, valid))
    charge = np.ascontiguousarray(residues(wrapped_steps(phase), valid)[own])
    cuts = jumps(phase, cycles, valid)
    trees, tree_count = cut_trees(cuts)
    counts = Counts(
        int(np.count_nonzero(valid[own])),
        int(np.count_nonzero(charge)),
        int(np.count_nonzero(cuts[:, *own])),
        diagonal_turns(cuts),
        parts_of(trees[:-1, :-1], tree_count),
        parts_of(*connect(valid, cuts)),
        parts_of(*connect(valid)),
    )
    del trees
    out = unwrapped(phase, cycles, valid, shift, *shape_of(tile.own))
    return Finished(out, charge, cuts[0][own] | cuts[1][own], regions, summary, counts, shift)


def _gather(window: Box, around: Sequence[Integrated], levels: Sequence[Level]) -> tuple[Array, Array]:
    cycles, flags = np.empty(shape_of(window), np.int32), np.zeros(shape_of(window), np.uint8)
    for other, level in zip(around, levels, strict=True):
        shared = overlap(other.tile.span, window)
        assert shared is not None
        source, target = within(shared, other.tile.span), within(shared, window)
        # Piece 0 is the unusable pixels, whose cycles are not read.
        offsets = level.offsets[1:]
        is_level = len(offsets) == 0 or offsets.min() == offsets.max()
        lift = level.offsets[-1] if is_level else level.offsets[other.pieces.unpack(source)]
        np.add(other.cycles.unpack(source), lift, out=cycles[target])
        # On a shared line, each tile knows only the cuts on its own side.
        flags[target] |= other.flags.unpack(source)
    return cycles, flags


def _follow_surface(phase: Array, cycles: Array, noise: Array, surface: Array | None, window: Box) -> None:
    if surface is None:
        cycles[noise] = 0
    elif noise.any():
        rows, cols = cells_under(window)
        pixels = np.add(np.argwhere(noise), (window[0].start, window[1].start))
        expected = surface_at(surface, (rows.start, cols.start), pixels)
        cycles[noise] = np.rint((expected - phase[noise]) / CYCLE)
