"""Carrying the cycle from one island to the next, by following the slope across the gap."""

from __future__ import annotations

import numpy as np

from insar_unwrap._phase.bridging.shores import PAIRS_DOWN, PIXELS, Shores
from insar_unwrap._phase.rasters.regions import join
from insar_unwrap._types import Array

# With this many pairs a shore's slope is well known, and both shores of a gap have an equal say.
ENOUGH_PAIRS = 100
# The error of a prediction, in radians: from noise, and from the surface's own curvature at this many pixels.
NOISE, CURVATURE_DISTANCE = 0.5, 20


def bridge(shore: Shores, count: int) -> Array:
    """The cycles by which to raise each of `count` islands.

    The clearest votes join islands first. Joined islands then vote as one, so that no islet decides for a mainland.
    """
    pairs, rise, support = _votes(shore)
    lift, needed = np.zeros(count, np.int64), np.inf
    group = np.arange(count)
    while len(rise):
        rise = np.where(pairs[:, 0] < pairs[:, 1], rise, -rise)
        low, high = pairs.min(axis=1), pairs.max(axis=1)
        order = np.lexsort((rise, high, low))
        ballots = np.column_stack((low, high, rise))[order]
        starts = np.flatnonzero(np.diff(ballots, axis=0, prepend=-1).any(axis=1))
        pairs, rise, support = ballots[starts, :2], ballots[starts, 2], np.add.reduceat(support[order], starts)

        pair = np.cumsum(np.diff(pairs, axis=0, prepend=-1).any(axis=1))
        # A vote that many others contradict is weak, however strong by itself.
        clarity = support**2 / np.bincount(pair, support)[pair]
        needed = min(needed, clarity.max()) / 2
        chosen = np.argsort(-clarity, kind="stable")[: np.count_nonzero(clarity >= needed)]
        root, offset = join(count, pairs[chosen, 0], pairs[chosen, 1], rise[chosen])
        lift, group = lift + offset[group], root[group]
        rise, pairs = rise + offset[pairs[:, 0]] - offset[pairs[:, 1]], root[pairs]
        apart = pairs[:, 0] != pairs[:, 1]
        pairs, rise, support = pairs[apart], rise[apart], support[apart]
    return lift


def _votes(shore: Shores) -> tuple[Array, Array, Array]:
    """Pairs of islands, the cycles by which the second should be raised above the first, and each vote's weight."""
    near_side, far_side = _facing(shore)
    position, value = shore.position(), shore.value()
    way = position[far_side] - position[near_side]
    distance = np.hypot(*way.T)
    slope, say = shore.slope(), np.minimum(shore.sums[:, PAIRS_DOWN:], ENOUGH_PAIRS) + 1e-3
    # The mean of the slopes at both ends is exact on any quadratic surface.
    mean_slope = (say[near_side] * slope[near_side] + say[far_side] * slope[far_side]) / (
        say[near_side] + say[far_side]
    )
    cycles = (value[near_side] + (mean_slope * way).sum(axis=1) - value[far_side]) / (2 * np.pi)
    bend = ((slope[far_side] - slope[near_side]) * way).sum(axis=1)
    unknown_slope = (way**2 / (say[near_side] + say[far_side])).sum(axis=1)
    variance = NOISE**2 + (distance / CURVATURE_DISTANCE) ** 3 + (bend / 4) ** 2 + unknown_slope / ENOUGH_PAIRS
    rise = np.rint(cycles)
    support = (1.001 - 2 * np.abs(cycles - rise)) / variance
    return shore.island[np.column_stack((near_side, far_side))], rise.astype(np.int64), support


def _facing(shore: Shores) -> tuple[Array, Array]:
    """Rows of different islands that share a cell, or that have nothing but gap between them."""
    from scipy import ndimage  # slow to import, and a scene of one island does without

    by_size = np.argsort(-shore.sums[:, PIXELS], kind="stable")
    shape = tuple(shore.cell.max(axis=0) + 1)
    cells, first = np.unique(np.ravel_multi_index(tuple(shore.cell[by_size].T), shape), return_index=True)
    largest = np.full(shape, -1, np.int32)
    largest.flat[cells] = by_size[first]
    nearest = largest[tuple(ndimage.distance_transform_edt(largest < 0, return_distances=False, return_indices=True))]
    sides = (
        (np.arange(len(shore.island)), largest[tuple(shore.cell.T)]),
        (nearest[:-1], nearest[1:]),
        (nearest[:, :-1], nearest[:, 1:]),
    )
    found = []
    for one, other in sides:
        differ = shore.island[one] != shore.island[other]
        found.append(np.column_stack((one[differ], other[differ])))
    near_side, far_side = np.unique(np.concatenate(found), axis=0).T
    return near_side, far_side
