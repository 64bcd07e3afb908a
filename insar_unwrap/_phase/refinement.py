"""Stage 6: a second look at single pixels on rough ground, where the filter could not smooth their noise."""

from __future__ import annotations

import math

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap._phase import bands
from insar_unwrap._phase.rasters.flags import CUT, INCOHERENCE, ROUGH, USABLE, VALID, has
from insar_unwrap._phase.rasters.steps import beside, jumps
from insar_unwrap._threads import for_each
from insar_unwrap._types import Array

SWEEPS = 6
# A choice rests on the two pixels each side, and so, in practice, on nothing further away than this.
REACH = 2 * SWEEPS + bands.REACH
_STRIP = 512  # rows
MOST_CYCLES = 2
# Bends below this many radians are mere noise.
BEND_SCALE = 0.5
# The bend at the pixel itself counts for more than those at its neighbours, and a diagonal for less.
OWN_WEIGHT, DIAGONAL_WEIGHT = 1.5, 0.75
# Breaks lower the coherence, so a bend at a pixel with none counts for this much less.
INCOHERENT_DISCOUNT = 0.7
_LINES = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
_KNOWN = VALID | USABLE


def refine_in_strips(phase: Array, cycles: Array, flags: Array, threads: int) -> None:
    """`refine` a large raster as though it were tiled, in the same strips whatever the number of threads."""
    height, refined = len(phase), []

    def work(top: int) -> None:
        rows = slice(max(top - REACH, 0), min(top + _STRIP + REACH, height))
        if has(flags[rows], ROUGH | CUT).any():
            own_cycles, own_flags = cycles[rows].copy(), flags[rows].copy()
            refine(phase[rows], own_cycles, own_flags)
            own = slice(top - rows.start, top - rows.start + _STRIP)
            refined.append((slice(top, top + _STRIP), own_cycles[own], own_flags[own]))

    for_each(range(0, height, _STRIP), work, threads)
    for rows, own_cycles, own_flags in refined:
        cycles[rows], flags[rows] = own_cycles, own_flags


def refine(phase: Array, cycles: Array, flags: Array) -> None:
    """Spread cuts over their bands, then give rough pixels the cycle that bends least. What moves is flagged as cut."""
    bands.spread_over_bands(phase, cycles, flags)
    rough = flags & (ROUGH | VALID) == ROUGH | VALID
    if rough.any():
        # Only a pixel beside a jump can be on the wrong cycle.
        pending = rough & beside(jumps(phase, cycles, flags & _KNOWN == _KNOWN))
        _sweep(phase, cycles, flags, pending, np.asarray(pending.any(axis=1)), *np.empty((2, len(_LINES), 5)))


@kernel
def _sweep(
    phase: Array, cycles: Array, flags: Array, pending: Array, pending_rows: Array, lines: Array, weights: Array
) -> None:
    height, width = phase.shape
    for _ in range(SWEEPS):
        for i in range(height):
            if not pending_rows[i]:
                continue
            pending_rows[i] = False
            for j in range(width):
                if not pending[i, j] or flags[i, j] & (ROUGH | VALID) != ROUGH | VALID:
                    continue
                pending[i, j] = False
                lowest, highest = _read_lines(phase, cycles, flags, i, j, lines, weights)
                best, least = 0, _penalty(lines, weights, 0.0)
                for change in range(-MOST_CYCLES, MOST_CYCLES + 1):
                    if change and lowest - np.pi < math.tau * change < highest + np.pi:
                        penalty = _penalty(lines, weights, math.tau * change)
                        if penalty < least:
                            best, least = change, penalty
                if best:
                    cycles[i, j] += best
                    flags[i, j] |= CUT
                    for row in range(max(i - 2, 0), min(i + 3, height)):
                        for col in range(max(j - 2, 0), min(j + 3, width)):
                            pending[row, col] = pending_rows[row] = True


@subkernel
def _read_lines(
    phase: Array, cycles: Array, flags: Array, i: int, j: int, lines: Array, weights: Array
) -> tuple[float, float]:
    """Fill in four lines of five pixels through (i, j), counted from its value and NaN for no data.

    Returns the lowest and highest of its next neighbours.
    """
    height, width = phase.shape
    lowest = highest = 0.0
    for n in range(len(_LINES)):
        for at in range(5):
            row, col = i + (at - 2) * _LINES[n, 0], j + (at - 2) * _LINES[n, 1]
            lines[n, at] = np.nan
            if 0 <= row < height and 0 <= col < width and flags[row, col] & _KNOWN == _KNOWN:
                lines[n, at] = phase[row, col] - phase[i, j] + math.tau * (cycles[row, col] - cycles[i, j])
                weight = 1 - (flags[row, col] & INCOHERENCE) * (INCOHERENT_DISCOUNT / 2**16)
                weights[n, at] = weight * (OWN_WEIGHT if at == 2 else 1.0) * (1.0 if n < 2 else DIAGONAL_WEIGHT)
                if at % 2:
                    lowest, highest = min(lowest, lines[n, at]), max(highest, lines[n, at])
    return lowest, highest


@subkernel
def _penalty(lines: Array, weights: Array, centre: float) -> float:
    """For the bends in the `lines`, with `centre` in the middle of each.

    It grows only as their logarithm. A pixel beside a fault therefore follows one side, and pays about the same
    for the other whichever cycle it takes.
    """
    total = 0.0
    for n in range(len(lines)):
        lines[n, 2] = centre
        for at in range(1, 4):
            bend = (lines[n, at - 1] - 2 * lines[n, at] + lines[n, at + 1]) / BEND_SCALE
            if not np.isnan(bend):
                total += weights[n, at] * np.log(1 + bend * bend)
    return total
