"""Labels that run across seams, numbered for the whole scene."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._phase import labels, survey
from insar_unwrap._phase.boxes import within
from insar_unwrap._phase.flags import CUT, USABLE, VALID, has
from insar_unwrap._phase.labels import Census, census, doubt_nearby, number_regions, trusted_regions
from insar_unwrap._phase.layers import Inputs, clean, require_radians
from insar_unwrap._phase.steps import beside, departures
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.parts import Parts, join_parts, parts_of
from insar_unwrap._types import Array, Box

# How far beyond a tile `inspect_tile` looks.
INSPECTION_REACH = survey.REACH + labels.REACH + 1


class Regions(NamedTuple):
    parts: Parts
    census: Census


class Numbering(NamedTuple):
    labels: list[Array]  # of each tile's regions
    components: int
    labelled_pixels: int


def find_regions(flags: Array, window: Box, tile: Tile) -> tuple[Packed, Regions]:
    """The trusted regions of a tile's own pixels, from the `flags` of a `window` that reaches labels.REACH beyond."""
    inner = tile.window(labels.GROWTH)
    regions, count = trusted_regions(flags, within(inner, window))
    own = within(tile.own, inner)
    doubt = doubt_nearby(regions, flags[within(inner, window)])
    width = tile.scene_shape[1]
    sizes = census(regions[own], count, doubt[own], tile.origin[0] * width + tile.origin[1], width)
    return Packed(regions[own], any(tile.seams)), Regions(parts_of(regions[within(tile.span, inner)], count), sizes)


def inspect_tile(inputs: Inputs, tile: Tile, nlooks: float | None, threads: int) -> tuple[Packed, Regions]:
    """The trusted regions of phase that is already unwrapped. It is cut wherever it takes an unlikely step."""
    window, inner = tile.window(INSPECTION_REACH), tile.window(labels.REACH + 1)
    layers = clean(inputs)
    require_radians(layers)
    cycles = np.rint(layers.phase / np.float64(2 * np.pi)).astype(np.int32)
    layers = layers._replace(phase=(layers.phase - 2 * np.pi * cycles).astype(np.float32))
    box = within(inner, window)
    found = survey.survey(layers, box, nlooks, False, threads)
    known = has(found.flags, VALID) & has(found.flags, USABLE)
    return find_regions(found.flags | beside(departures(cycles[box], found.steps, known)) * CUT, inner, tile)


def number_scene(grid: Grid, tiles: Sequence[Regions]) -> Numbering:
    joined = join_parts(grid, [tile.parts for tile in tiles])
    sizes = Census(*(np.concatenate(column) for column in zip(*(tile.census for tile in tiles), strict=True)))
    sizes.size[joined.start[:-1]] = 0
    numbers = number_regions(sizes, joined.root)
    return Numbering(joined.by_tile(numbers), int(numbers.max()), int(sizes.size[numbers > 0].sum()))


def label_tile(regions: Packed, numbers: Array) -> Array:
    out: Array = numbers[regions.unpack()]
    return out
