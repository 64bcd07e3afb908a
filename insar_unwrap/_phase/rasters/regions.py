"""Connected regions: finding them in a raster, and joining those that turn out to be one."""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.rasters.runs import find_runs, painted
from insar_unwrap._types import Array


def connect(present: Array, apart: Array | None = None) -> tuple[Array, int]:
    """Number the regions of present pixels 1, 2, ... in raster order. No region crosses a step marked `apart`."""
    runs, contacts = find_runs(present, apart)
    numbers = numbered(join(len(runs.row), contacts.upper, contacts.lower)[0])
    return painted(runs, numbers, present.shape), int(numbers.max(initial=0))


def numbered(root: Array) -> Array:
    """1, 2, ... in the order of the roots that `join` gives."""
    numbers: Array = np.cumsum(root == np.arange(len(root)))[root]
    return numbers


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
