"""Finding cuts that a fractional point violates.

The least cut among the sets of one sign is not a plain minimum cut, since a balanced set does not count. So minimum
cuts and components only suggest sets, which a local search then improves. An integral point that is no forest is
always cut off, by its unbalanced components.
"""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap.forest._exact.cuts import Cuts
from insar_unwrap.forest._graph import Flags, Floats, Graph, Ints, build_graph, components
from insar_unwrap.forest._kernels.random import advance, new_state, uniform
from insar_unwrap.forest._kernels.scalars import int64

# Values of an arc below this are the linear program's rounding.
NEGLIGIBLE = 1e-6
# A cut violated by less moves the bound too little to repay its row.
MIN_VIOLATION = 0.01
# What one unit of charge inside a set is worth in the minimum cuts, against the arcs that leave it.
CHARGE_WORTHS = (0.99, 0.5, 0.2)
# SciPy's maximum flow takes whole capacities.
CAPACITY_UNIT = 10_000
# Moves of the local search without a better set before it gives up.
PATIENCE = 40
# How much the search prefers a vertex that brings the charge towards one unit of the right sign.
MAX_PULL = 0.6
NOISE = 0.02


class Support(NamedTuple):
    """The arcs that a point uses. What leaves a set is the sum of `leaving` in it, less the edges within it."""

    graph: Graph  # an edge for each arc, whose cost is that arc's value
    leaving: Floats
    entering: Floats


class _Walk(NamedTuple):
    inside: Flags
    tied: Floats  # for each vertex, the value of its edges into the set
    seen: Flags
    free: Ints  # the vertices that may still move
    touched: Ints
    moved: Ints


def support_of(graph: Graph, arcs: Ints, value: Floats) -> Support:
    arcs, value = arcs[value > NEGLIGIBLE], value[value > NEGLIGIBLE]
    tails, heads = graph.head[graph.twin[arcs]], graph.head[arcs]
    leaving, entering = (np.bincount(end, value, len(graph.charge)).astype(np.float64) for end in (tails, heads))
    return Support(build_graph(np.column_stack([tails, heads]), value, graph.charge[:-1]), leaving, entering)


def violated_cuts(support: Support, seeds: Cuts, rng: np.random.Generator, patience: int = PATIENCE) -> Cuts:
    """The violated cuts that a local search finds from each of `seeds`. Some may be the same."""
    vertices = len(support.leaving)
    found = Cuts.blank(len(seeds.sign), len(seeds.member) + 2 * patience * len(seeds.sign) + vertices)
    inside, seen = np.zeros((2, vertices), np.bool_)
    walk = _Walk(inside, np.zeros(vertices), seen, *np.empty((3, vertices), np.int32))
    return found.take(np.arange(_search(support, seeds, patience, new_state(rng), walk, found)))


def component_sets(support: Support) -> Cuts:
    """The unbalanced components of the support, with the border taken out."""
    graph = support.graph
    return _unbalanced_parts(graph, np.ones(len(graph.charge), np.bool_))


def minimum_cut_sets(support: Support) -> Cuts:
    """The parts of the sets that minimise what crosses them less the worth of their charge, for either sign."""
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    graph = support.graph
    tails, heads = graph.tail[graph.edge_arc], graph.head[graph.edge_arc]
    source, sink = graph.border + 1, graph.border
    sets = []
    for sign, (starts, ends) in ((1, (tails, heads)), (-1, (heads, tails))):
        charged = np.flatnonzero(graph.charge)
        supplies = sign * graph.charge[charged] > 0
        rows = np.append(starts, np.where(supplies, source, charged)).astype(np.int32)
        columns = np.append(ends, np.where(supplies, charged, sink)).astype(np.int32)
        for worth in CHARGE_WORTHS:
            values = np.append(graph.cost[graph.edge_arc], worth * np.abs(graph.charge[charged]).clip(max=100))
            capacity = sparse.csr_array(((CAPACITY_UNIT * values).astype("i4"), (rows, columns)), (source + 1,) * 2)
            residual = capacity - maximum_flow(capacity, source, sink).flow
            inside = np.zeros(source + 1, np.bool_)
            inside[breadth_first_order(residual > 0, source, return_predecessors=False)] = True
            sets.append(_unbalanced_parts(graph, inside[:-1]))
    return Cuts.joined(*sets)


def _unbalanced_parts(graph: Graph, inside: Flags) -> Cuts:
    tails, heads = graph.tail, graph.head
    within = inside[tails] & inside[heads]
    part = components(graph.border, tails[within], heads[within])
    net = np.bincount(part, graph.charge[:-1] * inside[:-1])
    members = np.flatnonzero(net[part])
    parts, sizes = np.unique(part[members], return_counts=True)
    return Cuts.from_sizes(sizes, members[np.argsort(part[members], kind="stable")], np.sign(net[parts]))


@kernel
def _search(support: Support, seeds: Cuts, patience: int, state: int, walk: _Walk, found: Cuts) -> int:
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
        crossing, least = 0.0, 1 - MIN_VIOLATION
        charge = moves = best_moves = 0
        reached = waiting = int64(0)
        is_violated = False
        while moves - len(members) - best_moves < patience:
            if moves < len(members):
                vertex = members[moves]
            else:
                state = advance(state)
                place = _best_move(graph, own, sign, charge, pull, state, walk, waiting)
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
            if moves >= len(members) and charge > 0 and crossing < least:
                least, best_moves, is_violated = crossing - MIN_VIOLATION, moves - len(members), True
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
    graph: Graph, own: Floats, sign: int, charge: int, pull: float, state: int, walk: _Walk, waiting: int
) -> int:
    """The place in `walk.free` of the vertex to move next, or -1 if there is none."""
    best, least = -1, np.inf
    for place in range(waiting):
        vertex = walk.free[place]
        step = -1 if walk.inside[vertex] else 1
        state = advance(state)
        shortfall = max(1 - charge - step * sign * graph.charge[vertex], 0)
        score = step * (own[vertex] - walk.tied[vertex]) + pull * shortfall + NOISE * uniform(state)
        if score < least:
            best, least = place, score
    return best
