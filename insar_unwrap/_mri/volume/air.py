"""The air round a scan that has no mask. Arrays here are (slice, j, i).

Growth through noise is slow and can use only one core. No cycle is carried through air, so it is left until the rest
is unwrapped, and is then grown a few slices at a time on all threads.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap._mri.volume.growing import SETTLED, grow
from insar_unwrap._mri.voxels import Grid
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# A block of 256 voxels, in which the mean cosine of the phase's bends is 0 ± 0.06 for noise. Tissue gives over 0.2
# down to a signal-to-noise ratio of about 1.5.
_BLOCK_SLICES, _BLOCK_SIDE, _LEAST_STRAIGHTNESS = 4, 8, 0.2
# Less air than this takes too little time to be worth setting apart.
_FEWEST_VOXELS = 2**17


def find_air(phase: Array, magnitude: Array | None, threads: Threads) -> Array | None:
    """The blocks that are noise, as are all the blocks round them; or None if they are few, or are all there is."""
    if phase.size < _FEWEST_VOXELS or phase.shape[2] < _BLOCK_SIDE:
        return None

    def has_signal(slab: slice) -> Array:
        bends = np.pad(np.cos(np.diff(phase[slab], 2)), ((0, 0), (0, 0), (1, 1)))
        weight = np.ones_like(bends) if magnitude is None else np.square(magnitude[slab], dtype=np.float64)
        return _block_sums(weight * bends) >= _LEAST_STRAIGHTNESS * _block_sums(weight)

    is_near = np.stack(threads.map(has_signal, _slabs(phase)))
    for axis in range(3):
        blocks = np.moveaxis(is_near, axis, 0)
        blocks[1:] |= blocks[:-1].copy()
        blocks[:-1] |= blocks[1:].copy()
    air = (~is_near).repeat(_BLOCK_SIDE, 2).repeat(_BLOCK_SIDE, 1).repeat(_BLOCK_SLICES, 0)
    air = air[tuple(map(slice, phase.shape))]
    return air if is_near.any() and np.count_nonzero(air) >= _FEWEST_VOXELS else None


def grow_air(wrapped: Array, cycles: Array, air: Array, voxel_size: Array, threads: Threads) -> None:
    """Fill in the air's `cycles`, and then bring the mean phase of the whole volume within ±π."""

    def grow_slab(slab: slice) -> float:
        phase = wrapped[slab] + CYCLE * cycles[slab].astype(np.float32)
        margin = np.where(air[slab], np.float32(0), SETTLED).ravel()
        grow(phase.reshape(-1), np.ones_like(margin), Grid(np.ones(phase.shape, bool).T, voxel_size), margin)
        cycles[slab] = np.rint((phase - wrapped[slab]) / CYCLE)
        return float(phase.sum(dtype=np.float64))

    cycles -= round(sum(threads.map(grow_slab, _slabs(wrapped))) / wrapped.size / (2 * np.pi))


def _slabs(volume: Array) -> list[slice]:
    return [slice(start, start + _BLOCK_SLICES) for start in range(0, len(volume), _BLOCK_SLICES)]


def _block_sums(slab: Array) -> Array:
    sums: Array = slab.sum(axis=0)
    for axis in range(2):
        sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], _BLOCK_SIDE), axis)
    return sums
