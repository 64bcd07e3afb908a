"""Dual ascent: a quick lower bound, the cuts that prove it, and the arcs that it rules out.

An arc whose reduced cost has fallen to zero is saturated. The price of a cut that no saturated arc satisfies can rise
until one does.
"""

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap.forest._exact.cuts import Cuts, Duals, cutoff_for, has_whole_costs, proved_bound, reduced_costs
from insar_unwrap.forest._graph import Flags, Floats, Graph, Ints
from insar_unwrap.forest._kernels.heap import heap_drop, heap_push
from insar_unwrap.forest._kernels.random import advance, new_state, uniform
from insar_unwrap.forest._kernels.scalars import int32, int64
from insar_unwrap.forest._limits import Deadline

# Which cut rises next: the one with the arc of least reduced cost, any, or the one that fewest arcs satisfy.
RULES = ("min_reduced_cost", "random", "fewest_arcs")
_MIN_REDUCED_COST, _RANDOM, _FEWEST_ARCS = range(3)

# Larger sets add little to the bound, and looking for them would take quadratic time.
MAX_CUT_SIZE = 128
# Room for the cuts of one ascent, for each vertex. An ascent that fills it stops early, with a valid bound.
CUTS_PER_VERTEX = 8
MEMBERS_PER_VERTEX = 128
# A reduced cost below this share of the cost is rounding error.
SATURATED = 1e-12
# More ascents than this hardly ever prove what these have not.
PROOF_ASCENTS = 16


class _Scratch(NamedTuple):
    inside: Flags  # all False between searches
    found: Ints
    keys: Floats
    roots: Ints


def dual_ascent(
    graph: Graph, rule: str, scaling: float, rounds: int, rng: np.random.Generator, deadline: Deadline
) -> Duals:
    """Ascend from zero, then `rounds` times more from the best prices so far multiplied by `scaling`."""
    best = _ascend_from(graph, Duals(Cuts.blank(0, 0), np.zeros(0)), rule, rng)
    for _ in range(rounds):
        if deadline.passed:
            break
        trial = _ascend_from(graph, Duals(best.cuts, scaling * best.price), rule, rng)
        if trial.price.sum() > best.price.sum():
            best = trial
    return best


def is_proved_by_ascent(graph: Graph, flow: Ints, rng: np.random.Generator) -> bool:
    """Whether a few ascents, with no linear program, show that no forest is cheaper than `flow`.

    Each ascent prices out the arcs that it shows no cheaper forest to use, so that they do not hold back the next.
    """
    cost, cutoff = graph.cost.copy(), cutoff_for(graph, flow, has_whole_costs(graph))
    for attempt in range(PROOF_ASCENTS):
        reduced = cost.copy()
        bound = _ascend_on(graph, reduced, _RANDOM if attempt % 2 else _FEWEST_ARCS, rng).price.sum()
        if bound >= cutoff:
            return True
        cost[bound + reduced >= cutoff] = 2 * cutoff
    return False


def surviving_arcs(graph: Graph, duals: Duals, upper_bound: float) -> Flags:
    """Fixing by reduced cost: False for each arc that no forest of cost up to `upper_bound` sends charge along."""
    reduced = reduced_costs(graph, duals)
    return proved_bound(duals, reduced) + np.maximum(reduced, 0) <= upper_bound * (1 + 1e-9)


def _ascend_from(graph: Graph, start: Duals, rule: str, rng: np.random.Generator) -> Duals:
    risen = _ascend_on(graph, reduced_costs(graph, start), RULES.index(rule), rng).positive()
    return Duals(Cuts.joined(start.cuts, risen.cuts), np.append(start.price, risen.price))


