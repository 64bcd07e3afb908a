"""At each pixel, the phases of the dates that overrule the least weight of pairs.

A pair that misses its dates by n cycles costs n times its weight. That is the dual of a minimum-cost flow on the graph
of the dates, so it is solved exactly, and in a time that follows the pairs that miss.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap._network.graph import Graph
from insar_unwrap._types import Array

_RANKS = 64  # of the weights, at two to each doubling


def misfits(phase: Array, weights: Array, graph: Graph) -> Array:
    """The cycles, with their fractions, that each pair lacks to agree with its dates.

    `phase` is (pair, ...) radians, in which NaN marks no data and stays NaN. `weights` are positive whole numbers of
    the same shape, so that flows cancel exactly.
    """
    out = np.empty(phase.shape, np.float32)
    flat_phase = np.ascontiguousarray(phase, np.float32).reshape(len(phase), -1)
    flat_weights = np.ascontiguousarray(weights, np.int32).reshape(flat_phase.shape)
    of_pairs, of_dates = np.empty((4, len(phase)), np.int64), np.empty((4, graph.date_count), np.int64)
    _fit(flat_phase, flat_weights, out.reshape(flat_phase.shape), graph, of_pairs, of_dates)
    return out


def shifts_to_keep(added: Array, graph: Graph, left_out: Collection[int]) -> Array:
    """Cycles for each pair that move only whole dates, and undo the cycles that were `added` to the shortest pairs.

    They change no loop's closure. A pair that is `left_out` has all its cycles undone, and one with a NaN gets 0.
    """
    is_left_out = np.isin(np.arange(len(added)), list(left_out))
    shortness = graph.spans.max() ** 2 // graph.spans**2
    lacking = misfits(np.where(is_left_out, np.nan, math.tau * added), shortness, graph)
    shifts: Array = -np.rint(np.nan_to_num(added) + np.nan_to_num(lacking)).astype(np.int32)
    return shifts


@kernel
def _fit(phase: Array, weights: Array, out: Array, graph: Graph, of_pairs: Array, of_dates: Array) -> None:
    weight, missed, flow, order = of_pairs[0], of_pairs[1], of_pairs[2], of_pairs[3]
    cycles, dates, counts = np.empty(len(phase)), np.empty(of_dates.shape[1]), np.empty(_RANKS + 1, np.int64)
    for pixel in range(phase.shape[1]):
        for pair in range(len(phase)):
            cycles[pair] = phase[pair, pixel] / math.tau
            weight[pair] = 0 if np.isnan(cycles[pair]) else weights[pair, pixel]
        _heaviest_first(weight, order, flow, counts)
        _follow_tree(cycles, weight, order, graph, dates, of_dates[0])
        is_closed = True
        for pair in range(len(phase)):
            lacking = dates[graph.later[pair]] - dates[graph.earlier[pair]] - cycles[pair]
            missed[pair] = np.rint(lacking) if weight[pair] else 0
            is_closed &= missed[pair] == 0
        if not is_closed:
            _settle(missed, weight, graph, dates, flow, of_dates)
        for pair in range(len(phase)):
            out[pair, pixel] = dates[graph.later[pair]] - dates[graph.earlier[pair]] - cycles[pair]


@subkernel
def _heaviest_first(weight: Array, order: Array, rank: Array, counts: Array) -> None:
    counts[:] = 0
    for pair in range(len(weight)):
        rank[pair] = _RANKS - 1 - int(2 * np.log2(np.float32(weight[pair] + 1)))
        counts[rank[pair] + 1] += 1
    for each in range(_RANKS):
        counts[each + 1] += counts[each]
    for pair in range(len(weight)):
        order[counts[rank[pair]]] = pair
        counts[rank[pair]] += 1


@subkernel
def _follow_tree(cycles: Array, weight: Array, order: Array, graph: Graph, dates: Array, parent: Array) -> None:
    """The dates' phases along the heaviest spanning forest, which has the least noise."""
    # A date's phase counts from its parent's, and a parent is the earlier date, until the last loop.
    for date in range(len(dates)):
        parent[date], dates[date] = date, 0.0
    for pair in order:
        if weight[pair] == 0:
            break
        first, second, rise = graph.earlier[pair], graph.later[pair], cycles[pair]
        while first != second:
            if first > second:
                first, second, rise = second, first, -rise
            above, step = parent[second], dates[second]
            if above == second:
                parent[second], dates[second] = first, rise
                break
            parent[second], dates[second] = parent[above], step + dates[above]
            second, rise = above, rise - step
    for date in range(len(dates)):
        dates[date] += dates[parent[date]]


@subkernel
def _settle(missed: Array, weight: Array, graph: Graph, dates: Array, flow: Array, of_dates: Array) -> None:
    """Move dates by whole cycles until the pull of the pairs that miss is borne by those that agree."""
    # A pair that misses carries its whole weight as flow, and one that agrees may carry any part of it.
    excess, via, queue, seen = of_dates[0], of_dates[1], of_dates[2], of_dates[3]
    excess[:] = 0
    seen[:] = 0
    for pair in range(len(missed)):
        flow[pair] = weight[pair] * np.sign(missed[pair])
        excess[graph.later[pair]] += flow[pair]
        excess[graph.earlier[pair]] -= flow[pair]
    for source in range(len(dates)):
        while excess[source] > 0:
            reached = _search(source, missed, weight, flow, graph, excess, via, queue, seen)
            if excess[queue[reached - 1]] < 0:
                _push(source, queue[reached - 1], weight, flow, graph, excess, via)
                continue
            for date in queue[:reached]:
                dates[date] -= 1
                for pair in graph.incident[graph.start[date] : graph.start[date + 1]]:
                    missed[pair] += 1 if graph.earlier[pair] == date else -1


@subkernel
def _search(
    source: int,
    missed: Array,
    weight: Array,
    flow: Array,
    graph: Graph,
    excess: Array,
    via: Array,
    queue: Array,
    seen: Array,
) -> int:
    """Queue the dates to which `source` can send flow, up to the first that lacks some. Returns their number."""
    queue[0], seen[source], taken, reached = source, 1, 0, 1
    while taken < reached and excess[queue[reached - 1]] >= 0:
        date = queue[taken]
        taken += 1
        for at in range(graph.start[date], graph.start[date + 1]):
            pair = graph.incident[at]
            other = graph.earlier[pair] + graph.later[pair] - date
            if not seen[other] and missed[pair] == 0 and weight[pair] + np.sign(date - other) * flow[pair] > 0:
                queue[reached], seen[other], via[other] = other, 1, pair
                reached += 1
                if excess[other] < 0:
                    break
    for at in range(reached):
        seen[queue[at]] = 0
    return reached


@subkernel
def _push(source: int, sink: int, weight: Array, flow: Array, graph: Graph, excess: Array, via: Array) -> None:
    amount, date = min(excess[source], -excess[sink]), sink
    while date != source:
        pair = via[date]
        before = graph.earlier[pair] + graph.later[pair] - date
        amount, date = min(amount, weight[pair] + np.sign(before - date) * flow[pair]), before
    date = sink
    while date != source:
        pair = via[date]
        before = graph.earlier[pair] + graph.later[pair] - date
        flow[pair] -= np.sign(before - date) * amount
        date = before
    excess[source] -= amount
    excess[sink] += amount
