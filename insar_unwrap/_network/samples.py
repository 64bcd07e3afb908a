"""A lattice of the scene's pixels, small enough that all pairs fit in memory at once.

Whatever concerns the whole scene is decided on it: each pair's bias, and the cycles of its islands.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._types import Array, Box

# For memory, all pairs together have at most this many samples.
_MOST_IN_ALL = 2**23
# For time, one pair has at most this many, and pixels are at least so far apart unless that leaves too few.
_MOST_IN_A_PAIR, _USUAL_STRIDE, _FEWEST = 2**16, 3, 2000


class Samples(NamedTuple):
    """One pair on the lattice, as it was unwrapped alone. The pair runs forward in time."""

    phase: Array  # (row, col) radians; NaN where there is no data
    labels: Array
    coherence: Array | None  # from 0 to 1


class SampleGrid(NamedTuple):
    """A value at each sample, which stands for the pixels nearest to it."""

    values: Array  # (row, col)
    stride: int  # in pixels
    first_row: int = 0  # of the lattice, if this is only a band of it

    def at(self, window: Box) -> Array:
        """The value of each pixel in this window of the scene."""
        rows, cols = (self._nearest(np.arange(side.start, side.stop)) for side in window)
        band = self.values.take(rows - self.first_row, axis=0, mode="clip")
        values: Array = band.take(cols, axis=1, mode="clip")
        return values

    def band(self, rows: slice) -> SampleGrid:
        """The part that serves these rows of the scene."""
        first, last = self._nearest(np.array([rows.start, rows.stop - 1])).clip(max=len(self.values) - 1)
        return SampleGrid(self.values[first : last + 1], self.stride, int(first))

    def _nearest(self, pixels: Array) -> Array:
        samples: Array = (pixels + self.stride // 2) // self.stride
        return samples


def stride_for(shape: tuple[int, ...], pairs: int) -> int:
    """The pixels from one sample to the next, in a stack of so many rasters of this shape."""
    pixels = math.prod(shape)
    affordable = math.ceil(math.sqrt(pixels / min(_MOST_IN_A_PAIR, _MOST_IN_ALL / pairs)))
    usual = min(math.isqrt(pixels // _FEWEST), _USUAL_STRIDE)
    return max(affordable, usual, 1)


def sampled(raster: Array, box: Box, stride: int) -> Array:
    """The samples within a raster that covers this `box` of the scene."""
    first_row, first_col = (-side.start % stride for side in box)
    return raster[first_row::stride, first_col::stride].copy()


def mosaic(tiles: Sequence[Array], columns: int) -> Array:
    """The samples of the scene, from those of its tiles in rows of so many `columns`."""
    return np.block([list(tiles[first : first + columns]) for first in range(0, len(tiles), columns)])


def neighbours(lag: int) -> list[tuple[Box, Box]]:
    """For each axis, the index of every element that has another so far ahead of it, and the index of that other."""
    everything, behind, ahead = slice(None), slice(None, -lag), slice(lag, None)
    return [((behind, everything), (ahead, everything)), ((everything, behind), (everything, ahead))]
