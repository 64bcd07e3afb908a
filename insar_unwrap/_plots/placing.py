"""Where the cells of a reduced raster go on a panel: at their map coordinates, or else at their rows and columns."""

from __future__ import annotations

import math
from typing import Any

from rasterio.transform import Affine

from insar_unwrap._xarray.frame import is_geographic
from insar_unwrap._xarray.grid import Grid

Spans = tuple[range, range]  # the raster's rows and columns at which the cells start

_PIXEL_CENTRES = Affine.translation(-0.5, -0.5)
_MOST_STRETCH = 4
_LEAST_COSINE = 0.05  # of the latitude, by which a degree of longitude is drawn shorter
_TICKS_ACROSS = 5  # map coordinates are long


class Placing:
    def __init__(self, grid: Grid, spans: Spans, is_scan: bool) -> None:
        # The axes of a turned grid are not the map's, so they stay in pixels.
        transform = grid.transform if grid.crs and not is_scan else None
        is_map = transform is not None and transform.b == transform.d == 0
        self._crs, self._is_upwards = grid.crs if is_map else None, is_map or is_scan
        across, _, x, _, down, y = (transform if transform is not None and is_map else _PIXEL_CENTRES)[:6]
        (top, bottom), (left, right) = ((span[0], span[-1] + span.step) for span in spans)
        self._x, self._y = (x + across * left, x + across * right), (y + down * top, y + down * bottom)
        stretch = 1 / max(math.cos(math.radians(sum(self._y) / 2)), _LEAST_COSINE) if is_geographic(self._crs) else 1
        self.tallness = stretch * abs((self._y[1] - self._y[0]) / (self._x[1] - self._x[0]))
        aspect = stretch if 1 / _MOST_STRETCH <= self.tallness <= _MOST_STRETCH else "auto"
        self.shown = {"extent": (*self._x, *self._y), "origin": "lower", "interpolation": "nearest", "aspect": aspect}

    def set_axes(self, panel: Any) -> None:
        """After drawing with the options in `shown`. A map has north at the top, whatever the order of its rows."""
        panel.set(xlim=sorted(self._x), ylim=sorted(self._y, reverse=not self._is_upwards))
        if self._crs is None:
            return
        if self._crs.is_geographic:
            panel.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
        else:
            unit = {"metre": "m"}.get(self._crs.linear_units, self._crs.linear_units)
            panel.set(xlabel=f"Easting ({unit})", ylabel=f"Northing ({unit})")
        panel.ticklabel_format(style="plain", useOffset=False)
        panel.locator_params(axis="x", nbins=_TICKS_ACROSS)
