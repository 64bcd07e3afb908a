"""Smoothing that stays within the mask, so that the scalp does not leak across the skull into the brain."""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._mri.angles import wrap
from insar_unwrap._mri.voxels import OUTSIDE, Grid, Voxels
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# A voxel this far from the first estimate, in radians, counts half in the second.
_OUTLIER = np.float32(0.5)


def smooth(layers: Array, grid: Grid, millimetres: float, threads: Threads) -> None:
    """Smooth each row of `layers` in place. The weights fall by a factor e over `millimetres`."""
    carried = np.exp(-grid.voxel_size / millimetres).astype(np.float32)
    threads.map(lambda layer: _smooth(layer, grid.voxels, carried), layers)


def smooth_phase(phase: Array, weight: Array, grid: Grid, millimetres: float, threads: Threads) -> Array:
    """The smooth part of wrapped phase. A second pass mends what the first loses on slopes at the mask's edge."""
    smoothed, phasors = np.zeros_like(phase), np.empty((2, grid.count), np.float32)

    def take_first(block: slice) -> None:
        phasors[:, block] = weight[block] * np.cos(phase[block]), weight[block] * np.sin(phase[block])

    def add_angle(block: slice) -> None:
        smoothed[block] += np.arctan2(phasors[1, block], phasors[0, block])

    def take_rest(block: slice) -> None:
        rest = wrap(phase[block] - smoothed[block])
        robust = weight[block] / (1 + (rest / _OUTLIER) ** 2)
        phasors[:, block] = robust * np.cos(rest), robust * np.sin(rest)

    for take in (take_first, take_rest):
        threads.in_blocks(take, grid.count)
        smooth(phasors, grid, millimetres, threads)
        threads.in_blocks(add_angle, grid.count)
    return smoothed


@kernel
def _smooth(values: Array, voxels: Voxels, carried: Array) -> None:
    """A recursive filter runs both ways along each axis, and starts afresh after each gap in the mask."""
    place, number, strides = voxels
    count = len(values)
    for direction in range(6):
        stride, share = strides[direction], carried[direction % 3]
        for step in range(count):
            voxel = count - 1 - step if stride > 0 else step
            other = number[place[voxel] + stride]
            if other != OUTSIDE:
                values[voxel] += share * (values[other] - values[voxel])
