"""The ways to split a node, and the choice among them."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from insar_unwrap.forest._exact.relaxation import Node, Point, Relaxation
from insar_unwrap.forest._exact.separation import NEGLIGIBLE
from insar_unwrap.forest._graph import Floats, Graph, Ints, components

# Both branches are tried out for so many splits that have never been tried, and for so many of the best that have.
NEW_TRIALS, REPEATED_TRIALS = 6, 2
# The first choices shape the whole tree, so the k-th tries at least one new split for k times this many vertices.
VERTICES_PER_TRIAL = 24
# Arcs run alongside an arc if their ends are within this share of its cost from its ends.
BUNDLE_RADIUS = 0.45
# Sets to split on are the components of the edges that the point uses more than each of these.
THRESHOLDS = (0.2, 0.35, 0.5, 0.65, 0.8)
# A group of arcs is worth splitting on if their total is at least this far from both 0 and 1.
MIN_FRACTION = 0.05
# A rise counts as at least this share of the gap, so that the other branch still decides a product.
MIN_RISE = 1e-4


class Split(NamedTuple):
    """Either a forest uses an arc from each of `groups`, or it uses none from any."""

    groups: tuple[Ints, ...]
    value: float  # the least total of a group at the point
    cost: float  # of a typical arc in it

    @property
    def promise(self) -> float:
        """A guess at how much it matters, for when it has not been tried."""
        return self.cost * min(self.value, 1 - self.value)


class Child(NamedTuple):
    node: Node
    bound: float


class Brancher:
    """Chooses the split whose two branches have been seen to raise the bound most."""

    def __init__(self, graph: Graph, relaxation: Relaxation) -> None:
        self._graph, self._relaxation = graph, relaxation
        self._choices = itertools.count(1)
        self._rises: dict[bytes, Floats] = {}  # of the objective in the two branches, per unit of change

    def children(self, node: Node, point: Point, cutoff: float) -> list[Child]:
        """The two parts of `node`. `point` must be fractional."""
        graph, use = self._graph, point.use
        # Splits that differ only in arcs that the point does not use count as one.
        splits = {
            split.groups[0][use[split.groups[0]] > NEGLIGIBLE].tobytes(): split
            for split in (*_bundles(graph, use), *_balanced_sets(graph, use))
        }
        tried = sorted((key for key in splits if key in self._rises), key=lambda key: -self._score(key, splits[key]))
        new = sorted((key for key in splits if key not in self._rises), key=lambda key: -splits[key].promise)
        trials, count = {}, max(NEW_TRIALS, graph.border // (VERTICES_PER_TRIAL * next(self._choices)))
        for key in tried[:REPEATED_TRIALS] + new[:count]:
            trials[key], self._rises[key] = self._try(node, splits[key], point, cutoff)
            if min(child.bound for child in trials[key]) >= cutoff:
                return trials[key]
        return trials[max(trials, key=lambda key: self._score(key, splits[key]))]

    def _try(self, node: Node, split: Split, point: Point, cutoff: float) -> tuple[list[Child], Floats]:
        children, rises = [], np.zeros(2)
        for side, branch in enumerate(self._branches(node, split)):
            if (trial := self._relaxation.solve(branch)) is None:
                children.append(Child(branch, -np.inf))
            else:
                children.append(Child(Node(branch.allowed, trial.program), trial.bound))
                rises[side] = min(trial.objective, cutoff) - point.objective
        return children, rises.clip(min=MIN_RISE * abs(cutoff - point.objective)) / [split.value, 1 - split.value]

    def _score(self, key: bytes, split: Split) -> float:
        return float(np.sqrt(self._rises[key] * [split.value, 1 - split.value]).prod())

    def _branches(self, node: Node, split: Split) -> tuple[Node, Node]:
        without, allowed, program = node.allowed.copy(), node.allowed, node.program
        for arcs in split.groups:
            without.reshape(-1, 2)[arcs] = False
            program = program.with_demand(arcs)
            if len(arcs) == 1:  # an edge carries charge only one way
                allowed = allowed.copy()
                allowed.reshape(-1, 2)[self._graph.twin[arcs]] = False
        return Node(without, node.program), Node(allowed, program)


def _bundles(graph: Graph, use: Floats) -> Iterator[Split]:
    """Each fractional arc with those that run alongside it, which would stand in for it if it alone were forbidden."""
    for arc in np.flatnonzero(np.abs(use - 0.5) < 0.5 - NEGLIGIBLE):
        radius = BUNDLE_RADIUS * graph.cost[arc]
        tails, heads = (_near(graph, end, radius) for end in (graph.head[graph.twin[arc]], graph.head[arc]))
        arcs = np.concatenate([np.arange(graph.first[tail], graph.first[tail + 1], dtype=np.int32) for tail in tails])
        arcs = arcs[np.isin(graph.head[arcs], heads)]
        if abs(use[arcs].sum() - 0.5) > 0.5 - MIN_FRACTION:
            arcs = np.array([arc], np.int32)
        yield Split((arcs,), use[arcs].sum(), graph.cost[arc])


def _balanced_sets(graph: Graph, use: Floats) -> Iterator[Split]:
    """Charge that enters a balanced set also leaves it. So either arcs cross it both ways, or it stands alone."""
    tails, heads, vertices = graph.tail, graph.head, len(graph.charge)
    edge_use = use + use[graph.twin]
    for threshold in THRESHOLDS:
        part = np.append(
            components(graph.border, tails[edge_use > threshold], heads[edge_use > threshold]), graph.border
        )
        crossing = np.flatnonzero(part[tails] != part[heads]).astype(np.int32)
        left = part[tails[crossing]]
        leaving, entering, paid = (
            np.bincount(left, amount[crossing], vertices) for amount in (use, use[graph.twin], edge_use * graph.cost)
        )
        value = np.minimum(leaving, entering)
        is_candidate = (np.bincount(part, graph.charge) == 0) & (np.abs(value - 0.5) < 0.5 - MIN_FRACTION)
        for label in np.flatnonzero(is_candidate[:-1]):
            arcs = crossing[left == label]
            yield Split((arcs, graph.twin[arcs]), value[label], paid[label] / (leaving[label] + entering[label]))


def _near(graph: Graph, vertex: int, radius: float) -> Ints:
    """`vertex` and its neighbours within `radius`. The border is near nothing."""
    arcs = slice(graph.first[vertex], graph.first[vertex + (vertex != graph.border)])
    near = graph.head[arcs][(graph.cost[arcs] < radius) & (graph.head[arcs] != graph.border)]
    return np.union1d(near, [vertex])
