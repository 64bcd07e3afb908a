"""The search through the tree of branches on one graph."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from insar_unwrap.forest._exact.branching import Brancher
from insar_unwrap.forest._exact.cuts import cutoff_for
from insar_unwrap.forest._exact.relaxation import Effort, Node, Relaxation
from insar_unwrap.forest._exact.root import Root, guided_search, rounded
from insar_unwrap.forest._graph import Graph, Ints
from insar_unwrap.forest._limits import Budget

NODE_EFFORT = Effort(rounds=2, share=0.03, widest_beam=1024)
# At every so many nodes, a search for a better forest sets out from the point.
NODES_PER_SEARCH = 4
# When the nodes that wait take about this many bytes, the search goes depth-first, which adds hardly any.
MAX_WAITING_BYTES = 2**28


class Proof(NamedTuple):
    """The best flow known, and a bound on all flows. The flow is optimal if the bound equals its cost."""

    flow: Ints
    bound: float


class _Open(NamedTuple):
    bound: float
    age: int  # of equal bounds, the newest goes first
    node: Node


def branch_and_cut(graph: Graph, root: Root, is_whole: bool, budget: Budget, rng: np.random.Generator) -> Proof:
    """Search best-first until the budget is spent. The bound is on the forests cheaper than the flow returned."""
    search = _TreeSearch(graph, root, is_whole, budget, rng)
    bound = search.run()
    return Proof(search.flow, bound)


class _TreeSearch:
    def __init__(self, graph: Graph, root: Root, is_whole: bool, budget: Budget, rng: np.random.Generator) -> None:
        self.graph, self.flow, self.is_whole, self.budget = graph, root.flow, is_whole, budget
        self.relaxation = Relaxation(graph, root.flow, budget, rng)
        self.brancher = Brancher(graph, self.relaxation)
        self.cutoff = cutoff_for(graph, root.flow, is_whole)
        self.rng, self.visits = rng, itertools.count(1)
        self.ages = itertools.count(0, -1)
        program = root.program or self.relaxation.first_program(root.duals)
        self.waiting = [_Open(0.0, next(self.ages), Node(np.ones(2 * len(graph.head), np.bool_), program))]
        self.diving: list[_Open] = []
        self.unsettled = math.inf  # the least bound of the nodes that could be neither closed nor split

    def run(self) -> float:
        while (self.diving or self.waiting) and not self.budget.spent:
            entry = self.diving.pop() if self.diving else heapq.heappop(self.waiting)
            if entry.bound >= self.cutoff:
                continue
            node_bytes = entry.node.allowed.nbytes + entry.node.program.cuts.member.nbytes
            for child in self._visit(entry):
                if len(self.waiting) * node_bytes > MAX_WAITING_BYTES:
                    self.diving.append(child)
                else:
                    heapq.heappush(self.waiting, child)
        return min([self.unsettled, *(entry.bound for entry in self.waiting + self.diving)])

    def _visit(self, entry: _Open) -> list[_Open]:
        """Close a node, or return its children."""
        point = self.relaxation.tighten(entry.node, self.cutoff, NODE_EFFORT)
        bound = entry.bound if point is None else max(entry.bound, point.bound)
        if point is not None and bound < self.cutoff:
            self.flow = rounded(self.graph, self.flow, point)
            if next(self.visits) % NODES_PER_SEARCH == 0:
                self.flow = guided_search(self.graph, self.flow, point, self.budget, self.rng)
            self.cutoff = cutoff_for(self.graph, self.flow, self.is_whole)
        if bound >= self.cutoff:
            return []
        if point is None or not point.is_fractional:
            self.unsettled = min(self.unsettled, bound)
            return []
        is_dear = (point.bound + point.reduced >= self.cutoff) & (point.value == 0)
        children = self.brancher.children(Node(entry.node.allowed & ~is_dear, point.program), point, self.cutoff)
        return [_Open(max(bound, own), next(self.ages), child) for child, own in children]
