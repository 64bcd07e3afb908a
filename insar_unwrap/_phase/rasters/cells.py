"""Smooth quantities, held on a grid of square cells because that takes a fraction of the work."""

from __future__ import annotations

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
    """The mean of each cell of `side` x `side` pixels, with zeros beyond the raster."""
    if side == 1:
        return raster
    values, channels = as_floats(raster)
    means = _cell_means(values, side, channels)
    return means.view(np.complex64) if channels == 2 else means


def at_pixels(cells: Array, side: int, shape: tuple[int, ...]) -> Array:
    """Interpolate linearly between the centres of the cells."""
    if side == 1:
        return cells
    values, channels = as_floats(cells)
    pixels = _at_pixels(values, side, channels, shape[0], shape[1])
    return pixels.view(np.complex64) if channels == 2 else pixels


@kernel
def _cell_means(raster: Array, side: int, channels: int) -> Array:
    height, width = raster.shape
    columns = (width // channels + side - 1) // side
    out = np.empty(((height + side - 1) // side, columns * channels), np.float32)
    sums, scale = np.empty(columns * side * channels, np.float32), np.float32(1 / side**2)
    for row in range(len(out)):
        for j in range(len(sums)):
            sums[j] = 0
        for i in range(row * side, min(row * side + side, height)):
            for j in range(width):
                sums[j] += raster[i, j]
        for column in range(columns):
            for channel in range(channels):
                total = np.float32(0)
                for j in range(side):
                    total += sums[np.uint64((column * side + j) * channels + channel)]
                out[row, column * channels + channel] = scale * total
    return out


@kernel
def _at_pixels(cells: Array, side: int, channels: int, height: int, width: int) -> Array:
    rows, last = len(cells), cells.shape[1] // channels - 1
    left, right = np.empty(width * channels, np.uint32), np.empty(width * channels, np.uint32)
    share = np.empty(width * channels, np.float32)
    for j in range(width * channels):
        place = max((j // channels + 0.5) / side - 0.5, 0.0)
        left[j] = int(place) * channels + j % channels
        right[j] = min(int(place) + 1, last) * channels + j % channels
        share[j] = place - int(place)
    wide = np.empty((rows, width * channels), np.float32)
    for row in range(rows):
        for j in range(width * channels):
            wide[row, j] = cells[row, left[j]] + share[j] * (cells[row, right[j]] - cells[row, left[j]])
    out = np.empty((height, width * channels), np.float32)
    for i in range(height):
        place = max((i + 0.5) / side - 0.5, 0.0)
        above, below, part = wide[int(place)], wide[min(int(place) + 1, rows - 1)], np.float32(place - int(place))
        for j in range(width * channels):
            out[i, j] = above[j] + part * (below[j] - above[j])
    return out
