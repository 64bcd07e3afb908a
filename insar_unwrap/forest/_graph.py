"""The sparse graph that the solvers work on, and what can be read off a flow in it.

A solution is held as a flow: one integer for each arc, the negative of that on its twin, such that the flow out of
each vertex equals its charge. Its cost is that of the edges whose flow is not zero.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from insar_unwrap._jit import kernel, subkernel

Ints = NDArray[np.int32]
Indices = NDArray[np.intp]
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
    rows: Ints


def build_graph(edges: Ints, cost: Floats, charge: Ints) -> Graph:
    """`edges` may name the border as BORDER or by its number."""
    arcs = 2 * len(edges)
    graph = Graph(
        first=np.zeros(len(charge) + 2, np.int32),
        head=np.empty(arcs, np.int32),
        twin=np.empty(arcs, np.int32),
        cost=np.empty(arcs),
        charge=np.append(charge, np.int32(0)),
        edge_arc=np.empty(len(edges), np.int32),
    )
    _fill_arcs(graph, np.ascontiguousarray(edges, np.int32), cost)
    return graph


@kernel
def _fill_arcs(graph: Graph, edges: Ints, cost: Floats) -> None:
    first, vertices = graph.first, len(graph.charge)
    # BORDER is -1, so the remainder turns it into the last vertex.
    for edge in range(len(edges)):
        first[edges[edge, 0] % vertices] += 1
        first[edges[edge, 1] % vertices] += 1
    for vertex in range(vertices):
        first[vertex + 1] += first[vertex]
    for edge in range(len(edges) - 1, -1, -1):
        tail, head = edges[edge, 0] % vertices, edges[edge, 1] % vertices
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


def mean_cost(graph: Graph, flow: Ints) -> float:
    """The mean cost of the edges in use, which sets the scale for the search. It is never 0."""
    return max(flow_cost(graph, flow) / max(int(np.count_nonzero(flow > 0)), 1), 1e-300)


def flow_on(graph: Graph, rows: Ints, amounts: Ints) -> Ints:
    """The flow that sends `amounts` along the edges `rows`, from their first end to their second."""
    flow = np.zeros(len(graph.head), np.int32)
    flow[graph.edge_arc[rows]], flow[graph.twin[graph.edge_arc[rows]]] = amounts, -amounts
    return flow


def edge_ends(graph: Graph, rows: Ints) -> Ints:
    arcs = graph.edge_arc[rows]
    edges = np.column_stack([graph.head[graph.twin[arcs]], graph.head[arcs]])
    edges[edges == graph.border] = BORDER
    return edges


def subgraph(graph: Graph, rows: Ints) -> Graph:
    """The same vertices with only the edges `rows`."""
    return build_graph(edge_ends(graph, rows), graph.cost[graph.edge_arc[rows]], graph.charge[:-1])


def narrowed(graph: Graph, other: Graph, rows: Ints, flow: Ints) -> Ints:
    """The part of `flow` on the edges `rows`, as a flow in `other`, which is made of those."""
    return flow_on(other, np.arange(len(rows), dtype=np.int32), flow[graph.edge_arc[rows]])


def arcs_in(graph: Graph, other: Graph, rows: Ints) -> Ints:
    """For each arc of `graph`, its number in `other`, whose edges begin with `rows`; -1 if it is not among them."""
    arcs, old, new = np.full(len(graph.head), -1, np.int32), graph.edge_arc[rows], other.edge_arc[: len(rows)]
    arcs[old], arcs[graph.twin[old]] = new, other.twin[new]
    return arcs


def used_rows(graph: Graph, flow: Ints) -> Ints:
    return np.flatnonzero(flow[graph.edge_arc]).astype(np.int32)


def marked_rows(graph: Graph, marks: Flags) -> Ints:
    """The edges with a mark on either arc."""
    return np.flatnonzero((marks | marks[graph.twin])[graph.edge_arc]).astype(np.int32)


def forest_of(graph: Graph, flow: Ints) -> Forest:
    rows = used_rows(graph, flow)
    return Forest(edge_ends(graph, rows), flow[graph.edge_arc[rows]], rows)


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
