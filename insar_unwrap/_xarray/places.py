"""An area or a point of a raster, given in its own coordinates or in longitude and latitude."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.transform import Affine

from insar_unwrap._errors import InputError
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NIFTI_HEADER
from insar_unwrap._xarray.frame import FULL_CIRCLE, LONGITUDE_LATITUDE, Frame, is_geographic
from insar_unwrap._xarray.grid import Grid, Plane, grid_of

Area = dict[Hashable, slice]

_POINTS_A_SIDE = 1001
_ROUNDING = 1e-6  # in pixels: a centre on the edge of the bounds is inside


def area_of(phase: xr.DataArray, plane: Plane, bounds: Any, lonlat: bool) -> tuple[Area, str]:
    """The least rectangle that holds every pixel whose centre is within the bounds, and a note."""
    box = _numbers("bounds", bounds, "XMIN YMIN XMAX YMAX")
    if NIFTI_HEADER in phase.attrs:
        raise InputError("`bounds=` would make a scan's affine wrong; crop the file with nibabel's slicer")
    frame = _frame(phase, plane)
    if frame is None:
        if lonlat or any(dim in phase.coords for dim in plane) or (box != box.round()).any():
            raise InputError("`bounds=` needs a regular grid of coordinates; with none at all, give whole pixels")
        frame = Frame(Grid(None, Affine.identity()), (phase.sizes[plane[0]], phase.sizes[plane[1]]))
    systems = list(_systems(frame, box, lonlat))
    if box[1] >= box[3] or (box[0] >= box[2] and not is_geographic(systems[-1])):
        raise InputError(f"`bounds=` is {_shown(box)}; give XMIN YMIN XMAX YMAX, each minimum below its maximum")
    for crs in systems:
        if (box[0] < box[2] or is_geographic(crs)) and (spans := _spans(frame, box, crs)):
            rows, cols = (f"{span.start} to {span.stop - 1}" for span in spans)
            note = f"the bounds{_taken_as(frame, crs)} hold rows {rows} and columns {cols}"
            return dict(zip(plane, spans, strict=True)), note
    raise InputError(f"`bounds=` is {_shown(box)}, which holds no pixel. {_extent(frame)}")


def pixel_at(phase: xr.DataArray, plane: Plane, place: Any, lonlat: bool) -> tuple[dict[Hashable, int], str]:
    """The pixel that holds a place, and a note."""
    point = _numbers("reference_at", place, "X Y")
    if (frame := _frame(phase, plane)) is None:
        raise InputError("`reference_at=` needs a regular grid of coordinates; give the pixel with `reference=`")
    for crs in _systems(frame, point, lonlat):
        rows, cols = (at + _ROUNDING for at in frame.pixels(point[:1], point[1:], crs))
        if frame.holds(rows, cols).all():
            row, col = int(rows[0]), int(cols[0])
            note = f"the reference at {_shown(point)}{_taken_as(frame, crs)} is row {row}, column {col}"
            return {plane[0]: row, plane[1]: col}, note
    raise InputError(f"`reference_at=` is {_shown(point)}, which is outside the raster. {_extent(frame)}")


def crop(array: xr.DataArray, area: Area, plane: Plane) -> xr.DataArray:
    """Unlike `isel`, this also moves the stored transform or ground control points."""
    grid, cropped = grid_of(array, plane), array.isel(area)
    if array.rio.grid_mapping not in array.coords:
        return cropped
    top, left = area[plane[0]].start, area[plane[1]].start
    if grid.gcps:
        points = [GroundControlPoint(at.row - top, at.col - left, at.x, at.y, at.z, at.id) for at in grid.gcps]
        holder = cropped.coords.to_dataset().rio.write_gcps(points, grid.crs, grid_mapping_name=array.rio.grid_mapping)
        return cropped.assign_coords({array.rio.grid_mapping: holder.variables[array.rio.grid_mapping]})
    if (old := grid.transform) is None:
        return cropped
    corner = old.c + old.a * left + old.b * top, old.f + old.d * left + old.e * top
    text = " ".join(map(str, (corner[0], old.a, old.b, corner[1], old.d, old.e)))
    mapping = cropped.coords[array.rio.grid_mapping].assign_attrs(GeoTransform=text)
    return cropped.assign_coords({array.rio.grid_mapping: mapping.variable})


def _numbers(name: str, given: Any, wanted: str) -> Array:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        numbers = np.array([])
    if numbers.shape != (len(wanted.split()),) or not np.isfinite(numbers).all():
        raise InputError(f"`{name}=` is {given!r}; give the numbers {wanted}")
    return numbers


def _frame(phase: xr.DataArray, plane: Plane) -> Frame | None:
    grid = grid_of(phase, plane)
    is_placed = grid.transform is not None or len(grid.gcps) > 2
    return Frame(grid, (phase.sizes[plane[0]], phase.sizes[plane[1]])) if is_placed else None


def _systems(frame: Frame, numbers: Array, lonlat: bool) -> Iterator[CRS | None]:
    """What the numbers may be in, the raster's own system first."""
    own = frame.grid.crs
    could_be_degrees = bool(own) and (np.abs(numbers).reshape(-1, 2) <= (FULL_CIRCLE, 90)).all()
    if lonlat and not could_be_degrees:
        cause = f"{_shown(numbers)} cannot be degrees" if own else "the phase has no coordinate system"
        raise InputError(f"`lonlat=` is set, but {cause}")
    if not lonlat or is_geographic(own):
        yield own
    if could_be_degrees and not is_geographic(own):
        yield LONGITUDE_LATITUDE


