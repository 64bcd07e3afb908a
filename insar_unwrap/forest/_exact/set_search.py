"""A local search for sets of vertices that have the right charge and that little of a point crosses."""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap.forest._exact.cuts import Cuts
from insar_unwrap.forest._graph import Flags, Floats, Graph, Ints
from insar_unwrap.forest._kernels.random import advance, new_state, uniform
from insar_unwrap.forest._kernels.scalars import int64

# Moves without a better set before the search gives up.
PATIENCE = 40
# A set counts as better when this much less crosses it.
MIN_GAIN = 0.01
# How much the search prefers a vertex that brings the charge towards what is wanted.
MAX_PULL = 0.6
NOISE = 0.02


class Wanted(NamedTuple):
    """Sets with a charge from `least` to `most`, times their sign, that less than `limit` crosses."""

    least: int
    most: int
    limit: float


class _Support(NamedTuple):
    """What leaves a set is the sum of `leaving` in it, less the edges within it."""

    graph: Graph
    leaving: Floats
    entering: Floats


class _Walk(NamedTuple):
    inside: Flags
    tied: Floats  # for each vertex, the value of its edges into the set
    seen: Flags
    free: Ints  # the vertices that may still move
    touched: Ints
    moved: Ints


def searched_sets(support: Graph, seeds: Cuts, wanted: Wanted, rng: np.random.Generator) -> Cuts:
    """The sets found from each of `seeds`, some maybe the same. The edges of `support` are arcs, costed by value."""
    vertices, arcs = len(support.charge), support.edge_arc
    ends = support.tail[arcs], support.head[arcs]
    totals = _Support(support, *(np.bincount(end, support.cost[arcs], vertices).astype(np.float64) for end in ends))
    found = Cuts.blank(len(seeds.sign), len(seeds.member) + 2 * PATIENCE * len(seeds.sign) + vertices)
    inside, seen = np.zeros((2, vertices), np.bool_)
    walk = _Walk(inside, np.zeros(vertices), seen, *np.empty((3, vertices), np.int32))
    return found.take(np.arange(_search(totals, seeds, wanted, new_state(rng), walk, found)))


@kernel
def _search(support: _Support, seeds: Cuts, wanted: Wanted, state: int, walk: _Walk, found: Cuts) -> int:
    """From each seed, move vertices in or out, the best first and each at most once, and keep the best set met."""
    graph = support.graph
    inside, tied, seen, free, touched, moved = walk
    count = 0
    for seed in range(len(seeds.sign)):
        sign = seeds.sign[seed]
        own = support.leaving if sign > 0 else support.entering
        members = seeds.member[seeds.first[seed] : seeds.first[seed + 1]]
        state = advance(state)
        pull = MAX_PULL * uniform(state)
        crossing, least = 0.0, wanted.limit
        charge = moves = best_moves = 0
        reached = waiting = int64(0)
        is_violated = False
        while moves - len(members) - best_moves < PATIENCE:
            if moves < len(members):
                vertex = members[moves]
            else:
                state = advance(state)
                place = _best_move(graph, own, sign, charge, wanted, pull, state, walk, waiting)
                if place < 0:
                    break
                waiting -= 1
                vertex, free[place] = free[place], free[waiting]
                moved[moves - len(members)] = vertex
            moves += 1
            step = -1 if inside[vertex] else 1
            inside[vertex] = step > 0
            crossing += step * (own[vertex] - tied[vertex])
            charge += step * sign * graph.charge[vertex]
            if not seen[vertex]:
                seen[vertex], touched[reached], free[waiting] = True, vertex, vertex
                reached, waiting = reached + 1, waiting + (len(members) > 1)
            for arc in range(graph.first[vertex], graph.first[vertex + 1]):
                head = graph.head[arc]
                if head != len(inside) - 1:
                    tied[head] += step * graph.cost[arc]
                    if not seen[head]:
                        seen[head], touched[reached], free[waiting] = True, head, head
                        reached, waiting = reached + 1, waiting + 1
            if moves >= len(members) and wanted.least <= charge <= wanted.most and crossing < least:
                least, best_moves, is_violated = crossing - MIN_GAIN, moves - len(members), True
        for index in range(best_moves, moves - len(members)):
            inside[moved[index]] = not inside[moved[index]]
        end = found.first[count]
        is_kept = is_violated and end + reached <= len(found.member)
        for index in range(reached):
            vertex = touched[index]
            if is_kept and inside[vertex]:
                found.member[end] = vertex
                end += 1
            inside[vertex], seen[vertex], tied[vertex] = False, False, 0.0
        if is_kept:
            found.first[count + 1], found.sign[count] = end, sign
            count += 1
    return count


@subkernel
def _best_move(
    graph: Graph,
    own: Floats,
    sign: int,
    charge: int,
    wanted: Wanted,
    pull: float,
    state: int,
    walk: _Walk,
    waiting: int,
) -> int:
    """The place in `walk.free` of the vertex to move next, or -1 if there is none."""
    best, least = -1, np.inf
    for place in range(waiting):
        vertex = walk.free[place]
        step = -1 if walk.inside[vertex] else 1
        state = advance(state)
        after = charge + step * sign * graph.charge[vertex]
        shortfall = max(wanted.least - after, after - wanted.most, 0)
        score = step * (own[vertex] - walk.tied[vertex]) + pull * shortfall + NOISE * uniform(state)
        if score < least:
            best, least = place, score
    return best
