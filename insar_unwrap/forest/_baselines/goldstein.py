"""Goldstein's branch cuts: from each residue in turn, widen a search until the cuts hold no net charge."""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap.forest._graph import Flags, Floats, Forest, Graph, Ints, edge_ends, find_root, marked_rows
from insar_unwrap.forest._kernels.heap import heap_drop, heap_push
from insar_unwrap.forest._kernels.scalars import int32, int64
from insar_unwrap.forest._trees import tree_flow


class _Growth(NamedTuple):
    group: Ints  # union-find over the cuts so far, in which the border stays a root
    search: Ints  # for each vertex, the last residue whose search reached it; -1 before any has
    keys: Floats
    arcs: Ints
    is_cut: Flags


def goldstein(graph: Graph, radius: Floats) -> Forest:
    """`radius` says, for each arc, how wide the search round its tail must be to reach its head.

    The cuts stay as they were placed, so some carry no charge.
    """
    vertices, arcs = len(graph.charge), len(graph.head)
    group, search = np.arange(vertices, dtype=np.int32), np.full(vertices, -1, np.int32)
    growth = _Growth(group, search, np.empty(arcs + 1), np.empty(arcs + 1, np.int32), np.zeros(arcs, np.bool_))
    _place_cuts(graph, radius, growth)
    rows = marked_rows(graph, growth.is_cut)
    return Forest(edge_ends(graph, rows), tree_flow(graph, graph.edge_arc[rows])[graph.edge_arc[rows]], rows)


@kernel
def _place_cuts(graph: Graph, radius: Floats, growth: _Growth) -> None:
    group, search, keys, arcs, is_cut = growth
    border = len(group) - 1
    for residue in range(border):
        if search[residue] >= 0:
            continue
        vertex, charge, size = int32(residue), int64(graph.charge[residue]), int64(0)
        while charge != 0 and find_root(group, vertex) != border:
            search[vertex] = residue
            for arc in range(graph.first[vertex], graph.first[vertex + 1]):
                size = heap_push(keys, arcs, size, radius[arc], int32(arc))
            while search[graph.head[arcs[0]]] == residue:
                size = heap_drop(keys, arcs, size)
            one, other = find_root(group, vertex), find_root(group, graph.head[arcs[0]])
            vertex = graph.head[arcs[0]]
            if one != other:
                group[min(one, other)], is_cut[arcs[0]] = max(one, other), True
            # A residue of an earlier tree is balanced already, and only widens the search.
            if search[vertex] < 0:
                charge += graph.charge[vertex]
            search[vertex] = residue
