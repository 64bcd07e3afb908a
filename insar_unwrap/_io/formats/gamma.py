"""GAMMA: big-endian flat binary, sized by a parameter file that many rasters share."""

from __future__ import annotations

import math
from contextlib import suppress

from rasterio.crs import CRS

from insar_unwrap._errors import InputError
from insar_unwrap._io.dates import pair_in
from insar_unwrap._io.formats.flat import Layout
from insar_unwrap._io.formats.headerless import pixel_by_size
from insar_unwrap._io.formats.text_header import Header, beside, corner_transform, read_header, utm
from insar_unwrap._io.raster import Request, require_size
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._xarray.grid import Grid, shifted

_WIDTHS = ("interferogram_width", "range_samples", "width", "range_samp_1", "ifg_width")
_LENGTHS = ("interferogram_azimuth_lines", "azimuth_lines", "nlines", "az_samp_1", "ifg_length")
_SUFFIXES = (".par", ".off", ".diff_par", ".dem_par", ".off_par")
_UTM_SOUTH_FALSE_NORTHING = 10_000_000
_MOST_CANDIDATES = 500


def layout(request: Request, path: Source) -> Layout:
    header = read_header(path, ":")
    shape = _shape(header)
    require_size(request.path, shape)
    pixel = pixel_by_size(request, shape, path.name)
    grid, order = _grid(header), request.byte_order or "big"
    if request.corner_is_centre and grid.transform is not None:
        grid = grid._replace(transform=shifted(grid.transform, -0.5))
    # Pairs of one size may share a parameter file, whose title is then that of another.
    is_own = path.name.partition(".")[0] == request.path.name.partition(".")[0]
    dates = pair_in(header.fields.get("title", "")) if is_own else None
    return Layout(shape, pixel, order, (path,), order_is_stated=False, grid=grid, corner_is_disputed=True, dates=dates)


def find_header(request: Request) -> Source | None:
    """The parameter file named after the raster, or else one in its folder that accounts for its size."""
    if own := beside(request.path, ".par"):
        return own
    if request.width is not None or request.shape is not None:
        return None
    stem, namesakes = request.path, []
    while stem.suffix:
        stem = stem.with_suffix("")
        namesakes += [found for suffix in _SUFFIXES if (found := beside(stem, suffix))]
    if fitting := _fitting(request.path, namesakes):
        return next(iter(fitting.values()))
    others = sorted((path for path in request.path.parent.iterdir() if path.suffix.lower() in _SUFFIXES), key=str)
    fitting = _fitting(request.path, others[:_MOST_CANDIDATES])
    if len(fitting) > 1:
        names = ", ".join(path.name for path in fitting.values())
        raise InputError(f"{request.path}: {names} all fit its size, and differ; choose one with `header=`")
    # A namesake that does not fit is returned for the sake of the message that says why.
    return next(iter([*fitting.values(), *namesakes]), None)


def _fitting(raster: Source, candidates: list[Source]) -> dict[tuple[object, ...], Source]:
    """One parameter file for each different grid that fills the raster's file."""
    size, fitting = raster.stat().st_size, dict[tuple[object, ...], Source]()
    for candidate in candidates:
        with suppress(InputError):
            header = read_header(candidate, ":")
            if size in (4 * math.prod(_shape(header)), 8 * math.prod(_shape(header))):
                fitting.setdefault((_shape(header), _grid(header).transform), candidate)
    return fitting


def _shape(header: Header) -> tuple[int, int]:
    width = header.count(header.first_of(*_WIDTHS))
    return header.count(header.first_of(*_LENGTHS)), width


def _grid(header: Header) -> Grid:
    """With the corner as the outer one of the first pixel, as MintPy and PyRate take it."""
    on_wgs84 = "84" in header.fields.get("ellipsoid_name", "WGS 84")
    if header.has("corner_lon") or header.has("corner_lat"):
        return Grid(CRS.from_epsg(4326) if on_wgs84 else None, corner_transform(header, *_fields("lon", "lat")))
    if not header.has("corner_east") and not header.has("corner_north"):
        return Grid()
    crs = None
    if on_wgs84 and header.has("projection_zone") and header.fields.get("dem_projection", "").upper() == "UTM":
        south = header.has("false_northing") and header.number("false_northing") == _UTM_SOUTH_FALSE_NORTHING
        crs = utm(header, "projection_zone", abs(header.count("projection_zone", -60)), south)
    return Grid(crs, corner_transform(header, *_fields("east", "north")))


def _fields(across: str, down: str) -> tuple[str, str, str, str]:
    return f"corner_{across}", f"post_{across}", f"corner_{down}", f"post_{down}"
