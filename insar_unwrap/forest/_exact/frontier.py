"""Finding violated cuts of any size, by dynamic programming along a sweep of the support.

The sweep takes the vertices one at a time. The frontier is those taken that still have a neighbour to come. What a
partial set can become depends only on its charge and on which vertices of the frontier it holds, and it is of no use
once a whole unit crosses it. So few partial sets need to be kept. While they fit in the beam, the best connected set
is not missed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap.forest._exact.cuts import Cuts
from insar_unwrap.forest._exact.set_search import Wanted
from insar_unwrap.forest._graph import Flags, Floats, Graph, Ints, build_graph, edge_ends
from insar_unwrap.forest._kernels.scalars import int64

Bits = NDArray[np.int64]

# The frontier is held in the bits of one integer. A vertex that finds none free stays out of every set.
FRONTIER_BITS = 62
# Too much crosses most subsets of a frontier, so a beam of 2**k sets copes with about k plus this many vertices.
SPARE_WIDTH = 3
# To narrow it further, smaller values than each of these in turn are rounded to that or to 0.
GRAINS = (0.0, 0.02, 0.04)
# A wider beam is worth more tries at a good order: one for so many partial sets.
BEAM_PER_PLAN = 512
# When the beam is full, partial sets are ranked, in so many grades, by what crosses them and the charge that they lack.
GRADES = 256
# Each sweep draws what a unit of charge is worth in that ranking, up to this share of an arc.
MAX_WORTH = 0.15
# Charge beyond this, of either sign, does not change a rank.
RANKED_CHARGE = 4
# Room for the record of which vertices the partial sets took. A sweep that fills it ends early.
MAX_TRAIL = 2**23
# Room for the sets of one sweep, for each vertex.
MEMBERS_PER_VERTEX = 256
# A step at most doubles the partial sets, so this keeps the hash table at most half full.
SLOTS_PER_SET = 4
_HASH = 6364136223846793005


class _Sweep(NamedTuple):
    order: Ints
    bit: Bits  # for each vertex, its place in the frontier, or 0 if it has none
    staying: Bits  # for each step, the bits of the frontier after it


class _Partial(NamedTuple):
    """Partial sets. The first is always the empty one."""

    held: Bits
    charge: Ints
    crossing: Floats
    last: Ints  # the entry of the trail for the last vertex that it took, or -1


class _Trail(NamedTuple):
    vertex: Ints
    before: Ints


class _Scratch(NamedTuple):
    sets: _Partial  # before a step
    grown: _Partial  # after it
    trail: _Trail
    table: Ints  # a hash table of places in `grown`, by what they hold; 0 where it is empty
    grades: Ints
    is_taken: Flags


def swept_sets(support: Graph, sign: int, wanted: Wanted, beam: int, rng: np.random.Generator) -> Cuts:
    """For each step of a sweep, the best set that it completes. The edges of `support` are arcs, costed by value.

    A set may be crossed by somewhat more than is wanted, where small values had to be rounded.
    """
    support, sweep = _narrow_sweep(support, beam, rng)
    vertices, arcs = len(support.charge), support.edge_arc
    along = np.zeros(len(support.head))
    along[arcs if sign > 0 else support.twin[arcs]] = support.cost[arcs]
    signed = support._replace(cost=along, charge=sign * support.charge)
    room = min(beam * vertices, MAX_TRAIL)
    scratch = _Scratch(
        sets=_new_partial(2 * beam),
        grown=_new_partial(2 * beam),
        trail=_Trail(np.empty(room, np.int32), np.empty(room, np.int32)),
        table=np.empty(SLOTS_PER_SET << beam.bit_length(), np.int32),
        grades=np.empty(GRADES, np.int32),
        is_taken=np.arange(vertices) == support.border,
    )
    found = Cuts.blank(vertices, MEMBERS_PER_VERTEX * vertices)
    found.sign[:] = sign
    return found.take(np.arange(_run(signed, wanted, rng.uniform(0, MAX_WORTH), sweep, scratch, found)))


def _new_partial(room: int) -> _Partial:
    return _Partial(np.zeros(room, np.int64), np.zeros(room, np.int32), np.zeros(room), np.full(room, -1, np.int32))


def _narrow_sweep(support: Graph, beam: int, rng: np.random.Generator) -> tuple[Graph, _Sweep]:
    """A sweep that `beam` nearly suffices for, if need be on the support with its small values rounded at random."""
    value = support.cost[support.edge_arc]
    graph = support
    for grain in GRAINS:
        if grain > 0:
            rows = np.flatnonzero(rng.uniform(0, grain, len(value)) < value).astype(np.int32)
            graph = build_graph(edge_ends(support, rows), value[rows].clip(min=grain), support.charge[:-1])
        sweeps = [_plan(graph, rng) for _ in range(1 + beam // BEAM_PER_PLAN)]
        sweep = min(sweeps, key=lambda sweep: np.exp2(np.bitwise_count(sweep.staying), dtype=np.float64).sum())
        if np.bitwise_count(sweep.staying).max() <= beam.bit_length() + SPARE_WIDTH:
            break
    return graph, sweep


def _plan(support: Graph, rng: np.random.Generator) -> _Sweep:
    vertices = support.border
    sweep = _Sweep(np.empty(vertices, np.int32), np.zeros(vertices + 1, np.int64), np.zeros(vertices, np.int64))
    to_come = np.bincount(support.tail[support.head != vertices], minlength=vertices + 1).astype(np.int32)
    is_seen, is_taken = np.zeros((2, vertices + 1), np.bool_)
    is_seen[vertices] = True
    _order(support, rng.permutation(vertices).astype(np.int32), to_come, is_seen, is_taken, sweep)
    return sweep


@kernel
def _order(graph: Graph, starts: Ints, to_come: Ints, is_seen: Flags, is_taken: Flags, sweep: _Sweep) -> None:
    """Take next the neighbour of the frontier that widens it least. They wait in `order`, from `step` to `seen`."""
    order, border = sweep.order, len(starts)
    seen = frontier = unseen = 0
    for step in range(border):
        if step == seen:
            while is_seen[starts[unseen]]:
                unseen += 1
            order[seen], is_seen[starts[unseen]] = starts[unseen], True
            seen += 1
        best, least = step, np.inf
        for place in range(step, seen):
            widening = 1.0 if to_come[order[place]] > 0 else 0.0
            for arc in range(graph.first[order[place]], graph.first[order[place] + 1]):
                if is_taken[graph.head[arc]]:
                    widening -= 1 / to_come[graph.head[arc]]
            if widening < least:
                best, least = place, widening
        vertex = order[best]
        for place in range(best, step, -1):
            order[place] = order[place - 1]
        order[step], is_taken[vertex] = vertex, True
        sweep.bit[vertex] = ~frontier & (frontier + 1) & (2**FRONTIER_BITS - 1)
        if to_come[vertex] > 0:
            frontier |= sweep.bit[vertex]
        for arc in range(graph.first[vertex], graph.first[vertex + 1]):
            head = graph.head[arc]
            to_come[head] -= 1
            if not is_seen[head]:
                order[seen], is_seen[head] = head, True
                seen += 1
            elif is_taken[head] and to_come[head] == 0:
                frontier &= ~sweep.bit[head]
        sweep.staying[step] = frontier


@kernel
def _run(graph: Graph, wanted: Wanted, worth: float, sweep: _Sweep, scratch: _Scratch, found: Cuts) -> int:
    """Find positive sets, and return their number. An arc of `graph` costs what it adds to a set that it leaves."""
    sets, grown, trail, table, grades, is_taken = scratch
    size, written, count = int64(1), 0, int64(0)
    for step in range(len(sweep.order)):
        vertex = sweep.order[step]
        if written + size > len(trail.vertex):
            break
        slots = SLOTS_PER_SET
        while slots < SLOTS_PER_SET * size:
            slots *= 2
        for slot in range(slots):
            table[slot] = 0
        new_size, closed, least = int64(1), -1, wanted.limit
        for index in range(size):
            inside = outside = sets.crossing[index]
            for arc in range(graph.first[vertex], graph.first[vertex + 1]):
                head = graph.head[arc]
                if sets.held[index] & sweep.bit[head] and is_taken[head]:
                    outside += graph.cost[graph.twin[arc]]
                elif is_taken[head]:
                    inside += graph.cost[arc]
            for joins in range(2):
                crossing = inside if joins else outside
                if crossing >= wanted.limit or (joins and sweep.bit[vertex] == 0):
                    continue
                held = (sets.held[index] | joins * sweep.bit[vertex]) & sweep.staying[step]
                charge, last = sets.charge[index] + joins * graph.charge[vertex], sets.last[index]
                if held != 0:
                    place = _place_for(grown, new_size, table, slots, held, charge, crossing, wanted)
                    if place == 0:
                        continue
                elif not wanted.least <= charge <= wanted.most or crossing >= least:
                    continue
                if joins:
                    trail.vertex[written], trail.before[written], last = vertex, last, written
                    written += 1
                if held == 0:
                    closed, least = last, crossing
                else:
                    grown.held[place], grown.charge[place] = held, charge
                    grown.crossing[place], grown.last[place] = crossing, last
                    new_size += place == new_size
        is_taken[vertex] = True
        if closed >= 0:
            count = _record(trail, int64(closed), found, count)
        size = _keep_best(grown, new_size, wanted, worth, grades, sets)
    return count


@subkernel
def _place_for(
    sets: _Partial, size: int, table: Ints, slots: int, held: int, charge: int, crossing: float, wanted: Wanted
) -> int:
    """Where to put a partial set: over one that it beats, or at `size`. 0 if another is as good in every way."""
    is_exact = wanted.least == wanted.most  # otherwise more charge is always better
    slot = ((held + is_exact * charge * _HASH) * _HASH >> 40) & (slots - 1)
    while table[slot] > 0:
        other = table[slot]
        if sets.held[other] == held and (sets.charge[other] == charge or not is_exact):
            if sets.charge[other] >= charge and sets.crossing[other] <= crossing:
                return 0
            if sets.charge[other] <= charge and sets.crossing[other] >= crossing:
                return int64(other)
        slot = (slot + 1) & (slots - 1)
    table[slot] = size
    return size


@subkernel
def _keep_best(grown: _Partial, size: int, wanted: Wanted, worth: float, grades: Ints, sets: _Partial) -> int:
    """Copy to `sets` as many of `grown` as the beam holds, and return their number."""
    beam, worst = len(sets.held) // 2, GRADES
    if size > beam:
        for grade in range(GRADES):
            grades[grade] = 0
        for index in range(1, size):
            grades[_grade(grown, index, wanted, worth)] += 1
        worst, better = 0, 1
        while better + grades[worst] < beam:
            better += grades[worst]
            worst += 1
        ties = beam - better
    else:
        ties = 0
    kept = 1
    for index in range(1, size):
        grade = _grade(grown, index, wanted, worth) if size > beam else 0
        if grade < worst or (grade == worst and ties > 0):
            ties -= grade == worst
            sets.held[kept], sets.charge[kept] = grown.held[index], grown.charge[index]
            sets.crossing[kept], sets.last[kept] = grown.crossing[index], grown.last[index]
            kept += 1
    return kept


@subkernel
def _grade(sets: _Partial, index: int, wanted: Wanted, worth: float) -> int:
    aim = min(wanted.most, RANKED_CHARGE)
    lack = min(max(aim - sets.charge[index], sets.charge[index] - wanted.most, 0), 2 * RANKED_CHARGE)
    return int((GRADES - 1) * (sets.crossing[index] + worth * lack) / (wanted.limit + 2 * RANKED_CHARGE * worth))


@subkernel
def _record(trail: _Trail, last: int, found: Cuts, count: int) -> int:
    """Write the set that ends at `last` after the first `count` cuts, if there is room. Returns the new count."""
    end = found.first[count]
    while last >= 0 and end < len(found.member):
        found.member[end], last = trail.vertex[last], trail.before[last]
        end += 1
    if last >= 0:
        return count
    found.first[count + 1] = end
    return count + 1
