"""How far the phase of each voxel can be trusted, from the magnitude and from the phase's own noise."""

from __future__ import annotations

import numpy as np

from insar_unwrap._mri.angles import weighted_median, wrap
from insar_unwrap._mri.volume.smoothing import smooth
from insar_unwrap._mri.voxels import OUTSIDE, Grid
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# As shares of typical tissue. They keep zeros and stray bright voxels from overflowing a weight.
_DARKEST, _BRIGHTEST = 1e-3, 1e3
# Tissue sets the scale even where air outnumbers it, and voxels above this percentile do not set it alone.
_BRIGHT_PERCENTILE = 98
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745
# In radians. Even phase with no noise is rounded, and is not exactly linear in echo time.
_LEAST_NOISE = 0.005
# In radians a millimetre: about the steepest that one coil's phase gets.
_STEEP_OFFSET = 0.05


def normalise(magnitude: Array, grid: Grid) -> None:
    """Scale all echoes alike, in place, so that typical tissue is 1 in the first."""
    sample = magnitude[0, grid.sample]
    sample = sample[sample > 0].astype(np.float64)
    if sample.size:
        magnitude /= weighted_median(sample, np.minimum(sample, np.percentile(sample, _BRIGHT_PERCENTILE)))
    np.clip(magnitude, _DARKEST, _BRIGHTEST, out=magnitude)


def quality(magnitude: Array, grid: Grid) -> Array:
    """1 for typical tissue and anything brighter, and falling to 0 with the signal."""
    sample = magnitude[grid.sample]
    relative: Array = magnitude / np.float32(weighted_median(sample, np.minimum(sample, 1)))
    return np.sqrt(np.minimum(relative, 1, out=relative), out=relative)


def typical_decay(magnitude: Array, grid: Grid) -> Array:
    """The magnitude of each echo as a share of the first."""
    sample = magnitude[:, grid.sample]
    return np.array([weighted_median(echo / sample[0], np.minimum(sample[0], 1) ** 2) for echo in sample], np.float32)


def noise_level(phase: Array, magnitude: Array, grid: Grid) -> float:
    """The noise in the units of the magnitude, from the bends of the phase along its smoothest axis."""
    levels = []
    for axis in range(3):
        after, before = grid.neighbours(grid.sample, axis), grid.neighbours(grid.sample, axis + 3)
        whole = (after != OUTSIDE) & (before != OUTSIDE)
        if whole.any():
            here, after, before = grid.sample[whole], after[whole], before[whole]
            bend = np.abs(wrap(phase[after] + phase[before] - 2 * phase[here]))
            gain = np.sqrt(magnitude[after] ** -2 + magnitude[before] ** -2 + 4 * magnitude[here] ** -2)
            levels.append(weighted_median(bend / gain, np.minimum(gain**-2, 1)) / _MEDIAN_OF_ABSOLUTE_NORMAL)
    return max(min(levels, default=0), _LEAST_NOISE)


def flatness(phase: Array, grid: Grid, threads: Threads) -> Array:
    """1 where a smooth phase is level, and falling to 0 with its steepest step."""
    steepest = np.zeros_like(phase)

    def compare(block: slice) -> None:
        for direction, side in enumerate(np.tile(grid.voxel_size, 2).tolist()):
            other = grid.neighbours(block, direction)
            slope = (other != OUTSIDE) * np.abs(wrap(phase[other] - phase[block])) / side
            np.maximum(steepest[block], slope, out=steepest[block])

    threads.in_blocks(compare, grid.count)
    steepest += _STEEP_OFFSET
    return np.divide(_STEEP_OFFSET, steepest, out=steepest)


def coherence(phase: Array, grid: Grid, threads: Threads) -> Array:
    """Stands in for a missing magnitude: 1 where the phase runs straight through a voxel, and near 0 in noise."""
    sums = np.zeros((2, grid.count), np.float32)

    def add_bends(block: slice) -> None:
        for axis in range(3):
            after, before = grid.neighbours(block, axis), grid.neighbours(block, axis + 3)
            whole = (after != OUTSIDE) & (before != OUTSIDE)
            sums[0, block] += whole * np.cos(phase[after] + phase[before] - 2 * phase[block])
            sums[1, block] += whole

    threads.in_blocks(add_bends, grid.count)
    smooth(sums, grid, float(grid.voxel_size.min()), threads)
    straightness: Array = np.divide(sums[0], sums[1], out=np.ones_like(phase), where=sums[1] > 0)
    return np.maximum(straightness, _DARKEST, out=straightness)
