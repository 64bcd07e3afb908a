"""Between a raster's pixels and places in any coordinate system."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
from rasterio.crs import CRS
from rasterio.transform import Affine, GCPTransformer

from insar_unwrap._errors import InputError
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import Grid, same_crs

LONGITUDE_LATITUDE = CRS.from_epsg(4326)
FULL_CIRCLE = 360.0


@dataclass(frozen=True)
class Frame:
    """A grid with a transform or with ground control points. Pixel (r, c) reaches from r to r + 1 and c to c + 1."""

    grid: Grid
    shape: tuple[int, int]

    def places(self, rows: Array, cols: Array, crs: CRS | None) -> tuple[Array, Array]:
        """x and y in `crs`. They are not finite where that system does not reach."""
        if self.grid.transform is not None:
            x, y = _apply(self.grid.transform, cols, rows)
        else:
            with GCPTransformer(self.grid.gcps) as fitted:
                x, y = map(np.asarray, fitted.xy(rows, cols, offset="ul"))
        return convert(x, y, self.grid.crs, crs)

    def pixels(self, x: Array, y: Array, crs: CRS | None) -> tuple[Array, Array]:
        """Rows and columns, with fractions, of places in `crs`."""
        x, y = convert(x, y, crs, self.grid.crs)
        with np.errstate(invalid="ignore"):
            if is_geographic(self.grid.crs):
                # Of the longitudes that name one meridian, this is the nearest to the raster.
                middle = self.places(np.array([self.shape[0] / 2]), np.array([self.shape[1] / 2]), self.grid.crs)[0]
                x = x - FULL_CIRCLE * np.floor((x - middle[0]) / FULL_CIRCLE + 0.5)
            if self.grid.transform is not None:
                cols, rows = _apply(~self.grid.transform, x, y)
                return rows, cols
        with GCPTransformer(self.grid.gcps) as fitted:
            rows, cols = fitted.rowcol(x, y, op=np.positive)
        return np.asarray(rows), np.asarray(cols)

    def holds(self, rows: Array, cols: Array) -> Array:
        inside: Array = (rows >= 0) & (rows < self.shape[0]) & (cols >= 0) & (cols < self.shape[1])
        return inside

    def lattice(self, count: int) -> tuple[Array, Array]:
        """The centres of up to `count` by `count` pixels, spread from edge to edge."""
        axes = (np.linspace(0, size - 1, min(count, size)).round() + 0.5 for size in self.shape)
        rows, cols = np.meshgrid(*axes, indexing="ij")
        return rows, cols


def is_geographic(crs: CRS | None) -> bool:
    return bool(crs and crs.is_geographic)


def _apply(transform: Affine, x: Array, y: Array) -> tuple[Array, Array]:
    return transform.a * x + transform.b * y + transform.c, transform.d * x + transform.e * y + transform.f


def convert(x: Array, y: Array, source: CRS | None, target: CRS | None) -> tuple[Array, Array]:
    transformer = _transformer(source.to_wkt(), target.to_wkt()) if source and target else None
    if transformer is None:
        return x, y
    # Lists, since pyproj takes an array of one value for a number.
    found = transformer.transform(*((x, y) if x.size > 1 else (x.ravel().tolist(), y.ravel().tolist())))
    return np.reshape(found[0], x.shape), np.reshape(found[1], y.shape)


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    systems = CRS.from_wkt(source), CRS.from_wkt(target)
    try:
        return None if same_crs(*systems) else pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"no conversion is known from {systems[0]} to {systems[1]}; check both systems") from error
