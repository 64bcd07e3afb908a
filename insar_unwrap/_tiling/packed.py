"""Rasters of small whole numbers that wait, compressed, while the whole scene is joined."""

from __future__ import annotations

import numpy as np
import zstandard

from insar_unwrap._phase.rasters.boxes import boxes_between, overlap, shape_of, within
from insar_unwrap._tiling.spill import Spilled
from insar_unwrap._types import Array, Box


class Packed:
    """A raster, with any leading axes. Its outer `margin` is stored apart, so a neighbour unpacks only that."""

    def __init__(self, raster: Array, margin: int = 0) -> None:
        self.shape, self.dtype = raster.shape, raster.dtype
        self._parts: list[tuple[Box, Spilled]] = []
        if raster.itemsize > 1:
            least, most = int(raster.min(initial=0)), int(raster.max(initial=0))
            raster = raster.astype(np.min_scalar_type(min(least, -most - 1) if least else most), copy=False)
        self._stored_dtype = raster.dtype
        edges = [sorted({0, min(margin, size), max(size - margin, 0), size}) for size in raster.shape[-2:]]
        for box in boxes_between(*edges):
            # Each byte of the numbers is stored apart, or there would be no runs.
            planes = np.moveaxis(raster[..., *box, None].view(np.uint8), -1, 0)
            data = zstandard.compress(np.ascontiguousarray(planes).data, level=1)
            self._parts.append((box, Spilled(data)))

    def unpack(self, box: Box | None = None) -> Array:
        """The raster or a box of it."""
        box = box or (slice(0, self.shape[-2]), slice(0, self.shape[-1]))
        out = np.empty((*self.shape[:-2], *shape_of(box)), self.dtype)
        for part, data in self._parts:
            if shared := overlap(part, box):
                planes = np.frombuffer(zstandard.decompress(data.read()), np.uint8).reshape(
                    self._stored_dtype.itemsize, -1
                )
                values = np.stack(list(planes), axis=-1).view(self._stored_dtype)
                values = values.reshape(*self.shape[:-2], *shape_of(part))
                out[..., *within(shared, box)] = values[..., *within(shared, part)]
        return out

    def __sizeof__(self) -> int:
        """What dask's scheduler plans with."""
        return sum(data.size for _, data in self._parts)
