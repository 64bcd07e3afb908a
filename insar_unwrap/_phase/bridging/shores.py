"""The shores of the gaps, summed up in cells of CELL x CELL pixels so that the whole scene's fit in memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.filtering.fringes import WIDTHS
from insar_unwrap._phase.integration import Integrated
from insar_unwrap._phase.rasters.boxes import shape_of
from insar_unwrap._phase.rasters.flags import SHORE, TRUSTED, has
from insar_unwrap._phase.rasters.gradients import SHORE_CELL, SMOOTH_UNIT
from insar_unwrap._types import Array, Box

CELL = SHORE_CELL
# The inland is sampled every so many cells, or twice as sparsely until a scene has no more than this many samples.
DENSEST_LATTICE, MOST_INLAND = 4, 2**15
# Columns of Shores.sums. A rise is the unwrapped difference to the next pixel, and its pairs are how many there are.
PIXELS, ROW, COL, VALUE, RISE_DOWN, RISE_ACROSS, PAIRS_DOWN, PAIRS_ACROSS = range(8)
# A slope counts only as far as it is significant: a pair that is not trusted has this weight, and a shore with fewer
# pairs than this leans towards flat. Otherwise a slope seen in noise would be carried far across the gap.
DOUBTFUL_WEIGHT, SIGNIFICANT_PAIRS = 0.005, 5
# Noise seldom makes an island larger than the widest window, so on one a doubtful slope counts so many times more.
CHANCE_PIXELS, DOUBTFUL_GAIN = WIDTHS[-1] ** 2, 8


class Shores(NamedTuple):
    """One row for each island and zone in each cell that is near a gap, or on a lattice that samples the inland."""

    island: Array
    zone: Array
    cell: Array  # (n, 2) row and column in the scene's cells
    sums: Array  # (n, 8), with positions counted from the cell's corner

    def position(self) -> Array:
        where: Array = CELL * self.cell + self.sums[:, [ROW, COL]] / self.sums[:, [PIXELS]]
        return where

    def value(self) -> Array:
        mean: Array = self.sums[:, VALUE] / self.sums[:, PIXELS]
        return mean

    def slope(self, trend: Array | float = 0) -> Array:
        """(n, 2): down and across, less the `trend`, towards which a doubtful slope leans."""
        pairs = self.sums[:, PAIRS_DOWN:]
        mean: Array = (self.sums[:, RISE_DOWN:PAIRS_DOWN] - trend * pairs) / np.maximum(pairs, SIGNIFICANT_PAIRS)
        return mean

    def rows(self, index: Array) -> Shores:
        return Shores(*(column[index] for column in self))

    def raised(self, cycles: Array) -> Shores:
        """These shores with each island raised by its `cycles`."""
        sums = self.sums.copy()
        sums[:, VALUE] += 2 * np.pi * cycles[self.island] * sums[:, PIXELS]
        return self._replace(sums=sums)


def shores(integrated: Integrated, smooth: Array, own: Box, origin: tuple[int, int], scene_pixels: int) -> Shores:
    """Sum up the `own` box at the upper left of the rasters, which starts at `origin` in the scene."""
    cycles, islands, _, flags, is_cut, (zones, _, _) = integrated
    (first_row, skip_rows), (first_col, skip_cols) = (divmod(start, CELL) for start in origin)
    height, width = shape_of(own)
    wanted = np.zeros((-(-(skip_rows + height) // CELL), -(-(skip_cols + width) // CELL)), bool)
    if (shore := has(flags[own], SHORE)).any():
        starts = (np.arange(-skip, size, CELL).clip(0) for skip, size in ((skip_rows, height), (skip_cols, width)))
        wanted = shore[np.ix_(*starts)]
    lattice = DENSEST_LATTICE
    while scene_pixels > MOST_INLAND * (lattice * CELL) ** 2:
        lattice *= 2
    wanted[-first_row % lattice :: lattice, -first_col % lattice :: lattice] = True
    cells = np.argwhere(wanted).astype(np.int32, order="C")
    most = len(cells) * CELL**2  # untouched pages cost nothing
    rows, sums = np.empty((most, 4), np.int32), np.zeros((most, 8))
    count = _sum_cells(
        islands, zones, cycles, smooth, flags, is_cut, cells, (skip_rows, skip_cols), (height, width), rows, sums
    )
    island, zone = rows[:count, :2].T.copy()
    return Shores(island, zone, rows[:count, 2:] + np.array((first_row, first_col), np.int32), sums[:count].copy())


@kernel
def _sum_cells(
    islands: Array,
    zones: Array,
    cycles: Array,
    smooth: Array,
    flags: Array,
    is_cut: Array,
    cells: Array,
    skip: tuple[int, int],
    own_shape: tuple[int, int],
    rows: Array,
    sums: Array,
) -> int:
    height, width = islands.shape
    count = 0
    for cell in range(len(cells)):
        top, left, first = CELL * cells[cell, 0] - skip[0], CELL * cells[cell, 1] - skip[1], count
        for i in range(max(top, 0), min(top + CELL, own_shape[0])):
            for j in range(max(left, 0), min(left + CELL, own_shape[1])):
                if islands[i, j] == 0:
                    continue
                row = first
                while row < count and (rows[row, 0] != islands[i, j] or rows[row, 1] != zones[i, j]):
                    row += 1
                if row == count:
                    rows[row, 0], rows[row, 1] = islands[i, j], zones[i, j]
                    rows[row, 2], rows[row, 3] = cells[cell, 0], cells[cell, 1]
                    count += 1
                value = 2 * np.pi * cycles[i, j] + SMOOTH_UNIT * smooth[i, j]
                sums[row, PIXELS] += 1
                sums[row, ROW] += i - top
                sums[row, COL] += j - left
                sums[row, VALUE] += value
                for across in range(2):
                    k, m = i + 1 - across, j + across
                    if k < height and m < width and islands[k, m] and not is_cut[1 - across, i, j]:
                        weight = 1.0 if flags[i, j] & flags[k, m] & TRUSTED else DOUBTFUL_WEIGHT
                        rise = 2 * np.pi * cycles[k, m] + SMOOTH_UNIT * smooth[k, m] - value
                        sums[row, RISE_DOWN + across] += weight * rise
                        sums[row, PAIRS_DOWN + across] += weight
    return count


def pooled(parts: Shores, region: Array, sizes: Array) -> Shores:
    """One row for each `region` and cell, in that order, holding the slope sums of the 3 x 3 cells round it.

    `sizes` are those of the islands.
    """
    if not len(region):
        return parts
    span = parts.cell.max(axis=0) + 3
    key, first, row = np.unique(
        np.ravel_multi_index((region, *(parts.cell + 1).T), (region.max() + 1, *span)),
        return_index=True,
        return_inverse=True,
    )
    sums: Array = np.column_stack([np.bincount(row, column) for column in parts.sums.T])
    shore = Shores(parts.island[first], parts.zone[first], parts.cell[first], sums)
    is_doubtful = sums[:, PAIRS_DOWN:].max(axis=1) < 1
    sums[is_doubtful & (sizes[shore.island] > CHANCE_PIXELS), RISE_DOWN:] *= DOUBTFUL_GAIN
    slopes = sums[:, RISE_DOWN:].copy()
    for shift, weight in ((1, 0.5), (span[1], 0.5), (span[1] - 1, 0.25), (span[1] + 1, 0.25)):
        there = np.searchsorted(key, key + shift).clip(max=len(key) - 1)
        here = np.flatnonzero(key[there] == key + shift)
        sums[here, RISE_DOWN:] += weight * slopes[there[here]]
        sums[there[here], RISE_DOWN:] += weight * slopes[here]
    return shore
