"""The pieces of a label that lie across water or noise from one another.

A short pair is no better than a long one at crossing a gap. So the network places each piece for itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.rasters.arithmetic import near
from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._tiling.fragments import Fragments, join_fragments
from insar_unwrap._tiling.grid import Grid
from insar_unwrap._types import Array

# In pixels. Labelled pixels within twice this are on one piece, so that specks and scattered points divide nothing.
_REACH = 1
_MOST_PIECES = np.iinfo(np.uint16).max  # in a tile. Any others stay with their labels


def find_pieces(labels: Array) -> tuple[Array, int]:
    pieces, count = connect(near(labels > 0, _REACH))
    return np.where(pieces <= _MOST_PIECES, pieces, 0).astype(np.uint16), min(count, _MOST_PIECES)


class Parted(NamedTuple):
    """One pair's regions. Each label is one, and its pieces but the largest follow, as far as they were sampled."""

    labels: Array  # of each region
    by_tile: list[Array]  # for each piece of a tile, its label and its region

    def regions(self, tile: int, pieces: Array, labels: Array) -> Array:
        own_label, region = self.by_tile[tile]
        if (own_label == region).all():
            return labels
        return np.where(own_label.take(pieces) == labels, region.take(pieces), labels)


def part_labels(
    grid: Grid, fragments: Sequence[Fragments], pieces: Sequence[Array], labels: Array, count: int
) -> Parted:
    """From the samples' `pieces`, tile by tile, and their `labels`, of which the pair has `count` with 0."""
    joined = join_fragments(grid, fragments)
    fragment = np.concatenate([start + own for start, own in zip(joined.start, pieces, strict=False)])
    roots = joined.regions()[fragment] * (labels > 0)
    own_label, sizes = commonest_by_label(labels, roots, len(joined.root)), np.bincount(roots, None, len(joined.root))
    sampled = np.flatnonzero(own_label)
    sampled = sampled[np.argsort(-sizes[sampled], kind="stable")]
    lesser = np.delete(sampled, np.unique(own_label[sampled], return_index=True)[1])
    region = own_label.copy()
    region[lesser] = count + np.arange(len(lesser))
    tables = np.array([own_label, region], np.int32)[:, joined.root]
    return Parted(np.r_[:count, own_label[lesser]], np.split(tables, joined.start[1:-1], axis=1))


def commonest_by_label(cycles: Array, labels: Array, columns: int) -> Array:
    """For labels 0 to `columns` - 1, the commonest of these whole numbers; 0 for label 0."""
    found = np.zeros(columns, np.int64)
    if (is_labelled := labels > 0).any():
        values, which = np.unique(cycles[is_labelled], return_inverse=True)
        keys, counts = np.unique(labels[is_labelled].astype(np.int64) * len(values) + which, return_counts=True)
        # Of several assignments to one label the last holds.
        label, value = np.divmod(keys[np.argsort(counts, kind="stable")], len(values))
        found[label] = values[value]
    return found
