"""How a scene is divided into tiles.

A tile owns a box of pixels and spans one more row and column, which it shares with the next tile. So every loop
of four pixels lies in exactly one span, and the shared lines tell which regions of two tiles are one.
"""

from __future__ import annotations

import copy
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.residue_graph import Seams
from insar_unwrap._phase.rasters.boxes import boxes_between, grown
from insar_unwrap._types import Array, Box

DEFAULT_TILE = 1024
# Up to here a command solves a scene whole, in well under a gigabyte.
MOST_PIXELS_IN_MEMORY = 2048 * 2048
TOP, BOTTOM, LEFT, RIGHT = range(4)
Edges = tuple[Array, ...]  # the first and last row and column of a raster, in the order of Seams


class Tile(NamedTuple):
    own: Box
    span: Box
    seams: Seams
    scene_shape: tuple[int, int]

    @property
    def origin(self) -> tuple[int, int]:
        return self.own[0].start, self.own[1].start

    def window(self, margin: int) -> Box:
        return grown(self.span, margin, self.scene_shape)


class Grid:
    """Tiles are numbered row by row."""

    def __init__(self, shape: tuple[int, int], tile: int | tuple[int, int]) -> None:
        self.shape = shape
        # The last line of the scene is never a tile by itself: it would hold no loop.
        sides = zip(shape, tile_sides(tile), strict=True)
        self._cut_at([[*range(0, max(size - 1, 1), side), size] for size, side in sides])

    def divided(self, side: int) -> Grid:
        """The grid that cuts each of these tiles into boxes of at most `side` pixels."""
        finer = copy.copy(self)
        starts = ([at for start, stop in pairwise(edges) for at in range(start, stop, side)] for edges in self.edges)
        finer._cut_at([[*own, size] for own, size in zip(starts, self.shape, strict=True)])
        return finer

    def _cut_at(self, edges: list[list[int]]) -> None:
        self.edges = edges
        self.columns = len(self.edges[1]) - 1
        self.tiles = [self._tile(own) for own in boxes_between(*self.edges)]

    def _tile(self, own: Box) -> Tile:
        (rows, cols), (height, width) = own, self.shape
        seams = Seams(rows.start > 0, rows.stop < height, cols.start > 0, cols.stop < width)
        span = slice(rows.start, rows.stop + seams.bottom), slice(cols.start, cols.stop + seams.right)
        return Tile(own, span, seams, self.shape)

    def seams(self) -> Iterator[tuple[int, int, int, int]]:
        """Each seam once: a tile and its side, then the next tile and its side."""
        for number, tile in enumerate(self.tiles):
            if tile.seams.bottom:
                yield number, BOTTOM, number + self.columns, TOP
            if tile.seams.right:
                yield number, RIGHT, number + 1, LEFT

    def spanning(self, box: Box) -> list[int]:
        """The tiles whose spans meet `box`."""
        rows, cols = (
            intervals_meeting(edges, slice(max(side.start - 1, 0), side.stop))
            for edges, side in zip(self.edges, box, strict=True)
        )
        return [row * self.columns + col for row in rows for col in cols]

    def owner(self, pixel: tuple[int, int]) -> int:
        row, col = (bisect_right(edges, at) - 1 for edges, at in zip(self.edges, pixel, strict=True))
        return row * self.columns + col


def tile_sides(tile: int | tuple[int, int]) -> tuple[int, int]:
    return (tile, tile) if isinstance(tile, int) else tile


def count_tiles(shape: tuple[int, int], options: Options) -> int:
    return len(Grid(shape, options.tile or DEFAULT_TILE).tiles)


def intervals_meeting(edges: Sequence[int], side: slice) -> range:
    return range(bisect_right(edges, side.start) - 1, bisect_left(edges, side.stop))


def edges_of(raster: Array) -> Edges:
    return tuple(np.array(line) for line in (raster[0], raster[-1], raster[:, 0], raster[:, -1]))
