"""Proofs on a graph: fix arcs, split what is left into clusters, and branch only where neither helps any more."""

from typing import NamedTuple

import numpy as np

from insar_unwrap.forest._exact.branch_and_cut import Proof, branch_and_cut
from insar_unwrap.forest._exact.cuts import Duals, cutoff_for, has_whole_costs, proved_bound, reduced_costs
from insar_unwrap.forest._exact.dual_ascent import dual_ascent, surviving_arcs
from insar_unwrap.forest._exact.root import Root, solve_root
from insar_unwrap.forest._graph import (
    BORDER,
    Graph,
    Ints,
    arcs_in,
    build_graph,
    components,
    edge_ends,
    flow_cost,
    flow_on,
    marked_rows,
    narrowed,
    subgraph,
)
from insar_unwrap.forest._limits import Budget
from insar_unwrap.forest._settings import Settings

# Clusters are solved together up to so many vertices, since a small program costs as much to set up as to solve.
BATCH_VERTICES = 128
# Splitting has to solve each relaxation again. That pays if the largest cluster has at most this share of the vertices.
WORTH_SPLITTING = 0.9
# A batch may use so many times its share of the time left, by its size, but never over half unless it is the last.
TIME_ALLOWANCE = 3


def prove_graph(graph: Graph, flow: Ints, settings: Settings, budget: Budget, rng: np.random.Generator) -> Proof:
    """Improve on `flow`, with a bound."""
    return _prove_batches(graph, flow, _batches(graph), None, settings, budget, rng)


def prove_from_root(graph: Graph, root: Root, settings: Settings, budget: Budget, rng: np.random.Generator) -> Proof:
    """The same, once the relaxation has been solved."""
    flow, duals, program = root
    is_whole, bound = has_whole_costs(graph), proved_bound(duals, reduced_costs(graph, duals))
    if bound < cutoff_for(graph, flow, is_whole) and not budget.spent:
        rows = marked_rows(graph, surviving_arcs(graph, duals, flow_cost(graph, flow)) | (flow != 0))
        small = subgraph(graph, rows)
        own, batches = narrowed(graph, small, rows, flow), _batches(small)
        if len(batches) > 1 and len(batches[-1].vertices) <= WORTH_SPLITTING * graph.border:
            proof = _prove_batches(small, own, batches, duals, settings, budget, rng)
        else:
            program = program and program.renumbered(arcs_in(graph, small, rows))
            proof = branch_and_cut(small, Root(own, duals, program), is_whole, budget, rng)
        flow, bound = flow_on(graph, rows, proof.flow[small.edge_arc]), max(bound, proof.bound)
    return Proof(flow, flow_cost(graph, flow) if bound >= cutoff_for(graph, flow, is_whole) else max(bound, 0.0))


def ascend(graph: Graph, settings: Settings, budget: Budget, rng: np.random.Generator) -> Duals:
    rule, factor, rounds = settings.ascent_rule, settings.scaling_factor, settings.scaling_rounds
    return dual_ascent(graph, rule, factor, rounds, rng, budget.deadline)


class _Batch(NamedTuple):
    vertices: Ints
    rows: Ints


def _batches(graph: Graph) -> list[_Batch]:
    """Groups of clusters with some charge, the smallest first. Clusters meet only at the border."""
    ends = edge_ends(graph, np.arange(len(graph.edge_arc), dtype=np.int32))
    cluster = components(graph.border, ends[:, 0], ends[:, 1])
    size = np.bincount(cluster) * (np.bincount(cluster, graph.charge[:-1] != 0) > 0)
    clusters = np.flatnonzero(size)
    clusters = clusters[np.argsort(size[clusters], kind="stable")]
    place = np.full(graph.border, len(clusters))
    place[clusters] = np.arange(len(clusters))
    rows = np.argsort(place[cluster[ends[:, 0]]], kind="stable").astype(np.int32)
    first_row = np.searchsorted(place[cluster[ends[rows, 0]]], np.arange(len(clusters) + 1))
    total = np.append(0, np.cumsum(size[clusters]))
    batches, start = [], 0
    while start < len(clusters):
        stop = max(int(np.searchsorted(total, total[start] + BATCH_VERTICES, "right")) - 1, start + 1)
        own = rows[first_row[start] : first_row[stop]]
        batches.append(_Batch(np.setdiff1d(ends[own], [BORDER]).astype(np.int32), own))
        start = stop
    return batches


def _prove_batches(
    graph: Graph,
    flow: Ints,
    batches: list[_Batch],
    duals: Duals | None,
    settings: Settings,
    budget: Budget,
    rng: np.random.Generator,
) -> Proof:
    """Each batch starts from its share of `duals`, or from an ascent if there are none."""
    improved, gap = np.zeros_like(flow), 0.0
    left = sum(len(batch.vertices) for batch in batches)
    for vertices, rows in batches:
        edges, arcs = edge_ends(graph, rows), graph.edge_arc[rows]
        renumbered = np.where(edges == BORDER, BORDER, np.searchsorted(vertices, edges))
        part = build_graph(renumbered, graph.cost[arcs], graph.charge[vertices])
        with budget.share(1.0 if len(vertices) == left else min(TIME_ALLOWANCE * len(vertices) / left, 0.5)) as own:
            prices = ascend(part, settings, own, rng) if duals is None else duals.within(vertices, graph.charge)
            root = solve_root(part, Root(narrowed(graph, part, rows, flow), prices), has_whole_costs(part), own, rng)
            proof = prove_from_root(part, root, settings, own, rng)
        improved[arcs], improved[graph.twin[arcs]] = proof.flow[part.edge_arc], -proof.flow[part.edge_arc]
        gap += flow_cost(part, proof.flow) - proof.bound
        left -= len(vertices)
    return Proof(improved, flow_cost(graph, improved) - gap)
