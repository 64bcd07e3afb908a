"""Carrying the cycle from one piece of the scene to the next, by following the slope across the gap.

The shores of the gaps are summed up in cells of CELL x CELL pixels, so the whole scene's fit in memory.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from insar_unwrap._jit import kernel
from insar_unwrap._phase.flags import CUT, VALID
from insar_unwrap._phase.rasters import near
from insar_unwrap._phase.regions import join
from insar_unwrap._phase.survey import SMOOTH_UNIT
from insar_unwrap._types import Array

CELL = 8
# Columns of Shores.sums. A rise is the unwrapped difference to the next pixel, and its pairs are how many there are.
PIXELS, ROW, COL, VALUE, RISE_DOWN, RISE_ACROSS, PAIRS_DOWN, PAIRS_ACROSS = range(8)
# With this many pairs a shore's slope is well known, and both shores of a gap have an equal say.
ENOUGH_PAIRS = 100
# A pair in a filled gap only repeats what the data beside it say.
FILLED_WEIGHT = 0.1
# The error of a prediction, in radians: from noise, and from the surface's own curvature at this many pixels.
NOISE, CURVATURE_DISTANCE = 0.5, 20


class Shores(NamedTuple):
    """One row for each piece in each cell near a gap."""

    piece: Array
    cell: Array  # (n, 2) row and column in the scene's cells
    sums: Array  # (n, 8), with positions counted from the cell's corner

    def position(self) -> Array:
        where: Array = CELL * self.cell + self.sums[:, [ROW, COL]] / self.sums[:, [PIXELS]]
        return where

    def value(self) -> Array:
        mean: Array = self.sums[:, VALUE] / self.sums[:, PIXELS]
        return mean

    def raised(self, piece: Array, cycles: Array) -> Shores:
        """These shores with each old piece renamed `piece` and raised by `cycles`."""
        sums = self.sums.copy()
        sums[:, VALUE] += 2 * np.pi * cycles[self.piece] * sums[:, PIXELS]
        return Shores(piece[self.piece], self.cell, sums)


def shores(pieces: Array, cycles: Array, smooth: Array, flags: Array, origin: tuple[int, int]) -> Shores:
    """Sum up the pieces near gaps, in a raster whose first pixel is `origin` in the scene."""
    skip_rows, skip_cols = origin[0] % CELL, origin[1] % CELL
    rows, sums = np.empty((0, 3), np.int32), np.empty((0, 8))
    if not pieces.all():
        height, width = pieces.shape
        gap = np.pad(pieces == 0, ((skip_rows, -(skip_rows + height) % CELL), (skip_cols, -(skip_cols + width) % CELL)))
        in_cells = np.asarray(gap.reshape(len(gap) // CELL, CELL, -1).any(axis=1))
        in_cells = np.asarray(in_cells.reshape(len(in_cells), -1, CELL).any(axis=2))
        cells = np.argwhere(near(in_cells, 1)).astype(np.int32, order="C")
        most = len(cells) * CELL**2 // 2  # a chequerboard; untouched pages cost nothing
        rows, sums = np.empty((most, 3), np.int32), np.zeros((most, 8))
        count = _sum_cells(pieces, cycles, smooth, flags, cells, skip_rows, skip_cols, rows, sums)
        rows, sums = rows[:count], sums[:count].copy()
    return Shores(rows[:, 0].astype(np.int64), rows[:, 1:] + np.array(origin) // CELL, sums)


@kernel
def _sum_cells(
    pieces: Array,
    cycles: Array,
    smooth: Array,
    flags: Array,
    cells: Array,
    skip_rows: int,
    skip_cols: int,
    rows: Array,
    sums: Array,
) -> int:
    height, width = pieces.shape
    count = 0
    for cell in range(len(cells)):
        top, left, first = CELL * cells[cell, 0] - skip_rows, CELL * cells[cell, 1] - skip_cols, count
        for i in range(max(top, 0), min(top + CELL, height)):
            for j in range(max(left, 0), min(left + CELL, width)):
                if pieces[i, j] == 0:
                    continue
                row = first
                while row < count and rows[row, 0] != pieces[i, j]:
                    row += 1
                if row == count:
                    rows[row, 0], rows[row, 1], rows[row, 2] = pieces[i, j], cells[cell, 0], cells[cell, 1]
                    count += 1
                value = 2 * np.pi * cycles[i, j] + SMOOTH_UNIT * smooth[i, j]
                sums[row, PIXELS] += 1
                sums[row, ROW] += i - top
                sums[row, COL] += j - left
                sums[row, VALUE] += value
                for across in range(2):
                    k, m = i + 1 - across, j + across
                    if k < height and m < width and pieces[k, m] and not flags[i, j] & flags[k, m] & CUT:
                        weight = 1.0 if flags[i, j] & flags[k, m] & VALID else FILLED_WEIGHT
                        rise = 2 * np.pi * cycles[k, m] + SMOOTH_UNIT * smooth[k, m] - value
                        sums[row, RISE_DOWN + across] += weight * rise
                        sums[row, PAIRS_DOWN + across] += weight
    return count


def pooled(parts: Shores) -> Shores:
    """One row for each piece and cell, in that order, holding the slope sums of the 3 x 3 cells round it."""
    span = parts.cell.max(axis=0) + 3
    key, first, row = np.unique(
        np.ravel_multi_index((parts.piece, *(parts.cell + 1).T), (parts.piece.max() + 1, *span)),
        return_index=True,
        return_inverse=True,
    )
    sums = np.column_stack([np.bincount(row, column) for column in parts.sums.T])
    slopes = sums[:, RISE_DOWN:].copy()
    for shift in (1, span[1] - 1, span[1], span[1] + 1):
        there = np.searchsorted(key, key + shift).clip(max=len(key) - 1)
        here = np.flatnonzero(key[there] == key + shift)
        sums[here, RISE_DOWN:] += slopes[there[here]]
        sums[there[here], RISE_DOWN:] += slopes[here]
    return Shores(parts.piece[first], parts.cell[first], sums)


def bridge(shore: Shores, count: int) -> Array:
    """The cycles by which to raise each of `count` pieces.

    The clearest votes join pieces first. Joined pieces then vote as one, so that no islet decides for a mainland.
    """
    pairs, rise, support = _votes(shore)
    lift, needed = np.zeros(count, np.int64), np.inf
    group = np.arange(count)
    while len(rise):
        rise = np.where(pairs[:, 0] < pairs[:, 1], rise, -rise)
        low, high = pairs.min(axis=1), pairs.max(axis=1)
        order = np.lexsort((rise, high, low))
        ballots = np.column_stack((low, high, rise))[order]
        starts = np.flatnonzero(np.diff(ballots, axis=0, prepend=-1).any(axis=1))
        pairs, rise, support = ballots[starts, :2], ballots[starts, 2], np.add.reduceat(support[order], starts)

        pair = np.cumsum(np.diff(pairs, axis=0, prepend=-1).any(axis=1))
        # A vote that many others contradict is weak, however strong by itself.
        clarity = support**2 / np.bincount(pair, support)[pair]
        needed = min(needed, clarity.max()) / 2
        chosen = np.argsort(-clarity, kind="stable")[: np.count_nonzero(clarity >= needed)]
        root, offset = join(count, pairs[chosen, 0], pairs[chosen, 1], rise[chosen])
        lift, group = lift + offset[group], root[group]
        rise, pairs = rise + offset[pairs[:, 0]] - offset[pairs[:, 1]], root[pairs]
        apart = pairs[:, 0] != pairs[:, 1]
        pairs, rise, support = pairs[apart], rise[apart], support[apart]
    return lift


def _votes(shore: Shores) -> tuple[Array, Array, Array]:
    """Pairs of pieces, the cycles by which the second should be raised above the first, and each vote's weight."""
    near_side, far_side = _facing(shore)
    position, value = shore.position(), shore.value()
    way = position[far_side] - position[near_side]
    distance = np.hypot(*way.T)
    pairs = shore.sums[:, PAIRS_DOWN:]
    slope, say = shore.sums[:, RISE_DOWN:PAIRS_DOWN] / np.maximum(pairs, 1), np.minimum(pairs, ENOUGH_PAIRS) + 1e-3
    # The mean of the slopes at both ends is exact on any quadratic surface.
    mean_slope = (say[near_side] * slope[near_side] + say[far_side] * slope[far_side]) / (
        say[near_side] + say[far_side]
    )
    cycles = (value[near_side] + (mean_slope * way).sum(axis=1) - value[far_side]) / (2 * np.pi)
    bend = ((slope[far_side] - slope[near_side]) * way).sum(axis=1)
    unknown_slope = (way**2 / (say[near_side] + say[far_side])).sum(axis=1)
    variance = NOISE**2 + (distance / CURVATURE_DISTANCE) ** 3 + (bend / 4) ** 2 + unknown_slope / ENOUGH_PAIRS
    rise = np.rint(cycles)
    support = (1.001 - 2 * np.abs(cycles - rise)) / variance
    return shore.piece[np.column_stack((near_side, far_side))], rise.astype(np.int64), support


def _facing(shore: Shores) -> tuple[Array, Array]:
    """Rows of different pieces that share a cell, or that have nothing but gap between them."""
    by_size = np.argsort(-shore.sums[:, PIXELS], kind="stable")
    shape = tuple(shore.cell.max(axis=0) + 1)
    cells, first = np.unique(np.ravel_multi_index(tuple(shore.cell[by_size].T), shape), return_index=True)
    largest = np.full(shape, -1, np.int32)
    largest.flat[cells] = by_size[first]
    nearest = largest[tuple(ndimage.distance_transform_edt(largest < 0, return_distances=False, return_indices=True))]
    sides = (
        (np.arange(len(shore.piece)), largest[tuple(shore.cell.T)]),
        (nearest[:-1], nearest[1:]),
        (nearest[:, :-1], nearest[:, 1:]),
    )
    found = []
    for one, other in sides:
        differ = shore.piece[one] != shore.piece[other]
        found.append(np.column_stack((one[differ], other[differ])))
    near_side, far_side = np.unique(np.concatenate(found), axis=0).T
    return near_side, far_side
