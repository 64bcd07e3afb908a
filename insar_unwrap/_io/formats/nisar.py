"""NISAR's interferometric products, whichever library reads them: their grid, and the codes in their mask."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from insar_unwrap._io.raster import Raster, Window, Windowed
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import Grid

_MASK = re.compile(r"science/[LS]SAR/.*/mask")
_NO_SAMPLE = 255


@dataclass(frozen=True)
class _Land:
    """1 on land and 0 on water. In the low byte of a code, the digits are water and each image's sub-swath."""

    codes: Windowed

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8)

    def __getitem__(self, window: Window) -> Array:
        codes = np.ma.getdata(self.codes[window]).astype(np.uint8)
        water, first, second = codes // 100, codes // 10 % 10, codes % 10
        return np.where((water < 2) & (first > 0) & (second > 0), water == 0, np.uint8(_NO_SAMPLE))


def map_grid(y: Array, x: Array, epsg: int | None) -> Grid:
    """From the centres of two rows and columns or more."""
    down, across = float(y[-1] - y[0]) / (len(y) - 1), float(x[-1] - x[0]) / (len(x) - 1)
    transform = Affine(across, 0, float(x[0]) - across / 2, 0, down, float(y[0]) - down / 2)
    return Grid(CRS.from_epsg(epsg) if epsg else None, transform)


def decode_if_mask(raster: Raster, name: str) -> None:
    if _MASK.fullmatch(name) and raster.values.dtype.kind in "iu":
        raster.values, raster.nodata = _Land(raster.values), _NO_SAMPLE
        raster.notes.append("NISAR's mask codes taken as land where both images have a sample")
