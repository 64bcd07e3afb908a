"""Regions that tiles number separately, joined into the regions of the whole scene."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.regions import join
from insar_unwrap._tiling.grid import Edges, Grid, edges_of
from insar_unwrap._types import Array


class Parts(NamedTuple):
    """A tile's regions 1 to `highest`, as its neighbours see them. 0 is no region."""

    highest: int
    edges: Edges


def parts_of(regions: Array, count: int) -> Parts:
    return Parts(count, edges_of(regions))


class Joined(NamedTuple):
    """Part `n` of tile `t`, 0 included, is at `start[t] + n`."""

    start: Array
    root: Array  # the part that stands for its whole region
    offset: Array  # what brings its values onto those of its root

    def by_tile(self, values: Array) -> list[Array]:
        return np.split(values, self.start[1:-1])

    def region_count(self) -> int:
        return int(np.count_nonzero(self.root == np.arange(len(self.root)))) - (len(self.start) - 1)


def join_parts(grid: Grid, parts: Sequence[Parts], values: Sequence[Edges] | None = None) -> Joined:
    """Join the parts that share a pixel, with offsets that make the `values` of both tiles agree there."""
    start = np.cumsum([0, *(part.highest + 1 for part in parts)])
    links = [np.empty((3, 0), np.int64)]
    for tile, side, other, other_side in grid.seams():
        here, there = parts[tile].edges[side], parts[other].edges[other_side]
        rise = np.zeros_like(here) if values is None else values[tile][side] - values[other][other_side]
        link = np.array((start[tile] + here, start[other] + there, rise))[:, (here > 0) & (there > 0)]
        links.append(link[:, np.diff(link, prepend=-1).any(axis=0)])
    return Joined(start, *join(start[-1], *np.concatenate(links, axis=1)))
