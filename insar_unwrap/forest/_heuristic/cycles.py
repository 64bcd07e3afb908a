"""The main move of the local search: push charge round a cycle so that more cost empties than fills.

Pushing `amount` along an arc gains its cost if that empties it, loses its cost if it was empty, and is otherwise
free. A cycle that gains overall has a start from which every partial sum gains, as in Lin and Kernighan's search for
tours. So a search begins by emptying one edge, and follows only paths that are still ahead.
"""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import subkernel
from insar_unwrap.forest._graph import Floats, Graph, Ints
from insar_unwrap.forest._kernels.scalars import int64

# How a path entered a vertex. The best path of each kind is kept, because a path cannot turn back along its last
# edge, and the one that has gained most may be the one that cannot empty that edge.
FILLED, EMPTIED, SHARED = range(3)
KINDS = 3

# Gains below this share of the sums they came from are rounding error.
ROUNDING = 1e-11
# A border with no more arcs than this is crossed like any other vertex.
CROSSABLE_BORDER = 16


class Reach(NamedTuple):
    """How many arcs one search may scan: `base`, and `per_gain` more for each unit of the most it has been ahead."""

    base: float
    per_gain: float


class Paths(NamedTuple):
    """A tree of paths. Each label extends the path of its parent, which has a lower index, by one arc."""

    vertex: Ints
    arc: Ints
    parent: Ints
    state: Ints  # KINDS * vertex + kind
    gain: Floats
    best: Floats  # for each state; 0 between searches
    earliest: Ints  # for each vertex, its first label; 0 (unused) between searches
    cycle_arc: Ints  # the result
    cycle_amount: Ints


def new_paths(graph: Graph) -> Paths:
    vertices = len(graph.charge)
    labels = 4 * vertices + 256
    vertex, arc, parent, state, cycle_arc, cycle_amount = (np.zeros(labels, np.int32) for _ in range(6))
    best, earliest = np.zeros(KINDS * vertices), np.zeros(vertices, np.int32)
    return Paths(vertex, arc, parent, state, np.zeros(labels), best, earliest, cycle_arc, cycle_amount)


@subkernel
def find_cycle(graph: Graph, flow: Ints, paths: Paths, seed: int, reach: Reach) -> int:
    """Look for a gainful cycle, beginning by emptying the arc `seed`.

    Returns the length of the cycle left in `paths`, or 0 if there is none.

    A vertex with more arcs than the search can afford, such as the border, is not crossed. Instead a second leg
    sets out from the other end of `seed` to meet the best path that reached such a hub.
    """
    vertex, arc, parent, state, gain, best, earliest, cycle_arc, cycle_amount = paths
    first, head, twin, cost = graph.first, graph.head, graph.twin, graph.cost
    amount = -flow[seed]
    origin = head[twin[seed]]
    vertex[1], arc[1], parent[1], state[1], gain[1] = origin, -1, 0, KINDS * origin, 0.0
    vertex[2], arc[2], parent[2], state[2], gain[2] = head[seed], seed, 1, KINDS * head[seed], cost[seed]
    earliest[origin], earliest[head[seed]] = 1, 2
    label, count, leg, goal = 2, 3, 1, int64(origin)
    hub = closing = stop = work = spent = 0
    peak = gain[2]
    while closing == 0:
        allowed = reach.base + reach.per_gain * peak - (work - spent)
        if label == count or allowed < 0:
            if leg > 1 or hub == 0 or count >= len(vertex) - 1:
                break
            for earlier in range(1, count):
                best[state[earlier]] = 0.0
            vertex[count], arc[count], parent[count], state[count], gain[count] = origin, -1, hub, state[1], gain[hub]
            label, leg, goal, amount, spent, peak = count, count, vertex[hub], -amount, work, gain[hub]
            count += 1
            continue
        here, ahead = vertex[label], gain[label]
        degree = first[here + 1] - first[here]
        if ahead < best[state[label]]:
            label += 1
            continue
        if degree > max(allowed, reach.base) or (here == len(earliest) - 1 and degree > CROSSABLE_BORDER):
            if hub == 0 or ahead > gain[hub]:
                hub = label
            label += 1
            continue
        work += degree
        back = twin[arc[label]] if arc[label] >= 0 else seed
        for step in range(first[here], first[here + 1]):
            if flow[step] == 0:
                kind, after = FILLED, ahead - cost[step]
                if after <= ROUNDING * peak:
                    continue
            elif flow[step] == -amount:
                kind, after = EMPTIED, ahead + cost[step]
            else:
                kind, after = SHARED, ahead
            there = head[step]
            if step == back or after <= best[KINDS * there + kind] or count == len(vertex):
                continue
            if there == goal:
                closing = count
            elif earliest[there] > 0:
                ancestor = label
                while ancestor >= earliest[there] and vertex[ancestor] != there:
                    ancestor = parent[ancestor]
                if ancestor >= earliest[there]:
                    if ancestor < leg or after <= gain[ancestor] + ROUNDING * peak:
                        continue
                    closing, stop = count, ancestor
            else:
                earliest[there] = count
            vertex[count], arc[count], parent[count], gain[count] = there, step, label, after
            state[count] = KINDS * there + kind
            best[state[count]] = after
            peak = max(peak, after)
            count += 1
            if closing > 0:
                break
        label += 1
    length = 0
    while closing > stop:
        if arc[closing] >= 0:
            cycle_arc[length], cycle_amount[length] = arc[closing], amount if closing >= leg else -amount
            length += 1
        closing = parent[closing]
    for label in range(1, count):
        best[state[label]] = 0.0
        earliest[vertex[label]] = 0
    return length
