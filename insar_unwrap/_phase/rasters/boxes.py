"""Rectangles of pixels."""

from __future__ import annotations

from itertools import pairwise

from insar_unwrap._types import Box


def shape_of(box: Box) -> tuple[int, int]:
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def grown(box: Box, margin: int, shape: tuple[int, ...]) -> Box:
    """`box` with `margin` pixels more on each side, as far as a raster of `shape` goes."""
    rows, cols = (slice(max(s.start - margin, 0), min(s.stop + margin, n)) for s, n in zip(box, shape, strict=True))
    return rows, cols


def overlap(first: Box, second: Box) -> Box | None:
    rows, cols = (slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))
    return (rows, cols) if rows.start < rows.stop and cols.start < cols.stop else None


def within(box: Box, outer: Box) -> Box:
    """The index of `box` in a raster that covers `outer`."""
    rows, cols = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True))
    return rows, cols


def boxes_between(row_edges: list[int], col_edges: list[int]) -> list[Box]:
    """The boxes that these edges bound, row by row."""
    rows, cols = ([slice(a, b) for a, b in pairwise(edges)] for edges in (row_edges, col_edges))
    return [(row, col) for row in rows for col in cols]


def whole(shape: tuple[int, ...]) -> Box:
    return slice(0, shape[0]), slice(0, shape[1])
