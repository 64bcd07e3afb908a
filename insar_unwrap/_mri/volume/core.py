"""The bright, calm core of a volume, whose cycles do not depend on the order in which they are settled.

Sweeps through the list of voxels settle it several times faster than growth would.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._mri.volume.labels import CALM_STEP, find_steps
from insar_unwrap._mri.voxels import OUTSIDE, Grid, Voxels
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# Half the magnitude of typical tissue. A voxel whose steps only look calm, being whole cycles, is dephased below this.
_LEAST_QUALITY = 0.7
# A convex core takes three. What winds further than these reach is left to growth.
_SWEEPS = 4


def settle_core(phase: Array, quality: Array, grid: Grid, threads: Threads) -> Array:
    """Add whole cycles to the core, in place, and return its voxels. There are none if two paths disagree."""
    is_waiting = ~find_steps(phase, grid, CALM_STEP, threads, is_wrapped=True)[0] & (quality > _LEAST_QUALITY)
    is_settled = np.zeros(grid.count, bool)
    # The longest run of calm voxels is nearly always in the largest calm region.
    starts, stops = np.flatnonzero(np.diff(is_waiting, prepend=False, append=False)).reshape(-1, 2).T
    if len(starts):
        seed = starts[np.argmax(stops - starts)]
        is_waiting[seed], is_settled[seed] = False, True
        if not _sweep(phase, is_waiting, is_settled, grid.voxels):
            is_settled[:] = False
    return is_settled


@kernel
def _sweep(phase: Array, is_waiting: Array, is_settled: Array, voxels: Voxels) -> bool:
    """Whether every settled voxel agrees with all its settled neighbours."""
    place, number, strides = voxels
    count = len(phase)
    for sweep in range(_SWEEPS):
        for step in range(count):
            voxel = count - 1 - step if sweep % 2 else step
            if not is_waiting[voxel]:
                continue
            own, is_reached = phase[voxel], False
            for direction in range(6):
                other = number[place[voxel] + strides[direction]]
                if other != OUTSIDE and is_settled[other]:
                    if abs(phase[other] - own) > np.pi:
                        if is_reached:
                            return False
                        own += CYCLE * np.rint((phase[other] - own) / CYCLE)
                    is_reached = True
            if is_reached:
                phase[voxel], is_waiting[voxel], is_settled[voxel] = own, False, True
    return True
