"""GeoJSON files, as masks."""

from __future__ import annotations

import xarray as xr

from insar_unwrap._io.raster import Raster
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._text import read_json
from insar_unwrap._xarray.grid import Plane
from insar_unwrap._xarray.polygons import polygons_on


def is_geojson(path: Source) -> bool:
    return path.suffix.lower() in (".geojson", ".json")


def read_polygons(path: Source, phase: xr.DataArray, plane: Plane, role: str) -> Raster:
    """A raster on the phase's grid."""
    described = read_json(path)
    note = "its polygons were drawn on the phase's grid, over the pixels whose centres they hold"
    return Raster(polygons_on(phase, plane, described, str(path), role == "exclude"), [path], plane, notes=[note])
