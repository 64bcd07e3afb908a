"""Scattered patches of a raster side by side, so that one call serves them all and none is spent between them."""

from __future__ import annotations

import numpy as np
import scipy

from insar_unwrap._phase.rasters.cells import CELL
from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._types import Array


class Mosaic:
    """Of the marked `cells` of a raster of this `shape`. Patches lie a cell apart, and that far from the sides."""

    def __init__(self, cells: Array, shape: tuple[int, ...]) -> None:
        patches, _ = connect(cells)
        boxes = sorted(enumerate(scipy.ndimage.find_objects(patches), 1), key=lambda each: -len(patches[each[1]]))
        width = max(int(np.sqrt(2 * cells.sum())), *(patches[box].shape[1] for _, box in boxes))
        places, shelves, left = np.indices(cells.shape, np.int32), [], width
        for number, box in boxes:
            tall, wide = patches[box].shape
            if left + wide > width:
                shelves.append(np.full((2, tall + 1, width), -1, np.int32))
                left = 0
            shelves[-1][:, :tall, left : left + wide] = np.where(patches[box] == number, places[:, *box], -1)
            left += wide + 1
        laid_out = np.pad(np.concatenate(shelves, axis=1), ((0, 0), (1, 0), (1, 1)), constant_values=-1)
        corners = CELL * laid_out.repeat(CELL, axis=2).repeat(CELL, axis=1)
        rows, cols = corners + np.indices(corners.shape[1:], np.int32) % CELL
        self._present = (rows >= 0) & (rows < shape[0]) & (cols < shape[1])
        self._rows, self._cols = rows[self._present], cols[self._present]

    def take(self, raster: Array) -> Array:
        """With 0 between the patches. The raster may have leading axes."""
        out = np.zeros((*raster.shape[:-2], *self._present.shape), raster.dtype)
        out[..., self._present] = raster[..., self._rows, self._cols]
        return out

    def put(self, raster: Array, patches: Array) -> None:
        raster[..., self._rows, self._cols] = patches[..., self._present]
