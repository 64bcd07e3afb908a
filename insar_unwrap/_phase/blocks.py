"""The blocks that the filter works on.

They belong to the scene and not to its tiles, so a pixel gets the same bits however the scene is tiled.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.rasters.boxes import boxes_between, grown, overlap, shape_of
from insar_unwrap._types import Array, Box

# In pixels: the side of the blocks, the margin that the filter sees, and what is left of that for the costs.
BLOCK, REACH, COST_REACH = 512, 48, 24
_GRAIN = 16  # the filter's coarsest cell, on which every window starts
# A block is not halved below this side, and a call costs about as much as this many pixels.
_SHORTEST_SIDE, _OVERHEAD = 128, 200**2


class Piece(NamedTuple):
    """Each box lies within the next."""

    own: Box
    inner: Box
    window: Box


def block_edges(start: int, stop: int, side: int = BLOCK) -> list[int]:
    """A remainder that would be mostly margin joins the block before it."""
    return [start, *range(start + side, stop - BLOCK // 4, side), stop]


def blocks_of(box: Box) -> list[Box]:
    return boxes_between(*(block_edges(side.start, side.stop) for side in box))


def pieces_with_data(block: Box, valid: Array) -> list[Piece]:
    """What must be filtered of a block, so that the sea costs little."""
    data = _round_the_data(valid, grown(block, COST_REACH, valid.shape), COST_REACH)
    own = data and overlap(block, data)
    if own is None:
        return []
    window = _round_the_data(valid, grown(own, REACH, valid.shape), COST_REACH + _GRAIN)
    assert window is not None
    inner = overlap(grown(own, COST_REACH, valid.shape), window)
    assert inner is not None
    whole, (height, width) = [Piece(own, inner, window)], shape_of(own)
    if max(height, width) < 2 * _SHORTEST_SIDE or np.count_nonzero(valid[own]) > height * width / 2:
        return whole
    edges = [[side.start, side.stop] for side in own]
    longer = edges[width > height]
    longer.insert(1, (longer[0] + longer[1]) // 2 // _GRAIN * _GRAIN)
    halves = [piece for half in boxes_between(*edges) for piece in pieces_with_data(half, valid)]
    return min(whole, halves, key=lambda pieces: sum(math.prod(shape_of(each.window)) + _OVERHEAD for each in pieces))


def _round_the_data(valid: Array, box: Box, margin: int) -> Box | None:
    """The part of the `box` within this margin of its data, in whole grains; None if it has no data."""
    sides = []
    for side, has_data in zip(box, (valid[box].any(axis=1), valid[box].any(axis=0)), strict=True):
        if not has_data.any():
            return None
        first, last = (side.start + np.flatnonzero(has_data)[[0, -1]]).tolist()
        start, stop = (first - margin) // _GRAIN * _GRAIN, ((last + margin) // _GRAIN + 1) * _GRAIN
        sides.append(slice(max(start, side.start), min(stop, side.stop)))
    return sides[0], sides[1]
