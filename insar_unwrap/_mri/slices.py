"""Bringing the slices of a volume onto one cycle, region by region.

Every pair of neighbouring voxels in two regions votes for the cycles between those regions. Regions are then
joined, the clearest votes first, and minimum cuts mend what that greedy start got wrong. So a slice is not held
by its one neighbour, and two legs, or two arms of a U, each find their own cycle.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph

from insar_unwrap._phase.components import MOST_LABELS
from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._types import Array

_CYCLE = 2 * np.pi
# A pair of voxels within one label, against a pair that merely touch. Fields are steeper between thick slices than
# within them, so a patch that disagrees with the next slice is torn from its own only where it hangs by a neck.
_VOUCHED_WEIGHT = 4.0
# A pair half a cycle apart says almost nothing.
_LEAST_WEIGHT = 0.05
# What a slice carried across a gap counts only where nothing touches.
_ACROSS_GAP_WEIGHT = 1e-3
# Trusted regions of neighbouring slices share a label when this much of their overlap agrees.
_AGREEMENT = 0.8
# A round mends one cycle everywhere, so few are needed; the bound is for a worst case.
_MOST_ROUNDS = 50


class _Votes(NamedTuple):
    """Adding `cycles` more to `second` than to `first` would make `weight` worth of voxel pairs continuous."""

    first: Array
    second: Array
    cycles: Array
    weight: Array

    def take(self, rows: Array) -> _Votes:
        return _Votes(*(column[rows] for column in self))

    def between(self, group: Array) -> _Votes:
        """The votes between groups of regions."""
        return _pooled(self._replace(first=group[self.first], second=group[self.second]))

    def after(self, added: Array) -> _Votes:
        return self._replace(cycles=self.cycles + added[self.first] - added[self.second])


def align_slices(phase: Array, labels: Array) -> tuple[Array, Array, Array]:
    """Take slices unwrapped and labelled apart, slices first; return the volume's phase, labels and cuts."""
    valid = np.isfinite(phase)
    if len(phase) == 1 or not valid.any():
        return phase, labels, _cuts(phase)
    region, count = _regions(phase, labels, valid)
    votes = _pooled(_Votes(*map(np.concatenate, zip(*_votes(phase, labels, region), strict=True))))
    is_trusted = np.bincount(region[labels > 0], minlength=count) > 0
    # Trusted regions settle among themselves first. Noise would sway them, and would make the cuts very slow.
    trusted = votes.take(is_trusted[votes.first] & is_trusted[votes.second])
    added, core = _join(trusted, count)
    added = _settle(trusted, added)
    more, piece = _join(votes.after(added).between(core), count)
    added, piece = added + more[core], piece[core]
    inside = region[valid]
    level = np.bincount(piece[inside], phase[valid] / _CYCLE + added[inside], count)
    added -= np.rint(level / np.bincount(piece[inside], minlength=count).clip(1)).astype(np.int64)[piece]
    aligned = phase.copy()
    aligned[valid] = phase[valid] + _CYCLE * added[inside]
    return aligned, _volume_labels(votes, added, region, labels), _cuts(aligned)


def _cuts(phase: Array) -> Array:
    cuts = np.zeros(phase.shape, bool)
    for here, there in map(_neighbours, (1, 2)):
        cuts[here] |= np.abs(phase[here] - phase[there]) > np.pi
    return cuts


def _neighbours(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))


def _components(count: int, first: Array, second: Array) -> Array:
    links = coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    found: Array = csgraph.connected_components(links, directed=False)[1]
    return found


def _regions(phase: Array, labels: Array, valid: Array) -> tuple[Array, int]:
    """Number the regions that move as one, with -1 for no data.

    A region has one label and no jump, and keeps one cycle relative to each neighbouring slice. So wherever two
    slices disagree, the part in dispute is a region of its own.
    """
    steps = np.pad(np.nan_to_num(np.rint(np.diff(phase, axis=0) / _CYCLE)), ((1, 1), (0, 0), (0, 0)))
    region, count = np.full(phase.shape, -1, np.int64), 0
    for index, values in enumerate(phase):
        apart = np.zeros((2, *values.shape), bool)
        for marks, (here, there) in zip(apart, map(_neighbours, (1, 0)), strict=True):
            marks[here] = np.abs(values[here] - values[there]) > np.pi
            for mark in (labels[index], *steps[index : index + 2]):
                marks[here] |= mark[here] != mark[there]
        pieces, found = connect(valid[index], apart)
        region[index][valid[index]] = count - 1 + pieces[valid[index]].astype(np.int64)
        count += found
    return region, count


def _votes(phase: Array, labels: Array, region: Array) -> Iterator[_Votes]:
    for index in range(len(phase)):
        for axis in range(3):
            part = slice(index, index + 1 + (axis == 0))
            here, there = _neighbours(axis)
            first, second = region[part][here], region[part][there]
            apart = (first != second) & (first >= 0) & (second >= 0)
            cycles = (phase[part][here][apart] - phase[part][there][apart]).astype(np.float64) / _CYCLE
            whole = np.rint(cycles).astype(np.int64)
            weight = np.maximum(1 - 2 * np.abs(cycles - whole), _LEAST_WEIGHT)
            if axis:
                label, other = labels[part][here][apart], labels[part][there][apart]
                vouched = (label == other) & (label > 0)
                whole[vouched], weight[vouched] = 0, _VOUCHED_WEIGHT
            yield _pooled(_Votes(first[apart], second[apart], whole, weight))
        yield _votes_across_gaps(labels[index], region[index])


