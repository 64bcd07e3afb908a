"""Descent by gainful cycles, and the kicks that lead from one local minimum to the next."""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap.forest._cycles import Paths, Reach, find_cycle, new_paths
from insar_unwrap.forest._graph import Flags, Floats, Graph, Ints

# After a move, the other edges at its vertices are tried again, except at a vertex with more arcs than this.
HUB_DEGREE = 64

WAITING, LOGGED, WORK = range(3)


class Search(NamedTuple):
    paths: Paths
    stack: Ints  # the arcs from which to search
    stacked: Flags
    log_arc: Ints  # the arcs changed since the last kick
    log_flow: Ints  # for each arc, its flow before that
    logged: Flags
    counts: np.ndarray  # indexed by WAITING, LOGGED and WORK


def new_search(graph: Graph) -> Search:
    arcs = len(graph.head)
    stack, log_arc, log_flow = (np.zeros(arcs, np.int32) for _ in range(3))
    stacked, logged = np.zeros(arcs, np.bool_), np.zeros(arcs, np.bool_)
    return Search(new_paths(graph), stack, stacked, log_arc, log_flow, logged, np.zeros(3, np.int64))


def descend(graph: Graph, flow: Ints, search: Search, seeds: Flags, reach: Reach) -> None:
    """Improve `flow` in place, searching from the arcs marked in `seeds` and then from wherever it changes."""
    arcs = np.flatnonzero(seeds & (flow != 0))
    search.stack[: len(arcs)] = arcs[::-1]
    search.stacked[arcs] = True
    search.counts[WAITING] = len(arcs)
    _settle(graph, flow, search, reach)
    search.logged[search.log_arc[: search.counts[LOGGED]]] = False
    search.counts[LOGGED] = 0


@kernel
def _settle(graph: Graph, flow: Ints, search: Search, reach: Reach) -> float:
    """Search from each waiting arc until none is left. Returns the change in cost."""
    counts = search.counts
    change = 0.0
    while counts[WAITING] > 0:
        counts[WAITING] -= 1
        seed = np.int64(search.stack[counts[WAITING]])
        search.stacked[seed] = False
        if flow[seed] != 0:
            length, work = find_cycle(graph, flow, search.paths, seed, reach)
            counts[WORK] += work
            if length > 0:
                _wake(search, seed)
                change += _push(graph, flow, search, length)
    return change


@subkernel
def _wake(search: Search, arc: int) -> None:
    if not search.stacked[arc]:
        search.stacked[arc] = True
        search.stack[search.counts[WAITING]] = arc
        search.counts[WAITING] += 1


@subkernel
def _push(graph: Graph, flow: Ints, search: Search, length: int) -> float:
    """Apply the cycle just found, and wake the edges around those that filled or emptied. Returns the change in cost."""
    change = 0.0
    for index in range(length):
        arc, amount = search.paths.cycle_arc[index], search.paths.cycle_amount[index]
        twin = graph.twin[arc]
        if not (search.logged[arc] or search.logged[twin]):
            search.logged[arc], search.log_flow[arc] = True, flow[arc]
            search.log_arc[search.counts[LOGGED]] = arc
            search.counts[LOGGED] += 1
        filled = int(flow[arc] == 0) - int(flow[arc] == -amount)
        change += filled * graph.cost[arc]
        flow[arc] += amount
        flow[twin] -= amount
        if filled != 0:
            for end in (arc, twin):
                _wake(search, np.int64(end))
                vertex = graph.head[end]
                if graph.first[vertex + 1] - graph.first[vertex] <= HUB_DEGREE:
                    for near in range(graph.first[vertex], graph.first[vertex + 1]):
                        if flow[near] != 0:
                            _wake(search, np.int64(near))
    return change
