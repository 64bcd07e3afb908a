"""Hybrid iterated local search: perturb, descend, keep what is better, and now and then put old trees together."""

import itertools
import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from insar_unwrap.forest._graph import Graph, Ints, flow_cost
from insar_unwrap.forest._heuristic.annealing import anneal
from insar_unwrap.forest._heuristic.descent import descend
from insar_unwrap.forest._heuristic.moats import moat_start
from insar_unwrap.forest._heuristic.neighbourhoods import search_neighbourhoods
from insar_unwrap.forest._heuristic.set_partitioning import Pool
from insar_unwrap.forest._limits import Deadline
from insar_unwrap.forest._settings import Settings
from insar_unwrap.forest._trees import perturb, recombine, spanning_tree_start, without_cycles

# Annealing starts from each of these temperatures in turn: the first melts the trees, the last only loosens them.
REHEATS = (0.5, 0.25, 0.12)
# Many short runs, recombined, do better than a long one. But on a large instance the regions in which two forests
# differ run together, which leaves recombination few choices, so there the runs are longer.
SHORTEST_RUN, LONGEST_RUN, VERTICES_PER_SWEEP = 16, 256, 64
# About what the rest of an iteration costs, in sweeps.
ITERATION_SWEEPS = 8
# A run is planned to take at most this share of the time left, because one cut off while hot is wasted.
TIME_SHARE = 0.85
# Smaller gains are rounding error, and do not count as progress.
MIN_PROGRESS = 1e-12
# With restarts, the first of them comes after this share of the idle iterations.
IDLE_SHARE = 1 / 3
# A restart melts the long trees at a temperature between these, or this often leaves them and only tries new edges.
MELTING, UNMELTED_SHARE = (0.8, 4.0), 0.3
# It goes on until so many iterations in a row have each gained less than this share of the cost.
RESTART_IDLE, RESTART_PROGRESS = 3, 2e-4
# A small instance has few shapes to try, so it stops after one idle restart for so many vertices.
VERTICES_PER_RESTART = 4

# Given a graph, a flow to work on, the best flow, and whether to explore, this gives all three anew.
Renew = Callable[[Graph, Ints, Ints, bool], tuple[Graph, Ints, Ints]]


def same_edges(graph: Graph, flow: Ints, best: Ints, explore: bool) -> tuple[Graph, Ints, Ints]:
    return graph, flow, best