def _votes_across_gaps(labels: Array, region: Array) -> _Votes:
    """Tie each region of a slice to the largest one with its label."""
    regions, places, sizes = np.unique(region[labels > 0], return_index=True, return_counts=True)
    names = labels[labels > 0][places]
    order = np.lexsort((-sizes, names))
    starts = _starts(names[order])
    largest = np.repeat(regions[order][starts], np.diff(starts, append=len(order)))
    return _Votes(largest, regions[order], np.zeros(len(order), np.int64), np.full(len(order), _ACROSS_GAP_WEIGHT))


def _starts(*sorted_keys: Array) -> Array:
    changes = np.ones(len(sorted_keys[0]), bool)
    changes[1:] = np.any([key[1:] != key[:-1] for key in sorted_keys], axis=0)
    return np.flatnonzero(changes)


def _pooled(votes: _Votes) -> _Votes:
    """One row for each pair of regions and number of cycles, in order, the lower region first."""
    first, second, cycles, weight = votes.take(votes.first != votes.second)
    votes = _Votes(
        np.minimum(first, second), np.maximum(first, second), np.where(first < second, cycles, -cycles), weight
    )
    votes = votes.take(np.lexsort((votes.cycles, votes.first << 32 | votes.second)))
    starts = _starts(*votes[:3])
    return votes.take(starts)._replace(weight=np.add.reduceat(votes.weight.astype(np.float64), starts))


def _winners(starts: Array, weight: Array) -> Array:
    """The first heaviest row of each group of rows."""
    group = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(weight)))
    heaviest = np.flatnonzero(weight == np.maximum.reduceat(weight, starts)[group])
    winners: Array = heaviest[_starts(group[heaviest])]
    return winners


def _join(votes: _Votes, count: int) -> tuple[Array, Array]:
    """Borůvka's algorithm. Returns each region's cycles, and the connected piece of the volume that it is in."""
    added, piece = np.zeros(count, np.int64), np.arange(count)
    while len(votes.first):
        starts = _starts(votes.first, votes.second)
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


def _settle(votes: _Votes, added: Array) -> Array:
    """Raise by one cycle whichever set of regions lessens the weighted jumps most, until none does.

    The jumps are convex in the cycles, so each such set is one side of a minimum cut and the end is the optimum.
    """
    source, sink = len(added), len(added) + 1
    weight = np.rint(votes.weight / _LEAST_WEIGHT)
    for _ in range(_MOST_ROUNDS):
        wanted = np.sign(votes.after(added).cycles)
        gain = np.bincount(votes.second, weight * wanted, source) - np.bincount(votes.first, weight * wanted, source)
        up, down, met = np.flatnonzero(gain > 0), np.flatnonzero(gain < 0), wanted == 0
        tails = np.concatenate([votes.first[met], votes.second[met], np.full(len(up), source), down], dtype=np.int32)
        heads = np.concatenate([votes.second[met], votes.first[met], up, np.full(len(down), sink)], dtype=np.int32)
        capacity = np.concatenate([weight[met], weight[met], gain[up], -gain[down]]).astype(np.int32)
        network = coo_array((capacity, (tails, heads)), (sink + 1, sink + 1)).tocsr()
        unused = network - csgraph.maximum_flow(network, source, sink).flow
        unused.eliminate_zeros()
        raised = csgraph.breadth_first_order(unused, source, return_predecessors=False)[1:]
        if not len(raised):
            break
        added[raised] += 1
    return added


def _volume_labels(votes: _Votes, added: Array, region: Array, labels: Array) -> Array:
    """What is left of each label of each slice is a patch; patches that agree with the next slice are joined."""
    labelled = labels > 0
    keys = np.zeros((len(added), 3), np.int64)
    keys[region[labelled]] = np.column_stack([np.nonzero(labelled)[0], labels[labelled], added[region[labelled]]])
    patches, patch = np.unique(keys, axis=0, return_inverse=True)
    depth, label, _ = keys.T
    votes = votes.take(
        (label[votes.first] > 0) & (label[votes.second] > 0) & (depth[votes.first] != depth[votes.second])
    )
    votes = votes.after(added).between(patch)
    starts = _starts(votes.first, votes.second)
    agreeing = np.add.reduceat(votes.weight * (votes.cycles == 0), starts)
    links = votes.take(starts[agreeing >= _AGREEMENT * np.add.reduceat(votes.weight, starts)])
    component = _components(len(patches), links.first, links.second)[patch[region[labelled]]]
    rank = np.argsort(np.argsort(-np.bincount(component), kind="stable")) + 1
    volume = np.zeros(labels.shape, np.uint16)
    volume[labelled] = np.where(rank <= MOST_LABELS, rank, 0)[component]
    return volume
