"""Whole-cycle steps between neighbouring pixels: their residues, and their sum into cycles.

`steps[0, i, j]` is the cycles of pixel (i, j + 1) less those of pixel (i, j); `steps[1]` is the same downward.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.flags import CUT, USABLE, VALID
from insar_unwrap._phase.rasters import CYCLE, ahead
from insar_unwrap._types import Array

# A difference this close to half a cycle, in cycles, is read as +π, so that rounding cannot tear a slope of ±π.
TIE = 2e-6
_LONGEST_STEP = np.pi * (1 + 4 * TIE)


@kernel
def wrapped_steps(phase: Array) -> Array:
    """The steps that bring every difference within half a cycle."""
    height, width = phase.shape
    steps = np.zeros((2, height, width), np.int8)
    for axis in range(2):
        for i in range(height - axis):
            here, there, target = phase[i], phase[i + axis, 1 - axis :], steps[axis, i]
            for j in range(len(there)):
                target[j] = np.int32(np.rint(np.float32(TIE) - (there[j] - here[j]) / CYCLE))
    return steps


def whole_loops(valid: Array) -> Array:
    """The upper left pixel of each loop of four valid pixels."""
    pairs = valid & ahead(valid, 0)
    loops: Array = pairs & ahead(pairs, 1)
    return loops


def residues(steps: Array, valid: Array) -> Array:
    """The charge of each whole loop, at its upper left pixel."""
    charge: Array = corner_charge(steps)[1:, 1:] * whole_loops(valid)
    return charge


def departures(cycles: Array, steps: Array, present: Array) -> Array:
    """(2, H, W): where the `cycles` of two present neighbours do not differ by their step."""
    out = np.zeros(steps.shape, bool)
    out[0, :, :-1] = (np.diff(cycles, axis=1) != steps[0, :, :-1]) & present[:, :-1] & present[:, 1:]
    out[1, :-1] = (np.diff(cycles, axis=0) != steps[1, :-1]) & present[:-1] & present[1:]
    return out


def beside(marked_steps: Array) -> Array:
    """The pixels at either end of the marked steps."""
    across, down = marked_steps
    out: Array = across | down
    out[:, 1:] |= across[:, :-1]
    out[1:] |= down[:-1]
    return out


def corner_charge(steps: Array) -> Array:
    """What the steps round each corner fail to cancel; 0 on the ring outside the raster."""
    across, down = steps
    charge = np.zeros((across.shape[0] + 1, across.shape[1] + 1), steps.dtype)
    charge[1:-1, 1:-1] = across[:-1, :-1] + down[:-1, 1:] - across[1:, :-1] - down[:-1, :-1]
    return charge


@kernel
def add_cuts(cuts: Array, steps: Array, flags: Array) -> None:
    """Flag the usable neighbours that `cuts` separate, and add `steps` to the cuts."""
    height, width = flags.shape
    for axis in range(2):
        for i in range(height - axis):
            for j in range(width - 1 + axis):
                if cuts[axis, i, j] and flags[i, j] & flags[i + axis, j + 1 - axis] & USABLE:
                    flags[i, j] |= CUT
                    flags[i + axis, j + 1 - axis] |= CUT
                cuts[axis, i, j] += steps[axis, i, j]


@kernel
def piece_totals(pieces: Array, cycles: Array, flags: Array, count: int, height: int, width: int) -> Array:
    """For each piece, its valid pixels in the first `height` rows and `width` columns, and the sum of their cycles."""
    totals = np.zeros((count + 1, 2), np.int64)
    for i in range(height):
        piece = pixels = total = 0
        for j in range(width + 1):
            if j == width or pieces[i, j] != piece:
                totals[piece, 0] += pixels
                totals[piece, 1] += total
                piece, pixels, total = pieces[i, min(j, width - 1)], 0, 0
            if j < width and flags[i, j] & VALID:
                pixels += 1
                total += cycles[i, j]
    return totals


@kernel
def jumps(phase: Array, cycles: Array, valid: Array) -> Array:
    """(2, H, W): where the unwrapped phase of two valid neighbours differs by more than π."""
    height, width = phase.shape
    out = np.zeros((2, height, width), np.bool_)
    for axis in range(2):
        for i in range(height - axis):
            here, there = phase[i], phase[i + axis, 1 - axis :]
            cycles_there, valid_there = cycles[i + axis, 1 - axis :], valid[i + axis, 1 - axis :]
            for j in range(len(there)):
                rise = 2 * np.pi * (cycles_there[j] - cycles[i, j]) + there[j] - here[j]
                out[axis, i, j] = (abs(rise) > _LONGEST_STEP) & valid[i, j] & valid_there[j]
    return out


@kernel
def unwrapped(phase: Array, cycles: Array, valid: Array, shift: int, height: int, width: int) -> Array:
    """The first `height` rows and `width` columns of the result, `shift` cycles lower."""
    out = np.empty((height, width), np.float32)
    for i in range(height):
        for j in range(width):
            out[i, j] = phase[i, j] + 2 * np.pi * (cycles[i, j] - shift) if valid[i, j] else np.nan
    return out


@kernel
def integrate(steps: Array, usable: Array) -> tuple[Array, Array, int]:
    """Cycles of each usable pixel, the piece (1, 2, ...) of connected pixels that it lies in, and their number.

    The steps must be free of residues. The first pixel of each piece is on cycle 0.
    """
    height, width = usable.shape
    cycles, pieces = np.zeros((height, width), np.int32), np.zeros((height, width), np.int32)
    # Whole runs of a row are filled at once, which keeps the walk in cache.
    runs = np.empty((height * ((width + 1) // 2) + 1, 3), np.int32)
    count = 0
    for row in range(height):
        for col in range(width):
            if pieces[row, col] or not usable[row, col]:
                continue
            count += 1
            runs[0, 0], runs[0, 1], runs[0, 2] = row, col, _fill_run(steps, usable, cycles, pieces, row, col, count)[1]
            waiting = 1
            while waiting:
                waiting -= 1
                i, first, last = runs[waiting, 0], runs[waiting, 1], runs[waiting, 2]
                for other in range(max(i - 1, 0), min(i + 2, height)):
                    for j in range(first, last + 1):
                        if usable[other, j] and not pieces[other, j]:
                            cycles[other, j] = cycles[i, j] + (other - i) * steps[1, min(i, other), j]
                            runs[waiting, 0] = other
                            runs[waiting, 1], runs[waiting, 2] = _fill_run(
                                steps, usable, cycles, pieces, other, j, count
                            )
                            waiting += 1
    return cycles, pieces, count


@kernel
def _fill_run(
    steps: Array, usable: Array, cycles: Array, pieces: Array, row: int, col: int, piece: int
) -> tuple[int, int]:
    first = last = col
    pieces[row, col] = piece
    while first > 0 and usable[row, first - 1]:
        first -= 1
        cycles[row, first], pieces[row, first] = cycles[row, first + 1] - steps[0, row, first], piece
    while last + 1 < usable.shape[1] and usable[row, last + 1]:
        last += 1
        cycles[row, last], pieces[row, last] = cycles[row, last - 1] + steps[0, row, last - 1], piece
    return first, last
