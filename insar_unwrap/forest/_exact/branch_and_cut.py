"""Branch-and-cut on one graph."""

import heapq
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from insar_unwrap.forest._exact.cuts import TOLERANCE, Duals, cutoff_for, proved_bound, reduced_costs
from insar_unwrap.forest._exact.dual_ascent import surviving_arcs
from insar_unwrap.forest._exact.relaxation import Node, Point, Relaxation
from insar_unwrap.forest._graph import Floats, Graph, Ints, flow_cost, flow_on, marked_rows, mean_cost, subgraph
from insar_unwrap.forest._heuristic.descent import descend
from insar_unwrap.forest._heuristic.hils import hils
from insar_unwrap.forest._limits import Budget
from insar_unwrap.forest._settings import Settings
from insar_unwrap.forest._trees import recombine, tree_flow

# Cutting stops when a round closes less than this share of the gap.
ROOT_PROGRESS, NODE_PROGRESS = 0.001, 0.05
# At a node, both branches are tried out for at most so many arcs that have not been branched on before.
MAX_TRIALS = 8
# The search for a better forest at the root runs on the edges whose reduced cost is under this share of a typical
# edge. They are few and hold nearly all of the best forest.
PROMISING = 0.1
GUIDED_SEARCH = Settings(starts=("matching",), operators=("cycles", "annealing", "recombination"))
GUIDED_SWEEPS_PER_VERTEX, MAX_GUIDED_SWEEPS = 8, 16_000


class Proof(NamedTuple):
    """The best flow known, and a bound on all flows. The flow is optimal if the bound equals its cost."""

    flow: Ints
    bound: float


def solve_root(graph: Graph, flow: Ints, duals: Duals, budget: Budget, rng: np.random.Generator) -> tuple[Ints, Duals]:
    """Improve both `flow` and `duals` by the relaxation, without branching."""
    cutoff = cutoff_for(graph, flow, False)
    bound = proved_bound(duals, reduced_costs(graph, duals))
    if bound >= cutoff or budget.spent:
        return flow, duals
    node = Node(graph.cost <= flow_cost(graph, flow), np.zeros(len(flow), np.bool_))
    point = Relaxation(graph, flow, duals, budget, rng).tighten(node, cutoff, ROOT_PROGRESS)
    if point is None or point.bound < bound:
        return flow, duals
    flow = _rounded(graph, flow, point)
    # The guided search costs as much as many programs, so it is left out where those are counted.
    if point.bound < cutoff_for(graph, flow, False) and budget.programs == math.inf:
        flow = _guided_search(graph, flow, point, budget, rng)
    return flow, point.duals.positive()


def branch_and_cut(
    graph: Graph, flow: Ints, duals: Duals, is_whole: bool, budget: Budget, rng: np.random.Generator
) -> Proof:
    """Fix arcs by the reduced costs of `duals`, and search what is left."""
    bound = proved_bound(duals, reduced_costs(graph, duals))
    if bound < cutoff_for(graph, flow, is_whole) and not budget.spent:
        alive = surviving_arcs(graph, duals, flow_cost(graph, flow)) | (flow != 0)
        rows = marked_rows(graph, alive)
        small = subgraph(graph, rows)
        search = _TreeSearch(small, _narrowed(graph, small, rows, flow), duals, is_whole, budget, rng)
        bound = search.run(bound)
        flow = flow_on(graph, rows, search.flow[small.edge_arc])
    return Proof(flow, flow_cost(graph, flow) if bound >= cutoff_for(graph, flow, is_whole) else max(bound, 0.0))


def _narrowed(graph: Graph, small: Graph, rows: Ints, flow: Ints) -> Ints:
    return flow_on(small, np.arange(len(rows), dtype=np.int32), flow[graph.edge_arc[rows]])


def _rounded(graph: Graph, flow: Ints, point: Point) -> Ints:
    """`flow`, improved by a forest on the edges that `point` uses most. An integral point gives its own forest."""
    use = (point.value + point.value[graph.twin])[graph.edge_arc]
    rows = np.flatnonzero((use > 0) | (flow[graph.edge_arc] != 0))
    rounded = tree_flow(graph, graph.edge_arc[rows[np.argsort(-use[rows], kind="stable")]])
    return recombine(graph, flow, descend(graph, rounded, rounded != flow))


def _guided_search(graph: Graph, flow: Ints, point: Point, budget: Budget, rng: np.random.Generator) -> Ints:
    is_promising = (point.reduced < PROMISING * mean_cost(graph, flow)) | (flow != 0)
    rows = marked_rows(graph, is_promising)
    small = subgraph(graph, rows)
    settings = replace(GUIDED_SEARCH, sweeps=min(GUIDED_SWEEPS_PER_VERTEX * graph.border, MAX_GUIDED_SWEEPS))
    best = hils(small, _narrowed(graph, small, rows, flow), settings, rng, budget.deadline)
    return flow_on(graph, rows, best[small.edge_arc])


