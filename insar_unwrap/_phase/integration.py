"""Stage 4: summing the steps, with the cuts added, into the cycle of each pixel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.branch_cuts.solving import Cuts
from insar_unwrap._phase.rasters.flags import CUT, USABLE, has
from insar_unwrap._phase.rasters.regions import join, numbered
from insar_unwrap._phase.rasters.runs import find_runs, painted
from insar_unwrap._phase.rasters.steps import step_ends
from insar_unwrap._phase.zones import Zones, find_zones
from insar_unwrap._threads import both
from insar_unwrap._types import Array


class Integrated(NamedTuple):
    cycles: Array
    islands: Array  # 1, 2, ... for each connected area of usable pixels, whose first pixel is on cycle 0
    island_count: int
    flags: Array  # with CUT
    is_cut: Array  # (2, H, W)
    zones: Zones


def integrate(steps: Array, cuts: Cuts, flags: Array, threads: int = 1) -> Integrated:
    """The chosen `cuts` and the `flags` are overwritten."""
    is_cut = cuts.chosen != 0
    cut = np.flatnonzero(is_cut)
    ends = step_ends(cut, flags.shape)
    is_cut.ravel()[cut] = is_usable = has(flags.ravel()[ends], USABLE).all(axis=0)
    flags.ravel()[ends[:, is_usable]] |= CUT
    summed, zones = both(
        lambda: sum_steps(np.add(cuts.chosen, steps, out=cuts.chosen), has(flags, USABLE)),
        lambda: find_zones(flags, is_cut, cuts.rivals),
        threads,
    )
    return Integrated(*summed, flags, is_cut, zones)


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
