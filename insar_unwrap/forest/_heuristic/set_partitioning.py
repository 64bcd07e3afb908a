"""The trees of recent local minima, and the cheapest forest that can be put together from them."""

from typing import NamedTuple

import numpy as np

from insar_unwrap.forest import _ortools
from insar_unwrap.forest._graph import Graph, Ints, components
from insar_unwrap.forest._limits import Deadline
from insar_unwrap.forest._trees import tree_flow

# A node limit, where the paper has a time limit, gives the same answer on every machine.
_SCIP_PARAMETERS = "limits/totalnodes = 50\nseparating/maxroundsroot = 5\nmisc/catchctrlc = FALSE"


class _Column(NamedTuple):
    cost: float
    arcs: Ints


class Pool:
    def __init__(self, graph: Graph, size: int) -> None:
        self._graph, self._size = graph, size
        self._columns: dict[tuple[int, ...], _Column] = {}  # by charged vertices, oldest first

    def add(self, flow: Ints) -> bool:
        """Remember the trees of `flow`, unless they are more than the pool holds."""
        graph = self._graph
        arcs = np.flatnonzero(flow > 0).astype(np.int32)
        tails, heads = graph.head[graph.twin[arcs]], graph.head[arcs]
        tree = components(graph.border, tails, heads)
        charged = np.flatnonzero(graph.charge).astype(np.int32)
        trees = np.unique(tree[charged])
        if len(trees) > self._size:
            return False
        groups = _grouped(charged, tree[charged], trees), _grouped(arcs, tree[np.minimum(tails, heads)], trees)
        for members, own_arcs in zip(*groups, strict=True):
            key, column = tuple(members.tolist()), _Column(float(graph.cost[own_arcs].sum()), own_arcs)
            self._columns[key] = min(self._columns.pop(key, column), column, key=lambda known: known.cost)
        for key in list(self._columns)[: -self._size]:
            del self._columns[key]
        return True

    def partition(self, best: Ints, deadline: Deadline) -> Ints:
        """The cheapest choice of trees that holds each charged vertex once, or `best` if none is found in time."""
        if not self.add(best):
            return best
        solver = _ortools.pywraplp.Solver.CreateSolver("SCIP")
        solver.SetSolverSpecificParametersAsString(_SCIP_PARAMETERS)
        rows = {vertex: solver.Constraint(1, 1) for vertex in np.flatnonzero(self._graph.charge).tolist()}
        dearest = max(column.cost for column in self._columns.values()) or 1.0
        choices = {}
        for members, column in self._columns.items():
            choices[members] = solver.BoolVar("")
            solver.Objective().SetCoefficient(choices[members], column.cost / dearest)
            for vertex in members:
                rows[vertex].SetCoefficient(choices[members], 1)
        deadline.impose_on(solver)
        if solver.Solve() not in (solver.OPTIMAL, solver.FEASIBLE):
            return best
        chosen = [self._columns[members].arcs for members, choice in choices.items() if choice.solution_value() > 0.5]
        return tree_flow(self._graph, np.concatenate(chosen))


def _grouped(items: Ints, labels: Ints, wanted: Ints) -> list[Ints]:
    """The `items` with each of the labels `wanted`."""
    order = np.argsort(labels, kind="stable")
    starts, stops = (np.searchsorted(labels[order], wanted, side) for side in ("left", "right"))
    return [items[order[start:stop]] for start, stop in zip(starts, stops, strict=True)]
