"""The slope of the filtered phase, followed past π a pixel where the ground really is that steep.

A slope is only known modulo 2π, so it is itself a wrapped field, and the forest unwraps it. Each patch that this
moves past π must then prove itself, since the two sides of a sharp crest also differ by nearly 2π.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.cheapest_paths import cheapest_cuts
from insar_unwrap._phase.branch_cuts.residue_graph import MAX_COST
from insar_unwrap._phase.integration import sum_steps
from insar_unwrap._phase.rasters.arithmetic import CYCLE, PI, ahead, angle, near, power
from insar_unwrap._phase.rasters.cells import at_pixels, cell_means
from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._phase.rasters.steps import residues, wrapped_steps
from insar_unwrap._types import Array

# In pixels. The slope is already smooth over more than this, so it is unwrapped on cells of this side.
_SIDE = 2
# A patch is believed if it removes residues. One that leaves as many is believed if the slope passes π as gently as
# this, in radians a pixel squared.
GENTLE_BEND = 0.4


def cycles_of_slope(mean_turn: Array, slopes: Array, filtered: Array, axis: int) -> Array | None:
    """The cycles to add to the slope along one axis, which is the angle of its `mean_turn`; None if there are none.

    `slopes` are those of the `filtered` phase along both axes.
    """
    slope = slopes[axis]
    if np.abs(slope).max() < PI / 2:  # then no two slopes differ by more than π
        return None
    coarse = _unwrapped(cell_means(mean_turn, _SIDE))
    if coarse is None:
        return None
    known = power(mean_turn) > 0
    cycles: Array = np.rint((at_pixels(coarse, _SIDE, slope.shape) - slope) / CYCLE).astype(np.int8) * known
    if not cycles.any():
        return None
    patches, count = connect(near(cycles != 0, 1))
    patch, width = patches.ravel(), slope.shape[1]

    rises = np.array([ahead(filtered, way) - filtered for way in range(2)])
    steps = np.rint((slopes - rises) / CYCLE).astype(np.int8)
    followed = steps.copy()
    followed[axis] += cycles
    change = (np.abs(residues(steps, known)) - np.abs(residues(followed, known))).ravel()
    loops = np.flatnonzero(change != 0)
    removed = np.bincount(patch[loops], change[loops], count + 1)
    outline, bend = np.zeros(count + 1), np.zeros(count + 1)
    for way, stride in enumerate((1, width)):
        here = np.flatnonzero((cycles != ahead(cycles, way)) & known & ahead(known, way))
        ends = [slope.ravel()[end] + CYCLE * cycles.ravel()[end] for end in (here, here + stride)]
        outline += np.bincount(patch[here], minlength=count + 1)
        bend += np.bincount(patch[here], np.abs(ends[1] - ends[0]), count + 1)
    believed = (removed > 0) | ((removed == 0) & (bend < GENTLE_BEND * outline))
    moved = np.flatnonzero(cycles != 0)
    cycles.ravel()[moved] *= believed[patch[moved]]
    return cycles


def _unwrapped(mean_turn: Array) -> Array | None:
    """Its angle, unwrapped so that each island's mean is within ±π; None if it has no wrap."""
    slope, consistency = angle(mean_turn), power(mean_turn)
    steps, known = wrapped_steps(slope), consistency > 0
    for axis in range(2):
        steps[axis] *= known & ahead(known, axis)
    if not steps.any():
        return None
    cost = np.empty(steps.shape, np.uint8)
    for axis in range(2):
        margin = 1 - np.abs(ahead(slope, axis) - slope + CYCLE * steps[axis]) / PI
        cost[axis] = (MAX_COST * margin * np.minimum(consistency, ahead(consistency, axis))).clip(1, MAX_COST)
    cuts = cheapest_cuts(steps, cost, known, Options(method="matching"))
    cycles, islands, _ = sum_steps(cuts + steps, known)
    slope += CYCLE * cycles.astype(np.float32)
    if cycles.any():
        islands = islands.astype(np.intp).ravel()
        mean = np.bincount(islands, slope.ravel()) / np.maximum(np.bincount(islands), 1)
        slope -= (CYCLE * np.rint(mean / CYCLE)).astype(np.float32)[islands].reshape(slope.shape)
    return slope
