"""The cycles of the first echo, less the coil's phase.

Its guide is the unwrapped difference of the first two echoes, scaled to its time by the `lever`. The guide is the
better where fat meets water, and the echo's own steps are the better where the field is steep.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap._mri.angles import wrap
from insar_unwrap._mri.volume import signal
from insar_unwrap._mri.volume.growing import FOLLOW_ECHO, SETTLED, grow
from insar_unwrap._mri.volume.labels import find_jumps, find_steps
from insar_unwrap._mri.volume.regions import unwrap_in_space
from insar_unwrap._mri.voxels import Grid
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# From this lever on, the first echo is so much steeper than the difference that it starts from its guide.
LONG_LEVER = 2.5
# In radians. A voxel that lies this near to its guide bears it out.
FITTING_MISS = 1.0
# The variance, in square radians, that the guide has even without noise.
_GUIDE_VARIANCE = 0.3
# A voxel whose guide is worth this many votes is settled without asking its neighbours.
_SETTLING_MARGIN = 2.0
# Where fat is out of phase in the difference, its edge has larger steps than the first there, in radians, and makes
# the smoothed offset steeper than the second, in radians a millimetre.
_FAT_EDGE_STEP, _FAT_EDGE_SLOPE = np.pi / 2, 0.1
# A field that takes the echo further from its guide than this many cycles leaves no signal to measure it by.
_FURTHEST_CYCLES = 2


def unwrap_first(
    first: Array, difference: Array, magnitude: Array, lever: np.float32, noise: float, grid: Grid, threads: Threads
) -> None:
    """In place. `magnitude` has a row for each echo."""
    quality = signal.quality(magnitude[0], grid)
    if lever < LONG_LEVER:
        unwrap_in_space(first, quality, grid, FOLLOW_ECHO, threads)
        return
    margin = np.empty(grid.count, np.float32)

    def follow_guide(block: slice) -> None:
        guide = lever * difference[block]
        miss = wrap(first[block] - guide)
        first[block] = guide + miss
        variance = (lever * np.float32(noise)) ** 2 * (magnitude[:2, block] ** -2).sum(axis=0)
        votes = np.abs(1 - np.abs(miss) / np.pi) / (variance + _GUIDE_VARIANCE)
        # A dark voxel's guide is doubtful, but the longer the lever, the less its neighbours can do better.
        votes *= quality[block] ** (LONG_LEVER / lever)
        margin[block] = np.where(votes > _SETTLING_MARGIN, SETTLED, votes)

    threads.in_blocks(follow_guide, grid.count)
    grow(first, quality, grid, margin, FOLLOW_ECHO)


def return_to_guide(
    first: Array,
    difference: Array,
    is_calm: Array,
    magnitude: Array,
    lever: np.float32,
    offset: Array,
    grid: Grid,
    threads: Threads,
) -> None:
    """Move back, in place, each region that lies whole cycles from a guide that it otherwise fits.

    Growth can gain a cycle on its way through a sheet of fat. But at the edge of fat that is out of phase in the
    difference, the guide's own cycle is in doubt: a region stays if moving it would add jumps along such an edge.
    The guide is believed only where the difference `is_calm`.
    """
    miss = first - lever * difference
    apart = CYCLE * np.rint(miss / CYCLE)
    is_clear = is_calm & (np.abs(miss - apart) < FITTING_MISS)
    del miss
    if not apart.any():
        return
    is_edge = find_steps(difference, grid, _FAT_EDGE_STEP, threads)[0]
    is_edge &= find_steps(offset, grid, _FAT_EDGE_SLOPE * grid.voxel_size, threads)[0]
    regions = grid.regions(threads, apart != 0)

    def count(chosen: Array) -> Array:
        return np.bincount(regions[chosen & (regions > 0)], minlength=regions.max() + 1)

    before, after = (count(is_edge & find_jumps(phase, grid, threads)[0]) for phase in (first, first - apart))
    is_moved = ((count(is_clear) > 0) & (after <= before))[regions]
    first[is_moved] -= apart[is_moved]
    del apart
    margin = np.where(is_moved & ~is_clear, np.float32(0), SETTLED)
    grow(first, signal.quality(magnitude[0], grid), grid, margin, FOLLOW_ECHO)

    def hold(block: slice) -> None:
        cycles = np.rint((first[block] - lever * difference[block]) / CYCLE)
        first[block] -= CYCLE * (cycles - cycles.clip(-_FURTHEST_CYCLES, _FURTHEST_CYCLES))

    threads.in_blocks(hold, grid.count)
