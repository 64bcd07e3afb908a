"""A second look at single pixels on rough ground, where the guide could not smooth their noise."""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap._phase.flags import CUT, ROUGH, USABLE, VALID, has
from insar_unwrap._phase.steps import beside, jumps
from insar_unwrap._types import Array

SWEEPS = 6
# A choice rests on the two pixels each side, and so, in practice, on nothing further away than this.
REACH = 2 * SWEEPS
MOST_CYCLES = 2
# Bends below this many radians are mere noise.
BEND_SCALE = 0.5
# The bend at the pixel itself counts for more than those at its neighbours, and a diagonal for less.
OWN_WEIGHT, DIAGONAL_WEIGHT = 1.5, 0.75
_LINES = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
_KNOWN = VALID | USABLE
_CYCLE = 2 * np.pi


def choose_again(phase: Array, cycles: Array, flags: Array) -> None:
    """Move rough pixels to the cycle that bends the surface least, and flag them as cut."""
    if has(flags, ROUGH).any():
        # Only a pixel beside a jump can be on the wrong cycle.
        _sweep(phase, cycles, flags, beside(jumps(phase, cycles, flags & _KNOWN == _KNOWN)))


@kernel
def _sweep(phase: Array, cycles: Array, flags: Array, pending: Array) -> None:
    height, width = phase.shape
    lines = np.empty((len(_LINES), 5))
    for _ in range(SWEEPS):
        for i in range(height):
            for j in range(width):
                if not pending[i, j] or flags[i, j] & (ROUGH | VALID) != ROUGH | VALID:
                    continue
                pending[i, j] = False
                for n in range(len(_LINES)):
                    for at in range(5):
                        row, col = i + (at - 2) * _LINES[n, 0], j + (at - 2) * _LINES[n, 1]
                        lines[n, at] = np.nan
                        if 0 <= row < height and 0 <= col < width and flags[row, col] & _KNOWN == _KNOWN:
                            lines[n, at] = phase[row, col] - phase[i, j] + _CYCLE * (cycles[row, col] - cycles[i, j])
                best, least = 0, _penalty(lines, 0.0)
                for change in range(-MOST_CYCLES, MOST_CYCLES + 1):
                    penalty = _penalty(lines, _CYCLE * change) if change else least
                    if penalty < least:
                        best, least = change, penalty
                if best:
                    cycles[i, j] += best
                    flags[i, j] |= CUT
                    for row in range(max(i - 2, 0), min(i + 3, height)):
                        for col in range(max(j - 2, 0), min(j + 3, width)):
                            pending[row, col] = True


@subkernel
def _penalty(lines: Array, centre: float) -> float:
    """For the bends in four `lines` of five pixels, with `centre` in the middle of each and NaN for no data.

    It grows only as their logarithm. A pixel beside a fault therefore follows one side, and pays about the same
    for the other whichever cycle it takes.
    """
    total = 0.0
    for diagonal in range(2):
        own = others = 1.0
        for n in range(2 * diagonal, 2 * diagonal + 2):
            own *= _growth(lines[n, 1] - 2 * centre + lines[n, 3])
            others *= _growth(lines[n, 0] - 2 * lines[n, 1] + centre) * _growth(centre - 2 * lines[n, 3] + lines[n, 4])
        total += (DIAGONAL_WEIGHT if diagonal else 1.0) * (OWN_WEIGHT * np.log(own) + np.log(others))
    return total


@subkernel
def _growth(bend: float) -> float:
    return 1.0 if np.isnan(bend) else 1 + (bend / BEND_SCALE) ** 2
