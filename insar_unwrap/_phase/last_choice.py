"""A second look at single pixels on rough ground, where the guide could not smooth their noise."""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.flags import CUT, ROUGH, USABLE, VALID
from insar_unwrap._types import Array

SWEEPS = 4
# A choice rests on the two pixels each side, and so, in practice, on nothing further away than this.
REACH = 2 * SWEEPS
_KNOWN = VALID | USABLE
# Only a pixel that differs from a neighbour by this many radians can be on the wrong cycle.
SUSPECT_STEP = 2.0
MOST_CYCLES = 2
_CYCLE = 2 * np.pi
# Down, across, and how many times the line counts: the diagonals count half as much.
_LINES = np.array([(0, 1, 2), (1, 0, 2), (1, 1, 1), (1, -1, 1)])


@kernel
def choose_again(phase: Array, cycles: Array, flags: Array) -> None:
    """Move rough pixels to the cycle that bends the surface least, and flag them as cut.

    The penalty for a bend grows only as its logarithm. A pixel beside a fault therefore follows one side, and
    pays about the same for the other whichever cycle it takes.
    """
    height, width = phase.shape
    line, penalty = np.empty(5), np.empty(2 * MOST_CYCLES + 1)
    pending = np.empty((height, width), np.bool_)
    for i in range(height):
        for j in range(width):
            pending[i, j] = True
    for _ in range(SWEEPS):
        for i in range(height):
            for j in range(width):
                if not (flags[i, j] & ROUGH and flags[i, j] & VALID and pending[i, j]):
                    continue
                pending[i, j] = False
                steepest = 0.0
                for row in range(max(i - 1, 0), min(i + 2, height)):
                    for col in range(max(j - 1, 0), min(j + 2, width)):
                        if flags[row, col] & _KNOWN == _KNOWN and (row == i or col == j):
                            rise = phase[row, col] - phase[i, j] + _CYCLE * (cycles[row, col] - cycles[i, j])
                            steepest = max(steepest, abs(rise))
                if steepest < SUSPECT_STEP:
                    continue
                for choice in range(len(penalty)):
                    penalty[choice] = 1.0
                for n in range(len(_LINES)):
                    for at in range(5):
                        row, col = i + (at - 2) * _LINES[n, 0], j + (at - 2) * _LINES[n, 1]
                        line[at] = np.nan
                        if 0 <= row < height and 0 <= col < width and flags[row, col] & _KNOWN == _KNOWN:
                            line[at] = phase[row, col] - phase[i, j] + _CYCLE * (cycles[row, col] - cycles[i, j])
                    for choice in range(len(penalty)):
                        line[2] = _CYCLE * (choice - MOST_CYCLES)
                        for at in range(3):
                            bend = line[at] - 2 * line[at + 1] + line[at + 2]
                            if not np.isnan(bend):
                                for _ in range(_LINES[n, 2]):
                                    penalty[choice] *= 1 + bend * bend
                best = MOST_CYCLES
                for choice in range(len(penalty)):
                    if penalty[choice] < penalty[best]:
                        best = choice
                if best != MOST_CYCLES:
                    cycles[i, j] += best - MOST_CYCLES
                    flags[i, j] |= CUT
                    for row in range(max(i - 2, 0), min(i + 3, height)):
                        for col in range(max(j - 2, 0), min(j + 3, width)):
                            pending[row, col] = True