def _spans(frame: Frame, box: Array, crs: CRS | None) -> list[slice] | None:
    """Where two shapes overlap, the overlap is bounded by the parts of each outline that lie in the other."""
    west, south, east, north = box
    east += FULL_CIRCLE * (east < west)  # across the date line
    sides = np.linspace(west, east, _POINTS_A_SIDE), np.linspace(south, north, _POINTS_A_SIDE)
    outline = np.stack(frame.pixels(*_outline(*sides), crs)) - 0.5
    last = np.array(frame.shape)[:, None] - 1
    outline = outline[:, ((outline >= -_ROUNDING) & (outline <= last + _ROUNDING)).all(0)]
    border = np.stack(_outline(*(np.arange(size, dtype=float) for size in frame.shape)))
    x, y = frame.places(border[0] + 0.5, border[1] + 0.5, crs)
    with np.errstate(invalid="ignore"):
        x = west + (x - west) % FULL_CIRCLE if is_geographic(crs) else x
    found = np.hstack([outline, border[:, (x >= west) & (x <= east) & (y >= south) & (y <= north)]])
    if not found.size:
        return None
    starts, stops = np.ceil(found.min(1) - _ROUNDING), np.floor(found.max(1) + _ROUNDING) + 1
    return [slice(int(a), int(b)) for a, b in zip(starts, stops, strict=True)] if (starts < stops).all() else None


def _outline(first: Array, second: Array) -> tuple[Array, Array]:
    return (
        np.concatenate([first, first, np.repeat(first[[0, -1]], len(second))]),
        np.concatenate([np.repeat(second[[0, -1]], len(first)), second, second]),
    )


def _taken_as(frame: Frame, crs: CRS | None) -> str:
    if frame.grid.gcps:
        return ", placed roughly by the ground control points,"
    return "" if crs is frame.grid.crs else ", taken as longitude and latitude,"


def _extent(frame: Frame) -> str:
    def spans(crs: CRS | None, across: str, down: str) -> str:
        x, y = frame.places(*_outline(*(np.linspace(0, size, 9) for size in frame.shape)), crs)
        return f"{across} from {x.min():.9g} to {x.max():.9g} and {down} from {y.min():.9g} to {y.max():.9g}"

    own = frame.grid.crs
    degrees = f", or {spans(LONGITUDE_LATITUDE, 'longitude', 'latitude')}" if own and not is_geographic(own) else ""
    return f"The raster has {spans(own, 'x', 'y')}{degrees}"


def _shown(numbers: Array) -> str:
    return "(" + ", ".join(f"{number:.10g}" for number in numbers) + ")"
