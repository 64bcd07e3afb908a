"""Proofs for whole instances: a graph cluster by cluster, and points by pricing the pairs that were left out."""

from collections.abc import Iterator

import numpy as np

from insar_unwrap.forest._exact.branch_and_cut import Proof, branch_and_cut, solve_root
from insar_unwrap.forest._exact.cuts import Duals, cutoff_for, has_whole_costs, proved_bound, reduced_costs
from insar_unwrap.forest._exact.dual_ascent import dual_ascent
from insar_unwrap.forest._graph import (
    BORDER,
    Graph,
    Ints,
    build_graph,
    components,
    edge_ends,
    flow_cost,
    flow_on,
    forest_of,
)
from insar_unwrap.forest._instance import PointInstance
from insar_unwrap.forest._limits import Budget
from insar_unwrap.forest._neighbours import graph_around, neighbour_edges
from insar_unwrap.forest._pairs import close_pairs
from insar_unwrap.forest._settings import Settings

# Clusters are solved together up to so many vertices, since a small program costs as much to set up as to solve.
BATCH_VERTICES = 128
# The first graph of a point set, which seldom misses an arc that the relaxation wants.
ROOT_NEIGHBOURS = 16
# Pairs of points that may be held at once. Beyond it there is a bound but no branching.
MAX_PAIRS = 4_000_000


def prove_graph(graph: Graph, flow: Ints, settings: Settings, budget: Budget, rng: np.random.Generator) -> Proof:
    flow = flow.copy()
    gap = sum(_prove_batch(graph, flow, rows, settings, budget, rng) for rows in _batches(graph))
    return Proof(flow, flow_cost(graph, flow) - gap)


def _batches(graph: Graph) -> Iterator[Ints]:
    """Groups of edges that meet only at the border, the smallest first."""
    tails, heads = graph.tail[graph.edge_arc], graph.head[graph.edge_arc]
    cluster = components(graph.border, tails, heads)
    size = np.bincount(cluster) * (np.bincount(cluster, graph.charge[:-1] != 0) > 0)
    clusters = np.flatnonzero(size)
    clusters = clusters[np.argsort(size[clusters], kind="stable")]
    place = np.full(graph.border, len(clusters))
    place[clusters] = np.arange(len(clusters))
    rows = np.argsort(place[cluster[tails]], kind="stable").astype(np.int32)
    first_row = np.searchsorted(place[cluster[tails[rows]]], np.arange(len(clusters) + 1))
    total = np.append(0, np.cumsum(size[clusters]))
    start = 0
    while start < len(clusters):
        stop = max(int(np.searchsorted(total, total[start] + BATCH_VERTICES, "right")) - 1, start + 1)
        yield rows[first_row[start] : first_row[stop]]
        start = stop


def _prove_batch(
    graph: Graph, flow: Ints, rows: Ints, settings: Settings, budget: Budget, rng: np.random.Generator
) -> float:
    """Improve `flow` in place on one of the `batches`, and return by how much it may still exceed the optimum there."""
    edges, arcs = edge_ends(graph, rows), graph.edge_arc[rows]
    vertices = np.unique(edges[edges != BORDER])
    renumbered = np.where(edges == BORDER, BORDER, np.searchsorted(vertices, edges))
    part = build_graph(renumbered, graph.cost[arcs], graph.charge[vertices])
    own = flow_on(part, np.arange(len(rows), dtype=np.int32), flow[arcs])
    is_whole = has_whole_costs(part)
    duals = _ascend(part, settings, budget, rng)
    if duals.price.sum() < cutoff_for(part, own, is_whole):
        own, duals = solve_root(part, own, duals, budget, rng)
    own, bound = branch_and_cut(part, own, duals, is_whole, budget, rng)
    flow[arcs], flow[graph.twin[arcs]] = own[part.edge_arc], -own[part.edge_arc]
    return flow_cost(part, own) - bound


def prove_points(
    points: PointInstance, forest: Ints, settings: Settings, budget: Budget, rng: np.random.Generator
) -> tuple[Graph, Proof]:
    """Improve on the edges `forest`, with a bound that holds for the complete graph."""
    near = neighbour_edges(points, ROOT_NEIGHBOURS)
    graph, flow = graph_around(points, forest, near)
    duals = _ascend(graph, settings, budget, rng)
    flow, duals = solve_root(graph, flow, duals, budget, rng)
    forest = forest_of(graph, flow).edges
    # Any prices give a bound, so those that would need too many pairs checked are lowered.
    for factor in (0.5, 0.5, 0.5, 0.0, 0.0):
        if (pairs := _pairs_within(points, duals, 0.0)) is not None:
            break
        duals = Duals(duals.cuts, factor * duals.price)
    assert pairs is not None, "no pair is closer than 0"
    graph, flow = graph_around(points, forest, near, pairs)
    bound, cost = proved_bound(duals, reduced_costs(graph, duals)), flow_cost(graph, flow)
    if bound >= cutoff_for(graph, flow, False):
        return graph, Proof(flow, cost)
    if budget.spent or (pairs := _pairs_within(points, duals, cost - bound)) is None:
        return graph, Proof(flow, max(bound, 0.0))
    graph, flow = graph_around(points, forest, near, pairs)
    return graph, branch_and_cut(graph, flow, duals, False, budget, rng)


def _ascend(graph: Graph, settings: Settings, budget: Budget, rng: np.random.Generator) -> Duals:
    rule, factor, rounds = settings.ascent_rule, settings.scaling_factor, settings.scaling_rounds
    return dual_ascent(graph, rule, factor, rounds, rng, budget.deadline)


def _pairs_within(points: PointInstance, duals: Duals, margin: float) -> Ints | None:
    """Pairs that include every arc of reduced cost under `margin`, or None if they are too many.

    The cuts that an arc satisfies are among the positive ones round its tail and the negative ones round its head.
    """
    count = len(points.charge)
    outward, inward = duals.around(count, 1) + margin, duals.around(count, -1)
    return close_pairs(points.xy, outward, inward, min(MAX_PAIRS, count * count))
