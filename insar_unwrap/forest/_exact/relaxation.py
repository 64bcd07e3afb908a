"""The linear relaxation of the directed cut formulation, solved by adding cuts and arcs as they are needed."""

from typing import NamedTuple

import numpy as np

from insar_unwrap.forest._exact.cuts import Cuts, Duals, crossing_matrix, proved_bound, reduced_costs
from insar_unwrap.forest._exact.separation import (
    NEGLIGIBLE,
    PATIENCE,
    component_sets,
    minimum_cut_sets,
    support_of,
    violated_cuts,
)
from insar_unwrap.forest._graph import Flags, Floats, Graph, Ints, flow_cost, mean_cost
from insar_unwrap.forest._limits import Budget

# An arc becomes a column when its reduced cost is under this share of a typical edge. New columns cost the solver
# its basis, so those that may soon be needed come along with those that are.
ENTRY_MARGIN = 0.1
# The dearer ways of finding cuts are tried when the local search finds fewer than this.
FEW_CUTS = 10
# At most so many new cuts a round for each vertex, and a few more: the rest are mostly mended by the same change.
CUTS_PER_VERTEX = 0.3
# The program is built again without its idle rows when they are this share of it, or of a small program.
MAX_IDLE_SHARE = 0.5
SMALL_PROGRAM = 200
# A row is idle after so many solutions without a price.
IDLE_AFTER = 5


class Node(NamedTuple):
    """A part of the search space: the forests that use only `allowed` arcs, and all those that are `forced`."""

    allowed: Flags
    forced: Flags


class Point(NamedTuple):
    """A solution of the program, and what its prices prove about the node."""

    value: Floats  # for each arc of the graph
    objective: float
    duals: Duals
    reduced: Floats
    bound: float

    @property
    def fractional(self) -> Ints:
        return np.flatnonzero((self.value > NEGLIGIBLE) & (self.value < 1 - NEGLIGIBLE)).astype(np.int32)


class Relaxation:
    def __init__(self, graph: Graph, flow: Ints, duals: Duals, budget: Budget, rng: np.random.Generator) -> None:
        """Start from the cuts of `duals`, the arcs that they leave cheap, and the arcs of `flow`."""
        self._graph, self._budget, self._rng = graph, budget, rng
        self._unit = mean_cost(graph, flow)
        self._ceiling = 2 * flow_cost(graph, flow)
        self._keys = rng.integers(2**62, size=len(graph.charge))
        self._singletons = Cuts.singletons(graph.charge)
        self._cuts = self._distinct(Cuts.joined(self._singletons, duals.cuts))
        self._idle = np.zeros(len(self._cuts.sign), np.int64)
        self._arcs = np.union1d(self._cheap_arcs(reduced_costs(graph, duals)), np.flatnonzero(flow > 0))
        self._build()

    def tighten(self, node: Node, cutoff: float, min_progress: float) -> Point | None:
        """Add cuts and arcs until the bound reaches `cutoff`, or a round gains under `min_progress` of the gap.

        Returns the point with the best bound, or None if the budget allowed none.
        """
        best, previous = None, -np.inf
        while (point := self.solve(node)) is not None:
            if best is None or point.bound >= best.bound:
                best = point
            self._idle = np.where(point.duals.price > 0, 0, self._idle + 1)
            if point.bound >= cutoff:
                break
            is_stalled = point.objective - previous < min_progress * (cutoff - point.objective)
            previous = point.objective
            can_stop = point.objective >= cutoff or (is_stalled and len(point.fractional) > 0)
            if can_stop or not self._add_cuts(point):
                if not self._add_arcs(node, point):
                    return point._replace(duals=best.duals, reduced=best.reduced, bound=best.bound)
                previous = -np.inf
        return best

    def solve(self, node: Node) -> Point | None:
        """Solve the program as it stands."""
        if self._budget.spent:
            return None
        self._budget.programs -= 1
        self._program.restrict(node.allowed[self._arcs], node.forced[self._arcs])
        solution = self._program.solve(self._budget.deadline)
        if solution is None:
            self._build()
            return None
        value = np.zeros(len(self._graph.head))
        value[self._arcs] = solution[0]
        duals = Duals(self._cuts, self._unit * solution[1])
        reduced = reduced_costs(self._graph, duals)
        paid = float(reduced[node.forced].sum())
        bound = proved_bound(duals, reduced[node.allowed & ~node.forced]) + paid
        return Point(value, float(duals.price.sum()) + paid, duals, reduced, bound)

    def _add_cuts(self, point: Point) -> bool:
        value = point.value[self._arcs]
        support = support_of(self._graph, self._arcs, value)
        seeds = Cuts.joined(component_sets(support), self._singletons, point.duals.positive().cuts)
        cuts = self._distinct(violated_cuts(support, seeds, self._rng))
        if len(cuts.sign) < FEW_CUTS and len(point.fractional):
            seeds = Cuts.joined(minimum_cut_sets(support), self._singletons)
            cuts = self._distinct(Cuts.joined(cuts, violated_cuts(support, seeds, self._rng, 3 * PATIENCE)))
        if len(cuts.sign) == 0:
            return False
        matrix = crossing_matrix(self._graph, cuts, self._arcs)
        depth = (1 - matrix @ value) / np.sqrt(np.diff(matrix.indptr) + 1)
        deepest = np.argsort(-depth, kind="stable")[: FEW_CUTS + int(CUTS_PER_VERTEX * self._graph.border)]
        self._cuts = Cuts.joined(self._cuts, cuts.take(deepest))
        self._idle = np.append(self._idle, np.zeros(len(deepest), np.int64))
        if np.count_nonzero(self._idle >= IDLE_AFTER) > MAX_IDLE_SHARE * max(len(self._idle), SMALL_PROGRAM):
            self._build()
        else:
            self._program.add_rows(matrix[deepest])
        return True

    def _add_arcs(self, node: Node, point: Point) -> bool:
        reduced = np.where(node.allowed, point.reduced, np.inf)
        reduced[self._arcs] = np.inf
        if reduced.min() >= 0:
            return False
        arcs = self._cheap_arcs(reduced)
        self._program.add_columns(self._graph.cost[arcs] / self._unit, crossing_matrix(self._graph, self._cuts, arcs))
        self._arcs = np.append(self._arcs, arcs)
        return True

    def _cheap_arcs(self, reduced: Floats) -> Ints:
        arcs = np.flatnonzero(reduced < ENTRY_MARGIN * self._unit).astype(np.int32)
        return arcs[np.argsort(reduced[arcs], kind="stable")[: 3 * len(self._graph.charge)]]

    def _distinct(self, cuts: Cuts) -> Cuts:
        return cuts.take(np.unique(cuts.sums(self._keys), return_index=True)[1])

    def _build(self) -> None:
        from insar_unwrap.forest._exact.linear_program import CoveringProgram

        is_kept = self._idle < IDLE_AFTER
        self._cuts, self._idle = self._cuts.take(is_kept), self._idle[is_kept]
        self._program = CoveringProgram(self._ceiling / self._unit)
        matrix = crossing_matrix(self._graph, self._cuts, self._arcs)
        self._program.add_columns(self._graph.cost[self._arcs] / self._unit, matrix[:0])
        self._program.add_rows(matrix)
