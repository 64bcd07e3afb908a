"""Whole-cycle steps between neighbouring pixels, and their residues.

`steps[0, i, j]` is the cycles of pixel (i, j + 1) less those of pixel (i, j); `steps[1]` is the same downward.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.rasters.arithmetic import CYCLE, ahead
from insar_unwrap._types import Array

# A difference this close to half a cycle, in cycles, is read as +π, so that rounding cannot tear a slope of ±π.
TIE = 2e-6
_LONGEST_STEP = np.pi * (1 + 4 * TIE)


def wrapped_steps(phase: Array) -> Array:
    """The steps that bring every difference within half a cycle."""
    steps = np.zeros((2, *phase.shape), np.int8)
    _wrapped_steps(phase, steps)
    return steps


@kernel
def _wrapped_steps(phase: Array, steps: Array) -> None:
    for axis in range(2):
        for i in range(len(phase) - axis):
            here, there, target = phase[i], phase[i + axis, 1 - axis :], steps[axis, i]
            for j in range(len(there)):
                target[j] = np.int32(np.rint(np.float32(TIE) - (there[j] - here[j]) / CYCLE))


def whole_loops(valid: Array) -> Array:
    """The upper left pixel of each loop of four valid pixels."""
    pairs = valid & ahead(valid, 0)
    loops: Array = pairs & ahead(pairs, 1)
    return loops


def residues(steps: Array, valid: Array) -> Array:
    """The charge of each whole loop, at its upper left pixel."""
    charge: Array = corner_charge(steps)[1:, 1:] * whole_loops(valid)
    return charge


def beside(marked_steps: Array) -> Array:
    """The pixels at either end of the marked steps."""
    across, down = marked_steps
    out: Array = across | down
    out[:, 1:] |= across[:, :-1]
    out[1:] |= down[:-1]
    return out


def step_ends(steps: Array, shape: tuple[int, ...]) -> Array:
    """(2, n): the flat indices of the two pixels of each step, from its own flat index."""
    is_down, pixel = np.divmod(steps, shape[0] * shape[1])
    return np.array((pixel, pixel + np.where(is_down, shape[1], 1)))


def corner_charge(steps: Array) -> Array:
    """What the steps round each corner fail to cancel; 0 on the ring outside the raster."""
    across, down = steps
    charge = np.zeros((across.shape[0] + 1, across.shape[1] + 1), steps.dtype)
    charge[1:-1, 1:-1] = across[:-1, :-1] + down[:-1, 1:] - across[1:, :-1] - down[:-1, :-1]
    return charge


def jumps(phase: Array, cycles: Array, valid: Array) -> Array:
    """(2, H, W): where the unwrapped phase of two valid neighbours differs by more than π."""
    out = np.zeros((2, *phase.shape), bool)
    _jumps(phase, cycles, valid, out)
    return out


@kernel
def _jumps(phase: Array, cycles: Array, valid: Array, out: Array) -> None:
    for axis in range(2):
        for i in range(len(phase) - axis):
            here, there = phase[i], phase[i + axis, 1 - axis :]
            cycles_there, valid_there = cycles[i + axis, 1 - axis :], valid[i + axis, 1 - axis :]
            for j in range(len(there)):
                rise = 2 * np.pi * (cycles_there[j] - cycles[i, j]) + there[j] - here[j]
                out[axis, i, j] = (abs(rise) > _LONGEST_STEP) & valid[i, j] & valid_there[j]


def bends(rise: Array, pairs: Array) -> Array:
    """At each pixel, from the (2, H, W) rises between these `pairs`. As a logarithm, so that all jumps count alike."""
    bend = np.zeros(rise.shape[1:], np.float32)
    bend[:, 1:] += np.log1p(np.diff(rise[0], axis=1) ** 2) * (pairs[0, :, 1:] & pairs[0, :, :-1])
    bend[1:] += np.log1p(np.diff(rise[1], axis=0) ** 2) * (pairs[1, 1:] & pairs[1, :-1])
    return bend
