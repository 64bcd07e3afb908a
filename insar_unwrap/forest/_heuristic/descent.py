"""Descent by gainful cycles, until no search from a changed place finds one."""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap.forest._graph import Flags, Graph, Ints, mean_cost
from insar_unwrap.forest._heuristic.cycles import Paths, Reach, find_cycle, new_paths
from insar_unwrap.forest._kernels.scalars import int64

# After a move, the other edges at its vertices are tried again, except at a vertex with more arcs than this.
HUB_DEGREE = 64
# A search scans this many arcs, and more for each typical edge that it stands to gain. A descent so takes time in
# proportion to the size of the forest, and still looks far for the way round a long edge.
BASE_REACH = 40.0
REACH_PER_EDGE = 20.0


class _Waiting(NamedTuple):
    """The arcs from which to search."""

    stack: Ints
    is_stacked: Flags


def descend(graph: Graph, flow: Ints, seeds: Flags) -> Ints:
    """A flow no dearer than `flow`, by searching from the arcs marked in `seeds` and then from wherever it changes."""
    waiting = _Waiting(np.empty(len(flow), np.int32), seeds & (flow != 0))
    arcs = np.flatnonzero(waiting.is_stacked)
    waiting.stack[: len(arcs)] = arcs[::-1]
    flow = flow.copy()
    reach = Reach(BASE_REACH, REACH_PER_EDGE / mean_cost(graph, flow))
    _settle(graph, flow, new_paths(graph), waiting, len(arcs), reach)
    return flow


@kernel
def _settle(graph: Graph, flow: Ints, paths: Paths, waiting: _Waiting, count: int, reach: Reach) -> None:
    while count > 0:
        count -= 1
        seed = int64(waiting.stack[count])
        waiting.is_stacked[seed] = False
        if flow[seed] == 0:
            continue
        length = find_cycle(graph, flow, paths, seed, reach)
        if length > 0:
            count = _wake(waiting, count, seed)
        for index in range(length):
            arc, amount = paths.cycle_arc[index], paths.cycle_amount[index]
            flow[arc] += amount
            flow[graph.twin[arc]] -= amount
            if flow[arc] == 0 or flow[arc] == amount:
                count = _wake_around(graph, flow, waiting, count, arc)
                count = _wake_around(graph, flow, waiting, count, graph.twin[arc])


@subkernel
def _wake(waiting: _Waiting, count: int, arc: int) -> int:
    if waiting.is_stacked[arc]:
        return count
    waiting.stack[count], waiting.is_stacked[arc] = arc, True
    return count + 1


@subkernel
def _wake_around(graph: Graph, flow: Ints, waiting: _Waiting, count: int, arc: int) -> int:
    """Wake `arc` and the arcs in use that leave its head."""
    count = _wake(waiting, count, int64(arc))
    vertex = graph.head[arc]
    if graph.first[vertex + 1] - graph.first[vertex] <= HUB_DEGREE:
        for near in range(graph.first[vertex], graph.first[vertex + 1]):
            if flow[near] != 0:
                count = _wake(waiting, count, int64(near))
    return count
