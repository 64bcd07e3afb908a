"""Choosing the cycles of regions from the votes of the voxels between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from insar_unwrap._types import Array

# A pair half a cycle apart says almost nothing.
LEAST_WEIGHT = 0.05
# A round mends one cycle everywhere, so few are needed; the bound is for a worst case.
_MOST_ROUNDS = 50


class Votes(NamedTuple):
    """Adding `cycles` more to `second` than to `first` would make `weight` worth of voxel pairs continuous."""

    first: Array
    second: Array
    cycles: Array
    weight: Array

    def take(self, rows: Array) -> Votes:
        return Votes(*(column[rows] for column in self))

    def between(self, group: Array) -> Votes:
        """The votes between groups of regions."""
        return pooled(self._replace(first=group[self.first], second=group[self.second]))

    def after(self, added: Array) -> Votes:
        return self._replace(cycles=self.cycles + added[self.first] - added[self.second])


def run_starts(*sorted_keys: Array) -> Array:
    changes = np.ones(len(sorted_keys[0]), bool)
    changes[1:] = np.any([key[1:] != key[:-1] for key in sorted_keys], axis=0)
    return np.flatnonzero(changes)


def pooled(votes: Votes) -> Votes:
    """One row for each pair of regions and number of cycles, in order, the lower region first."""
    first, second, cycles, weight = votes.take(votes.first != votes.second)
    votes = Votes(
        np.minimum(first, second), np.maximum(first, second), np.where(first < second, cycles, -cycles), weight
    )
    votes = votes.take(np.lexsort((votes.cycles, votes.first << 32 | votes.second)))
    starts = run_starts(*votes[:3])
    return votes.take(starts)._replace(weight=np.add.reduceat(votes.weight.astype(np.float64), starts))


def _winners(starts: Array, weight: Array) -> Array:
    """The first heaviest row of each group of rows."""
    group = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(weight)))
    heaviest = np.flatnonzero(weight == np.maximum.reduceat(weight, starts)[group])
    winners: Array = heaviest[run_starts(group[heaviest])]
    return winners


def join(votes: Votes, count: int) -> tuple[Array, Array]:
    """Borůvka's algorithm. Returns each region's cycles, and the connected piece of the volume that it is in."""
    added, piece = np.zeros(count, np.int64), np.arange(count)
    while len(votes.first):
        starts = run_starts(votes.first, votes.second)
        best = votes.take(_winners(starts, votes.weight))
        margin = 2 * best.weight - np.add.reduceat(votes.weight, starts)
        best = best.take(np.argsort(margin, kind="stable"))
        choice = np.full(count, -1)
        for end in (best.first, best.second):
            np.maximum.at(choice, end, np.arange(len(end)))
        chooser = np.flatnonzero(choice >= 0)
        chosen = best.take(choice[chooser])
        is_second = chosen.second == chooser
        # Of two that choose each other, the first stays where it is.
        moves = is_second | (choice[chosen.second] != choice[chooser])
        parent, shift = np.arange(count), np.zeros(count, np.int64)
        parent[chooser[moves]] = np.where(is_second, chosen.first, chosen.second)[moves]
        shift[chooser[moves]] = np.where(is_second, chosen.cycles, -chosen.cycles)[moves]
        while (parent != parent[parent]).any():
            shift, parent = shift + shift[parent], parent[parent]
        added, piece = added + shift[piece], parent[piece]
        votes = votes.after(shift).between(parent)
    return added, piece


def settle(votes: Votes, added: Array) -> Array:
    """Raise by one cycle whichever set of regions lessens the weighted jumps most, until none does.

    The jumps are convex in the cycles, so each such set is one side of a minimum cut and the end is the optimum.
    """
    source, sink = len(added), len(added) + 1
    weight = np.rint(votes.weight / LEAST_WEIGHT)
    for _ in range(_MOST_ROUNDS):
        wanted = np.sign(votes.after(added).cycles)
        gain = np.bincount(votes.second, weight * wanted, source) - np.bincount(votes.first, weight * wanted, source)
        up, down, met = np.flatnonzero(gain > 0), np.flatnonzero(gain < 0), wanted == 0
        tails = np.concatenate([votes.first[met], votes.second[met], np.full(len(up), source), down], dtype=np.int32)
        heads = np.concatenate([votes.second[met], votes.first[met], up, np.full(len(down), sink)], dtype=np.int32)
        capacity = np.concatenate([weight[met], weight[met], gain[up], -gain[down]]).astype(np.int32)
        network = scipy.sparse.coo_array((capacity, (tails, heads)), (sink + 1, sink + 1)).tocsr()
        unused = network - scipy.sparse.csgraph.maximum_flow(network, source, sink).flow
        unused.eliminate_zeros()
        raised = scipy.sparse.csgraph.breadth_first_order(unused, source, return_predecessors=False)[1:]
        if not len(raised):
            break
        added[raised] += 1
    return added
