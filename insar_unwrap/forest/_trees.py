"""Flows from spanning trees, and the best mixture of two flows."""

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap.forest._graph import Graph, Ints, components, find_root


def tree_flow(graph: Graph, arcs: Ints) -> Ints:
    """The one flow on the forest that Kruskal's rule picks from `arcs`, taken in their order.

    Edges that only join balanced parts get no flow, so this also prunes. Each component of `arcs` must be balanced
    or hold the border.
    """
    vertices = len(graph.charge)
    flow = np.zeros(len(graph.head), np.int32)
    degree, leaving = np.zeros(vertices, np.int32), np.zeros(vertices, np.int32)
    _span(graph, arcs.astype(np.int32), np.arange(vertices, dtype=np.int32), degree, leaving)
    _peel_leaves(graph, degree, leaving, graph.charge.copy(), flow)
    return flow


@kernel
def _span(graph: Graph, arcs: Ints, parent: Ints, degree: Ints, leaving: Ints) -> None:
    # `leaving` is the exclusive or of the chosen arcs out of each vertex, so at a leaf it is that leaf's one arc.
    for arc in arcs:
        tail, head = graph.head[graph.twin[arc]], graph.head[arc]
        one, other = find_root(parent, tail), find_root(parent, head)
        if one != other:
            parent[max(one, other)] = min(one, other)
            degree[tail] += 1
            degree[head] += 1
            leaving[tail] ^= arc
            leaving[head] ^= graph.twin[arc]


@kernel
def _peel_leaves(graph: Graph, degree: Ints, leaving: Ints, excess: Ints, flow: Ints) -> None:
    border = len(degree) - 1
    for start in range(border):
        leaf = start
        while leaf != border and degree[leaf] == 1:
            arc = leaving[leaf]
            head = graph.head[arc]
            flow[arc], flow[graph.twin[arc]] = excess[leaf], -excess[leaf]
            excess[head] += excess[leaf]
            degree[leaf] = 0
            degree[head] -= 1
            leaving[head] ^= graph.twin[arc]
            leaf = head


def without_cycles(graph: Graph, flow: Ints) -> Ints:
    """A flow on a forest within the edges of `flow`, which therefore costs no more."""
    return tree_flow(graph, np.flatnonzero(flow > 0).astype(np.int32))


def spanning_tree_start(graph: Graph, threshold: float) -> Ints:
    """The paper's start: a minimum spanning tree without its edges over `threshold`.

    Unbalanced pieces go to the border by their cheapest edge, or take long edges back where they have none.
    """
    arcs = graph.edge_arc
    cost = graph.cost[arcs]
    rank = np.where(graph.head[arcs] == graph.border, 1, np.where(cost <= threshold, 0, 2))
    return tree_flow(graph, arcs[np.lexsort((cost, rank))])


def recombine(graph: Graph, flow: Ints, other: Ints) -> Ints:
    """The cheapest flow that follows either `flow` or `other` in each connected region where the two differ.

    Their difference conserves charge at every vertex but the border, so each region can be chosen by itself.
    """
    arcs = np.flatnonzero(flow > other)
    twins = graph.twin[arcs]
    tails, heads = graph.head[twins], graph.head[arcs]
    region = components(graph.border, tails, heads)[np.minimum(tails, heads)]
    saving = graph.cost[arcs] * ((flow[arcs] != 0).astype(np.int8) - (other[arcs] != 0))
    taken = (np.bincount(region, saving) > 0)[region]
    mixed = flow.copy()
    mixed[arcs[taken]] = other[arcs[taken]]
    mixed[twins[taken]] = other[twins[taken]]
    return mixed
