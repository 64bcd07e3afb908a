"""Whether a pair could have failed where closure would move it.

A patch is connected ground of one pair that closure would move by the same cycles. An error of unwrapping has an edge:
a cut, noise, a gap, or fringes too dense to follow. A patch whose outline runs mostly through clean and gentle phase is
therefore no error of that pair. Moving it would tear the pair, so it stays.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._network.closing import RADIUS, Alone
from insar_unwrap._network.graph import Loop
from insar_unwrap._network.samples import neighbours
from insar_unwrap._phase.rasters.arithmetic import CYCLE, PI, near
from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._phase.rasters.steps import beside
from insar_unwrap._tiling.fragments import Fragments, fragments_of, join_fragments
from insar_unwrap._tiling.grid import Grid
from insar_unwrap._types import Array, Box


class Outlines(NamedTuple):
    """For patches 0, 1, 2, ..., counts of the pixels on their outlines. Patch 0 is all other ground."""

    length: Array
    could_fail: Array  # beside a cut, noise or dense fringes
    dense: Array  # beside a step that the pair could not follow, as shorter pairs show


class BlockPatches(NamedTuple):
    """One pair's patches in one block."""

    outlines: Outlines
    fragments: Fragments


class Verdicts(NamedTuple):
    """On patches 0, 1, 2, ... of one block."""

    is_moved: Array
    is_aliased: Array  # the pair failed since its fringes were too dense


def find_patches(
    alone: Alone, pair: int, moves: Array, shorter_path: Loop | None, own: Box, span: Box
) -> tuple[Array, BlockPatches]:
    """Number one pair's patches in the `span` of a block, and measure their outlines in its `own` box.

    `alone` and the (row, col) `moves` cover the block's window, in which both boxes lie.
    """
    phase, is_labelled = alone.phase[pair], alone.labels[pair] > 0
    # Ground with no label could have failed anywhere. Specks of it go with the labelled ground round them.
    moves = moves * near(is_labelled, 1)
    if not moves[span].any():
        numbers = np.zeros(moves[span].shape, np.uint8)
        return numbers, BlockPatches(Outlines(*np.zeros((3, 1))), fragments_of(numbers, 0))
    move_steps = _steps(moves)
    differs = move_steps != 0
    numbers, count = connect(moves[span] != 0, differs[:, *span])
    numbers = numbers.astype(np.min_scalar_type(count))

    own_steps = _steps(phase)
    is_outline = (beside(differs & ~np.isnan(own_steps)) & (moves != 0))[own]
    is_dense = beside(_aliased_steps(alone.phase, move_steps, shorter_path))
    has_failing = beside(np.abs(own_steps) > PI) | (~is_labelled & ~np.isnan(phase))
    # The vote of the neighbours may have shifted the outline by its radius.
    could_fail = is_dense | near(has_failing, RADIUS)
    patches = numbers[: is_outline.shape[0], : is_outline.shape[1]][is_outline]
    outlines = Outlines(
        length=np.bincount(patches, minlength=count + 1),
        could_fail=np.bincount(patches, could_fail[own][is_outline], count + 1),
        dense=np.bincount(patches, is_dense[own][is_outline], count + 1),
    )
    return numbers, BlockPatches(outlines, fragments_of(numbers, count))


def judge_patches(blocks: Sequence[BlockPatches], grid: Grid) -> list[Verdicts]:
    """Join one pair's patches across the `grid` of blocks, and judge each by its whole outline."""
    joined = join_fragments(grid, [block.fragments for block in blocks])
    counts = np.concatenate([block.outlines for block in blocks], axis=1)
    whole = Outlines(*(np.bincount(joined.root, own)[joined.root] for own in counts))
    is_moved = whole.could_fail >= whole.length / 2
    is_aliased = whole.dense > whole.length / 2
    return list(map(Verdicts, joined.by_tile(is_moved), joined.by_tile(is_aliased)))


def _steps(raster: Array) -> Array:
    """(2, row, col): the difference from each pixel to the next one across, and then down. It is 0 at the far sides."""
    steps = np.zeros((2, *raster.shape), raster.dtype)
    for own, (behind, ahead) in zip(steps, reversed(neighbours(1)), strict=True):
        own[behind] = raster[ahead] - raster[behind]
    return steps


def _aliased_steps(phase: Array, move_steps: Array, shorter_path: Loop | None) -> Array:
    """Those (2, row, col) steps of the moves that the steps of shorter pairs call for, within a pixel.

    The steps of the shorter pairs are wrapped, so that a wrong cut in one of them is no reason to cut a long pair.
    """
    if shorter_path is None:
        return np.zeros(move_steps.shape, bool)
    lacking = -_steps(phase[shorter_path.pair])
    for pair, direction in shorter_path.path:
        steps = _steps(phase[pair])
        lacking += direction * (steps - CYCLE * np.rint(steps / CYCLE))
    lacks_rise = np.array([near(own > PI, 1) for own in lacking])
    lacks_fall = np.array([near(own < -PI, 1) for own in lacking])
    is_aliased: Array = (lacks_rise & (move_steps > 0)) | (lacks_fall & (move_steps < 0))
    return is_aliased
