"""Unwrapping in three dimensions by region growing, the surest voxel first.

Each settled voxel votes for the cycle of its six neighbours. It carries its own slope onwards, so a field that
steepens gradually is followed past π a voxel. A voxel is settled when no other has a larger margin of votes.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._mri.volume.core import settle_core
from insar_unwrap._mri.voxels import OUTSIDE, Grid, Voxels
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# The margin of a voxel whose cycle is final. A perfect vote from one neighbour has a margin of 1.
SETTLED = np.float32(np.inf)
# The share of an echo's slope that is carried onwards. More follows a steeper field, but overshoots at an edge, and
# a whole slope runs away in noise.
FOLLOW_ECHO = 0.75
# The queue has a bucket for each level of the margin's square root, which parts the doubtful voxels finely.
# Margins over 1 share the first bucket, since their order does not matter.
_LEVELS = 64
_NOT_QUEUED = -1


def grow_from_core(phase: Array, quality: Array, grid: Grid, follow: float, threads: Threads) -> None:
    """Add whole cycles to `phase`, in place, where nothing is known of them yet."""
    margin = np.where(settle_core(phase, quality, grid, threads), SETTLED, np.float32(0))
    grow(phase, quality, grid, margin, follow)


def grow(phase: Array, quality: Array, grid: Grid, margin: Array, follow: float = 0) -> None:
    """Add whole cycles to `phase`, in place.

    `quality` counts up to 1. `margin` is the evidence that each voxel is already on the right cycle, and is used
    up. `follow` is the share of a slope that is carried onwards. In a piece of the mask with no SETTLED voxel, the
    first one keeps its cycle.
    """
    if margin.min() == SETTLED:
        return
    # Phase changes more across a longer side, so a vote across it says less.
    closeness = np.tile(grid.voxel_size.min() / grid.voxel_size, 2).astype(np.float32)
    _grow(phase, quality, margin, _shore(margin, grid.voxels), grid.voxels, closeness, np.float32(follow))


@kernel
def _shore(margin: Array, voxels: Voxels) -> Array:
    """The settled voxels that have an unsettled neighbour."""
    place, number, strides = voxels
    is_shore = np.zeros(len(margin), np.bool_)
    for voxel in range(len(margin)):
        if margin[voxel] != SETTLED:
            for direction in range(6):
                other = number[place[voxel] + strides[direction]]
                if other != OUTSIDE and margin[other] == SETTLED:
                    is_shore[other] = True
    return is_shore


@kernel
def _grow(
    phase: Array, quality: Array, margin: Array, is_shore: Array, voxels: Voxels, closeness: Array, follow: np.float32
) -> None:
    place, number, strides = voxels
    count = len(phase)
    # Each bucket is a ring of voxels, closed by an entry of its own at `count + level`.
    later, earlier = np.empty(count + _LEVELS, np.int32), np.empty(count + _LEVELS, np.int32)
    for ring in range(count, count + _LEVELS):
        later[ring] = earlier[ring] = ring
    levels = np.full(count, _NOT_QUEUED, np.int8)
    top, shore, seed = -1, 0, 0
    while True:
        while shore < count and not is_shore[shore]:
            shore += 1
        while top >= 0 and later[count + top] == count + top:
            top -= 1
        if shore < count:
            voxel = shore
            shore += 1
        elif top >= 0:
            voxel = later[count + top]
            later[count + top], earlier[later[voxel]] = later[voxel], count + top
        else:
            while seed < count and margin[seed] == SETTLED:
                seed += 1
            if seed == count:
                return
            voxel = seed
        margin[voxel], own = SETTLED, min(quality[voxel], np.float32(1))
        for direction in range(6):
            other = number[place[voxel] + strides[direction]]
            if other == OUTSIDE or margin[other] == SETTLED:
                continue
            expected, behind = phase[voxel], number[place[voxel] - strides[direction]]
            if behind != OUTSIDE and margin[behind] == SETTLED:
                slope = phase[voxel] - phase[behind]
                # A slope near a whole cycle looks level, so it would be borne out for ever.
                if abs(slope) < follow * CYCLE:
                    expected += follow * min(own, quality[behind]) * slope
            apart = (expected - phase[other]) / CYCLE
            cycles = np.rint(apart)
            agreement = np.float32(1) - np.float32(2) * abs(apart - cycles)
            vote = own * min(quality[other], np.float32(1)) * closeness[direction] * agreement * agreement
            # `phase` holds the leading cycle of each waiting voxel, and `margin` its lead.
            if cycles == 0:
                margin[other] += vote
            else:
                if vote >= margin[other]:
                    phase[other] += CYCLE * cycles
                margin[other] = abs(margin[other] - vote)
            level = int(np.sqrt(min(margin[other], np.float32(1))) * np.float32(_LEVELS - 1))
            if level != levels[other]:
                if levels[other] != _NOT_QUEUED:
                    later[earlier[other]], earlier[later[other]] = later[other], earlier[other]
                ring = count + level
                later[other], earlier[other] = ring, earlier[ring]
                later[earlier[ring]] = other
                earlier[ring], levels[other], top = other, level, max(top, level)
