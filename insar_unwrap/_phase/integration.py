"""Stage 4: summing the steps, with the cuts added, into the cycle of each pixel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.rasters.flags import CUT, USABLE, has
from insar_unwrap._phase.rasters.regions import join, numbered
from insar_unwrap._phase.rasters.runs import find_runs, painted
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
    runs, (upper, lower, col) = find_runs(usable)
    cycles, row = np.zeros(usable.shape, np.int32), runs.row[upper]
    _sum_along(*runs, steps[0], cycles)
    root, offset = join(len(runs.row), upper, lower, cycles[row, col] + steps[1, row, col] - cycles[row + 1, col])
    _raise_runs(*runs, offset, cycles)
    numbers = numbered(root)
    return cycles, painted(runs, numbers, usable.shape), int(numbers.max(initial=0))


@kernel
def _sum_along(row: Array, start: Array, stop: Array, across: Array, cycles: Array) -> None:
    for run in range(len(row)):
        steps, sums, total = across[row[run], start[run] :], cycles[row[run], start[run] : stop[run]], 0
        for j in range(len(sums)):
            sums[j] = total
            total += int(steps[j])


@kernel
def _raise_runs(row: Array, start: Array, stop: Array, offsets: Array, cycles: Array) -> None:
    for run in range(len(row)):
        pixels = cycles[row[run], start[run] : stop[run]]
        for j in range(len(pixels)):
            pixels[j] += offsets[run]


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
