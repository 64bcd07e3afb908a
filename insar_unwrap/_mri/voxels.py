"""The voxels of a mask as one list, so that air costs no time or memory."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

OUTSIDE = -1
# Enough for a median or a mean to within 1% of the spread.
_SAMPLE_VOXELS = 15_000
# About a megabyte of each echo, which the cache holds while the echoes are taken apart.
_SLAB_VOXELS = 2**18


class Voxels(NamedTuple):
    """Voxel `v` has the neighbour `number[place[v] + stride]` for each of the six strides. This is for kernels."""

    place: Array  # of each voxel in `number`
    number: Array  # of the voxel at each place of a flat grid that has an empty rim, or OUTSIDE
    strides: Array  # forward along i, j and the slices, then backward


class Grid:
    """Moves values between volumes, (i, j, slice), and the list of a mask's voxels.

    The list runs along i, then j, then the slices, so a result does not depend on how its input lies in memory.
    """

    def __init__(self, mask: Array, voxel_size: Array) -> None:
        self.mask, self.voxel_size = np.asfortranarray(mask), voxel_size
        self._padded_shape = tuple(size + 2 for size in mask.T.shape)
        padded = np.pad(self.mask.T, 1)
        place = np.flatnonzero(padded).astype(np.int32)
        number = np.full(padded.size, OUTSIDE, np.int32)
        number[place] = np.arange(len(place), dtype=np.int32)
        _, rows, columns = self._padded_shape
        self._forward = np.array([1, columns, rows * columns], np.int32)
        self.voxels = Voxels(place, number, np.concatenate([self._forward, -self._forward]))
        self.count = len(place)
        # At random, since a fixed stride could fall in step with the rows.
        drawn = np.random.default_rng(0).choice(self.count, min(self.count, _SAMPLE_VOXELS), replace=False)
        self.sample = np.sort(drawn)

    def cut_across(self, axis: int) -> Grid:
        """The same list, in which no voxel has a neighbour along the axis."""
        place, number, strides = self.voxels
        # Both strides lead into an empty second grid: a negative index counts from the end.
        strides = strides.copy()
        strides[[axis, axis + 3]] = len(number), -len(number)
        cut = copy.copy(self)
        cut.voxels = Voxels(place, np.concatenate([number, np.full_like(number, OUTSIDE)]), strides)
        return cut

    def slabs(self) -> list[tuple[slice, slice]]:
        """Runs of slices that are small enough to copy freely, each with its part of the list."""
        rows, columns, slices = self.mask.shape
        edges = [*range(0, slices, max(_SLAB_VOXELS // (rows * columns), 1)), slices]
        starts = np.searchsorted(self.voxels.place, (np.array(edges, np.int32) + 1) * self._forward[2]).tolist()
        return [(slice(*run), slice(*part)) for run, part in zip(pairwise(edges), pairwise(starts), strict=True)]

    def gather(self, values: Array, slab: slice) -> Array:
        """From those slices of a volume."""
        gathered: Array = values.T[self.mask.T[slab]]
        return gathered

    def scatter(self, time_points: Sequence[Array], fill: float, threads: Threads) -> Array:
        """From (echo, voxel) for each time point, to (i, j, slice, time point, echo)."""
        volumes = np.empty((len(time_points[0]), len(time_points), *self.mask.T.shape), time_points[0].dtype)

        def fill_one(index: tuple[int, ...]) -> None:
            volumes[index] = fill
            volumes[index][self.mask.T] = time_points[index[1]][index[0]]

        threads.map(fill_one, np.ndindex(volumes.shape[:2]))
        return volumes.T

    def neighbours(self, chosen: Array | slice, direction: int) -> Array:
        """The next voxel along axis 0, 1 or 2; directions 3, 4 and 5 give the one before."""
        place, number, strides = self.voxels
        found: Array = number[place[chosen] + strides[direction]]
        return found

    def positions(self, chosen: Array | slice, axis: int) -> Array:
        """The index of each chosen voxel along an axis."""
        index: Array = self.voxels.place[chosen] // self._forward[axis] % self._padded_shape[2 - axis] - 1
        return index

    def regions(self, threads: Threads, kept: Array | None = None) -> Array:
        """Number from 1 the connected regions of the kept voxels, by default all. The others get 0."""
        chosen = np.ones(self.count, bool) if kept is None else kept
        parent, shares = np.arange(self.count, dtype=np.int32), threads.shares(self.count)
        threads.map(lambda share: _join(parent, chosen, self.voxels, share.start, share.stop, share.start), shares)
        for share in shares[1:]:  # no neighbour is more than a slice back in the list
            _join(parent, chosen, self.voxels, share.start, min(share.start + int(self._forward[2]), share.stop), 0)
        _number_roots(parent, chosen)
        return parent


@kernel
def _join(parent: Array, kept: Array, voxels: Voxels, start: int, stop: int, earliest: int) -> None:
    """Join each voxel to its earlier neighbours from `earliest` on. A parent is never later than its child."""
    place, number, strides = voxels
    for voxel in range(start, stop):
        if not kept[voxel]:
            continue
        root = voxel
        while parent[root] != root:
            root = parent[root]
        for direction in range(3, 6):
            other = number[place[voxel] + strides[direction]]
            if other < earliest or not kept[other] or parent[other] == root:
                continue
            while parent[other] != other:
                parent[other] = parent[parent[other]]
                other = parent[other]
            parent[root] = parent[other] = min(root, other)
            root = parent[root]


@kernel
def _number_roots(parent: Array, kept: Array) -> None:
    count = 0
    for voxel in range(len(kept)):
        if not kept[voxel]:
            parent[voxel] = 0
        elif parent[voxel] == voxel:
            count += 1
            parent[voxel] = count
        else:
            parent[voxel] = parent[parent[voxel]]
