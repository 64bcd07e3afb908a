"""Whole pairs, labels and pieces are moved first, on a sample of the scene's pixels.

So an island is decided once, and not pixel by pixel, which would leave a patchwork wherever the vote is close.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from insar_unwrap._network.dates import Graph, Network
from insar_unwrap._network.fitting import misfits
from insar_unwrap._network.pieces import Parted, commonest_by_label, part_labels
from insar_unwrap._network.weights import Weights, by_label, weigh
from insar_unwrap._tiling.fragments import Fragments
from insar_unwrap._tiling.grid import Grid
from insar_unwrap._types import Array

# Closure joins labels within so many zones, the largest first.
MOST_ZONES = 10
# The least doubt of a piece that lies across a gap from the rest of its label.
_GAP_DOUBT = 1 / 8


class Samples(NamedTuple):
    """Of one tile of one pair, which runs forward in time."""

    phase: Array
    labels: Array
    pieces: Array
    smoothness: Array
    fragments: Fragments  # of the pieces


class Regions(NamedTuple):
    parted: list[Parted]  # for each pair
    offsets: Array  # (pair, region), in cycles. That of region 0 is the level of the pair as a whole
    doubts: Array  # (pair, region): 0 where the offset was decided, and the pair's own doubt for a label with no sample
    homes: Array  # (zone, pair): the label that the pair has in a zone, which is ground that most pairs hold as one
    shifts: Array  # the cycles that bring each pair onto the reference, once all else is done
    at_reference: Array  # each pair's final phase there


def place_regions(
    samples: Sequence[Sequence[Samples]], label_doubts: Sequence[Array], grid: Grid, network: Network
) -> Regions:
    """From each pair's samples by tile, and its own doubts: 0 for label 1, and up to 1 where an offset is unknown."""
    phase, labels, smooth = (
        np.array([np.concatenate([getattr(tile, name) for tile in tiles]) for tiles in samples])
        for name in ("phase", "labels", "smoothness")
    )
    parted = [
        part_labels(grid, [tile.fragments for tile in tiles], [tile.pieces for tile in tiles], own, len(doubts))
        for tiles, own, doubts in zip(samples, labels, label_doubts, strict=True)
    ]
    regions, doubts = np.empty(labels.shape, np.int32), np.zeros((len(parted), max(len(x.labels) for x in parted)))
    for pair, (own, given) in enumerate(zip(parted, label_doubts, strict=True)):
        regions[pair] = np.concatenate([own.regions(n, x.pieces, x.labels) for n, x in enumerate(samples[pair])])
        doubts[pair, : len(own.labels)] = np.r_[given, np.maximum(given[own.labels[len(given) :]], _GAP_DOUBT)]
    offsets, is_placed = _offsets(phase, regions, smooth, doubts, network)
    homes = np.array(list(islice(_zones(labels), MOST_ZONES)))
    return Regions(parted, offsets, doubts * ~is_placed, homes, *np.zeros((2, len(labels)), np.int32))


def _offsets(phase: Array, regions: Array, smooth: Array, doubts: Array, network: Network) -> tuple[Array, Array]:
    """The cycles of each (pair, region), and whether any sample had a say in them."""
    columns = doubts.shape[1]
    sizes = np.array([np.bincount(own, minlength=columns) for own in regions])
    is_placed, home = (sizes > 0) & (np.arange(columns) > 0), next(_zones(regions))[:, None]
    # A pair's doubts are about its own largest label, and here they must be about ground that all pairs share.
    from_home = np.where(np.arange(columns) == home, 0, np.maximum(doubts, by_label(doubts, home)))
    # A region has one weight throughout, so that all its samples come to one decision.
    means = [np.bincount(*each, columns) for each in zip(regions, smooth, strict=True)] / np.maximum(sizes, 1)
    weights = weigh(np.where(regions > 0, by_label(means, regions), smooth), regions, from_home, network.spans)

    levels = _levels(phase, weights, network.graph)[:, None]
    lacking = np.rint(misfits(phase + (math.tau * levels).astype(np.float32), weights, network.graph))
    offsets = np.array([commonest_by_label(*each, columns) for each in zip(lacking, regions, strict=True)])
    return (levels + np.where(is_placed, offsets, by_label(offsets, home))).astype(np.int32), is_placed


def shifts_to_keep(added: Array, network: Network) -> Array:
    """Cycles for each pair that move only whole dates, and undo what was `added` at a pixel in the shortest pairs."""
    shortness = (network.spans.max() ** 2 // network.spans**2).astype(np.int32)
    lacking = misfits((math.tau * added).astype(np.float32), Weights(shortness, 0 * shortness), network.graph)
    shifts: Array = -np.rint(added + lacking).astype(np.int32)
    return shifts


def _zones(labels: Array) -> Iterator[Array]:
    """Each pair's label in a zone. One starts at the sample whose labels are largest, of those that no zone has yet."""
    free = np.array([np.bincount(own, own > 0, int(labels.max()) + 1) for own in labels])
    while True:
        seed = labels[:, by_label(free, labels).sum(axis=0).argmax(), None]
        is_inside = ((labels == seed) | (labels == 0) | (seed == 0)).all(axis=0)
        # A pair with no label at the seed takes that which it has most where the others agree with the seed.
        agreeing = ((labels == seed) & (seed > 0)).sum(axis=0)[is_inside]
        commonest = [np.bincount(own, agreeing * (own > 0)).argmax() for own in labels[:, is_inside]]
        yield (home := np.where(seed[:, 0] > 0, seed[:, 0], commonest))
        free[np.arange(len(labels)), home] = 0
        if not free.any():
            return


def _levels(phase: Array, weights: Weights, graph: Graph) -> Array:
    """The cycles that make each pair close the surest loop that it forms with better pairs, over most of the scene."""
    votes = weights.votes * ~np.isnan(phase)
    strength = (votes + weights.leads).mean(axis=1)
    costs = 1 / (votes.mean(axis=1) + 1e-9)
    levels, neighbours = np.zeros(len(phase), np.int64), [dict[int, int]() for _ in graph.start[1:]]
    for pair in np.argsort(-strength, kind="stable"):
        earlier, later = int(graph.earlier[pair]), int(graph.later[pair])
        if path := _surest_path(earlier, later, neighbours, costs):
            along_path = sum(sign * (phase[other] / math.tau + levels[other]) for other, sign in path)
            lacking = along_path - phase[pair] / math.tau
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
