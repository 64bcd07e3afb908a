"""Phase that the scanner adds to whole slices: π on every other one, or an offset for each."""

from __future__ import annotations

import cmath

import numpy as np

from insar_unwrap._mri.angles import is_pattern, mean_phasor
from insar_unwrap._mri.voxels import OUTSIDE, Grid
from insar_unwrap._types import Array

# How near to π the mean step between slices must be, in radians. The narrow bound is for one echo, which cannot tell
# a flip from a steep field, and for an axis that is not said to be the slices'.
_WIDE_TOLERANCE, _NARROW_TOLERANCE = np.pi / 2, np.pi / 4
# Enough pairs of voxels for the step between two slices to within a few hundredths of a radian.
_PAIRS_FOR_OFFSET = 4000


def find_flip_axis(phase: Array, magnitude: Array, times: Array | None, grid: Grid, named: int | None) -> int | None:
    """The axis along which the phase at zero echo time steps by π, as GE's often does between slices.

    dcm2niix may turn a scan and still name its old slice axis, so all are tried unless the user has `named` one.
    """
    expected = 2 if named is None else named
    for axis in (2, 1, 0) if named is None else (named,):
        above = grid.neighbours(grid.sample, axis)
        here, above = grid.sample[above != OUTSIDE], above[above != OUTSIDE]
        weight, steps = np.minimum(magnitude[here] * magnitude[above], 1), phase[:2, above] - phase[:2, here]
        first = mean_phasor(steps[0], weight)
        step, tolerance = cmath.phase(first), _NARROW_TOLERANCE
        if times is not None and len(times) > 1:
            step -= times[0] / (times[1] - times[0]) * cmath.phase(mean_phasor(steps[1] - steps[0], weight))
            tolerance = _WIDE_TOLERANCE if axis == expected else _NARROW_TOLERANCE
        if is_pattern(first, weight) and np.cos(step - np.pi) > np.cos(tolerance):
            return axis
    return None


def remove_flips(phase: Array, grid: Grid, axis: int) -> Array:
    """From each echo, in place. Returns the voxels that were flipped: not the first slice, but every second one."""
    is_flipped: Array = grid.positions(slice(None), axis) % 2 == 1
    for echo in phase:
        echo[is_flipped] -= np.copysign(np.float32(np.pi), echo[is_flipped])
    return is_flipped


def slice_offsets(phase: Array, valid: Array, magnitude: Array | None) -> Array:
    """The phase that each whole slice, of (slice, j, i), has more than the first, wherever that is clear.

    Slices that were acquired apart can each have an offset of their own, which growth would read as a steep field.
    """
    stride, steps = max(round((phase[0].size / _PAIRS_FOR_OFFSET) ** 0.5), 1), np.zeros(len(phase), np.float32)
    for index in range(1, len(phase)):
        pair = np.s_[index - 1 : index + 1, ::stride, ::stride]
        both = valid[pair].all(axis=0)
        below, above = phase[pair][:, both]
        weight = np.ones(len(below)) if magnitude is None else magnitude[pair][:, both].prod(axis=0, dtype=np.float64)
        phasor = mean_phasor(above - below, weight)
        steps[index] = cmath.phase(phasor) if is_pattern(phasor, weight) else 0
    return np.cumsum(steps)
