"""Stage 2: the likeliest step between neighbouring pixels of the filtered phase, and what it costs to overrule it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.branch_cuts.residue_graph import MAX_COST
from insar_unwrap._phase.filtering.fringes import FRINGE_RADIUS
from insar_unwrap._phase.rasters.arithmetic import AXES, CYCLE, PI, TINY, ahead, angle, blur, length, scaled, turns
from insar_unwrap._phase.slopes import cycles_of_slope
from insar_unwrap._types import Array

# A step of this variance, in rad², costs half as much to cut as a noiseless one.
HALF_COST_VARIANCE = np.float32(0.05)
_ONE = np.float32(1)


class Steps(NamedTuple):
    """Each is (2, H, W), across and down."""

    cycles: Array  # to add to the differences of the filtered phase
    cost: Array
    slope: Array  # radians a pixel


def likeliest_steps(field: Array, filtered: Array, present: Array, variance: Array) -> Steps:
    """`filtered` is the angle of the `field`, which counts where `present`. `variance` is each pixel's, in rad²."""
    direction = scaled(field, present / (length(field) + TINY))
    shape = (2, *field.shape)
    out = Steps(np.empty(shape, np.int8), np.empty(shape, np.uint8), np.empty(shape, np.float32))
    rises, spreads, mean_turns, covers = [], [], [], []
    for axis in range(2):
        turn, pairs = turns(direction, *AXES[axis]), (present & ahead(present, axis)).astype(np.float32)
        cover = blur(pairs, 1) + TINY
        # A step is as uncertain as its pixels are, and as its neighbours scatter.
        spreads.append(np.maximum(1 - length(blur(turn, 1)) / cover, 0) + variance + ahead(variance, axis))
        mean_turns.append(scaled(blur(turn, FRINGE_RADIUS), 1 / (blur(pairs, FRINGE_RADIUS) + TINY)))
        rises.append(ahead(filtered, axis) - filtered)
        covers.append((pairs, cover))
        out.slope[axis] = angle(mean_turns[axis])
        out.cycles[axis] = np.rint((out.slope[axis] - rises[axis]) / CYCLE)
    further = [cycles_of_slope(mean_turns[axis], out.slope[axis], out.cycles, axis) for axis in range(2)]
    for axis, (cycles, (pairs, cover)) in enumerate(zip(further, covers, strict=True)):
        slope = out.slope[axis] if cycles is None else out.slope[axis] + CYCLE * cycles
        # On a sharp crest the mean direction of the two sides is ±π. A plain mean of the slopes is not misled.
        out.slope[axis] = blur(slope * pairs, 1) / cover
        _price(rises[axis], out.slope[axis], spreads[axis], out.cycles[axis], out.cost[axis])
    return out


@kernel
def _price(rise: Array, slope: Array, spread: Array, cycles: Array, cost: Array) -> None:
    """A step costs more to cut the nearer it is to the slope, and the surer that is. None is free."""
    for i in range(rise.shape[0]):
        for j in range(rise.shape[1]):
            surprise = rise[i, j] - slope[i, j]
            whole = np.rint(surprise / CYCLE)
            margin = max(_ONE - abs(surprise - CYCLE * whole) / PI, np.float32(0))
            price = margin * HALF_COST_VARIANCE / (spread[i, j] + HALF_COST_VARIANCE)
            cycles[i, j], cost[i, j] = -np.int32(whole), np.int32(np.float32(1.5) + price * np.float32(MAX_COST - 1))
