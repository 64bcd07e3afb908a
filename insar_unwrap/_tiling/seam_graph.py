"""What a tile leaves open: a small graph of the residues near its seams, with shortcuts through the rest.

The tile is first solved as though its seams were borders. A tree that is cheaper than any way from it to a seam
is final. The other residues, and every vertex whose cell meets a seam, stay open for the whole scene's forest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from insar_unwrap._jit import kernel
from insar_unwrap._phase.branch_cuts.residue_graph import BORDER, ResidueGraph, Rim
from insar_unwrap._types import Array

# A final cut is paid for, so more charge may follow it for nothing; this much keeps the shortcuts direct.
_PAID_COST = 1e-3


class SeamGraph(NamedTuple):
    charge: Array
    edges: Array  # (m, 2) vertices; the second may be BORDER
    cost: Array
    rims: tuple[Rim, ...]  # with these vertices as owners


class Routes(NamedTuple):
    """The edges of the residue graph that each open edge stands for: a contact, and the way home from both ends."""

    contacts: Array  # (m, 2) corners
    ends: Array  # (m, 2) stops
    next_stop: Array  # -1 at an open vertex
    corners: Array  # (stops, 2) of the edge to the next stop

    def cuts(self, flow: Array) -> tuple[Array, Array]:
        """The corners and flows to draw for this `flow` on the open edges."""
        homeward = _carry_home(self.next_stop, self.ends.ravel(), np.column_stack((-flow, flow)).ravel())
        return np.concatenate((self.contacts, self.corners)), np.concatenate((flow, homeward))


def seam_exits(graph: ResidueGraph) -> tuple[Array, Array]:
    """The vertices whose cells meet a seam, and each one's cost to the middle of it."""
    cost = np.full(len(graph.charge) + 1, np.inf)
    for rim in graph.rims:
        np.minimum.at(cost, rim.owner, rim.distance + rim.crossing / 2)
    vertices = np.flatnonzero(np.isfinite(cost[:-1]))
    return vertices, cost[vertices]


def final_vertices(graph: ResidueGraph, flow: Array, exits: Array, exit_cost: Array) -> Array:
    """Which vertices lie in trees that nothing beyond a seam could improve much. The last is the border."""
    count = len(graph.charge)
    used, inner = flow != 0, graph.edges[:, 1] != BORDER
    tree = csgraph.connected_components(_matrix(graph.edges[used & inner], 1.0, count), directed=False)[1]
    tree_cost = np.bincount(tree[graph.edges[used, 0]], graph.cost[used], count)
    # One more vertex stands for all the seams.
    edges = np.concatenate((graph.edges[inner], np.column_stack((exits, np.full(len(exits), count)))))
    matrix = _matrix(edges, np.concatenate((graph.cost[inner], exit_cost + _PAID_COST)), count + 1)
    distance = csgraph.dijkstra(matrix, directed=False, indices=count, limit=tree_cost.max(initial=0))[:-1]
    unsettled = graph.charge != outflow(graph.edges, flow, count)
    is_open = np.bincount(tree, unsettled | (distance <= tree_cost[tree]), count) > 0
    return np.append(~is_open[tree], False)


def outflow(edges: Array, flow: Array, count: int) -> Array:
    tails, heads = (np.bincount(end % (count + 1), flow, count + 1)[:-1] for end in edges.T)
    return (tails - heads).astype(np.int32)


def contract_to_seams(graph: ResidueGraph, final_flow: Array, exits: Array) -> tuple[SeamGraph, Routes]:
    """Contract the graph onto the `exits`, the border and the charges that `final_flow` does not balance."""
    count = len(graph.charge)
    charge = graph.charge - outflow(graph.edges, final_flow, count)
    is_open = np.append(charge != 0, True)
    is_open[exits] = True
    number = np.cumsum(is_open) - 1
    number[-1] = BORDER

    edges = graph.edges % (count + 1)
    cost = np.where(final_flow != 0, _PAID_COST, graph.cost)
    distance, previous, home = csgraph.dijkstra(
        _matrix(edges, cost, count + 1), False, np.flatnonzero(is_open), return_predecessors=True, min_only=True
    )
    homes = number[home[edges]]
    contacts = np.flatnonzero(homes[:, 0] != homes[:, 1])
    length = distance[edges[contacts]].sum(axis=1) + cost[contacts]
    cheapest = cheapest_of_each_pair(homes[contacts], length)
    contacts, length = contacts[cheapest], length[cheapest]
    ends, corners, homes = edges[contacts], graph.corners[contacts], homes[contacts]
    backward = homes[:, 0] == BORDER
    for pairs in (ends, corners, homes):
        pairs[backward] = pairs[backward, ::-1]

    rims = tuple(rim._replace(owner=number[rim.owner]) for rim in graph.rims)
    routes = _routes(edges, graph.corners, previous.clip(min=-1).astype(np.int64), ends.astype(np.int64), corners)
    return SeamGraph(charge[is_open[:-1]], homes, length, rims), routes


def cheapest_of_each_pair(pairs: Array, cost: Array) -> Array:
    """The rows that remain when each set of parallel edges is cut down to its cheapest."""
    low, high = pairs.min(axis=1), pairs.max(axis=1)
    order = np.lexsort((cost, low, high))
    is_first = (np.diff(low[order], prepend=-2) != 0) | (np.diff(high[order], prepend=-2) != 0)
    cheapest: Array = order[is_first]
    return cheapest


def _routes(edges: Array, corners: Array, previous: Array, ends: Array, contacts: Array) -> Routes:
    homeward = np.zeros((len(previous), 2), np.int32)
    for order in (slice(None), slice(None, None, -1)):
        tails, heads = edges[:, order].T
        leads_home = previous[tails] == heads
        homeward[tails[leads_home]] = corners[leads_home][:, order]
    is_stop = _carry_home(previous, ends.ravel(), np.ones(ends.size, np.int32)) > 0
    is_stop[previous[is_stop]] = is_stop[ends] = True
    stop = np.append(np.cumsum(is_stop) - 1, -1)
    return Routes(contacts, stop[ends], stop[previous[is_stop]], homeward[is_stop])


@kernel
def _carry_home(next_stop: Array, starts: Array, amounts: Array) -> Array:
    """What leaves each stop for the next when each amount is carried home from its start."""
    carried = np.zeros(len(next_stop), np.int32)
    for n in range(len(starts)):
        stop = starts[n]
        while amounts[n] and next_stop[stop] >= 0:
            carried[stop] += amounts[n]
            stop = next_stop[stop]
    return carried


def _matrix(edges: Array, cost: Array | float, count: int) -> sparse.csr_array:
    ends = edges.astype(np.int32)
    return sparse.csr_array((np.broadcast_to(cost, len(edges)), (ends[:, 0], ends[:, 1])), shape=(count, count))
