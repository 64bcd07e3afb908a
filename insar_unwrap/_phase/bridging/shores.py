"""The shores of the gaps, summed up in cells of CELL x CELL pixels so that the whole scene's fit in memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.filtering.fringes import WIDTHS
from insar_unwrap._phase.gradients import SMOOTH_UNIT
from insar_unwrap._phase.rasters.arithmetic import near
from insar_unwrap._phase.rasters.flags import CUT, TRUSTED
from insar_unwrap._types import Array

CELL = 8
# Columns of Shores.sums. A rise is the unwrapped difference to the next pixel, and its pairs are how many there are.
PIXELS, ROW, COL, VALUE, RISE_DOWN, RISE_ACROSS, PAIRS_DOWN, PAIRS_ACROSS = range(8)
# A slope counts only as far as it is significant: a pair that is not trusted has this weight, and a shore with fewer
# pairs than this leans towards flat. Otherwise a slope seen in noise would be carried far across the gap.
DOUBTFUL_WEIGHT, SIGNIFICANT_PAIRS = 0.005, 5
# Noise seldom makes an island larger than the widest window, so on one a doubtful slope counts so many times more.
CHANCE_PIXELS, DOUBTFUL_GAIN = WIDTHS[-1] ** 2, 8


class Shores(NamedTuple):
    """One row for each island in each cell near a gap."""

    island: Array
    cell: Array  # (n, 2) row and column in the scene's cells
    sums: Array  # (n, 8), with positions counted from the cell's corner

    def position(self) -> Array:
        where: Array = CELL * self.cell + self.sums[:, [ROW, COL]] / self.sums[:, [PIXELS]]
        return where

    def value(self) -> Array:
        mean: Array = self.sums[:, VALUE] / self.sums[:, PIXELS]
        return mean

    def slope(self) -> Array:
        """(n, 2): down and across."""
        mean: Array = self.sums[:, RISE_DOWN:PAIRS_DOWN] / np.maximum(self.sums[:, PAIRS_DOWN:], SIGNIFICANT_PAIRS)
        return mean

    def raised(self, island: Array, cycles: Array) -> Shores:
        """These shores with each old island renamed `island` and raised by `cycles`."""
        sums = self.sums.copy()
        sums[:, VALUE] += 2 * np.pi * cycles[self.island] * sums[:, PIXELS]
        return Shores(island[self.island], self.cell, sums)


def shores(islands: Array, cycles: Array, smooth: Array, flags: Array, origin: tuple[int, int]) -> Shores:
    """Sum up the islands near gaps, in a raster whose first pixel is `origin` in the scene."""
    skip_rows, skip_cols = origin[0] % CELL, origin[1] % CELL
    rows, sums = np.empty((0, 3), np.int32), np.empty((0, 8))
    if not islands.all():
        height, width = islands.shape
        gap = np.pad(
            islands == 0, ((skip_rows, -(skip_rows + height) % CELL), (skip_cols, -(skip_cols + width) % CELL))
        )
        in_cells = np.asarray(gap.reshape(len(gap) // CELL, CELL, -1).any(axis=1))
        in_cells = np.asarray(in_cells.reshape(len(in_cells), -1, CELL).any(axis=2))
        cells = np.argwhere(near(in_cells, 1)).astype(np.int32, order="C")
        most = len(cells) * CELL**2 // 2  # a chequerboard; untouched pages cost nothing
        rows, sums = np.empty((most, 3), np.int32), np.zeros((most, 8))
        islands, cycles, smooth, flags = map(np.ascontiguousarray, (islands, cycles, smooth, flags))
        count = _sum_cells(islands, cycles, smooth, flags, cells, skip_rows, skip_cols, rows, sums)
        rows, sums = rows[:count], sums[:count].copy()
    return Shores(rows[:, 0].astype(np.int64), rows[:, 1:] + np.array(origin) // CELL, sums)


@kernel
def _sum_cells(
    islands: Array,
    cycles: Array,
    smooth: Array,
    flags: Array,
    cells: Array,
    skip_rows: int,
    skip_cols: int,
    rows: Array,
    sums: Array,
) -> int:
    height, width = islands.shape
    count = 0
    for cell in range(len(cells)):
        top, left, first = CELL * cells[cell, 0] - skip_rows, CELL * cells[cell, 1] - skip_cols, count
        for i in range(max(top, 0), min(top + CELL, height)):
            for j in range(max(left, 0), min(left + CELL, width)):
                if islands[i, j] == 0:
                    continue
                row = first
                while row < count and rows[row, 0] != islands[i, j]:
                    row += 1
                if row == count:
                    rows[row, 0], rows[row, 1], rows[row, 2] = islands[i, j], cells[cell, 0], cells[cell, 1]
                    count += 1
                value = 2 * np.pi * cycles[i, j] + SMOOTH_UNIT * smooth[i, j]
                sums[row, PIXELS] += 1
                sums[row, ROW] += i - top
                sums[row, COL] += j - left
                sums[row, VALUE] += value
                for across in range(2):
                    k, m = i + 1 - across, j + across
                    if k < height and m < width and islands[k, m] and not flags[i, j] & flags[k, m] & CUT:
                        weight = 1.0 if flags[i, j] & flags[k, m] & TRUSTED else DOUBTFUL_WEIGHT
                        rise = 2 * np.pi * cycles[k, m] + SMOOTH_UNIT * smooth[k, m] - value
                        sums[row, RISE_DOWN + across] += weight * rise
                        sums[row, PAIRS_DOWN + across] += weight
    return count


def pooled(parts: Shores, sizes: Array) -> Shores:
    """One row for each island and cell, in that order, holding the slope sums of the 3 x 3 cells round it.

    `sizes` are those of the islands.
    """
    span = parts.cell.max(axis=0) + 3
    key, first, row = np.unique(
        np.ravel_multi_index((parts.island, *(parts.cell + 1).T), (parts.island.max() + 1, *span)),
        return_index=True,
        return_inverse=True,
    )
    sums: Array = np.column_stack([np.bincount(row, column) for column in parts.sums.T])
    shore = Shores(parts.island[first], parts.cell[first], sums)
    is_doubtful = sums[:, PAIRS_DOWN:].max(axis=1) < 1
    sums[is_doubtful & (sizes[shore.island] > CHANCE_PIXELS), RISE_DOWN:] *= DOUBTFUL_GAIN
    slopes = sums[:, RISE_DOWN:].copy()
    for shift, weight in ((1, 0.5), (span[1], 0.5), (span[1] - 1, 0.25), (span[1] + 1, 0.25)):
        there = np.searchsorted(key, key + shift).clip(max=len(key) - 1)
        here = np.flatnonzero(key[there] == key + shift)
        sums[here, RISE_DOWN:] += weight * slopes[there[here]]
        sums[there[here], RISE_DOWN:] += weight * slopes[here]
    return shore
