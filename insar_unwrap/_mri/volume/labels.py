"""Connected components of a volume: where the cycle can be trusted."""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._mri.voxels import OUTSIDE, Grid, Voxels
from insar_unwrap._phase.components import MOST_LABELS
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# In radians. A voxel is calm if no step to a neighbour is larger.
CALM_STEP = 1.0
# Below this signal-to-noise ratio a voxel's phase is off by a radian too often to carry a cycle.
_LEAST_SIGNAL_TO_NOISE = 2.5
# Down to this ratio, a voxel with no step of this many radians is no accident: noise leaves one in fifteen so.
_LEAST_BORNE_OUT, _BORNE_OUT_STEP = 1.0, 2.0
# As a share of typical tissue. A darker voxel is mostly bone or air, or is dephased.
_LEAST_MAGNITUDE = 0.2
# Smaller components are specks, unless there is nothing larger.
_SMALLEST_COMPONENT = 27


def has_signal(magnitude: Array, noise: float) -> Array:
    return magnitude > max(_LEAST_SIGNAL_TO_NOISE * noise, _LEAST_MAGNITUDE)


def is_trusted_alone(phase: Array, magnitude: Array, noise: float, grid: Grid, threads: Threads) -> Array:
    """For one unwrapped echo. A weak voxel is trusted too if all its neighbours bear out its phase."""
    is_trusted = has_signal(magnitude, noise) & ~find_jumps(phase, grid, threads)[0]
    if _LEAST_SIGNAL_TO_NOISE * noise > _LEAST_MAGNITUDE:
        is_weak = has_signal(magnitude, noise * _LEAST_BORNE_OUT / _LEAST_SIGNAL_TO_NOISE)
        is_trusted |= is_weak & ~find_steps(phase, grid, _BORNE_OUT_STEP, threads)[0]
    return is_trusted


def components(is_trusted: Array, grid: Grid, threads: Threads) -> Array:
    """1, 2, ... from the largest, and 0 for the other voxels."""
    regions = grid.regions(threads, is_trusted)
    bins = int(regions.max()) + 1
    sizes = np.sum(
        threads.map(lambda share: np.bincount(regions[share], None, bins), threads.shares(grid.count)), axis=0
    )
    sizes[0] = 0
    order = np.argsort(-sizes, kind="stable")[:MOST_LABELS]
    order = order[sizes[order] >= np.clip(sizes.max(), 1, _SMALLEST_COMPONENT)]
    names = np.zeros(len(sizes), np.uint16)
    names[order] = np.arange(1, len(order) + 1)
    labels = np.empty(grid.count, np.uint16)
    threads.map(lambda part: names.take(regions[part], out=labels[part]), [part for _, part in grid.slabs()])
    return labels


def find_jumps(phase: Array, grid: Grid, threads: Threads) -> tuple[Array, int]:
    return find_steps(phase, grid, np.pi, threads)


def find_steps(
    phase: Array, grid: Grid, radians: float | Array, threads: Threads, is_wrapped: bool = False
) -> tuple[Array, int]:
    """The voxels on either side of a step of over `radians`, and the number of such steps.

    There may be a limit for each axis.
    """
    limits = np.full(3, radians, np.float32)
    is_beside, parts = np.zeros(grid.count, bool), [part for _, part in grid.slabs()]
    counts = threads.map(
        lambda part: _mark_steps(phase, grid.voxels, limits, is_wrapped, is_beside, part.start, part.stop), parts
    )
    return is_beside, sum(counts)


@kernel
def _mark_steps(
    phase: Array, voxels: Voxels, limits: Array, is_wrapped: bool, is_beside: Array, start: int, stop: int
) -> int:
    """Two threads may mark one voxel, which does no harm."""
    place, number, strides = voxels
    count = 0
    for voxel in range(start, stop):
        for axis in range(3):
            other = number[place[voxel] + strides[axis]]
            if other == OUTSIDE:
                continue
            step = abs(phase[other] - phase[voxel])
            if step > limits[axis] and not (is_wrapped and abs(step - CYCLE) <= limits[axis]):
                is_beside[voxel] = is_beside[other] = True
                count += 1
    return count
