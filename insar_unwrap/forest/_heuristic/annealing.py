"""Simulated annealing by pivots on a spanning tree, in which the edges that carry nothing are free.

An edge outside the tree closes one cycle. Pushing charge round it fills that edge and the free ones on the way, and
empties all those that carried exactly the opposite amount. One pivot can so merge, break or rewire trees, for the
price of walking one path. When no push is accepted, the new edge may replace a free one, which changes no cost but
offers other cycles to later pivots.
"""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap.forest._graph import Floats, Graph, Ints, mean_cost
from insar_unwrap.forest._kernels.random import advance, new_state
from insar_unwrap.forest._limits import Deadline
from insar_unwrap.forest._trees import RootedTree, rooted_tree

# Temperatures are in units of a typical edge. Below this one hardly a worse move is accepted.
COLDEST = 0.04
# Free edges never freeze, but stay short enough to be worth filling.
FREE_TEMPERATURE = 0.25
# Steps from each end of an edge in search of their common ancestor. A bound keeps a sweep linear in the graph.
MAX_CLIMB = 128
# Savings are summed by amount modulo this. A clash only misjudges a move, and the flow stays feasible.
AMOUNTS = 1024
# Offers between two looks at the clock, about a hundredth of a second.
OFFERS_PER_CALL = 100_000

_DRAW_BITS = 12
_EXPONENTIAL = -np.log((np.arange(2**_DRAW_BITS) + 0.5) / 2**_DRAW_BITS)


class _Offers(NamedTuple):
    """The edges, each with the scale of cost that a temperature of 1 means for it."""

    ends: Ints
    arc: Ints
    cost: Floats
    heat: Floats


class _Cycle(NamedTuple):
    path: Ints  # (2, MAX_CLIMB + 1): the vertices from each end of the edge upwards
    visit: np.ndarray  # for each vertex, the stamp of the latest climb through it plus its place on that path
    saving: Floats  # for each amount; all 0 between pivots


def anneal(graph: Graph, flow: Ints, sweeps: int, hottest: float, rng: np.random.Generator, deadline: Deadline) -> Ints:
    """Offer every edge `sweeps` times while cooling, starting from `flow`. The result may cost more."""
    arcs = graph.edge_arc
    ends = np.column_stack([graph.head[graph.twin[arcs]], graph.head[arcs]])
    cost = graph.cost[arcs]
    # Long edges are hotter, or sparse regions would be frozen while dense ones boil.
    offers = _Offers(ends, arcs, cost, np.sqrt(cost) * np.sqrt(mean_cost(graph, flow)))
    temperatures = np.geomspace(hottest, COLDEST, sweeps)
    tree = rooted_tree(graph, arcs[np.lexsort((offers.cost, flow[arcs] == 0))])
    cycle = _Cycle(np.zeros((2, MAX_CLIMB + 1), np.int32), np.zeros(len(graph.charge), np.int64), np.zeros(AMOUNTS))
    step = max(OFFERS_PER_CALL // len(arcs), 1)
    for done in range(0, sweeps, step):
        if deadline.passed:
            break
        cycle.visit[:] = 0
        _sweep(offers, graph.twin, tree, cycle, temperatures[done : done + step], _EXPONENTIAL, new_state(rng))
    return tree.flow(graph)


@kernel
def _sweep(
    offers: _Offers, twin: Ints, tree: RootedTree, cycle: _Cycle, temperatures: Floats, draws: Floats, state: int
) -> None:
    parent, _, carried, cost = tree
    path, visit, saving = cycle
    stamp = 0
    for temperature in temperatures:
        for edge in range(len(offers.arc)):
            tail, head = offers.ends[edge, 0], offers.ends[edge, 1]
            arc = offers.arc[edge]
            if tail == head or tree.arc[tail] == arc or (parent[head] == tail and tree.arc[head] == twin[arc]):
                continue
            stamp += MAX_CLIMB + 1
            lengths = _climb(parent, path, visit, stamp, tail, head)
            if lengths[0] < 0:
                continue
            # Amounts run from tail to head on the new edge, so down the tail's path and up the head's.
            most_saved, emptied_side, emptied = 0.0, 0, -1
            filled, dearest_free, free_side, free_place = offers.cost[edge], -1.0, 0, -1
            for side in range(2):
                for place in range(lengths[side]):
                    vertex = path[side, place]
                    if carried[vertex] == 0:
                        filled += cost[vertex]
                        if cost[vertex] > dearest_free:
                            dearest_free, free_side, free_place = cost[vertex], side, place
                    else:
                        slot = (1 - 2 * side) * carried[vertex] & (AMOUNTS - 1)
                        saving[slot] += cost[vertex]
                        if saving[slot] > most_saved:
                            most_saved, emptied_side, emptied = saving[slot], side, place
            for side in range(2):
                for place in range(lengths[side]):
                    saving[(1 - 2 * side) * carried[path[side, place]] & (AMOUNTS - 1)] = 0.0
            state = advance(state)
            luck = offers.heat[edge] * draws[(state >> (64 - _DRAW_BITS)) & (2**_DRAW_BITS - 1)]
            if emptied >= 0 and filled - most_saved < temperature * luck:
                side, leaving = emptied_side, emptied
            elif free_place >= 0 and offers.cost[edge] - dearest_free < FREE_TEMPERATURE * luck:
                side, leaving = free_side, free_place
            else:
                continue
            amount = carried[path[side, leaving]]
            if amount != 0:
                for place in range(lengths[side]):
                    carried[path[side, place]] -= amount
                for place in range(lengths[1 - side]):
                    carried[path[1 - side, place]] += amount
            above, length = offers.ends[edge, 1 - side], offers.cost[edge]
            arc = twin[arc] if side else arc
            # The path up to the edge that leaves turns round, and hangs from the new edge.
            for place in range(leaving + 1):
                vertex = path[side, place]
                parent[vertex], above = above, vertex
                tree.arc[vertex], arc = arc, twin[tree.arc[vertex]]
                carried[vertex], amount = amount, -carried[vertex]
                cost[vertex], length = length, cost[vertex]


@subkernel
def _climb(parent: Ints, path: Ints, visit: np.ndarray, stamp: int, tail: int, head: int) -> tuple[int, int]:
    """Climb from both ends in turn until they meet. Returns the number of edges on each side, or -1 if too many."""
    path[0, 0], path[1, 0] = tail, head
    visit[tail] = visit[head] = stamp
    for step in range(1, MAX_CLIMB + 1):
        if parent[tail] >= 0:
            tail = parent[tail]
            if visit[tail] >= stamp:
                return step, visit[tail] - stamp
            path[0, step], visit[tail] = tail, stamp + step
        if parent[head] >= 0:
            head = parent[head]
            if visit[head] >= stamp:
                return visit[head] - stamp, step
            path[1, step], visit[head] = head, stamp + step
    return -1, -1
