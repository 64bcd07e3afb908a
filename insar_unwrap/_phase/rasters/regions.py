"""Connected regions: finding them in a raster, and joining those that turn out to be one."""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._types import Array


def connect(present: Array, apart: Array | None = None) -> tuple[Array, int]:
    """Number the regions of present pixels 1, 2, ... in raster order. No region crosses a step marked `apart`."""
    if apart is None:
        if present.all():
            return np.ones(present.shape, np.int32), 1
        apart = np.zeros((2, *present.shape), bool)
    regions, parent = np.zeros(present.shape, np.int32), np.empty(present.size + 1, np.int32)
    return regions, _connect(np.ascontiguousarray(present), np.ascontiguousarray(apart), regions, parent)


@kernel
def _connect(present: Array, apart: Array, regions: Array, parent: Array) -> int:
    height, width = present.shape
    # Each run of a row gets a number. A parent is never greater than its child, so one pass can renumber them.
    parent[0] = runs = 0
    for i in range(height):
        run = joined = 0
        for j in range(width):
            if not present[i, j]:
                run = 0
                continue
            if run == 0:
                runs += 1
                run = parent[runs] = runs
                joined = 0
            regions[i, j] = run
            if i > 0 and regions[i - 1, j] not in (0, joined) and not apart[1, i - 1, j]:
                first, second = int(regions[i - 1, j]), run
                joined = first
                while first != second:
                    if parent[first] < parent[second]:
                        first, second = second, first
                    above = int(parent[first])
                    parent[first] = parent[second]
                    first = second if above == first else above
                    if parent[first] == parent[second]:
                        break
            if apart[0, i, j]:
                run = 0
    count = 0
    for run in range(1, runs + 1):
        if parent[run] == run:
            count += 1
            parent[run] = count
        else:
            parent[run] = parent[parent[run]]
    for i in range(height):
        for j in range(width):
            regions[i, j] = parent[regions[i, j]]
    return count


def join(count: int, first: Array, second: Array, rise: Array | None = None) -> tuple[Array, Array]:
    """Join regions pair by pair, skipping any pair that is joined already.

    Returns the least region that each is joined to, and offsets for which offset[second] − offset[first] is `rise`.
    """
    columns = (first, second, np.zeros(len(first)) if rise is None else rise)
    root, offset = np.arange(count), np.zeros(count, np.int64)
    if len(first):
        _join(root, offset, *(np.ascontiguousarray(column, np.int64) for column in columns))
    return root, offset


@kernel
def _join(parent: Array, offset: Array, first: Array, second: Array, rise: Array) -> None:
    # Each offset counts from the region's parent until the last loop.
    for pair in range(len(first)):
        a, b, gap = first[pair], second[pair], rise[pair]
        while a != b and (parent[a] != a or parent[b] != b):
            if parent[a] == a:
                a, b, gap = b, a, -gap
            offset[a] += offset[parent[a]]
            parent[a] = parent[parent[a]]
            gap += offset[a]
            a = parent[a]
        if a < b:
            parent[b], offset[b] = a, gap
        elif b < a:
            parent[a], offset[a] = b, -gap
    for region in range(len(parent)):
        offset[region] += offset[parent[region]]
        parent[region] = parent[parent[region]]
