"""GeoJSON files, as masks."""

from __future__ import annotations

import json
from pathlib import Path

import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._io.raster import Raster
from insar_unwrap._text import read_text
from insar_unwrap._xarray.grid import Plane
from insar_unwrap._xarray.polygons import polygons_on


def is_geojson(path: Path) -> bool:
    return path.suffix.lower() in (".geojson", ".json")


def read_polygons(path: Path, phase: xr.DataArray, plane: Plane) -> Raster:
    """A raster on the phase's grid."""
    text = read_text(path)
    try:
        described = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}); mend it or copy it again") from error
    note = "its polygons were drawn on the phase's grid, over the pixels whose centres they hold"
    return Raster(polygons_on(phase, plane, described, str(path)), [path], plane, notes=[note])
