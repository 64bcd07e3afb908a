"""The paper's model: residues are points in the plane, and cuts are straight lines."""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._types import Array


def nearest_border(corners: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """For (n, 2) corners: the distance to the outermost line of pixel centres, and the corner just beyond it."""
    room = np.column_stack((corners, shape - corners))
    side, each = room.argmin(axis=1), np.arange(len(corners))
    beyond = corners.copy()
    beyond[each, side % 2] = np.array((0, 0, *shape))[side]
    return room[each, side] - 0.5, beyond


@kernel
def draw_lines(steps: Array, start: Array, end: Array, flow: Array) -> None:
    """Add to `steps` cuts that carry `flow` between corners, which may lie off the raster."""
    height, width = steps.shape[1:]
    for line in range(len(flow)):
        i, j = start[line, 0], start[line, 1]
        rows, cols = abs(end[line, 0] - i), abs(end[line, 1] - j)
        down, across = np.sign(end[line, 0] - i), np.sign(end[line, 1] - j)
        # Twice the area by which the path so far lies to one side of the line.
        drift = cols - rows
        for _ in range(rows + cols):
            if drift < 0:
                if 0 <= min(i, i + down) < height and 0 < j < width:
                    steps[0, min(i, i + down), j - 1] += flow[line] * down
                i, drift = i + down, drift + 2 * cols
            else:
                if 0 < i < height and 0 <= min(j, j + across) < width:
                    steps[1, i - 1, min(j, j + across)] -= flow[line] * across
                j, drift = j + across, drift - 2 * rows
