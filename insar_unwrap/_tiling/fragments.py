"""Joining fragments, which are the tiles' shares of a region, into the regions of the whole scene."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.rasters.regions import join
from insar_unwrap._tiling.grid import Edges, Grid, edges_of
from insar_unwrap._types import Array


class Fragments(NamedTuple):
    """A tile's regions 1 to `highest`, as its neighbours see them. 0 is no region."""

    highest: int
    edges: Edges


def fragments_of(regions: Array, count: int) -> Fragments:
    return Fragments(count, edges_of(regions))


class JoinedFragments(NamedTuple):
    """Fragment `n` of tile `t`, 0 included, is at `start[t] + n`."""

    start: Array
    root: Array  # the fragment that stands for its whole region
    offset: Array  # what brings its values onto those of its root

    def by_tile(self, values: Array) -> list[Array]:
        return np.split(values, self.start[1:-1])

    def regions(self) -> Array:
        """The roots, but that fragment 0 of every tile, which is no region, has 0."""
        root = self.root.copy()
        root[self.start[:-1]] = 0
        return root

    def region_count(self) -> int:
        return int(np.count_nonzero(self.root == np.arange(len(self.root)))) - (len(self.start) - 1)


def join_fragments(
    grid: Grid, fragments: Sequence[Fragments], values: Sequence[Edges] | None = None
) -> JoinedFragments:
    """Join the fragments that share a pixel, with offsets that make the `values` of both tiles agree there."""
    start = np.cumsum([0, *(each.highest + 1 for each in fragments)])
    links = [np.empty((3, 0), np.int64)]
    for tile, side, other, other_side in grid.seams():
        here, there = fragments[tile].edges[side], fragments[other].edges[other_side]
        rise = np.zeros_like(here) if values is None else values[tile][side] - values[other][other_side]
        link = np.array((start[tile] + here, start[other] + there, rise))[:, (here > 0) & (there > 0)]
        links.append(link[:, np.diff(link, prepend=-1).any(axis=0)])
    return JoinedFragments(start, *join(start[-1], *np.concatenate(links, axis=1)))