class _Branch(NamedTuple):
    arc: int
    value: int
    old_value: float
    old_objective: float


class _Open(NamedTuple):
    """A node that waits, packed into bits."""

    bound: float
    age: int  # of equal bounds, the newest goes first
    bits: np.ndarray
    branch: _Branch | None  # that led to it


class _TreeSearch:
    """Best-first search. It branches on the arc whose two branches have been seen to raise the bound most."""

    def __init__(
        self, graph: Graph, flow: Ints, duals: Duals, is_whole: bool, budget: Budget, rng: np.random.Generator
    ) -> None:
        self.graph, self.flow, self.is_whole, self.budget = graph, flow, is_whole, budget
        self.relaxation = Relaxation(graph, flow, duals, budget, rng)
        self.cutoff = cutoff_for(graph, flow, is_whole)
        self.waiting: list[_Open] = []
        self.ages = itertools.count()
        # By the value that an arc was set to: the total rise of the objective per unit of change, and the times seen.
        self.rise, self.seen = np.zeros((2, 2, len(flow)))

    def run(self, bound: float) -> float:
        """Search until the budget is spent, and return a bound on the forests cheaper than `self.flow`."""
        arcs = len(self.flow)
        self._queue(bound, Node(np.ones(arcs, np.bool_), np.zeros(arcs, np.bool_)), None)
        unsettled = math.inf  # the least bound of the nodes that could be neither closed nor split
        while self.waiting and self.waiting[0].bound < self.cutoff and not self.budget.spent:
            unsettled = min(unsettled, self._visit(heapq.heappop(self.waiting)))
        return min(unsettled, self.waiting[0].bound if self.waiting else math.inf)

    def _queue(self, bound: float, node: Node, branch: _Branch | None) -> None:
        heapq.heappush(self.waiting, _Open(bound, -next(self.ages), np.packbits(node, axis=1), branch))

    def _visit(self, entry: _Open) -> float:
        """Close or split a node and return infinity, or else return its bound."""
        node = Node(*np.unpackbits(entry.bits, axis=1, count=len(self.flow)).astype(np.bool_))
        progress = ROOT_PROGRESS if entry.branch is None else NODE_PROGRESS
        point = self.relaxation.tighten(node, self.cutoff, progress)
        # After a failure of the linear solver the program has been built afresh, which is worth one more try.
        point = point or self.relaxation.tighten(node, self.cutoff, progress)
        if point is None:
            return entry.bound
        if entry.branch is not None:
            self._learn(entry.branch, point.objective)
        bound = max(entry.bound, point.bound)
        if bound < self.cutoff:
            self.flow = _rounded(self.graph, self.flow, point)
            self.cutoff = cutoff_for(self.graph, self.flow, self.is_whole)
        if bound >= self.cutoff:
            return math.inf
        if len(point.fractional) == 0:
            return bound
        is_dear = (point.bound + point.reduced >= self.cutoff) & (point.value == 0)
        node = Node(node.allowed & ~is_dear, node.forced)
        arc = self._branching_arc(node, point)
        for value in (0, 1):
            self._queue(bound, self._child(node, arc, value), _Branch(arc, value, point.value[arc], point.objective))
        return math.inf

    def _child(self, node: Node, arc: int, value: int) -> Node:
        child = Node(node.allowed.copy(), node.forced.copy())
        child.allowed[self.graph.twin[arc] if value else arc] = False
        child.forced[arc] = value
        return child

    def _learn(self, branch: _Branch, objective: float) -> None:
        arc, value, old_value, old_objective = branch
        self.rise[value, arc] += max(min(objective, self.cutoff) - old_objective, 0) / abs(value - old_value)
        self.seen[value, arc] += 1

    def _branching_arc(self, node: Node, point: Point) -> int:
        arcs = point.fractional
        order = arcs[np.argsort(-self._scores(arcs, point), kind="stable")]
        for arc in order[self.seen[:, order].min(axis=0) == 0][:MAX_TRIALS].tolist():
            for value in (0, 1):
                if (trial := self.relaxation.solve(self._child(node, arc, value))) is not None:
                    self._learn(_Branch(arc, value, point.value[arc], point.objective), trial.objective)
        is_known = self.seen[:, arcs].min(axis=0) > 0
        return int(arcs[np.argmax(self._scores(arcs, point) * is_known)])

    def _scores(self, arcs: Ints, point: Point) -> Floats:
        """The product of the rises to expect on the two branches. An arc never tried is taken for an average one."""
        seen = self.seen[:, arcs]
        floor = TOLERANCE * self.cutoff
        average = self.rise.sum(axis=1, keepdims=True) / self.seen.sum(axis=1, keepdims=True).clip(min=1)
        rise = np.where(seen > 0, self.rise[:, arcs] / seen.clip(min=1), average) / floor + 1
        scores: Floats = np.prod(rise * [point.value[arcs], 1 - point.value[arcs]], axis=0)
        return scores
