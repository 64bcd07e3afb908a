"""A start by moat growing, after Goemans and Williamson.

Every unbalanced cluster grows a moat at the same speed, and clusters join when their moats cover an edge. Charges of
one sign thus gather first and then travel together, which is the structure that a flow paid by the unit never finds.
"""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap.forest._graph import Floats, Graph, Ints
from insar_unwrap.forest._kernels.heap import heap_drop, heap_push
from insar_unwrap.forest._kernels.scalars import int32, int64
from insar_unwrap.forest._trees import tree_flow

# An edge counts as covered when this share of its cost is left. It ends the halving of what two moats have to go.
COVERED = 1e-3


class _ArcHeaps(NamedTuple):
    """A pairing heap of arcs for each cluster, keyed by the moat width at which to look at the arc again."""

    key: Floats  # relative to the key of the arc above it, so that one addition shifts a whole heap
    child: Ints
    sibling: Ints


class _Clusters(NamedTuple):
    parent: Ints
    size: Ints
    excess: Ints  # not zero while the cluster grows
    width: Floats  # the moats around a vertex: the sum up to its root, plus the time if that is growing
    top: Ints  # of the cluster's heap
    due: Floats  # the time of its entry in the event queue; any other entry is stale


def moat_start(graph: Graph) -> Ints:
    vertices, arcs = len(graph.charge), len(graph.head)
    heaps = _ArcHeaps(graph.cost / 2, np.full(arcs, -1, np.int32), np.full(arcs, -1, np.int32))
    clusters = _Clusters(
        parent=np.arange(vertices, dtype=np.int32),
        size=np.ones(vertices, np.int32),
        excess=graph.charge.copy(),
        width=np.zeros(vertices),
        top=np.full(vertices, -1, np.int32),
        due=np.zeros(vertices),
    )
    clusters.size[-1] = vertices  # the border stays the root of its cluster
    joins = np.empty(vertices, np.int32)
    count = _grow(graph, heaps, clusters, np.empty(vertices + 1), np.empty(vertices + 1, np.int32), joins)
    return tree_flow(graph, joins[:count])


@kernel
def _grow(graph: Graph, heaps: _ArcHeaps, clusters: _Clusters, times: Floats, events: Ints, joins: Ints) -> int:
    parent, size, excess, width, top, due = clusters
    border = len(parent) - 1
    queued = count = int64(0)
    for vertex in range(border):
        for arc in range(graph.first[vertex], graph.first[vertex + 1]):
            top[vertex] = _meld(heaps, int64(top[vertex]), int64(arc))
        if excess[vertex] != 0 and top[vertex] >= 0:
            due[vertex] = heaps.key[top[vertex]]
            queued = heap_push(times, events, queued, due[vertex], int32(vertex))
    while queued > 0:
        now, cluster = times[0], int64(events[0])
        queued = heap_drop(times, events, queued)
        if parent[cluster] != cluster or excess[cluster] == 0 or due[cluster] != now:
            continue
        arc = int64(top[cluster])
        top[cluster] = _without_top(heaps, arc)
        other, far_width = _locate(clusters, graph.head[arc], now)
        if other != cluster:
            left = graph.cost[arc] - far_width - _locate(clusters, graph.head[graph.twin[arc]], now)[1]
            if left > COVERED * graph.cost[arc] + 1e-12 * now:
                heaps.key[arc] = width[cluster] + now + (left / 2 if excess[other] != 0 else left)
                top[cluster] = _meld(heaps, int64(top[cluster]), arc)
            else:
                joins[count] = arc
                count += 1
                if size[other] > size[cluster]:
                    cluster, other = other, cluster
                _join(heaps, clusters, cluster, other, now)
        if excess[cluster] != 0 and top[cluster] >= 0:
            due[cluster] = max(heaps.key[top[cluster]] - width[cluster], now)
            queued = heap_push(times, events, queued, due[cluster], int32(cluster))
    return count


@subkernel
def _locate(clusters: _Clusters, vertex: int, now: float) -> tuple[int, float]:
    """The cluster of `vertex`, and the total width of the moats around it."""
    total = clusters.width[vertex]
    while clusters.parent[vertex] != vertex:
        vertex = clusters.parent[vertex]
        total += clusters.width[vertex]
    return int(vertex), total + now if clusters.excess[vertex] != 0 else total


@subkernel
def _join(heaps: _ArcHeaps, clusters: _Clusters, root: int, other: int, now: float) -> None:
    parent, size, excess, width, top, _ = clusters
    root_width = width[root] + now * (excess[root] != 0)
    width[other] += now * (excess[other] != 0) - root_width
    parent[other] = root
    if root == len(parent) - 1:
        return
    size[root] += size[other]
    excess[root] += excess[other]
    width[root] = root_width - now * (excess[root] != 0)
    if top[other] >= 0:
        heaps.key[top[other]] -= width[other]
        top[root] = _meld(heaps, int64(top[root]), int64(top[other]))


@subkernel
def _meld(heaps: _ArcHeaps, one: int, other: int) -> int:
    if one < 0 or other < 0:
        return max(one, other)
    if heaps.key[other] < heaps.key[one]:
        one, other = other, one
    heaps.key[other] -= heaps.key[one]
    heaps.sibling[other] = heaps.child[one]
    heaps.child[one] = other
    return one


@subkernel
def _without_top(heaps: _ArcHeaps, top: int) -> int:
    """Meld the children of `top` in pairs, then the pairs from last to first."""
    key, child, sibling = heaps
    pairs = merged = int64(-1)
    one = int64(child[top])
    child[top] = -1
    while one >= 0:
        other = int64(sibling[one])
        following = int64(sibling[other]) if other >= 0 else other
        pair = _meld(heaps, one, other)
        sibling[pair] = pairs
        pairs, one = pair, following
    while pairs >= 0:
        following = int64(sibling[pairs])
        merged = _meld(heaps, merged, pairs)
        pairs = following
    if merged >= 0:
        key[merged] += key[top]
    return int(merged)
