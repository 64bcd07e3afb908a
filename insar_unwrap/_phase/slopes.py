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
# A patch is believed if it removes this many residues for each step of its outline.
RESIDUES_REMOVED = 0.05
# One that adds none is also believed if the slope passes π as gently as this, in radians a pixel squared.
GENTLE_BEND = 0.4


def cycles_of_slope(mean_turn: Array, slope: Array, steps: Array, axis: int) -> Array | None:
    """The cycles to add to the `slope` along one axis, which is the angle of its `mean_turn`; None if there are none.

    `steps` are the (2, H, W) steps that the slopes give without them.
    """
    coarse = _unwrapped(cell_means(mean_turn, _SIDE))
    if coarse is None:
        return None
    known = mean_turn != 0
    cycles: Array = np.rint((at_pixels(coarse, _SIDE, slope.shape) - slope) / CYCLE).astype(np.int8) * known
    patches, count = connect(near(cycles != 0, 1))
    if count == 0:
        return None

    def by_patch(where: Array, values: Array | None = None) -> Array:
        places = np.flatnonzero(where)
        return np.bincount(patches.ravel()[places], None if values is None else values.ravel()[places], count + 1)

    followed = steps.copy()
    followed[axis] += cycles
    change = np.abs(residues(steps, known)) - np.abs(residues(followed, known))
    removed, outline, bend = by_patch(change != 0, change), np.zeros(count + 1), np.zeros(count + 1)
    slope = slope + CYCLE * cycles
    for way in range(2):
        edge = (cycles != ahead(cycles, way)) & known & ahead(known, way)
        outline += by_patch(edge)
        bend += by_patch(edge, np.abs(ahead(slope, way) - slope))
    believed = (removed > RESIDUES_REMOVED * outline) | ((removed >= 0) & (bend < GENTLE_BEND * outline))
    cycles *= believed[patches]
    return cycles


def _unwrapped(mean_turn: Array) -> Array | None:
    """Its angle, unwrapped so that each island's mean is within ±π; None if it has no wrap."""
    slope, consistency = angle(mean_turn), power(mean_turn)
    steps, known = wrapped_steps(slope), consistency > 0
    if not steps.any():
        return None
    cost = np.empty(steps.shape, np.uint8)
    for axis in range(2):
        steps[axis] *= known & ahead(known, axis)
        margin = 1 - np.abs(ahead(slope, axis) - slope + CYCLE * steps[axis]) / PI
        cost[axis] = (MAX_COST * margin * np.minimum(consistency, ahead(consistency, axis))).clip(1, MAX_COST)
    cuts, _ = cheapest_cuts(steps, cost, known, Options())
    cycles, islands, _ = sum_steps(cuts + steps, known)
    slope += CYCLE * cycles.astype(np.float32)
    mean = np.bincount(islands.ravel(), slope.ravel()) / np.maximum(np.bincount(islands.ravel()), 1)
    slope -= (CYCLE * np.rint(mean / CYCLE)).astype(np.float32)[islands]
    return slope
