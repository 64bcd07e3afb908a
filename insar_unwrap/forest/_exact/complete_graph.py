"""Proofs on points, any two of which may be joined. The relaxation holds near neighbours, and prices the rest."""

from itertools import chain, repeat

import numpy as np

from insar_unwrap.forest._exact.branch_and_cut import Proof
from insar_unwrap.forest._exact.cuts import ANY, Duals, cutoff_for, proved_bound, reduced_costs
from insar_unwrap.forest._exact.proofs import ascend, prove_from_root
from insar_unwrap.forest._exact.relaxation import Effort
from insar_unwrap.forest._exact.root import ROOT_EFFORT, Root, solve_root
from insar_unwrap.forest._graph import Graph, Ints, arcs_in, edge_ends, flow_cost, flow_on, marked_rows, mean_cost
from insar_unwrap.forest._instance import PointInstance
from insar_unwrap.forest._limits import Budget
from insar_unwrap.forest._neighbours import graph_around, neighbour_edges, new_edges, point_graph
from insar_unwrap.forest._pairs import close_pairs
from insar_unwrap.forest._settings import Settings

ROOT_NEIGHBOURS = 16
# The first relaxation is only to show which long edges the neighbours lack, so it stops early.
FIRST_EFFORT = Effort(rounds=3, share=0.1, widest_beam=256, kinds=(ANY,))
# A pair joins the graph when its reduced cost is under this share of a typical edge; at most so many for each point.
JOINING_MARGIN, JOINING_PER_POINT = 1.0, 8
# The graph is wide enough when the omitted pairs account for less than this share of the gap.
OMITTED_SHARE = 0.02
# Pairs of points that may be held at once. Beyond it there is a bound but no branching.
MAX_PAIRS = 4_000_000


def prove_points(
    points: PointInstance, forest: Ints, settings: Settings, budget: Budget, rng: np.random.Generator
) -> tuple[Graph, Proof]:
    """Improve on the edges `forest`, with a bound that holds for the complete graph."""
    graph, flow = graph_around(points, forest, neighbour_edges(points, ROOT_NEIGHBOURS))
    root = Root(flow, ascend(graph, settings, budget, rng))
    bound, best = -np.inf, root.duals
    for effort in chain([FIRST_EFFORT], repeat(ROOT_EFFORT)):
        root = solve_root(graph, root, False, budget, rng, effort)
        margin = JOINING_MARGIN * mean_cost(graph, root.flow)
        duals, pairs = _affordable(points, root.duals, margin)
        wide, _ = _widened(points, graph, root, pairs)
        reduced, near_bound = reduced_costs(wide, duals), proved_bound(duals, reduced_costs(graph, duals))
        if proved_bound(duals, reduced) > bound:
            bound, best = proved_bound(duals, reduced), duals
        cost = flow_cost(graph, root.flow)
        if bound >= cutoff_for(graph, root.flow, False):
            return graph, Proof(root.flow, cost)
        is_wide_enough = effort is ROOT_EFFORT and near_bound - bound <= OMITTED_SHARE * (cost - bound)
        rows = marked_rows(wide, reduced < margin)
        rows = rows[rows >= len(graph.edge_arc)]
        if budget.spent or is_wide_enough or (effort is ROOT_EFFORT and len(rows) == 0):
            break
        cheaper_way = np.minimum(reduced, reduced[wide.twin])[wide.edge_arc[rows]]
        rows = rows[np.argsort(cheaper_way, kind="stable")[: JOINING_PER_POINT * graph.border]]
        graph, root = _widened(points, graph, root, edge_ends(wide, rows))
    if budget.spent or (alive := _pairs_within(points, best, cost - bound)) is None:
        return graph, Proof(root.flow, max(bound, 0.0))
    graph, root = _widened(points, graph, root._replace(duals=best), alive)
    return graph, prove_from_root(graph, root, settings, budget, rng)


def _widened(points: PointInstance, graph: Graph, root: Root, pairs: Ints) -> tuple[Graph, Root]:
    """`graph` with `pairs` after its own edges, and `root` in its terms."""
    rows = np.arange(len(graph.edge_arc), dtype=np.int32)
    edges = edge_ends(graph, rows)
    wide = point_graph(points, np.concatenate([edges, new_edges(pairs, edges)]))
    program = root.program and root.program.renumbered(arcs_in(graph, wide, rows))
    return wide, Root(flow_on(wide, rows, root.flow[graph.edge_arc]), root.duals, program)


def _affordable(points: PointInstance, duals: Duals, margin: float) -> tuple[Duals, Ints]:
    """`duals` and their `_pairs_within`. Any prices give a bound, so those that need too many pairs are lowered."""
    for factor, reach in ((1, margin), (1, 0), (0.5, 0), (0.25, 0), (0.125, 0)):
        lowered = Duals(duals.cuts, factor * duals.price)
        if (pairs := _pairs_within(points, lowered, reach)) is not None:
            return lowered, pairs
    return Duals(duals.cuts, 0 * duals.price), np.empty((0, 2), np.int32)


def _pairs_within(points: PointInstance, duals: Duals, margin: float) -> Ints | None:
    """Pairs that include every useful arc of reduced cost under `margin`, or None if they are too many.

    Only cuts round one of its ends can pay for an arc. And an edge is of no use if it is longer than the two from its
    ends to the border, which would do its job.
    """
    count = len(points.charge)
    outward, inward = duals.around(count, 1) + margin, duals.around(count, -1)
    pairs = close_pairs(points.xy, outward, inward, min(MAX_PAIRS, count * count))
    return None if pairs is None else pairs[points.lengths(pairs) <= points.border_distance[pairs].sum(axis=1)]