def _ascend_on(graph: Graph, reduced: Floats, rule: int, rng: np.random.Generator) -> Duals:
    """Take prices off `reduced`, in place. The result is padded with cuts that have no price."""
    vertices = len(graph.charge)
    cuts = Cuts.blank(CUTS_PER_VERTEX * vertices, MEMBERS_PER_VERTEX * vertices)
    price = np.zeros(len(cuts.sign))
    scratch = _Scratch(
        np.zeros(vertices, np.bool_), np.empty(vertices, np.int32), np.empty(vertices + 1), np.empty(vertices + 1, "i4")
    )
    _ascend(graph, reduced, rule, new_state(rng), scratch, cuts, price)
    return Duals(cuts, price)


@kernel
def _ascend(graph: Graph, reduced: Floats, rule: int, state: int, scratch: _Scratch, cuts: Cuts, price: Floats) -> None:
    inside, found, keys, roots = scratch
    waiting = count = int64(0)
    for vertex in range(len(inside)):
        if graph.charge[vertex] != 0:
            state = advance(state)
            waiting = heap_push(keys, roots, waiting, uniform(state) - (rule != _RANDOM), int32(vertex))
    while waiting > 0 and count < len(price) and cuts.first[count] + min(MAX_CUT_SIZE, len(found)) <= len(cuts.member):
        root = roots[0]
        waiting = heap_drop(keys, roots, waiting)
        sign = 1 if graph.charge[root] > 0 else -1
        size, is_cut = _closed_set(graph, reduced, root, sign, inside, found)
        if is_cut:
            rise, arcs = _lower_crossing_arcs(graph, reduced, sign, inside, found[:size], 0.0)
            state = advance(state)
            key = uniform(state) if rule == _RANDOM else rise if rule == _MIN_REDUCED_COST else float(arcs)
            # Keys in the queue are out of date, so a cut whose key has grown waits for its turn again.
            if rule == _RANDOM or waiting == 0 or key <= keys[0]:
                _lower_crossing_arcs(graph, reduced, sign, inside, found[:size], rise)
                for index in range(size):
                    cuts.member[cuts.first[count] + index] = found[index]
                cuts.first[count + 1], cuts.sign[count], price[count] = cuts.first[count] + size, sign, rise
                count += 1
            waiting = heap_push(keys, roots, waiting, key, root)
        for index in range(size):
            inside[found[index]] = False


@subkernel
def _closed_set(graph: Graph, reduced: Floats, root: int, sign: int, inside: Flags, found: Ints) -> tuple[int, bool]:
    """Gather a set round `root` that no saturated arc satisfies. Returns its size, and whether its charge has `sign`.

    The set is what saturated arcs lead to from `root`. While that has too little charge, it takes in a vertex from
    which a saturated arc leads to it, and what that leads to in turn.
    """
    found[0], inside[root] = root, True
    size, closed, widened, charge = 1, 0, 0, 0
    while size <= MAX_CUT_SIZE and not inside[len(inside) - 1]:
        is_closing = closed < size
        if is_closing:
            vertex = found[closed]
            charge += sign * graph.charge[vertex]
            closed += 1
        elif charge > 0 or widened == size:
            return size, charge > 0
        else:
            vertex = found[widened]
            widened += 1
        for arc in range(graph.first[vertex], graph.first[vertex + 1]):
            head, along = graph.head[arc], arc if (sign > 0) == is_closing else graph.twin[arc]
            is_barred = inside[head] or (head == len(inside) - 1 and not is_closing)
            if reduced[along] <= SATURATED * graph.cost[arc] and not is_barred:
                found[size], inside[head] = head, True
                size += 1
    return size, False


@subkernel
def _lower_crossing_arcs(
    graph: Graph, reduced: Floats, sign: int, inside: Flags, members: Ints, amount: float
) -> tuple[float, int]:
    """Take `amount` off the arcs that satisfy a cut. Returns their least reduced cost and their number."""
    least, arcs = np.inf, 0
    for vertex in members:
        for arc in range(graph.first[vertex], graph.first[vertex + 1]):
            if not inside[graph.head[arc]]:
                along = arc if sign > 0 else graph.twin[arc]
                reduced[along] -= amount
                least = min(least, reduced[along])
                arcs += 1
    return least, arcs
