"""Flows from spanning trees, and the best mixture of two flows."""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap.forest._graph import Floats, Graph, Ints, components, edge_ends, find_root, used_rows


class RootedTree(NamedTuple):
    """A spanning forest, with the border as a root. Each vertex holds the edge to its parent."""

    parent: Ints  # -1 at a root
    arc: Ints  # from the vertex to its parent; -1 at a root
    carried: Ints  # along that arc
    cost: Floats

    def flow(self, graph: Graph) -> Ints:
        flow = np.zeros(len(graph.head), np.int32)
        used = np.flatnonzero(self.carried)
        flow[self.arc[used]], flow[graph.twin[self.arc[used]]] = self.carried[used], -self.carried[used]
        return flow


def rooted_tree(graph: Graph, arcs: Ints) -> RootedTree:
    """The forest that Kruskal's rule picks from `arcs`, taken in their order, with the one flow that it can carry.

    Each component of `arcs` must be balanced or hold the border.
    """
    vertices = len(graph.charge)
    degree, leaving = np.zeros((2, vertices), np.int32)
    tree = RootedTree(np.full(vertices, -1, np.int32), leaving, graph.charge.copy(), np.zeros(vertices))
    _span(graph, arcs.astype(np.int32), np.arange(vertices, dtype=np.int32), degree, tree)
    return tree


def tree_flow(graph: Graph, arcs: Ints) -> Ints:
    """The flow of `rooted_tree`. Edges that only join balanced parts get none, so this also prunes."""
    return rooted_tree(graph, arcs).flow(graph)


@kernel
def _span(graph: Graph, arcs: Ints, group: Ints, degree: Ints, tree: RootedTree) -> None:
    # `tree.arc` is first the exclusive or of the chosen arcs out of each vertex, so at a leaf it is that leaf's arc.
    for arc in arcs:
        tail, head = graph.head[graph.twin[arc]], graph.head[arc]
        one, other = find_root(group, tail), find_root(group, head)
        if one != other:
            group[max(one, other)] = min(one, other)
            degree[tail] += 1
            degree[head] += 1
            tree.arc[tail] ^= arc
            tree.arc[head] ^= graph.twin[arc]
    border = len(degree) - 1
    for start in range(border):
        leaf = start
        while leaf != border and degree[leaf] == 1:
            arc = tree.arc[leaf]
            head = graph.head[arc]
            tree.parent[leaf], tree.cost[leaf] = head, graph.cost[arc]
            tree.carried[head] += tree.carried[leaf]
            tree.arc[head] ^= graph.twin[arc]
            degree[leaf] = 0
            degree[head] -= 1
            leaf = head
    for vertex in range(border + 1):
        if tree.parent[vertex] < 0:
            tree.arc[vertex], tree.carried[vertex] = -1, 0


def without_cycles(graph: Graph, flow: Ints) -> Ints:
    """A flow on a forest within the edges of `flow`, which therefore costs no more."""
    return tree_flow(graph, np.flatnonzero(flow > 0).astype(np.int32))


def spanning_tree_start(graph: Graph, threshold: float | None) -> Ints:
    """The paper's start: a minimum spanning tree without its edges over `threshold`, by default the mean edge.

    Unbalanced pieces go to the border by their cheapest edge, or take long edges back where they have none.
    """
    arcs = graph.edge_arc
    cost = graph.cost[arcs]
    is_short = cost <= (cost.mean() if threshold is None else threshold)
    rank = np.where(graph.head[arcs] == graph.border, 1, np.where(is_short, 0, 2))
    return tree_flow(graph, arcs[np.lexsort((cost, rank))])


def perturb(graph: Graph, flow: Ints, share: float, rng: np.random.Generator) -> Ints:
    """The paper's perturbation: remove up to `share` of an edge for each tree, and join the pieces at random."""
    arcs = graph.edge_arc
    used = used_rows(graph, flow)
    most = int(np.ceil(share * count_trees(graph.border, edge_ends(graph, used))))
    rank = np.ones(len(arcs), np.int8)
    rank[used] = 0
    rank[rng.choice(used, min(int(rng.integers(most + 1)), len(used)), replace=False)] = 2
    return tree_flow(graph, arcs[np.lexsort((graph.cost[arcs] * rng.exponential(size=len(arcs)), rank))])


def count_trees(vertices: int, edges: Ints) -> int:
    """Trees that meet only at the border count separately."""
    return int(np.count_nonzero(np.bincount(components(vertices, edges[:, 0], edges[:, 1])[edges[:, 0]])))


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
