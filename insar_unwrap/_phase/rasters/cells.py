"""Smooth quantities, held on a grid of square cells because that takes a fraction of the work."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.rasters.arithmetic import TINY, as_floats, blur
from insar_unwrap._types import Array

CELL = 4  # pixels a side
# In pixels. What varies slowly, such as the level of the noise, is averaged this far: about a thousand pixels.
DISTRICT = 28


def district_mean(values: Array, weights: Array, side: int = CELL) -> Array:
    """For cells of this `side`, the sum of the `values` in the district over that of the `weights`."""
    radius = max(DISTRICT // side - 1, 1)
    mean: Array = blur(values, radius) / (blur(weights, radius) + TINY)
    return mean


def cell_means(raster: Array, side: int) -> Array:
    """The mean of each cell of `side` x `side` pixels, a power of two, with zeros beyond the raster."""
    if side == 1:
        return raster
    values, channels = as_floats(raster)
    beyond = (0, -len(values) % side), (0, -values.shape[1] % (side * channels))
    if np.any(beyond):
        values = np.pad(values, beyond)
    for _ in range(side.bit_length() - 1):
        halved = np.empty((len(values) // 2, values.shape[1] // 2), np.float32)
        _halve(values, channels, halved)
        values = halved
    return values.view(np.complex64) if channels == 2 else values


def at_pixels(cells: Array, side: int, shape: tuple[int, ...]) -> Array:
    """Interpolate linearly between the centres of the cells."""
    if side == 1:
        return cells
    values, channels = as_floats(cells)
    columns = _between_centres(shape[1], side, channels)
    pixels, wide = (np.empty((rows, shape[1] * channels), np.float32) for rows in (shape[0], len(values)))
    _interpolate(values, *columns, *_between_centres(shape[0], side, 1), wide, pixels)
    return pixels.view(np.complex64) if channels == 2 else pixels


def repeated(cells: Array, side: int, shape: tuple[int, ...]) -> Array:
    """Each cell's value on all its pixels."""
    return cells.repeat(side, axis=1)[:, : shape[1]].repeat(side, axis=0)[: shape[0]]


@kernel
def _halve(raster: Array, channels: int, out: Array) -> None:
    quarter = np.float32(0.25)
    for i in range(len(out)):
        upper, lower, target = raster[2 * i], raster[2 * i + 1], out[i]
        if channels == 1:
            for j in range(len(target)):
                target[j] = quarter * ((upper[2 * j] + lower[2 * j]) + (upper[2 * j + 1] + lower[2 * j + 1]))
        else:
            for j in range(len(target) // 2):
                k = 4 * j
                target[2 * j] = quarter * ((upper[k] + lower[k]) + (upper[k + 2] + lower[k + 2]))
                target[2 * j + 1] = quarter * ((upper[k + 1] + lower[k + 1]) + (upper[k + 3] + lower[k + 3]))


@lru_cache(64)
def _between_centres(size: int, side: int, channels: int) -> tuple[Array, Array, Array]:
    """For each value along one axis: the cells before and after it, and the share of the second."""
    place = np.maximum((np.arange(size) + 0.5) / side - 0.5, 0)
    before = place.astype(np.int64)
    ends = (before, np.minimum(before + 1, (size - 1) // side))
    first, second = ((cell[:, None] * channels + np.arange(channels)).ravel().astype(np.uint32) for cell in ends)
    return first, second, (place - before).repeat(channels).astype(np.float32)


@kernel
def _interpolate(
    cells: Array,
    left: Array,
    right: Array,
    across: Array,
    top: Array,
    bottom: Array,
    down: Array,
    wide: Array,
    out: Array,
) -> None:
    for row in range(len(cells)):
        for j in range(len(across)):
            wide[row, j] = cells[row, left[j]] + across[j] * (cells[row, right[j]] - cells[row, left[j]])
    for i in range(len(down)):
        above, below, share = wide[top[i]], wide[bottom[i]], down[i]
        for j in range(len(across)):
            out[i, j] = above[j] + share * (below[j] - above[j])
