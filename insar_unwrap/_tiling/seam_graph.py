"""What a tile leaves open: a small graph of the residues near its seams, with shortcuts through the rest.

The tile is first solved as though its seams were borders. A tree that is cheaper than any way from it to a seam, and
too cheap to have rivals, is final. The other residues, and every vertex whose cell meets a seam, stay open for the
whole scene's forest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from insar_unwrap._phase.branch_cuts.contraction import PAID_COST, Routes, as_matrix, contract, trees_of
from insar_unwrap._phase.branch_cuts.residue_graph import BORDER, ResidueGraph, Rim
from insar_unwrap._phase.branch_cuts.rivals import DEAR_TREE
from insar_unwrap._types import Array


class SeamGraph(NamedTuple):
    charge: Array
    edges: Array  # (m, 2) vertices; the second may be BORDER
    cost: Array
    rims: tuple[Rim, ...]  # with these vertices as owners


def seam_exits(graph: ResidueGraph) -> tuple[Array, Array]:
    """The vertices whose cells meet a seam, and each one's cost to the middle of it."""
    cost = np.full(len(graph.charge) + 1, np.inf)
    for rim in graph.rims:
        np.minimum.at(cost, rim.owner, rim.distance + rim.crossing / 2)
    vertices = np.flatnonzero(np.isfinite(cost[:-1]))
    return vertices, cost[vertices]


def final_vertices(graph: ResidueGraph, flow: Array, exits: Array, exit_cost: Array) -> Array:
    """Which vertices lie in trees that nothing beyond a seam could improve much. The last is the border."""
    count, inner = len(graph.charge), graph.edges[:, 1] != BORDER
    tree, tree_cost = trees_of(graph.edges, graph.cost, flow, count)
    # One more vertex stands for all the seams.
    edges = np.concatenate((graph.edges[inner], np.column_stack((exits, np.full(len(exits), count)))))
    matrix = as_matrix(edges, np.concatenate((graph.cost[inner], exit_cost + PAID_COST)), count + 1)
    distance = csgraph.dijkstra(matrix, directed=False, indices=count, limit=DEAR_TREE)[:-1]
    unsettled = graph.charge != outflow(graph.edges, flow, count)
    is_open = (np.bincount(tree, unsettled | (distance <= tree_cost[tree]), count) > 0) | (tree_cost >= DEAR_TREE)
    return np.append(~is_open[tree], False)


def outflow(edges: Array, flow: Array, count: int) -> Array:
    tails, heads = (np.bincount(end % (count + 1), flow, count + 1)[:-1] for end in edges.T)
    return (tails - heads).astype(np.int32)


def contract_to_seams(graph: ResidueGraph, final_flow: Array, exits: Array) -> tuple[SeamGraph, Routes]:
    """Contract the graph onto the `exits`, the border and the charges that `final_flow` does not balance."""
    charge = graph.charge - outflow(graph.edges, final_flow, len(graph.charge))
    is_open = charge != 0
    is_open[exits] = True
    edges, cost, number, routes = contract(
        graph.edges, np.where(final_flow != 0, PAID_COST, graph.cost), graph.corners, is_open
    )
    rims = tuple(rim._replace(owner=number[rim.owner]) for rim in graph.rims)
    return SeamGraph(charge[is_open], edges, cost, rims), routes