def hils(
    graph: Graph,
    given: Ints | None,
    settings: Settings,
    rng: np.random.Generator,
    deadline: Deadline,
    renew: Renew = same_edges,
) -> tuple[Graph, Ints]:
    """The best forest found, which costs no more than any start, as a flow in `graph` or in one from `renew`.

    `given` is the matching start.
    """
    search = _Search(graph, settings, rng, deadline)
    best = search.start(given)
    pool = Pool(graph, settings.pool_size) if search.uses("set_partitioning") else None
    if search.uses("restarts"):
        best = search.iterated(best, math.ceil(IDLE_SHARE * settings.idle_iterations), MIN_PROGRESS, pool)
        idle, most_idle = 0, min(settings.idle_iterations, graph.border // VERTICES_PER_RESTART)
        while idle < most_idle and not search.is_over and (cost := flow_cost(search.graph, best)) > 0:
            best = search.restarted(best, renew)
            idle = 0 if flow_cost(search.graph, best) < cost * (1 - MIN_PROGRESS) else idle + 1
    else:
        best = search.iterated(best, settings.idle_iterations, MIN_PROGRESS, pool)
    return search.graph, without_cycles(search.graph, search.rearranged(best, np.zeros_like(best)))


def best_start(
    graph: Graph, given: Ints | None, settings: Settings, rng: np.random.Generator, deadline: Deadline
) -> Ints:
    """The flow from which `hils` would set out."""
    return _Search(graph, settings, rng, deadline).start(given)


class _Search:
    """The steps of the search, each with the operators that the settings allow."""

    def __init__(self, graph: Graph, settings: Settings, rng: np.random.Generator, deadline: Deadline) -> None:
        self.graph, self.settings, self.rng, self.deadline = graph, settings, rng, deadline
        self.runs = zip(_run_lengths(graph.border, settings, deadline), itertools.cycle(REHEATS))
        self.is_over = False

    def uses(self, operator: str) -> bool:
        return operator in self.settings.operators

    def start(self, given: Ints | None) -> Ints:
        starts = [] if given is None else [given]
        if "moats" in self.settings.starts:
            starts.append(moat_start(self.graph))
        if "spanning_tree" in self.settings.starts:
            starts.append(spanning_tree_start(self.graph, self.settings.length_threshold))
        best = self.local_minimum(starts[0], np.zeros_like(starts[0]))
        for flow in starts[1:]:
            best = self.better_of(best, self.local_minimum(flow, best))
        return best

    def iterated(self, best: Ints, most_idle: int, progress: float, pool: Pool | None = None) -> Ints:
        """Iterate until `most_idle` iterations in a row each gain less than the share `progress` of the cost."""
        current, idle = best, 0
        for iteration in itertools.count(1):
            cost = flow_cost(self.graph, best)
            if idle >= most_idle or cost == 0 or (run := self.next_run()) is None:
                break
            origin = best if self.rng.random() < 0.5 else current
            current = self.local_minimum(self.perturbed(origin, *run), origin)
            best = self.better_of(best, current)
            if pool is not None and pool.add(current) and iteration % self.settings.partition_every == 0:
                current = self.local_minimum(pool.partition(best, self.deadline), best)
                best = self.better_of(best, current)
            idle = 0 if flow_cost(self.graph, best) < cost * (1 - progress) else idle + 1
        return best

    def restarted(self, best: Ints, renew: Renew) -> Ints:
        """`best`, improved by a forest that is grown apart from it.

        A forest with other long trees is worse at first, so it is compared only once it has been improved in detail.
        """
        self.graph, flow, best = renew(self.graph, best, best, True)
        if self.rng.random() > UNMELTED_SHARE and (run := self.next_run()) is not None:
            heat = math.exp(self.rng.uniform(*np.log(MELTING)))
            flow = self.local_minimum(self.perturbed(flow, run[0], heat), flow)
        flow = self.iterated(flow, RESTART_IDLE, RESTART_PROGRESS)
        self.graph, flow, best = renew(self.graph, flow, best, False)
        return self.better_of(best, self.iterated(flow, RESTART_IDLE, RESTART_PROGRESS))

    def next_run(self) -> tuple[int, float] | None:
        """The sweeps and the first temperature of an iteration, or None once the work or the time is used up."""
        run = next(self.runs, None)
        self.is_over = run is None
        return run

    def perturbed(self, flow: Ints, sweeps: int, hottest: float) -> Ints:
        if self.uses("perturbation"):
            flow = perturb(self.graph, flow, self.settings.perturbation_share, self.rng)
        if self.uses("annealing"):
            flow = anneal(self.graph, flow, sweeps, hottest, self.rng, self.deadline)
        return flow

    def local_minimum(self, flow: Ints, known: Ints) -> Ints:
        """Improve `flow` where it differs from the local minimum `known`."""
        if self.uses("cycles") and not self.deadline.passed:
            flow = descend(self.graph, flow, flow != known)
        # Annealing leaves the paper's neighbourhoods too little to find for their time, so they wait for the end.
        return flow if self.uses("annealing") else self.rearranged(flow, known)

    def rearranged(self, flow: Ints, known: Ints) -> Ints:
        return search_neighbourhoods(self.graph, flow, flow != known, self.settings.operators, self.rng, self.deadline)

    def better_of(self, best: Ints, other: Ints) -> Ints:
        if self.uses("recombination"):
            return recombine(self.graph, best, other)
        return other if flow_cost(self.graph, other) < flow_cost(self.graph, best) else best


def _run_lengths(vertices: int, settings: Settings, deadline: Deadline) -> Iterator[int]:
    """The sweeps of each iteration, until the work or the time is used up. The first is short, and times the rest."""
    usual = min(max(vertices // VERTICES_PER_SWEEP, SHORTEST_RUN), LONGEST_RUN)
    left = np.inf if settings.sweeps is None else settings.sweeps
    sweeps, done, began = min(SHORTEST_RUN, left), 0.0, time.monotonic()
    while sweeps >= 1 and not deadline.passed:
        yield int(sweeps)
        done += sweeps + ITERATION_SWEEPS
        sweeps = min(usual, left - done)
        if deadline.is_set:
            rate = done / max(time.monotonic() - began, 1e-9)
            sweeps = min(sweeps, TIME_SHARE * deadline.remaining * rate - ITERATION_SWEEPS)
