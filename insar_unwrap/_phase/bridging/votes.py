"""Carrying the cycle from one island to the next, and the doubt that this leaves."""

from __future__ import annotations

import math

import numpy as np
import scipy

from insar_unwrap._phase.bridging.prediction import Terrain, predict
from insar_unwrap._phase.bridging.shores import CELL, PIXELS, Shores
from insar_unwrap._phase.rasters.regions import join
from insar_unwrap._phase.zones import Links
from insar_unwrap._types import Array

# A rival across a gap is allowed so many times the squared miss, since the gap may hide a break.
HIDDEN_BREAKS = 6
_STRIP = 256  # rows of cells at a time, which spares the memory of a large scene


def bridge(shore: Shores, terrain: Terrain, count: int) -> Array:
    """The cycles by which to raise each of `count` islands.

    The clearest votes join islands first. Joined islands then vote as one, so that no islet decides for a mainland.
    """
    pairs, rise, support = _votes(shore, terrain)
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


def links_across_gaps(shore: Shores, terrain: Terrain) -> Links:
    """Between the facing zones of different islands. `shore` is pooled by zone, and has been bridged."""
    near, far = _facing(shore, shore.zone)
    near, far = (side[shore.island[near] != shore.island[far]] for side in (near, far))
    miss, variance, distance = predict(shore, terrain, near, far)
    count, ends = int(shore.zone.max()) + 1, np.sort((shore.zone[near], shore.zone[far]), axis=0).astype(np.int64)
    pairs, pair = np.unique(ends[0] * count + ends[1], return_inverse=True)
    # Votes that lie closer together than they are long share their error, and so count as one.
    weight = np.minimum(CELL / (2 * np.maximum(distance, 1)), 1) / variance
    precision = np.bincount(pair, weight)
    surest = np.zeros(len(pairs))
    np.maximum.at(surest, pair, 1 / variance)
    square = np.bincount(pair, miss**2 / variance**2) / np.bincount(pair, 1 / variance**2)
    error = 1 / np.maximum(precision, surest)
    doubt = HIDDEN_BREAKS * (error + square) / (error + np.maximum(math.tau - np.sqrt(square), 0) ** 2)
    return Links(*np.divmod(pairs, count), doubt.astype(np.float32))


def _votes(shore: Shores, terrain: Terrain) -> tuple[Array, Array, Array]:
    """Pairs of islands, the cycles by which the second should be raised above the first, and each vote's weight."""
    near, far = _facing(shore, shore.island)
    miss, variance, _ = predict(shore, terrain, near, far)
    rise = np.rint(miss / math.tau)
    support = (1.001 - 2 * np.abs(miss / math.tau - rise)) / variance
    return shore.island[np.column_stack((near, far))], rise.astype(np.int64), support


def _facing(shore: Shores, region: Array) -> tuple[Array, Array]:
    """Rows of different regions that share a cell, or that have no other row between them."""
    cell, pixels = shore.cell, shore.sums[:, PIXELS]
    by_size = np.lexsort((*shore.position().T, -pixels))  # the same order however the regions are numbered
    shape = tuple(cell.max(axis=0) + 1)
    cells, first = np.unique(np.ravel_multi_index(tuple(cell[by_size].T), shape), return_index=True)
    largest = np.full(shape, -1, np.int32)
    largest.flat[cells] = by_size[first]
    places = scipy.ndimage.distance_transform_edt(largest < 0, return_distances=False, return_indices=True)
    sides = [(np.arange(len(region)), largest[tuple(cell.T)])]
    for top in range(0, len(largest), _STRIP):
        nearest = largest[tuple(places[:, top : top + _STRIP + 1])]
        owner = region[nearest]
        for one, other in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
            differ = owner[one] != owner[other]
            sides.append((nearest[one][differ], nearest[other][differ]))
    found = [np.column_stack((one, other))[region[one] != region[other]] for one, other in sides]
    near_side, far_side = np.unique(np.concatenate(found), axis=0).T
    return near_side, far_side
