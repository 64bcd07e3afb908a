"""Whole pairs and whole labels are moved first, on a sample of the scene's pixels.

So an island is decided once, and not pixel by pixel, which would leave a patchwork wherever the vote is close.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from insar_unwrap._network.dates import Graph, Network
from insar_unwrap._network.fitting import misfits
from insar_unwrap._network.weights import Weights, by_label, weigh
from insar_unwrap._types import Array

# Closure joins labels within so many zones, the largest first.
MOST_ZONES = 10
_CYCLE = 2 * np.pi


class Samples(NamedTuple):
    """(pair, sample) arrays. Every pair runs forward in time."""

    phase: Array
    labels: Array
    smoothness: Array


class Regions(NamedTuple):
    offsets: Array  # (pair, label), in cycles. That of label 0 is the level of the pair as a whole
    doubts: Array  # (pair, label): 0 where the offset was decided, and the pair's own doubt for a label with no sample
    homes: Array  # (zone, pair): the label that the pair has in a zone, which is ground that most pairs hold as one
    shifts: Array  # the cycles that bring each pair onto the reference, once all else is done


def place_regions(samples: Samples, doubts: Array, network: Network) -> Regions:
    """`doubts` are each pair's own, by label: 0 for label 1, and up to 1 where the offset from that is unknown."""
    phase, labels, smooth = samples
    columns = doubts.shape[1]
    sizes = np.array([np.bincount(own, minlength=columns) for own in labels])
    is_placed, homes = (sizes > 0) & (np.arange(columns) > 0), _zones(labels, sizes)
    home = homes[0, :, None]
    # A pair's doubts are about its own largest label, and here they must be about ground that all pairs share.
    from_home = np.where(np.arange(columns) == home, 0, np.maximum(doubts, by_label(doubts, home)))
    # A label has one weight throughout, so that all its samples come to one decision.
    means = [np.bincount(*each, columns) for each in zip(labels, smooth, strict=True)] / np.maximum(sizes, 1)
    weights = weigh(np.where(labels > 0, by_label(means, labels), smooth), labels, from_home, network.spans)

    levels = _levels(phase, weights, network.graph)[:, None]
    lacking = np.rint(misfits(phase + (_CYCLE * levels).astype(np.float32), weights, network.graph))
    offsets = np.array([commonest_by_label(*each, columns) for each in zip(lacking, labels, strict=True)])
    offsets = levels + np.where(is_placed, offsets, by_label(offsets, home))
    return Regions(offsets.astype(np.int32), doubts * ~is_placed, homes, np.zeros(len(labels), np.int32))


def shifts_to_keep(added: Array, network: Network) -> Array:
    """Cycles for each pair that move only whole dates, and undo what was `added` at a pixel in the shortest pairs."""
    shortness = (network.spans.max() ** 2 // network.spans**2).astype(np.int32)
    lacking = misfits((_CYCLE * added).astype(np.float32), Weights(shortness, 0 * shortness), network.graph)
    shifts: Array = -np.rint(added + lacking).astype(np.int32)
    return shifts


def _zones(labels: Array, sizes: Array) -> Array:
    """Each zone starts at the sample whose labels are largest, of those labels that no zone has yet."""
    rows, homes = np.arange(len(labels))[:, None], list[Array]()
    free = sizes * (np.arange(sizes.shape[1]) > 0)
    while len(homes) < MOST_ZONES and (not homes or free.any()):
        seed = labels[:, free[rows, labels].sum(axis=0).argmax(), None]
        is_inside = ((labels == seed) | (labels == 0) | (seed == 0)).all(axis=0)
        # A pair with no label at the seed takes that which it has most where the others agree with the seed.
        agreeing = ((labels == seed) & (seed > 0)).sum(axis=0)[is_inside]
        home = [np.bincount(row, agreeing * (row > 0)).argmax() for row in labels[:, is_inside]]
        homes.append(np.where(seed[:, 0] > 0, seed[:, 0], home))
        free[rows[:, 0], homes[-1]] = 0
    return np.array(homes, np.uint16)


def _levels(phase: Array, weights: Weights, graph: Graph) -> Array:
    """The cycles that make each pair close the surest loop that it forms with better pairs, over most of the scene."""
    votes = weights.votes * ~np.isnan(phase)
    strength = (votes + weights.leads).mean(axis=1)
    costs = 1 / (votes.mean(axis=1) + 1e-9)
    levels, neighbours = np.zeros(len(phase), np.int64), [dict[int, int]() for _ in graph.start[1:]]
    for pair in np.argsort(-strength, kind="stable"):
        earlier, later = int(graph.earlier[pair]), int(graph.later[pair])
        if path := _surest_path(earlier, later, neighbours, costs):
            lacking = sum(sign * (phase[other] / _CYCLE + levels[other]) for other, sign in path) - phase[pair] / _CYCLE
            say = votes[[pair, *(other for other, _ in path)]].min(axis=0)
            if say.any():
                values, which = np.unique(np.rint(lacking[say > 0]), return_inverse=True)
                levels[pair] = values[np.bincount(which, say[say > 0]).argmax()]
        neighbours[earlier][later] = neighbours[later][earlier] = pair
    return levels


def _surest_path(source: int, target: int, neighbours: list[dict[int, int]], costs: Array) -> list[tuple[int, int]]:
    """Its pairs, each with the sign in which it is walked. Empty if there is none."""
    came_from: dict[int, int] = {}
    waiting = [(0.0, source, source)]
    while waiting and target not in came_from:
        cost, date, before = heapq.heappop(waiting)
        if date not in came_from:
            came_from[date] = before
            for other, pair in neighbours[date].items():
                heapq.heappush(waiting, (cost + costs[pair], other, date))
    path, date = [], target
    while (before := came_from.get(date, date)) != date:
        path.append((neighbours[date][before], 1 if before < date else -1))
        date = before
    return path


def commonest_by_label(cycles: Array, labels: Array, columns: int) -> Array:
    """For labels 0 to `columns` - 1, the commonest of these whole numbers; 0 for label 0."""
    found = np.zeros(columns, np.int64)
    if (is_labelled := labels > 0).any():
        values, which = np.unique(cycles[is_labelled], return_inverse=True)
        keys, counts = np.unique(labels[is_labelled].astype(np.int64) * len(values) + which, return_counts=True)
        # Of several assignments to one label the last holds.
        label, value = np.divmod(keys[np.argsort(counts, kind="stable")], len(values))
        found[label] = values[value]
    return found
