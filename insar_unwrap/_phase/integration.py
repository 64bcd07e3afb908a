"""Stage 4: summing the steps, with the cuts added, into the cycle of each pixel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap._phase.rasters.flags import CUT, USABLE, has
from insar_unwrap._types import Array


class Integrated(NamedTuple):
    cycles: Array
    islands: Array  # 1, 2, ... for each connected area of usable pixels, whose first pixel is on cycle 0
    island_count: int
    flags: Array  # with CUT
    is_cut: Array  # (2, H, W)


def integrate(steps: Array, cuts: Array, flags: Array) -> Integrated:
    """`cuts` and `flags` are overwritten."""
    is_cut = np.zeros(cuts.shape, bool)
    _add_cuts(cuts, steps, flags, is_cut)
    return Integrated(*sum_steps(cuts, has(flags, USABLE)), flags, is_cut)


@kernel
def _add_cuts(cuts: Array, steps: Array, flags: Array, is_cut: Array) -> None:
    """Flag the usable neighbours that `cuts` separate, and add `steps` to the cuts."""
    height, width = flags.shape
    for axis in range(2):
        for i in range(height - axis):
            for j in range(width - 1 + axis):
                if cuts[axis, i, j] and flags[i, j] & flags[i + axis, j + 1 - axis] & USABLE:
                    is_cut[axis, i, j] = True
                    flags[i, j] |= CUT
                    flags[i + axis, j + 1 - axis] |= CUT
                cuts[axis, i, j] += steps[axis, i, j]


def sum_steps(steps: Array, usable: Array) -> tuple[Array, Array, int]:
    """Cycles of each usable pixel, the island (1, 2, ...) of connected pixels that it lies in, and their number.

    The steps must be free of residues. The first pixel of each island is on cycle 0.
    """
    height, width = usable.shape
    cycles, islands = np.zeros((height, width), np.int32), np.zeros((height, width), np.int32)
    # Whole runs of a row are filled at once, which keeps the walk in cache.
    runs = np.empty((height * ((width + 1) // 2) + 1, 3), np.int32)
    return cycles, islands, _flood(steps, usable, cycles, islands, runs)


@kernel
def _flood(steps: Array, usable: Array, cycles: Array, islands: Array, runs: Array) -> int:
    height, width = usable.shape
    count = 0
    for row in range(height):
        for col in range(width):
            if islands[row, col] or not usable[row, col]:
                continue
            count += 1
            runs[0, 0], runs[0, 1], runs[0, 2] = row, col, _fill_run(steps, usable, cycles, islands, row, col, count)[1]
            waiting = 1
            while waiting:
                waiting -= 1
                i, first, last = runs[waiting, 0], runs[waiting, 1], runs[waiting, 2]
                for other in range(max(i - 1, 0), min(i + 2, height)):
                    for j in range(first, last + 1):
                        if usable[other, j] and not islands[other, j]:
                            cycles[other, j] = cycles[i, j] + (other - i) * steps[1, min(i, other), j]
                            runs[waiting, 0] = other
                            runs[waiting, 1], runs[waiting, 2] = _fill_run(
                                steps, usable, cycles, islands, other, j, count
                            )
                            waiting += 1
    return count


@subkernel
def _fill_run(
    steps: Array, usable: Array, cycles: Array, islands: Array, row: int, col: int, island: int
) -> tuple[int, int]:
    first = last = col
    islands[row, col] = island
    while first > 0 and usable[row, first - 1]:
        first -= 1
        cycles[row, first], islands[row, first] = cycles[row, first + 1] - steps[0, row, first], island
    while last + 1 < usable.shape[1] and usable[row, last + 1]:
        last += 1
        cycles[row, last], islands[row, last] = cycles[row, last - 1] + steps[0, row, last - 1], island
    return first, last


def add_cycles(phase: Array, cycles: Array, valid: Array, shift: int, height: int, width: int) -> Array:
    """The first `height` rows and `width` columns of the result, `shift` cycles lower."""
    out = np.empty((height, width), np.float32)
    _add_cycles(phase, cycles, valid, shift, height, width, out)
    return out


@kernel
def _add_cycles(phase: Array, cycles: Array, valid: Array, shift: int, height: int, width: int, out: Array) -> None:
    for i in range(height):
        for j in range(width):
            out[i, j] = phase[i, j] + 2 * np.pi * (cycles[i, j] - shift) if valid[i, j] else np.nan
