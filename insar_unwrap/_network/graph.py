"""The graph whose nodes are the dates and whose edges are the pairs, and the loops in it.

Dates are numbered in their order, and every pair runs forward in time. Round a loop the phases of the dates cancel, so
whatever is left is noise, bias, or an error of unwrapping.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from insar_unwrap._types import Array


class Graph(NamedTuple):
    """The pairs of a network, in the form that kernels take."""

    earlier: Array  # the first date of each pair
    later: Array
    start: Array  # the pairs of date d are incident[start[d] : start[d + 1]]
    incident: Array

    @property
    def date_count(self) -> int:
        return len(self.start) - 1

    @property
    def spans(self) -> Array:
        """The length of each pair, counted in dates and not in days, since dates may be mere names."""
        spans: Array = self.later - self.earlier
        return spans


class Loop(NamedTuple):
    """One pair, and a path of other pairs from its earlier date to its later one."""

    pair: int
    path: tuple[tuple[int, int], ...]  # each is a pair, and +1 or -1 for the direction in which it is walked

    @property
    def members(self) -> list[int]:
        return [self.pair, *(pair for pair, _ in self.path)]

    @property
    def signs(self) -> list[int]:
        """The sign of each of the `members` in the closure phase."""
        return [1, *(-direction for _, direction in self.path)]

    def closure(self, phase: Array) -> Array:
        """The phase of the pair less that along the path, from a (pair, ...) array."""
        closure: Array = phase[self.pair].copy()
        for pair, direction in self.path:
            if direction > 0:
                closure -= phase[pair]
            else:
                closure += phase[pair]
        return closure

    def wrapped_closure(self, phasors: Array) -> Array:
        """The closure phase as a complex product, from a complex (pair, ...) array."""
        product: Array = phasors[self.pair].copy()
        for pair, direction in self.path:
            product *= phasors[pair].conj() if direction > 0 else phasors[pair]
        return product


def graph_of(earlier: Array, later: Array) -> Graph:
    """The graph of pairs that join these dates."""
    ends = np.concatenate([earlier, later])
    by_date = np.argsort(ends, kind="stable")
    start = np.searchsorted(ends[by_date], np.arange(later.max() + 2))
    return Graph(earlier, later, start, by_date % len(earlier))


def closing_loops(graph: Graph, pairs: Iterable[int], costs: Array, most_triangles: int | None) -> list[Loop]:
    """The loops that each of these `pairs` closes with cheaper ones, from the cheapest pair on.

    They are its `most_triangles` cheapest triangles, or else its one cheapest longer loop. Every loop among the
    `pairs` is a sum of those that are returned.
    """
    joined: list[dict[int, int]] = [{} for _ in range(graph.date_count)]  # for each date, its pair with each other
    loops = []
    for pair in sorted(pairs, key=lambda each: costs[each]):
        earlier, later = int(graph.earlier[pair]), int(graph.later[pair])
        between = [date for date in joined[earlier] if date in joined[later]]
        between.sort(key=lambda date: costs[joined[earlier][date]] + costs[joined[later][date]])
        routes = [[earlier, date, later] for date in between[:most_triangles]]
        if not routes and (route := _cheapest_route(earlier, later, joined, costs)):
            routes = [route]
        loops += [Loop(int(pair), _path_along(route, joined)) for route in routes]
        joined[earlier][later] = joined[later][earlier] = int(pair)
    return loops


def counted_loops(graph: Graph, pairs: Iterable[int]) -> list[Loop]:
    """The loops whose misclosure is reported: all triangles of these pairs, and longer loops where those leave gaps."""
    candidates = closing_loops(graph, pairs, graph.spans**2, None)
    candidates.sort(key=lambda loop: len(loop.path))
    # A loop is a set of pairs, held as bits. Gaussian elimination tells whether it is a sum of earlier loops.
    by_highest_pair: dict[int, int] = {}
    loops = []
    for loop in candidates:
        rest = sum(1 << pair for pair in loop.members)
        while rest.bit_length() in by_highest_pair:
            rest ^= by_highest_pair[rest.bit_length()]
        if rest:
            by_highest_pair[rest.bit_length()] = rest
        if rest or len(loop.members) == 3:
            loops.append(loop)
    return loops


def _path_along(route: Sequence[int], joined: Sequence[dict[int, int]]) -> tuple[tuple[int, int], ...]:
    return tuple((joined[here][there], 1 if here < there else -1) for here, there in pairwise(route))


def _cheapest_route(source: int, target: int, joined: Sequence[dict[int, int]], costs: Array) -> list[int]:
    """The dates from `source` to `target`, by Dijkstra's method. Empty if no pairs join them."""
    came_from: dict[int, int] = {}
    waiting = [(0.0, source, source)]
    while waiting and target not in came_from:
        cost, date, before = heapq.heappop(waiting)
        if date not in came_from:
            came_from[date] = before
            for other, pair in joined[date].items():
                heapq.heappush(waiting, (cost + costs[pair], other, date))
    if target not in came_from:
        return []
    route = [target]
    while route[-1] != source:
        route.append(came_from[route[-1]])
    return route[::-1]
