"""Hybrid iterated local search: perturb, descend, keep what is better, and now and then put old trees together."""

import itertools
import time
from collections.abc import Iterator

import numpy as np

from insar_unwrap.forest._descent import descend
from insar_unwrap.forest._graph import Graph, Ints, flow_cost
from insar_unwrap.forest._limits import Deadline
from insar_unwrap.forest._moats import moat_start
from insar_unwrap.forest._neighbourhoods import search_neighbourhoods
from insar_unwrap.forest._pivots import anneal
from insar_unwrap.forest._pool import Pool
from insar_unwrap.forest._settings import Settings
from insar_unwrap.forest._trees import perturb, recombine, spanning_tree_start, without_cycles

# Annealing runs grow by a factor, from a quick first answer to the longest that pays, and then start over.
SHORTEST_RUN, RUN_GROWTH, LONGEST_RUN = 16, 4, 4096
# On a small instance, many short runs do better than a long one.
RUN_PER_VERTEX = 4
# About what the rest of an iteration costs, in sweeps.
ITERATION_SWEEPS = 8
# A run is planned to take at most this share of the time left, because one cut off while hot is wasted.
TIME_SHARE = 0.85
# Smaller gains are rounding error, and do not count as progress.
MIN_PROGRESS = 1e-12


def hils(graph: Graph, matching: Ints | None, settings: Settings, rng: np.random.Generator, deadline: Deadline) -> Ints:
    """The flow on the best forest found, which costs no more than any start. `matching` is one of the starts."""
    search = _Search(graph, settings, rng, deadline)
    best = current = search.start(matching)
    pool = Pool(graph, settings.pool_size) if search.uses("set_partitioning") else None
    idle = 0
    for iteration, sweeps in enumerate(_runs(graph.border, settings, deadline), start=1):
        cost = flow_cost(graph, best)
        if idle >= settings.idle_iterations or cost == 0:
            break
        origin = best if rng.random() < 0.5 else current
        current = search.local_minimum(search.perturbed(origin, sweeps), origin)
        best = search.better_of(best, current)
        if pool is not None and pool.add(current) and iteration % settings.partition_every == 0:
            current = search.local_minimum(pool.partition(best, deadline), best)
            best = search.better_of(best, current)
        idle = 0 if flow_cost(graph, best) < cost * (1 - MIN_PROGRESS) else idle + 1
    return without_cycles(graph, best)


class _Search:
    """The steps of the search, each with the operators that the settings allow."""

    def __init__(self, graph: Graph, settings: Settings, rng: np.random.Generator, deadline: Deadline) -> None:
        self.graph, self.settings, self.rng, self.deadline = graph, settings, rng, deadline

    def uses(self, operator: str) -> bool:
        return operator in self.settings.operators

    def start(self, matching: Ints | None) -> Ints:
        starts = [] if matching is None else [matching]
        if "moats" in self.settings.starts:
            starts.append(moat_start(self.graph))
        if "spanning_tree" in self.settings.starts:
            starts.append(spanning_tree_start(self.graph, self.settings.length_threshold))
        best = self.local_minimum(starts[0], np.zeros_like(starts[0]))
        for flow in starts[1:]:
            best = self.better_of(best, self.local_minimum(flow, best))
        return best

    def perturbed(self, flow: Ints, sweeps: int) -> Ints:
        if self.uses("perturbation"):
            flow = perturb(self.graph, flow, self.settings.perturbation_share, self.rng)
        if self.uses("annealing"):
            flow = anneal(self.graph, flow, sweeps, self.rng, self.deadline)
        return flow

    def local_minimum(self, flow: Ints, known: Ints) -> Ints:
        """Improve `flow` where it differs from the local minimum `known`."""
        if self.uses("cycles") and not self.deadline.passed:
            flow = descend(self.graph, flow, flow != known)
        if not self.deadline.passed:
            flow = search_neighbourhoods(self.graph, flow, flow != known, self.settings.operators, self.rng)
        return flow

    def better_of(self, best: Ints, other: Ints) -> Ints:
        if self.uses("recombination"):
            return recombine(self.graph, best, other)
        return other if flow_cost(self.graph, other) < flow_cost(self.graph, best) else best


def _runs(vertices: int, settings: Settings, deadline: Deadline) -> Iterator[int]:
    """The sweeps of each iteration, until the work or the time is used up."""
    longest = min(LONGEST_RUN, RUN_PER_VERTEX * vertices) if "annealing" in settings.operators else 0
    ladder = [SHORTEST_RUN]
    while ladder[-1] < longest:
        ladder.append(min(ladder[-1] * RUN_GROWTH, longest))
    left = np.inf if settings.sweeps is None else settings.sweeps
    done, began = 0, time.monotonic()
    for sweeps in itertools.cycle(ladder):
        affordable = left
        if deadline.is_set and done:
            in_time = TIME_SHARE * deadline.remaining * done / max(time.monotonic() - began, 1e-9)
            affordable = min(left, in_time - ITERATION_SWEEPS)
        if affordable < 1 or deadline.passed:
            return
        # One long run does better than a short one and a remnant.
        if affordable < (RUN_GROWTH if longest and sweeps < longest else 1) * sweeps:
            sweeps = int(affordable)
        yield sweeps
        left -= sweeps + ITERATION_SWEEPS
        done += sweeps + ITERATION_SWEEPS
