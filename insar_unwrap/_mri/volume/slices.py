"""Bringing the slices of a volume onto one cycle, region by region.

Every pair of neighbouring voxels in two regions votes for the cycles between those regions. Regions are then
joined, the clearest votes first, and minimum cuts mend what that greedy start got wrong. So a slice is not held
by its one neighbour, and two legs, or two arms of a U, each find their own cycle.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from insar_unwrap._mri.volume.votes import LEAST_WEIGHT, Votes, join, pooled, run_starts, settle
from insar_unwrap._phase.components import MOST_LABELS
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._types import Array

# A pair of voxels within one label, against a pair that merely touch. Fields are steeper between thick slices than
# within them, so a patch that disagrees with the next slice is torn from its own only where it hangs by a neck.
_VOUCHED_WEIGHT = 4.0
# What a slice carried across a gap counts only where nothing touches.
_ACROSS_GAP_WEIGHT = 1e-3
# Trusted regions of neighbouring slices share a label when this much of their overlap agrees.
_AGREEMENT = 0.8


def align_slices(phase: Array, labels: Array) -> tuple[Array, Array, Array]:
    """Take slices unwrapped and labelled apart, slices first; return the volume's phase, labels and cuts."""
    valid = np.isfinite(phase)
    if len(phase) == 1 or not valid.any():
        return phase, labels, branch_cuts(phase)
    region, count = _regions(phase, labels, valid)
    votes = pooled(Votes(*map(np.concatenate, zip(*_votes(phase, labels, region), strict=True))))
    is_trusted = np.bincount(region[labels > 0], minlength=count) > 0
    # Trusted regions settle among themselves first. Noise would sway them, and would make the cuts very slow.
    trusted = votes.take(is_trusted[votes.first] & is_trusted[votes.second])
    added, core = join(trusted, count)
    added = settle(trusted, added)
    more, piece = join(votes.after(added).between(core), count)
    added, piece = added + more[core], piece[core]
    inside = region[valid]
    level = np.bincount(piece[inside], phase[valid] / CYCLE + added[inside], count)
    added -= np.rint(level / np.bincount(piece[inside], minlength=count).clip(1)).astype(np.int64)[piece]
    aligned = phase.copy()
    aligned[valid] = phase[valid] + CYCLE * added[inside]
    return aligned, _volume_labels(votes, added, region, labels), branch_cuts(aligned)


def branch_cuts(phase: Array) -> Array:
    cuts = np.zeros(phase.shape, bool)
    for here, there in map(_neighbours, (1, 2)):
        cuts[here] |= np.abs(phase[here] - phase[there]) > np.pi
    return cuts


def _neighbours(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))


def _components(count: int, first: Array, second: Array) -> Array:
    links = scipy.sparse.coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    found: Array = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    return found


def _regions(phase: Array, labels: Array, valid: Array) -> tuple[Array, int]:
    """Number the regions that move as one, with -1 for no data.

    A region has one label and no jump, and keeps one cycle relative to each neighbouring slice. So wherever two
    slices disagree, the part in dispute is a region of its own.
    """
    steps = np.pad(np.nan_to_num(np.rint(np.diff(phase, axis=0) / CYCLE)), ((1, 1), (0, 0), (0, 0)))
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


def _votes(phase: Array, labels: Array, region: Array) -> Iterator[Votes]:
    for index in range(len(phase)):
        for axis in range(3):
            part = slice(index, index + 1 + (axis == 0))
            here, there = _neighbours(axis)
            first, second = region[part][here], region[part][there]
            apart = (first != second) & (first >= 0) & (second >= 0)
            cycles = (phase[part][here][apart] - phase[part][there][apart]).astype(np.float64) / CYCLE
            whole = np.rint(cycles).astype(np.int64)
            weight = np.maximum(1 - 2 * np.abs(cycles - whole), LEAST_WEIGHT)
            if axis:
                label, other = labels[part][here][apart], labels[part][there][apart]
                vouched = (label == other) & (label > 0)
                whole[vouched], weight[vouched] = 0, _VOUCHED_WEIGHT
            yield pooled(Votes(first[apart], second[apart], whole, weight))
        yield _votes_across_gaps(labels[index], region[index])


def _votes_across_gaps(labels: Array, region: Array) -> Votes:
    """Tie each region of a slice to the largest one with its label."""
    regions, places, sizes = np.unique(region[labels > 0], return_index=True, return_counts=True)
    names = labels[labels > 0][places]
    order = np.lexsort((-sizes, names))
    starts = run_starts(names[order])
    largest = np.repeat(regions[order][starts], np.diff(starts, append=len(order)))
    return Votes(largest, regions[order], np.zeros(len(order), np.int64), np.full(len(order), _ACROSS_GAP_WEIGHT))


def _volume_labels(votes: Votes, added: Array, region: Array, labels: Array) -> Array:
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
    starts = run_starts(votes.first, votes.second)
    agreeing = np.add.reduceat(votes.weight * (votes.cycles == 0), starts)
    links = votes.take(starts[agreeing >= _AGREEMENT * np.add.reduceat(votes.weight, starts)])
    component = _components(len(patches), links.first, links.second)[patch[region[labelled]]]
    rank = np.argsort(np.argsort(-np.bincount(component), kind="stable")) + 1
    volume = np.zeros(labels.shape, np.uint16)
    volume[labelled] = np.where(rank <= MOST_LABELS, rank, 0)[component]
    return volume
