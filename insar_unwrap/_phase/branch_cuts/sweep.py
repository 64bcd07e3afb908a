"""The shortest-path sweep that gives each corner to the nearest residue, hole or border."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.branch_cuts.prefetch import prefetch
from insar_unwrap._threads import for_each
from insar_unwrap._types import Array

BORDER = -1
UNOWNED = -2
# A corner's way home: the side on which the next corner of its path lies.
HOME, UP, DOWN, LEFT, RIGHT = range(5)
MAX_COST = 255
# The front is scattered over the raster. Asking for corners this many turns early halves the sweep's time.
_LOOK_AHEAD = 12
_FAR = np.iinfo(np.int32).max
# One record a corner, so that the sweep meets one cache line where it would otherwise meet five.
_CORNER = np.dtype(
    [("distance", "i4"), ("owner", "i4"), ("down", "u1"), ("right", "u1"), ("way", "u1"), ("beyond", "u1")]
)
# In rows. Strips are swept side by side and then mended, the same ones whatever the number of threads.
_STRIP = 1024
_BUCKETS, _BLOCK = MAX_COST + 1, 256


def blank_corners(cost: Array, usable: Array, holes: Array, hole_vertex: Array, seams: Array, threads: int) -> Array:
    """The records of all corners, with those of the holes and the border owned."""
    corners = np.empty((usable.shape[0] + 1, usable.shape[1] + 1), _CORNER)
    layers = cost, usable, holes, hole_vertex, seams
    for_each(_strips(corners), lambda rows: _fill(corners, *rows, *layers), threads)
    return corners


def sweep(corners: Array, threads: int) -> None:
    """Spread the owners of the corners at distance 0 over all the others."""
    strips, width = _strips(corners), corners.shape[1]
    last_rows = np.array([stop - 1 for _, stop in strips[:-1]], np.int64)
    links, corners["down"][last_rows] = corners["down"][last_rows], 0
    nothing = np.empty(0, np.int64)
    for_each(strips, lambda rows: _sweep(corners[slice(*rows)].reshape(-1), width, True, nothing, nothing), threads)
    if len(last_rows):
        corners["down"][last_rows] = links
        flat, above = corners.reshape(-1), (last_rows[:, None] * width + np.arange(width))[links > 0]
        starts = np.concatenate((above, above + width))
        starts = starts[np.argsort(flat["distance"][starts], kind="stable")]
        starts = starts[flat["owner"][starts] != UNOWNED]
        _sweep(flat, width, False, starts, flat["distance"][starts].astype(np.int64))


def _strips(corners: Array) -> list[tuple[int, int]]:
    count = max(round(len(corners) / _STRIP), 1)
    return list(pairwise(len(corners) * n // count for n in range(count + 1)))


@kernel
def _fill(
    corners: Array, top: int, bottom: int, cost: Array, usable: Array, holes: Array, hole_vertex: Array, seams: Array
) -> None:
    height, width = usable.shape
    for i in range(top, bottom):
        for j in range(width + 1):
            corner = corners[i, j]
            is_across = i < height and 0 < j < width and usable[i, j - 1] and usable[i, j]
            is_down = j < width and 0 < i < height and usable[i - 1, j] and usable[i, j]
            corner["down"] = cost[0, i, j - 1] if is_across else 0
            corner["right"] = cost[1, i - 1, j] if is_down else 0
            corner["way"], corner["beyond"], corner["distance"] = HOME, 0, 0
            if i == 0 or i == height or j == 0 or j == width:
                beyond_seam = (
                    (i == 0 and seams[0])
                    or (i == height and seams[1])
                    or (j == 0 and seams[2])
                    or (j == width and seams[3])
                )
                corner["owner"] = UNOWNED if beyond_seam else BORDER
                corner["beyond"] = 1 if beyond_seam else 0
            elif is_across and is_down and usable[i - 1, j - 1]:
                corner["owner"], corner["distance"] = UNOWNED, _FAR
            else:
                hole = max(max(holes[i - 1, j - 1], holes[i - 1, j]), max(holes[i, j - 1], holes[i, j]))
                corner["owner"] = hole_vertex[hole]


def _sweep(corners: Array, width: int, scan: bool, starts: Array, start_distance: Array) -> None:
    """Dial's algorithm from every corner at distance 0 if `scan`, or else from `starts`, nearest first."""
    # Each bucket is a chain of blocks from one pool, so memory follows the size of the front.
    block_count = corners.size // _BLOCK * 4 + 2 * _BUCKETS + 8
    pool, below = np.empty(block_count * _BLOCK, np.int32), np.empty(block_count, np.int32)
    top_block, filled = np.full(_BUCKETS, -1, np.int32), np.full(_BUCKETS, _BLOCK, np.int32)
    _empty_buckets(corners, width, scan, starts, start_distance, pool, below, top_block, filled)


@kernel
def _empty_buckets(
    corners: Array,
    width: int,
    scan: bool,
    starts: Array,
    start_distance: Array,
    pool: Array,
    below: Array,
    top_block: Array,
    filled: Array,
) -> None:
    """Steps of cost 0 lie inside holes and need no crossing."""
    unused, free_block, waiting = 0, -1, 0
    distance, scanned, started = 0, 0 if scan else corners.size, 0
    while scanned < corners.size or waiting or started < len(starts):
        if scanned < corners.size:
            here = scanned
            scanned += 1
        elif started < len(starts) and (start_distance[started] == distance or not waiting):
            here, distance = starts[started], start_distance[started]
            started += 1
        else:
            bucket = distance % _BUCKETS
            top = top_block[bucket]
            if top < 0:
                distance += 1
                continue
            filled[bucket] -= 1
            waiting -= 1
            here = pool[top * _BLOCK + filled[bucket]]
            soon = pool[top * _BLOCK + max(filled[bucket] - _LOOK_AHEAD, 0)]
            for neighbour in (soon - width, soon - np.int64(1), soon + np.int64(1), soon + width):
                prefetch(corners, neighbour)
            if filled[bucket] == 0:
                top_block[bucket], filled[bucket] = below[top], _BLOCK
                below[top], free_block = free_block, top
        if corners[here]["distance"] != distance or corners[here]["beyond"]:
            continue
        for way in range(UP, RIGHT + 1):
            if way == UP:
                there, step = here + width, int(corners[here]["down"])
            elif way == DOWN:
                there = here - width
                step = int(corners[there]["down"])
            elif way == LEFT:
                there, step = here + 1, int(corners[here]["right"])
            else:
                there = here - 1
                step = int(corners[there]["right"])
            if step == 0 or distance + step >= corners[there]["distance"]:
                continue
            corners[there]["distance"] = distance + step
            corners[there]["owner"] = corners[here]["owner"]
            corners[there]["way"] = way
            bucket = (distance + step) % _BUCKETS
            if filled[bucket] == _BLOCK:
                if free_block >= 0:
                    fresh, free_block = free_block, below[free_block]
                else:
                    fresh, unused = unused, unused + 1
                below[fresh], top_block[bucket], filled[bucket] = top_block[bucket], fresh, 0
            pool[top_block[bucket] * _BLOCK + filled[bucket]] = there
            filled[bucket] += 1
            waiting += 1
