"""What closure says of the labels.

A pair is settled at a pixel where its two dates are also joined by guides: pairs that hold the pixel under their label
of one zone, and were not moved. Closure by itself settles nothing, since an error of one date closes every triangle.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap._network.closing import LEAST_LACK, RADIUS, Closed
from insar_unwrap._network.dates import Graph
from insar_unwrap._network.regions import MOST_ZONES
from insar_unwrap._phase.components import MOST_LABELS
from insar_unwrap._phase.rasters.arithmetic import CYCLE, PI, blur
from insar_unwrap._types import Array, Box

# The verdicts on a pixel. The last three have the number of a zone added to them.
KEPT, LOST = 0, 1
CONFIRMED = 2  # settled where it was
MOVED = CONFIRMED + MOST_ZONES  # settled on another cycle
DISPUTED = MOVED + MOST_ZONES  # labelled pairs disagreed, and only their spans decided which to move
VERDICTS = DISPUTED + MOST_ZONES
# In cycles: a pixel further than this from its guides' value might as well be on the next cycle.
_NEAR = 0.35
# A pixel with no label holds a signal where the mean cosine of the misfit round it beats the first of these by the
# second, which takes nearly half of the window.
_LEAST_AGREEMENT, _MARGIN = np.float32(0.5), np.float32(0.2)


class Tally(NamedTuple):
    """Of one pair in one block."""

    keys: Array  # label x VERDICTS + verdict
    sizes: Array
    explained: int  # see `_explained_steps`


def judge(labels: Array, closed: Closed, homes: Array, graph: Graph) -> Array:
    """The verdict on each (pair, row, col)."""
    has_signal = labels > 0
    for own, misfit in zip(has_signal, closed.misfit, strict=True):
        # Only pixels with no label count. A speck among labelled ones is noise of its dates, which all pairs share.
        agreement = np.where(own | np.isnan(misfit), 0, np.cos(CYCLE * misfit) - _LEAST_AGREEMENT)
        own |= blur(agreement, RADIUS) > _MARGIN
    own, signal, moves, misfit = (x.reshape(len(labels), -1) for x in (labels, has_signal, closed.moves, closed.misfit))
    verdicts, marks = np.empty(own.shape, np.uint8), np.empty((5, len(labels)), bool)
    _judge(own, signal, moves, misfit, verdicts, homes, graph, marks, np.empty((2, len(graph.start) - 1), np.int64))
    return verdicts.reshape(labels.shape)


@kernel
def _judge(
    labels: Array,
    has_signal: Array,
    moves: Array,
    misfit: Array,
    verdicts: Array,
    homes: Array,
    graph: Graph,
    marks: Array,
    groups: Array,
) -> None:
    waiting, guides, overruled, firm, contested = marks[0], marks[1], marks[2], marks[3], marks[4]
    for pixel in range(labels.shape[1]):
        for pair in range(len(labels)):
            distance = abs(misfit[pair, pixel])
            verdicts[pair, pixel] = LOST if moves[pair, pixel] or distance > LEAST_LACK else KEPT
            waiting[pair] = distance < _NEAR and has_signal[pair, pixel]
        for zone in range(len(homes)):
            is_guided = is_waiting = is_overruled = False
            for pair in range(len(labels)):
                is_home = labels[pair, pixel] > 0 and labels[pair, pixel] == homes[zone, pair]
                guides[pair] = is_home and verdicts[pair, pixel] != LOST and not moves[pair, pixel]
                overruled[pair] = is_home and moves[pair, pixel] != 0
                waiting[pair] &= not guides[pair]
                is_guided |= guides[pair]
                is_waiting |= waiting[pair]
                is_overruled |= overruled[pair]
            if not (is_guided and (is_waiting or is_overruled)):
                continue
            _group_dates(guides, graph, groups[0])
            if is_overruled:
                _find_firm(guides, overruled, graph.triangles, firm, contested)
                _group_dates(firm, graph, groups[1])
            for pair in range(len(labels)):
                earlier, later = graph.earlier[pair], graph.later[pair]
                if waiting[pair] and groups[0, earlier] == groups[0, later]:
                    is_disputed = overruled[pair] and groups[1, earlier] != groups[1, later]
                    verdict = DISPUTED if is_disputed else MOVED if moves[pair, pixel] else CONFIRMED
                    verdicts[pair, pixel], waiting[pair] = verdict + zone, False
                elif is_overruled and contested[pair] and not firm[pair] and verdicts[pair, pixel] == KEPT:
                    verdicts[pair, pixel] = DISPUTED + zone


@subkernel
def _group_dates(joins: Array, graph: Graph, groups: Array) -> None:
    """Give each date the earliest that the pairs in `joins` link it to."""
    for date in range(len(groups)):
        groups[date] = date
    for pair in range(len(joins)):
        if joins[pair]:
            first, second = graph.earlier[pair], graph.later[pair]
            while groups[first] != groups[second]:
                if groups[first] > groups[second]:
                    first, second = second, first
                above, groups[second] = groups[second], groups[first]
                second = above
    for date in range(len(groups)):
        groups[date] = groups[groups[date]]


@subkernel
def _find_firm(guides: Array, overruled: Array, triangles: Array, firm: Array, contested: Array) -> None:
    """A guide is firm in a triangle of guides, and contested in one with a pair that was overruled."""
    firm[:] = contested[:] = False
    for row in range(len(triangles)):
        a, b, c = triangles[row, 0], triangles[row, 1], triangles[row, 2]
        if guides[a] and guides[b] and guides[c]:
            firm[a] = firm[b] = firm[c] = True
        elif overruled[a] or overruled[b] or overruled[c]:
            contested[a], contested[b], contested[c] = guides[a], guides[b], guides[c]


def tally(phase: Array, labels: Array, verdicts: Array, closed: Closed, own: Box) -> list[Tally]:
    """Of the `own` box, for each pair. `phase` is as the pairs had it alone."""
    found = []
    for pair in range(len(phase)):
        sizes = np.bincount((labels[pair][own].astype(np.int32) * VERDICTS + verdicts[pair][own]).ravel())
        keys = np.flatnonzero(sizes)
        explained = _explained_steps(phase[pair], labels[pair], closed.moves[pair], closed.misfit[pair], own)
        found.append(Tally(keys, sizes[keys], explained))
    return found


def _explained_steps(phase: Array, labels: Array, moves: Array, misfit: Array, own: Box) -> int:
    """Round what was moved within a label: the steps that show why the pair failed, less those that do not.

    It shows where the pair had a cut, or where its guides add up to a step that it could not have followed.
    """
    total, is_clear = 0, np.abs(misfit) < _NEAR
    for ahead, behind in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[1:], np.s_[:-1])):
        is_edge = (moves[ahead] != moves[behind]) & (labels[ahead] == labels[behind]) & (labels[ahead] > 0)
        is_edge = (is_edge & is_clear[ahead] & is_clear[behind])[own]
        if is_edge.any():
            alone, moved, lacking = (
                raster[ahead][own][is_edge] - raster[behind][own][is_edge] for raster in (phase, moves, misfit)
            )
            is_explained = np.maximum(np.abs(alone), np.abs(alone + CYCLE * (moved + lacking))) > PI
            total += 2 * int(is_explained.sum()) - len(is_explained)
    return total


class Numbering(NamedTuple):
    table: Array  # (label, verdict): the final label
    components: int
    labelled_pixels: int


def number_labels(blocks: Sequence[Sequence[Tally]], homes: Array, graph: Graph) -> list[Numbering]:
    """For each pair, from the tallies of all blocks. A dispute is over if its triangles show why a pair failed."""
    pairs = list(zip(*blocks, strict=True))
    explained = np.array([sum(block.explained for block in own) for own in pairs])
    around = np.bincount(graph.triangles.ravel(), explained[graph.triangles].sum(axis=1).repeat(3), len(pairs))
    return [_numbering(own, homes[:, pair], around[pair] > 0) for pair, own in enumerate(pairs)]


def _numbering(tallies: Sequence[Tally], homes: Array, is_dispute_over: bool) -> Numbering:
    keys = np.concatenate([block.keys for block in tallies])
    count = max(int(keys.max()) // VERDICTS, int(homes.max())) + 1
    sizes = np.bincount(keys, np.concatenate([block.sizes for block in tallies]), count * VERDICTS).reshape(count, -1)
    # A pair that has no label in a zone gets a new one.
    zones = count + np.arange(MOST_ZONES)
    zones[: len(homes)] = np.where(homes > 0, homes, zones[: len(homes)])
    # A label that was mostly confirmed joins as a whole, since its own pair vouches for the rest of it.
    joined, confirmed = np.arange(count + MOST_ZONES), sizes[:, CONFIRMED:MOVED]
    for label in np.flatnonzero(2 * confirmed[1:].max(axis=1) > sizes[1:].sum(axis=1) - sizes[1:, LOST]) + 1:
        joined[label] = zones[confirmed[label].argmax()]
    for zone in zones:  # which can only have joined an earlier one
        joined[joined == zone] = joined[zone]
    table = np.zeros(sizes.shape, np.int64)
    table[:, KEPT] = joined[:count]
    table[:, CONFIRMED:] = np.concatenate([joined[zones], joined[zones], joined[zones] * is_dispute_over])
    final = np.bincount(table.ravel(), sizes.ravel(), len(joined))
    numbers = numbered_by_size(final)
    return Numbering(numbers[table], int(numbers.max()), int(final[numbers > 0].sum()))


def numbered_by_size(sizes: Array) -> Array:
    """New numbers for labels 0, 1, 2, ... of these sizes: from 1 for the largest, and 0 for an empty one."""
    kept = np.argsort(-sizes[1:], kind="stable")[: min(np.count_nonzero(sizes[1:]), MOST_LABELS)] + 1
    numbers = np.zeros(len(sizes), np.uint16)
    numbers[kept] = np.arange(1, len(kept) + 1)
    return numbers
