"""A raster's pixels as runs along its rows. Regions are found by joining runs, of which there are far fewer."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._types import Array


class Runs(NamedTuple):
    """In raster order."""

    row: Array
    start: Array
    stop: Array


class Contacts(NamedTuple):
    """Each two runs that touch, and a column in which they do."""

    upper: Array
    lower: Array
    col: Array


def find_runs(present: Array, apart: Array | None = None) -> tuple[Runs, Contacts]:
    """No run crosses, and no contact is made by, one of the (2, H, W) steps that are `apart`."""
    # A run ends wherever this changes. One column more makes sure that it does so at the end of each row.
    height, width = present.shape
    ends = np.empty((height, width + 1), bool)
    ends[:, 0], ends[:, -1] = present[:, 0], present[:, -1]
    np.not_equal(present[:, 1:], present[:, :-1], out=ends[:, 1:-1])
    if apart is not None:
        ends[:, 1:-1] |= apart[0, :, :-1] & present[:, 1:]
    row, col = np.divmod(np.flatnonzero(ends), width + 1)
    starts = np.flatnonzero(present[row, np.minimum(col, width - 1)] & (col < width))
    runs, contacts = Runs(row[starts], col[starts], col[starts + 1]), np.empty((3, 2 * len(starts)), np.int64)
    count = _touch(*runs, np.zeros((0, 0), bool) if apart is None else np.ascontiguousarray(apart[1]), contacts)
    return runs, Contacts(*contacts[:, :count])


@kernel
def _touch(row: Array, start: Array, stop: Array, apart_down: Array, contacts: Array) -> int:
    # Of the two runs in hand, the one that ends first can touch no later one.
    upper = lower = count = 0
    while lower < len(row):
        if row[upper] + 1 == row[lower]:
            for j in range(max(start[upper], start[lower]), min(stop[upper], stop[lower])):
                if not (len(apart_down) and apart_down[row[upper], j]):
                    contacts[0, count], contacts[1, count], contacts[2, count] = upper, lower, j
                    count += 1
                    break
        if row[upper] + 1 < row[lower] or (row[upper] + 1 == row[lower] and stop[upper] < stop[lower]):
            upper += 1
        else:
            lower += 1
    return count


def painted(runs: Runs, values: Array, shape: tuple[int, ...]) -> Array:
    """Each run's value on its pixels, and 0 elsewhere."""
    out = np.zeros(shape, np.int32)
    _paint(*runs, values.astype(np.int32), out)
    return out


@kernel
def _paint(row: Array, start: Array, stop: Array, values: Array, out: Array) -> None:
    for run in range(len(row)):
        pixels = out[row[run], start[run] : stop[run]]
        for j in range(len(pixels)):
            pixels[j] = values[run]
