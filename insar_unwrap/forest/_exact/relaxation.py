"""The linear relaxation of the directed cut formulation, solved by adding cuts and columns as they are needed."""

from typing import NamedTuple

import numpy as np

from insar_unwrap.forest._exact.cuts import (
    ANY,
    SEVERAL,
    TOLERANCE,
    UNIT,
    Cuts,
    Duals,
    cheaper_column,
    column_costs,
    columns_of,
)
from insar_unwrap.forest._exact.linear_program import Basis, solve_covering
from insar_unwrap.forest._exact.program import Program
from insar_unwrap.forest._exact.separation import NEGLIGIBLE, Separator
from insar_unwrap.forest._graph import Flags, Floats, Graph, Ints, flow_cost, mean_cost
from insar_unwrap.forest._limits import Budget

# A column enters when its reduced cost is under this share of a typical edge, so that those that may soon be needed
# come along with those that are. Above the second share it is dear.
ENTRY_MARGIN, DEAR_MARGIN = 0.05, 0.3
# Columns of the first program, for each vertex.
FIRST_COLUMNS = 6
# Columns are priced after at most so many rounds of cuts, or the cuts would make up for columns that are missing.
ROUNDS_PER_PRICING = 3


class Node(NamedTuple):
    """A part of the search space: the forests that use only `allowed` columns and meet the demands of `program`."""

    allowed: Flags
    program: Program


class Point(NamedTuple):
    """A solution of a program, and what its prices prove about the node."""

    program: Program  # with the basis of this solution
    value: Floats  # for each column of the graph
    objective: float
    duals: Duals
    reduced: Floats  # for each column; infinite where it is not allowed
    bound: float

    @property
    def use(self) -> Floats:
        """The value of each arc."""
        return self.value[::2] + self.value[1::2]

    @property
    def is_fractional(self) -> bool:
        return bool((np.abs(self.use - 0.5) < 0.5 - NEGLIGIBLE).any())


class Effort(NamedTuple):
    """Cutting stops when so many `rounds` close less than this `share` of the gap."""

    rounds: int
    share: float
    widest_beam: int
    kinds: tuple[int, ...] = (ANY, SEVERAL, UNIT)  # of cut to look for


class Relaxation:
    def __init__(self, graph: Graph, flow: Ints, budget: Budget, rng: np.random.Generator) -> None:
        self._graph, self._flow, self._budget = graph, flow, budget
        self._unit = mean_cost(graph, flow)
        self._ceiling = 2 * flow_cost(graph, flow)
        self._separator = Separator(graph, rng, budget.deadline)

    def first_program(self, duals: Duals) -> Program:
        """The cuts of `duals`, the columns that they leave cheap, and those of the best forest."""
        cuts = self._separator.distinct(Cuts.joined(Cuts.singletons(self._graph.charge), duals.cuts))
        cheap = self._cheapest(column_costs(self._graph, duals), DEAR_MARGIN, FIRST_COLUMNS)
        return Program.starting(cuts, np.union1d(cheap, columns_of(self._flow)).astype(np.int32))

    def tighten(self, node: Node, cutoff: float, effort: Effort) -> Point | None:
        """Add cuts and columns until the bound reaches `cutoff` or stalls.

        Returns the last point, with the best prices met on the way, or None if the budget allowed none.
        """
        last = best = None
        objectives: list[float] = []
        unpriced_rounds = 0
        while (point := self.solve(node)) is not None:
            last, best = point, point if best is None or point.bound >= best.bound else best
            if point.bound >= cutoff:
                break
            gap = cutoff - point.objective
            gain = point.objective - objectives[-effort.rounds] if len(objectives) >= effort.rounds else np.inf
            # An integral point cannot be branched on, so it must be cut off or proved.
            least_gain = effort.share * gap * point.is_fractional
            can_stop = gap <= 0 or abs(gain) < least_gain
            # Cuts that left while the objective stood still could come and go for ever.
            has_risen = not objectives or point.objective > objectives[-1] * (1 + TOLERANCE)
            program = self._aged(point) if has_risen else point.program
            missing = self._missing_columns(point) if point.objective - point.bound > least_gain else None
            is_pricing_due = missing is not None and unpriced_rounds >= ROUNDS_PER_PRICING
            if not (can_stop or is_pricing_due) and len((cuts := self._violated(point, effort)).sign):
                objectives.append(point.objective)
                program, unpriced_rounds = program.with_cuts(cuts), unpriced_rounds + 1
            elif missing is not None:
                program, unpriced_rounds = program.with_columns(missing), 0
            else:
                break
            node = Node(node.allowed, program)
        if last is None or best is None:
            return None
        return last._replace(duals=best.duals, reduced=best.reduced, bound=best.bound)

    def solve(self, node: Node) -> Point | None:
        """Solve the program as it stands."""
        if self._budget.spent:
            return None
        self._budget.programs -= 1
        graph, program = self._graph, node.program
        cost = np.append(graph.cost[program.columns // 2], self._ceiling) / self._unit
        allowed, entries = np.append(node.allowed[program.columns], True), program.entries(graph)
        optimum = solve_covering(cost, allowed, entries, program.basis, self._budget.deadline)
        if optimum is None and not self._budget.spent:
            slack = Basis(np.zeros_like(allowed), np.ones_like(program.basis.rows))
            optimum = solve_covering(cost, allowed, entries, slack, self._budget.deadline)
        if optimum is None:
            return None
        value, price = np.zeros(len(node.allowed)), self._unit * optimum.price
        value[program.columns] = optimum.value[:-1]
        duals = Duals(program.cuts, price[len(program.demands) :])
        reduced = np.where(node.allowed, column_costs(graph, duals), np.inf)
        for arcs, paid in zip(program.demands, price, strict=False):
            reduced.reshape(-1, 2)[arcs] -= paid
        objective = float(price.sum())
        bound = objective + float(cheaper_column(reduced).clip(max=0).sum())
        return Point(program._replace(basis=optimum.basis), value, objective, duals, reduced, bound)

    def _aged(self, point: Point) -> Program:
        is_cheap = point.reduced[point.program.columns] < DEAR_MARGIN * self._unit
        return point.program.aged(point.duals.price > 0, is_cheap)

    def _violated(self, point: Point, effort: Effort) -> Cuts:
        columns, priced = point.program.columns, point.duals.positive().cuts
        return self._separator.violated(columns, point.value[columns], priced, effort.kinds, effort.widest_beam)

    def _missing_columns(self, point: Point) -> Ints | None:
        """Columns to add, if any that is left out would lower the objective."""
        reduced = point.reduced.copy()
        reduced[point.program.columns] = np.inf
        return self._cheapest(reduced, ENTRY_MARGIN, 1) if reduced.min() < 0 else None

    def _cheapest(self, reduced: Floats, margin: float, per_vertex: int) -> Ints:
        columns = np.flatnonzero(reduced < margin * self._unit).astype(np.int32)
        return columns[np.argsort(reduced[columns], kind="stable")[: per_vertex * len(self._graph.charge)]]
