"""Unwrapping in space: growth, and then a vote between whole regions.

Growth enters a region through its one best voxel. If that step is wrong, as it can be where fat meets water, the
whole region follows it. So each calm region is then moved to the cycle that its entire border votes for.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._mri.volume.growing import SETTLED, grow, grow_from_core
from insar_unwrap._mri.volume.labels import CALM_STEP, components, find_jumps, find_steps
from insar_unwrap._mri.volume.votes import Votes, pooled, settle
from insar_unwrap._mri.voxels import OUTSIDE, Grid, Voxels
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# In voxels. A wider border is a steep field or noise, whose steps cannot be read.
_WIDEST_BORDER = 3
# Growth follows slopes, which the votes do not, so it is overruled only by this many to one.
_MAJORITY = 2
# For the same reason, a single voxel is moved only if this many more of its neighbours are for it than against.
_STRAY_MARGIN = 2


def unwrap_in_space(phase: Array, quality: Array, grid: Grid, follow: float, threads: Threads) -> None:
    """Add whole cycles to `phase`, in place. Each piece of the mask ends on a cycle of its own."""
    grow_from_core(phase, quality, grid, follow, threads)
    regions = components(~find_steps(phase, grid, CALM_STEP, threads)[0], grid, threads)
    if regions.max() < 2:
        return
    first, second, cycles, weight = np.array(_border_votes(phase, quality, regions, grid.voxels)).reshape(-1, 4).T
    if not cycles.any():
        return
    weight[cycles == 0] *= _MAJORITY
    votes = pooled(Votes(first.astype(np.int64), second.astype(np.int64), cycles.astype(np.int64), weight))
    added = settle(votes, np.zeros(int(regions.max()) + 1, np.int64))
    if added.any():
        phase += (CYCLE * added).astype(np.float32)[regions]
        grow(phase, quality, grid, np.where(regions > 0, SETTLED, np.float32(0)), follow)


def mend_strays(phase: Array, grid: Grid, threads: Threads) -> None:
    """Growth settles a voxel before it has heard all six neighbours. Move those that they now clearly outvote."""
    _mend_strays(phase, find_jumps(phase, grid, threads)[0], grid.voxels)


@kernel
def _mend_strays(phase: Array, is_beside_jump: Array, voxels: Voxels) -> None:
    place, number, strides = voxels
    for voxel in range(len(phase)):
        if not is_beside_jump[voxel]:
            continue
        up = down = stay = 0
        for direction in range(6):
            other = number[place[voxel] + strides[direction]]
            if other != OUTSIDE:
                cycles = np.rint((phase[other] - phase[voxel]) / CYCLE)
                up, down, stay = up + (cycles == 1), down + (cycles == -1), stay + (cycles == 0)
        if max(up, down) >= stay + _STRAY_MARGIN and up != down:
            phase[voxel] += CYCLE if up > down else -CYCLE


@kernel
def _border_votes(phase: Array, quality: Array, regions: Array, voxels: Voxels) -> Sequence[Sequence[float]]:
    """For each straight line from one region into another: both, the cycles that would undo its jumps, and a weight."""
    place, number, strides = voxels
    votes = [(0.0, 0.0, 0.0, 0.0)][:0]  # from which numba learns the type
    for start in range(len(phase)):
        if regions[start] == 0:
            continue
        for axis in range(3):
            voxel, cycles, weight = start, 0.0, 1.0
            for _ in range(_WIDEST_BORDER + 1):
                other = number[place[voxel] + strides[axis]]
                if other == OUTSIDE or regions[other] == regions[start]:
                    break
                apart = (phase[voxel] - phase[other]) / CYCLE
                cycles += np.rint(apart)
                weight = min(weight, quality[other] * (1 - 2 * abs(apart - np.rint(apart))))
                if regions[other]:
                    votes.append((float(regions[start]), float(regions[other]), cycles, weight))
                    break
                voxel = other
    return votes
