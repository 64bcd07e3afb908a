"""A coarse, smooth surface across pure noise, which gives those pixels the likeliest cycle."""

from __future__ import annotations

import numpy as np
import scipy

from insar_unwrap._phase.bridging.shores import CELL, PIXELS, Shores
from insar_unwrap._phase.rasters.cells import repeated
from insar_unwrap._types import Array, Box

_RELAXATIONS = 12
_CENTRE = (CELL - 1) / 2


def stretched_between(shore: Shores, scene_shape: tuple[int, int]) -> Array:
    """The phase at the centre of each cell: that of the shores, and a membrane between them."""
    shape = tuple(-(-size // CELL) for size in scene_shape)
    at_centre = shore.value() + (shore.slope() * (CELL * shore.cell + _CENTRE - shore.position())).sum(axis=1)
    total, weight = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    np.add.at(total, tuple(shore.cell.T), (at_centre * shore.sums[:, PIXELS]).astype(np.float32))
    np.add.at(weight, tuple(shore.cell.T), shore.sums[:, PIXELS].astype(np.float32))
    return _membrane(total, weight)


def _membrane(total: Array, weight: Array) -> Array:
    """total / weight where there is any weight, relaxed elsewhere from the same problem at half the size."""
    known, (height, width) = weight > 0, weight.shape
    if known.all() or known.size == 1:
        mean: Array = total / np.where(known, weight, 1)
        return mean
    padded = (np.pad(layer, ((0, height % 2), (0, width % 2))) for layer in (total, weight))
    coarse = _membrane(*(half.reshape(len(half) // 2, 2, -1, 2).sum(axis=(1, 3)) for half in padded))
    surface, mean = repeated(coarse, 2, known.shape), total[known] / weight[known]
    for _ in range(_RELAXATIONS):
        scipy.ndimage.uniform_filter(surface, 3, surface, "nearest")  # in place, for the memory of a large scene
        surface[known] = mean
    return surface


def cells_under(box: Box) -> Box:
    """The cells that `surface_at` needs for the pixels of `box`; the stops may lie beyond the scene."""
    rows, cols = (slice(max(side.start // CELL - 1, 0), side.stop // CELL + 2) for side in box)
    return rows, cols


def surface_at(surface: Array, first_cell: tuple[int, int], pixels: Array) -> Array:
    """Interpolate a part of the surface at (n, 2) pixels of the scene."""
    last = np.subtract(surface.shape, 1)
    where = ((pixels - _CENTRE) / CELL - first_cell).clip(0, last)
    before = where.astype(np.intp)
    (top, left), (bottom, right), (down, across) = before.T, np.minimum(before + 1, last).T, (where - before).T
    upper, lower = (surface[row, left] + across * (surface[row, right] - surface[row, left]) for row in (top, bottom))
    values: Array = upper + down * (lower - upper)
    return values
