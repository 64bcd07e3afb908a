"""Hybrid iterated local search: perturb, descend, keep what is better, and now and then put old trees together."""

import itertools
import time
from collections.abc import Iterator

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


def hils(graph: Graph, given: Ints | None, settings: Settings, rng: np.random.Generator, deadline: Deadline) -> Ints:
    """The flow on the best forest found, which costs no more than any start. `given` is the matching start."""
    search = _Search(graph, settings, rng, deadline)
    best = current = search.start(given)
    pool = Pool(graph, settings.pool_size) if search.uses("set_partitioning") else None
    idle = 0
    runs = zip(_run_lengths(graph.border, settings, deadline), itertools.cycle(REHEATS))
    for iteration, (sweeps, hottest) in enumerate(runs, start=1):
        cost = flow_cost(graph, best)
        if idle >= settings.idle_iterations or cost == 0:
            break
        origin = best if rng.random() < 0.5 else current
        current = search.local_minimum(search.perturbed(origin, sweeps, hottest), origin)
        best = search.better_of(best, current)
        if pool is not None and pool.add(current) and iteration % settings.partition_every == 0:
            current = search.local_minimum(pool.partition(best, deadline), best)
            best = search.better_of(best, current)
        idle = 0 if flow_cost(graph, best) < cost * (1 - MIN_PROGRESS) else idle + 1
    return without_cycles(graph, search.rearranged(best, np.zeros_like(best)))


def best_start(
    graph: Graph, given: Ints | None, settings: Settings, rng: np.random.Generator, deadline: Deadline
) -> Ints:
    """The flow from which `hils` would set out."""
    return _Search(graph, settings, rng, deadline).start(given)


class _Search:
    """The steps of the search, each with the operators that the settings allow."""

    def __init__(self, graph: Graph, settings: Settings, rng: np.random.Generator, deadline: Deadline) -> None:
        self.graph, self.settings, self.rng, self.deadline = graph, settings, rng, deadline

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
