"""The sparse graph that the solvers work on, and what can be read off a flow in it.

A solution is held as a flow: one integer for each arc, the negative of that on its twin, such that the flow out of
each vertex equals its charge. Its cost is that of the edges whose flow is not zero.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from insar_unwrap._jit import kernel, subkernel

Ints = NDArray[np.int32]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

BORDER = -1


class Graph(NamedTuple):
    """Each edge as two opposite arcs, grouped by the vertex they leave. The last vertex is the border."""

    first: Ints  # the arcs out of vertex v are first[v] to first[v + 1] - 1
    head: Ints
    twin: Ints
    cost: Floats
    charge: Ints  # 0 for the border, which absorbs any amount
    edge_arc: Ints  # for each edge, the arc that runs from its first end to its second

    @property
    def border(self) -> int:
        return len(self.charge) - 1

    @property
    def tail(self) -> Ints:
        return self.head[self.twin]


class Forest(NamedTuple):
    """Edges, the charge that each carries from its first end to its second, and their rows in a graph's edge list."""

    edges: Ints
    flow: Ints
    rows: Ints | None = None


def build_graph(edges: Ints, cost: Floats, charge: Ints) -> Graph:
    arcs = 2 * len(edges)
    graph = Graph(
        first=np.zeros(len(charge) + 2, np.int32),
        head=np.empty(arcs, np.int32),
        twin=np.empty(arcs, np.int32),
        cost=np.empty(arcs),
        charge=np.append(charge, np.int32(0)),
        edge_arc=np.empty(len(edges), np.int32),
    )
    _fill_arcs(graph, edges, cost)
    return graph


@kernel
def _fill_arcs(graph: Graph, edges: Ints, cost: Floats) -> None:
    first, vertices = graph.first, len(graph.charge)
    # BORDER is -1, so the remainder turns it into the last vertex.
    for edge in range(len(edges)):
        first[edges[edge, 0]] += 1
        first[edges[edge, 1] % vertices] += 1
    for vertex in range(vertices):
        first[vertex + 1] += first[vertex]
    for edge in range(len(edges) - 1, -1, -1):
        tail, head = edges[edge, 0], edges[edge, 1] % vertices
        first[tail] -= 1
        forward = first[tail]
        first[head] -= 1
        backward = first[head]
        graph.head[forward], graph.head[backward] = head, tail
        graph.twin[forward], graph.twin[backward] = backward, forward
        graph.cost[forward] = graph.cost[backward] = cost[edge]
        graph.edge_arc[edge] = forward


def flow_cost(graph: Graph, flow: Ints) -> float:
    return float(graph.cost[np.flatnonzero(flow > 0)].sum())


def forest_of(graph: Graph, flow: Ints) -> Forest:
    rows = np.flatnonzero(flow[graph.edge_arc]).astype(np.int32)
    arcs = graph.edge_arc[rows]
    edges = np.column_stack([graph.head[graph.twin[arcs]], graph.head[arcs]])
    edges[edges == graph.border] = BORDER
    return Forest(edges, flow[arcs], rows)


@subkernel
def find_root(parent: Ints, vertex: int) -> int:
    """The representative of `vertex` in a union-find structure, halving the path on the way."""
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex


def components(vertices: int, tails: Ints, heads: Ints) -> Ints:
    """For each vertex, the lowest vertex connected to it. Edges to the border, at -1 or `vertices`, join nothing."""
    parent = np.arange(vertices, dtype=np.int32)
    _join_all(parent, np.array(tails, np.int32), np.array(heads, np.int32))
    return parent


@kernel
def _join_all(parent: Ints, tails: Ints, heads: Ints) -> None:
    for edge in range(len(tails)):
        if 0 <= tails[edge] < len(parent) and 0 <= heads[edge] < len(parent):
            one, other = find_root(parent, tails[edge]), find_root(parent, heads[edge])
            parent[max(one, other)] = min(one, other)
    for vertex in range(len(parent)):
        parent[vertex] = parent[parent[vertex]]
