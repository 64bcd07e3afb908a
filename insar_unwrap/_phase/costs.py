"""Stage 2: the likeliest step between neighbouring pixels of the filtered phase, and what it costs to overrule it."""

from __future__ import annotations

from functools import lru_cache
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
_ZERO, _ONE = np.float32(0), np.float32(1)


class Steps(NamedTuple):
    """Each is (2, H, W), across and down."""

    cycles: Array  # to add to the differences of the filtered phase
    cost: Array
    slope: Array  # radians a pixel


def likeliest_steps(field: Array, filtered: Array, present: Array, variance: Array) -> Steps:
    """`filtered` is the angle of the `field`, which counts where `present`. `variance` is each pixel's, in rad²."""
    direction = scaled(field, present / (length(field) + TINY))
    shape = (2, *field.shape)
    out = Steps(np.zeros(shape, np.int8), np.full(shape, MAX_COST, np.uint8), np.empty(shape, np.float32))
    mean_turns, covers, is_whole = [], [], present.all()
    for axis in range(2):
        turn = turns(direction, *AXES[axis])
        pairs, cover, inverse_cover = _whole_cover(field.shape, axis) if is_whole else _cover(present, axis)
        mean_turns.append(scaled(blur(turn, FRINGE_RADIUS), inverse_cover))
        covers.append((pairs, cover, blur(turn, 1)))
        out.slope[axis] = angle(mean_turns[axis])
    further = [cycles_of_slope(mean_turns[axis], out.slope, filtered, axis) for axis in range(2)]
    for axis, (cycles, (pairs, cover, turn)) in enumerate(zip(further, covers, strict=True)):
        slope = out.slope[axis] if cycles is None else out.slope[axis] + CYCLE * cycles
        # On a sharp crest the mean direction of the two sides is ±π. A plain mean of the slopes is not misled.
        np.divide(blur(slope * pairs, 1), cover, out=out.slope[axis])
        _price(filtered, variance, axis, out.slope[axis], turn, cover, out.cycles[axis], out.cost[axis])
    return out


def _cover(present: Array, axis: int) -> tuple[Array, Array, Array]:
    """The pairs along the axis, their share of 3 x 3 pixels, and one over their share of the fringe's window."""
    pairs = (present & ahead(present, axis)).astype(np.float32)
    return pairs, blur(pairs, 1) + TINY, 1 / (blur(pairs, FRINGE_RADIUS) + TINY)


@lru_cache(4)
def _whole_cover(shape: tuple[int, int], axis: int) -> tuple[Array, Array, Array]:
    return _cover(np.ones(shape, bool), axis)


@kernel
def _price(
    filtered: Array, variance: Array, down: int, slope: Array, turn: Array, cover: Array, cycles: Array, cost: Array
) -> None:
    """A step costs more to cut the nearer it is to the slope, and the surer that is. None is free."""
    for i in range(len(filtered) - down):
        there, variance_there = filtered[i + down, 1 - down :], variance[i + down, 1 - down :]
        for j in range(len(there)):
            # A step is as uncertain as its pixels are, and as its neighbours scatter.
            agreement = np.sqrt(turn[i, j].real * turn[i, j].real + turn[i, j].imag * turn[i, j].imag) / cover[i, j]
            spread = max(_ONE - agreement, _ZERO) + variance[i, j] + variance_there[j]
            surprise = there[j] - filtered[i, j] - slope[i, j]
            whole = np.rint(surprise / CYCLE)
            margin = max(_ONE - abs(surprise - CYCLE * whole) / PI, _ZERO)
            price = margin * HALF_COST_VARIANCE / (spread + HALF_COST_VARIANCE)
            cycles[i, j], cost[i, j] = -np.int32(whole), np.int32(np.float32(1.5) + price * np.float32(MAX_COST - 1))
