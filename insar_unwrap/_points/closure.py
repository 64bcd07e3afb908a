"""Closing the loops of a network point by point.

The grid closes its cells, but each point then takes the cycle nearest to its cell, pair by pair. The wrapped loops of
scatterers and of phase-linked pairs close exactly, so any loop that misses at such a point holds a wrong cycle.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from insar_unwrap._network.closing import Misclosure, count_misclosed
from insar_unwrap._network.dates import Network
from insar_unwrap._network.fitting import misfits
from insar_unwrap._network.graph import Loop, counted_loops
from insar_unwrap._network.screening import Cause
from insar_unwrap._network.survey import reconcile
from insar_unwrap._points.outliers import from_neighbours
from insar_unwrap._points.places import Places, commonest_by_label
from insar_unwrap._types import Array

# Biases are measured on one point in each cell of a grid with about this many cells a side.
_SAMPLES_A_SIDE = 128
# In cycles: a point's wrapped loops close if no pair is further than this from a whole number of cycles.
_CLOSED = 0.2
# A point weighs as much as its margin, in radians, against being nearer to its neighbours on another cycle. This is
# added, so that none is silenced.
_LEAST_MARGIN = 0.1
_UNLABELLED_SAY = 0.3
_UNIT = 2**12  # the weight of a point whose factors are all 1


class ClosedPoints(NamedTuple):
    cycles: Array  # (pair, point): to add to the phase as it was given
    is_moved: Array  # (pair, point): against the rest of its pair
    misclosure: Misclosure
    left_out: dict[int, Cause]


def close_points(
    phase: Array, labels: Array, places: Places, network: Network, left_out: dict[int, Cause]
) -> ClosedPoints:
    """Close the loops of unwrapped (pair, point) radians, in which NaN marks no data.

    The pairs that the grid has `left_out` stay as they are.
    """
    sign, graph = network.sign[:, None], network.graph
    unbiased = (phase * sign).astype(np.float32)

    cells = places.grid(max(places.spacing, float(np.ptp(places.sites, axis=0).max()) / _SAMPLES_A_SIDE))
    chosen = np.empty(len(cells.filled), int)
    by_labels = np.argsort(np.count_nonzero(labels, axis=0), kind="stable")
    chosen[cells.of_points[by_labels]] = by_labels  # of several points in a cell, the last holds
    samples = np.array([cells.raster(own[chosen]) for own in unbiased])
    is_labelled = np.array([cells.raster(own[chosen]) > 0 for own in labels]) & ~np.isnan(samples)
    reconciled = reconcile(samples, is_labelled, graph, 1, left_out)
    left_out = reconciled.left_out
    unbiased -= np.array([cells.at_points(own) for own in reconciled.bias_values])
    unbiased[list(left_out)] = np.nan

    levels = _levels(samples - reconciled.bias_values, is_labelled, reconciled.loops)
    levels[list(left_out)] = 0
    unbiased += (math.tau * levels[:, None]).astype(np.float32)
    weights = [_weights(*each, places) for each in zip(unbiased, labels, graph.spans, strict=True)]
    lacking = np.nan_to_num(misfits(unbiased, np.array(weights), graph))
    moves = np.rint(lacking)
    moves *= (np.abs(lacking - moves) < _CLOSED).all(axis=0)
    for own_moves, own_labels in zip(moves, labels, strict=True):
        # The grid has weighed whether to move a label as a whole, with more to go by than a single point has.
        as_a_whole = commonest_by_label(own_moves, own_labels, int(own_labels.max()) + 1)
        own_moves[as_a_whole[own_labels] != 0] = 0

    unbiased += np.float32(math.tau) * moves
    loops = counted_loops(graph, [pair for pair in range(len(phase)) if pair not in left_out])
    return ClosedPoints((levels[:, None] + moves) * sign, moves != 0, count_misclosed(unbiased, loops), left_out)


def _levels(phase: Array, is_labelled: Array, loops: Sequence[Loop]) -> Array:
    """The cycles by which each whole pair closes its loops on most samples. Tying grids may have shifted it."""
    levels = np.zeros(len(phase), np.int64)
    for pair, own_loops in groupby(loops, key=lambda loop: loop.pair):
        votes = []
        for loop in own_loops:
            lacking = -np.rint(loop.closure(phase) / math.tau) - loop.closure(levels[:, None])
            votes.append(lacking[is_labelled[loop.members].all(axis=0)])
        values, counts = np.unique(np.concatenate(votes), return_counts=True)
        if len(values):
            levels[pair] = values[counts.argmax()]
    return levels


def _weights(phase: Array, labels: Array, span: int, places: Places) -> Array:
    distance = np.nan_to_num(np.abs(from_neighbours(phase, np.ones(len(phase)), places)), nan=math.pi)
    margin = np.maximum(math.pi - distance, 0) + _LEAST_MARGIN
    weights: Array = 1 + _UNIT * margin * np.where(labels > 0, 1, _UNLABELLED_SAY) / math.sqrt(span)
    return weights.astype(np.int32)
