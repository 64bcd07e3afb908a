"""The field: the slope of the line through each voxel's unwrapped echoes.

The point at zero echo time halves the slope's noise where the line passes through it. Fat and eddy currents make
the line miss it, and it would then bend the slope by tens of hertz.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap._mri.echoes.line_fit import OFF_LINE_DEVIATIONS, Lines, weighted_sums
from insar_unwrap._mri.volume.smoothing import smooth
from insar_unwrap._mri.voxels import OUTSIDE, Grid
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# The point counts for nothing where neighbours share this much of a miss, as a share of the variance of its noise.
_MOST_SHARED_MISS = 0.25
# In voxels. A few hundred then measure that share to within a few hundredths.
_POOLED_SIDES = 1.5


def fit_field(lines: Lines, times: Array, grid: Grid, threads: Threads) -> Array:
    """In Hz, from three echoes or more."""
    # The slope of the echoes alone, what the point would add to it, and their miss of it in standard deviations.
    field, pull, miss = (np.empty(grid.count, np.float32) for _ in range(3))

    def fit(block: slice) -> None:
        total, time_sum, square_sum, phase_sum, product_sum = weighted_sums(lines, times, block.start, block.stop)
        spread = total * square_sum - time_sum**2
        at_zero, variance = (square_sum * phase_sum - time_sum * product_sum) / spread, square_sum / spread
        field[block] = (total * product_sum - time_sum * phase_sum) / spread / (2 * np.pi)
        pull[block] = time_sum / spread * at_zero / (variance + 1 / lines.origin_weight[block]) / (2 * np.pi)
        miss[block] = np.clip(at_zero / np.sqrt(variance), -OFF_LINE_DEVIATIONS, OFF_LINE_DEVIATIONS)

    threads.in_blocks(fit, grid.count)
    shared = _shared(miss, grid, threads)

    def add_pull(block: slice) -> None:
        share = np.clip(1 - shared[block] / _MOST_SHARED_MISS, 0, 1) * (np.abs(miss[block]) < OFF_LINE_DEVIATIONS)
        field[block] += share * pull[block]

    threads.in_blocks(add_pull, grid.count)
    return field


def _shared(miss: Array, grid: Grid, threads: Threads) -> Array:
    """The local mean of the products of neighbours' misses. Noise of any level gives 0, and a bias its square."""
    products = np.zeros_like(miss)

    def multiply(block: slice) -> None:
        for axis in range(3):
            after = grid.neighbours(block, axis)
            products[block] += (after != OUTSIDE) * miss[after] * miss[block] / 3

    threads.in_blocks(multiply, grid.count)
    smooth(products[None], grid, _POOLED_SIDES * float(np.median(grid.voxel_size)), threads)
    return products
