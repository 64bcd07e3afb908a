"""Minimum-cost flow, in which an edge is paid for each unit that it carries: successive shortest paths."""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap.forest._graph import Floats, Graph, Ints
from insar_unwrap.forest._kernels.heap import heap_drop, heap_push
from insar_unwrap.forest._kernels.scalars import int64

# Vertices that one search may settle, pass by pass. Serving the short paths first keeps a sweep in raster order
# from pushing a growing front of unmatched charge ahead of it.
SEARCH_LIMITS = (4, 32, 256, 4096, np.iinfo(np.int32).max)


class _Paths(NamedTuple):
    flow: Ints
    excess: Ints
    potential: Floats  # no arc with room has cost + potential[tail] - potential[head] < 0; the border stays at 0
    distance: Floats  # infinite between searches
    entry: Ints  # the arc by which the search reached each vertex
    reached: Ints
    keys: Floats
    items: Ints


def min_cost_flow(graph: Graph) -> Ints:
    flow = np.zeros(len(graph.head), np.int32)
    complete_flow(graph, flow, np.zeros(len(graph.charge)), one_way=False)
    return flow


def complete_flow(graph: Graph, flow: Ints, potential: Floats, one_way: bool) -> None:
    """Extend a partial flow to the cheapest whole one, in place, keeping the potentials that prove it so.

    With `one_way`, no flow leaves a negative vertex or enters a positive one, which makes the flow a matching.
    """
    vertices, arcs = len(graph.charge), len(graph.head)
    used = np.flatnonzero(flow)
    paths = _Paths(
        flow=flow,
        excess=graph.charge + np.bincount(graph.head[used], flow[used], vertices).astype(np.int32),
        potential=potential,
        distance=np.full(vertices, np.inf),
        entry=np.empty(vertices, np.int32),
        reached=np.empty(vertices, np.int32),
        keys=np.empty(arcs + 1),
        items=np.empty(arcs + 1, np.int32),
    )
    for limit in SEARCH_LIMITS:
        sources = np.flatnonzero(paths.excess[:-1]).astype(np.int32)
        if limit == SEARCH_LIMITS[-1]:
            np.random.default_rng(0).shuffle(sources)
        _drain(graph, paths, sources, limit, one_way)


@kernel
def _drain(graph: Graph, paths: _Paths, sources: Ints, limit: int, one_way: bool) -> None:
    flow, excess, entry = paths.flow, paths.excess, paths.entry
    for source in sources:
        while excess[source] != 0:
            sign = 1 if excess[source] > 0 else -1
            sink = _nearest_sink(graph, paths, source, limit, one_way)
            if sink < 0:
                break
            amount = sign * excess[source]
            if sink != len(excess) - 1:
                amount = min(amount, -sign * excess[sink])
            vertex = sink
            while vertex != source:
                arc = entry[vertex]
                if sign * flow[arc] < 0:
                    amount = min(amount, -sign * flow[arc])
                vertex = graph.head[graph.twin[arc]]
            vertex = sink
            while vertex != source:
                arc = entry[vertex]
                flow[arc] += sign * amount
                flow[graph.twin[arc]] -= sign * amount
                vertex = graph.head[graph.twin[arc]]
            excess[source] -= sign * amount
            excess[sink] += sign * amount


@subkernel
def _nearest_sink(graph: Graph, paths: _Paths, source: int, limit: int, one_way: bool) -> int:
    """Dijkstra's search to the border or an opposite excess; -1 if `limit` vertices were settled first."""
    flow, excess, potential, distance, entry, reached, keys, items = paths
    sign = 1 if excess[source] > 0 else -1
    distance[source] = 0.0
    reached[0], keys[0], items[0] = source, 0.0, source
    count = size = int64(1)
    sink, radius = -1, np.inf
    while size > 0 and keys[0] < radius:
        here, vertex = keys[0], items[0]
        size = heap_drop(keys, items, size)
        if here > distance[vertex]:
            continue
        if limit == 0:
            sink, radius = -1, here
            break
        limit -= 1
        closed = one_way and sign * graph.charge[vertex] < 0
        for arc in range(graph.first[vertex], graph.first[vertex + 1]):
            head, cost = graph.head[arc], graph.cost[arc]
            if sign * flow[arc] < 0:
                cost = -cost
            elif closed:
                continue
            there = here + max(cost + sign * (potential[vertex] - potential[head]), 0.0)
            if there < radius and there < distance[head]:
                if distance[head] == np.inf:
                    reached[count] = head
                    count += 1
                distance[head], entry[head] = there, arc
                if sign * excess[head] < 0 or head == len(excess) - 1:
                    sink, radius = head, there
                else:
                    size = heap_push(keys, items, size, there, head)
    for index in range(count):
        vertex = reached[index]
        if distance[vertex] < radius < np.inf:
            potential[vertex] += sign * (distance[vertex] - radius)
        distance[vertex] = np.inf
    return sink
