"""The relaxation before any branching, and the better forests that it suggests."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from insar_unwrap.forest._exact.cuts import Duals, cheaper_column, cutoff_for, proved_bound, reduced_costs
from insar_unwrap.forest._exact.program import Program
from insar_unwrap.forest._exact.relaxation import Effort, Node, Point, Relaxation
from insar_unwrap.forest._graph import Graph, Ints, flow_cost, flow_on, marked_rows, mean_cost, narrowed, subgraph
from insar_unwrap.forest._heuristic.descent import descend
from insar_unwrap.forest._heuristic.hils import hils
from insar_unwrap.forest._limits import Budget
from insar_unwrap.forest._settings import Settings
from insar_unwrap.forest._trees import recombine, tree_flow

ROOT_EFFORT = Effort(rounds=5, share=0.005, widest_beam=8192)
# The search for a better forest runs on the edges whose reduced cost is under this share of a typical edge. They are
# few and hold nearly all of the best forest.
PROMISING = 0.1
GUIDED_SEARCH = Settings(starts=("matching",), operators=("cycles", "annealing", "recombination"))
GUIDED_SWEEPS_PER_VERTEX, MAX_GUIDED_SWEEPS = 8, 16_000


class Root(NamedTuple):
    """What is known of a graph: the best flow, the best prices, and the last program if there has been one."""

    flow: Ints
    duals: Duals
    program: Program | None = None


def solve_root(
    graph: Graph, root: Root, is_whole: bool, budget: Budget, rng: np.random.Generator, effort: Effort = ROOT_EFFORT
) -> Root:
    """Improve both the flow and the prices."""
    flow, duals, program = root
    bound = proved_bound(duals, reduced_costs(graph, duals))
    if bound >= cutoff_for(graph, flow, is_whole) or budget.spent:
        return root
    relaxation = Relaxation(graph, flow, budget, rng)
    node = Node(np.repeat(graph.cost <= flow_cost(graph, flow), 2), program or relaxation.first_program(duals))
    point = relaxation.tighten(node, cutoff_for(graph, flow, is_whole), effort)
    if point is None:
        return root
    flow = rounded(graph, flow, point)
    if point.bound < cutoff_for(graph, flow, is_whole):
        flow = guided_search(graph, flow, point, budget, rng)
    return Root(flow, point.duals.positive() if point.bound >= bound else duals, point.program)


def rounded(graph: Graph, flow: Ints, point: Point) -> Ints:
    """`flow`, improved by a forest on the edges that `point` uses most. An integral point gives its own forest."""
    forest = _most_used(graph, flow, point)
    return recombine(graph, flow, descend(graph, forest, forest != flow))


def _most_used(graph: Graph, flow: Ints, point: Point) -> Ints:
    use = (point.use + point.use[graph.twin])[graph.edge_arc]
    rows = np.flatnonzero((use > 0) | (flow[graph.edge_arc] != 0))
    return tree_flow(graph, graph.edge_arc[rows[np.argsort(-use[rows], kind="stable")]])


def guided_search(graph: Graph, flow: Ints, point: Point, budget: Budget, rng: np.random.Generator) -> Ints:
    """`flow`, improved by a search that sets out from `point`, whose long trees may be better than its own."""
    if budget.programs < math.inf:  # the search costs as much as many programs
        return flow
    start = _most_used(graph, flow, point)
    is_promising = cheaper_column(point.reduced) < PROMISING * mean_cost(graph, flow)
    rows = marked_rows(graph, is_promising | (flow != 0) | (start != 0))
    small = subgraph(graph, rows)
    settings = replace(GUIDED_SEARCH, sweeps=min(GUIDED_SWEEPS_PER_VERTEX * graph.border, MAX_GUIDED_SWEEPS))
    _, best = hils(small, narrowed(graph, small, rows, start), settings, rng, budget.deadline)
    return recombine(graph, flow, flow_on(graph, rows, best[small.edge_arc]))
