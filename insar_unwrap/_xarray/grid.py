"""Where a raster lies, as GDAL describes it and as coordinates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyproj
import rioxarray  # noqa: F401  (registers .rio)
import xarray as xr
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.transform import Affine

from insar_unwrap._errors import InputError
from insar_unwrap._xarray.attributes import DATES

Plane = tuple[Hashable, Hashable]

# In pixels. Text headers round their steps, which adds up over a frame; a real shift is half a pixel or more.
GRID_TOLERANCE = 0.05
# A stored transform this close to the coordinates is the one that they were made from.
_ROUNDING = 1e-6
_ROW_AND_COLUMN_NAMES = (
    ("y", "x"),
    ("lat", "lon"),
    ("latitude", "longitude"),
    ("northing", "easting"),
    ("azimuth", "range"),
    ("line", "sample"),
    ("row", "col"),
    ("row", "column"),
    ("i", "j"),
)


class Grid(NamedTuple):
    crs: CRS | None = None
    transform: Affine | None = None  # of pixel corners
    gcps: Sequence[GroundControlPoint] = ()


def named_plane(dims: Sequence[Hashable]) -> Plane | None:
    """The dimensions whose names say that they are rows and columns."""
    known = {str(dim).lower(): dim for dim in dims}
    pairs = ((known[row], known[column]) for row, column in _ROW_AND_COLUMN_NAMES if row in known and column in known)
    return next(pairs, None)


def plane_of(dims: Sequence[Hashable]) -> Plane:
    return named_plane(dims) or (dims[-2], dims[-1])


def without_spare_dims(layer: xr.DataArray, sizes: Mapping[Hashable, int], plane: Plane) -> xr.DataArray:
    """A companion's lone band or volume serves a phase of `sizes` that has none, or several."""
    spare = [dim for dim, size in layer.sizes.items() if size == 1 != sizes.get(dim) and dim not in plane]
    return layer.squeeze(spare, drop=True) if spare else layer


def coordinates(grid: Grid, shape: tuple[int, ...]) -> dict[Hashable, xr.Variable]:
    """The grid as rioxarray holds it, on dimensions y and x."""
    holder, transform = xr.Dataset(), grid.transform
    if transform is not None and transform.b == transform.d == 0:
        holder.coords["y"] = transform.f + transform.e * (np.arange(shape[-2]) + 0.5)
        holder.coords["x"] = transform.c + transform.a * (np.arange(shape[-1]) + 0.5)
    if grid.crs:
        holder = holder.rio.write_crs(grid.crs)
        if "x" in holder.coords:
            holder = holder.rio.write_coordinate_system()
    if transform is not None:
        holder = holder.rio.write_transform(transform)
    elif grid.gcps:
        holder = holder.rio.write_gcps(grid.gcps, grid.crs)
    return dict(holder.coords.variables)


def grid_of(array: xr.DataArray, plane: Plane) -> Grid:
    """Coordinates outrank the stored transform, which slicing leaves as it was."""
    mapping = array.coords.get(array.rio.grid_mapping)
    text = None if mapping is None else mapping.attrs.get("GeoTransform")
    stored = None if text is None else Affine.from_gdal(*map(float, text.split()))
    if gcps := array.rio.get_gcps():
        return Grid(array.rio.crs, None, gcps)
    if not all(dim in array.coords for dim in plane) or (stored is not None and (stored.b or stored.d)):
        return Grid(array.rio.crs, stored)
    rows = _edge_and_step(array[plane[0]].values, None if stored is None else stored.e)
    columns = _edge_and_step(array[plane[1]].values, None if stored is None else stored.a)
    if rows is None or columns is None:
        return Grid()
    found = Affine(columns[1], 0, columns[0], 0, rows[1], rows[0])
    if stored is not None and _shift(found, stored, (array.sizes[plane[0]], array.sizes[plane[1]])) < _ROUNDING:
        found = stored
    return Grid(array.rio.crs, found)


def _edge_and_step(centres: Any, stored_step: float | None) -> tuple[float, float] | None:
    if centres.dtype.kind not in "iuf":
        return None
    exact = centres.astype(np.float64)
    step = (exact[-1] - exact[0]) / (len(exact) - 1) if len(exact) > 1 else stored_step or 1.0
    slack = GRID_TOLERANCE * abs(step) + np.spacing(np.abs(centres).max())
    if step == 0 or not np.abs(exact - exact[0] - step * np.arange(len(exact))).max() <= slack:
        return None
    return float(exact[0] - step / 2), float(step)


def _shift(one: Affine, other: Affine, shape: tuple[int, int]) -> float:
    """How far apart the two put the raster's corners, in pixels."""
    first, second = np.reshape(tuple(one), (3, 3)), np.reshape(tuple(other), (3, 3))
    corners = np.array([[0, shape[1], 0, shape[1]], [0, 0, shape[0], shape[0]], [1, 1, 1, 1]])
    return float(np.abs(np.linalg.pinv(first[:2, :2]) @ ((second - first) @ corners)[:2]).max())


def require_same_stack(phase: xr.DataArray, other: xr.DataArray, plane: Plane, names: tuple[str, str]) -> None:
    """`other` may lack dimensions of the stack."""
    for dim in other.dims:
        if dim not in plane and (difference := _difference_along(phase, other, dim)):
            raise other_grid(phase, other, plane, names, difference, "Select the same rasters from both")


def other_grid(
    phase: xr.DataArray, other: xr.DataArray, plane: Plane, names: tuple[str, str], difference: str, remedy: str
) -> InputError:
    return InputError(
        f"{names[1]} is not on the grid of {names[0]}: {difference}.\n"
        f"  {names[0]}: {_describe(phase, plane)}\n  {names[1]}: {_describe(other, plane)}\n{remedy}"
    )


def plane_difference(phase: xr.DataArray, other: xr.DataArray, plane: Plane) -> str | None:
    """How the rows and columns differ, if they do. `other` may have no georeferencing at all."""
    if any(phase.sizes[dim] != other.sizes.get(dim) for dim in plane):
        return "the shapes or dimensions differ"
    ours, theirs = grid_of(phase, plane), grid_of(other, plane)
    if ours.crs and theirs.crs and not same_crs(ours.crs, theirs.crs):
        return "the coordinate systems differ"
    if ours.transform is not None and theirs.transform is not None:
        shift = _shift(ours.transform, theirs.transform, (phase.sizes[plane[0]], phase.sizes[plane[1]]))
        return f"they are up to {shift:.3g} pixels apart" if shift > GRID_TOLERANCE else None
    if ours.gcps and theirs.gcps and not _same_values(_table(ours.gcps), _table(theirs.gcps)):
        return "the ground control points differ"
    return _difference_along(phase, other, plane[0]) or _difference_along(phase, other, plane[1])


def _difference_along(phase: xr.DataArray, other: xr.DataArray, dim: Hashable) -> str | None:
    if phase.sizes.get(dim) != other.sizes[dim]:
        return "the shapes or dimensions differ"
    if dim in phase.coords and dim in other.coords and not _same_values(phase[dim].values, other[dim].values):
        return f"the coordinates along {dim!r} differ"
    for name in DATES:
        dated = [each[name] for each in (phase, other) if name in each.coords and each[name].dtype.kind == "M"]
        if [each.dims for each in dated] == [(dim,)] * 2 and not dated[0].variable.equals(dated[1].variable):
            return f"the dates along {dim!r} differ, or are in another order"
    return None


def shifted(transform: Affine, pixels: float) -> Affine:
    """Moved by so many rows and as many columns."""
    a, b, c, d, e, f = transform[:6]
    return Affine(a, b, c + (a + b) * pixels, d, e, f + (d + e) * pixels)


def is_half_a_pixel_off(phase: xr.DataArray, other: xr.DataArray, plane: Plane) -> bool:
    """Whether one has its first corner where the other has its first centre, and they are otherwise the same."""
    ours, theirs, shape = grid_of(phase, plane), grid_of(other, plane), (phase.sizes[plane[0]], phase.sizes[plane[1]])
    if ours.transform is None or theirs.transform is None or shape != (other.sizes[plane[0]], other.sizes[plane[1]]):
        return False
    is_off = any(
        _shift(shifted(ours.transform, half), theirs.transform, shape) <= GRID_TOLERANCE for half in (-0.5, 0.5)
    )
    return is_off and (not ours.crs or not theirs.crs or same_crs(ours.crs, theirs.crs))


def same_crs(one: CRS, other: CRS) -> bool:
    # ENVI and GMT spell a system differently from GeoTIFF, and with the axes the other way round.
    return bool(one == other or pyproj.CRS(one.to_wkt()).equals(pyproj.CRS(other.to_wkt()), ignore_axis_order=True))


def _table(gcps: Sequence[GroundControlPoint]) -> Any:
    return np.array([(point.row, point.col, point.x, point.y) for point in gcps], float)


def _same_values(one: Any, other: Any) -> bool:
    if one.shape == other.shape and one.dtype.kind == other.dtype.kind == "f":
        return np.allclose(one, other, rtol=1e-9, atol=1e-9)
    return np.array_equal(one, other)


def _describe(array: xr.DataArray, plane: Plane) -> str:
    parts = [" x ".join(f"{size} ({dim})" for dim, size in array.sizes.items())]
    grid = grid_of(array, plane) if set(plane) <= set(array.dims) else Grid()
    if grid.crs:
        parts.append(grid.crs.to_string())
    if (transform := grid.transform) is not None:
        parts.append(f"corner ({transform.c:.12g}, {transform.f:.12g}), step ({transform.a:.9g}, {transform.e:.9g})")
    if grid.gcps:
        parts.append(f"{len(grid.gcps)} ground control points from ({grid.gcps[0].x:.9g}, {grid.gcps[0].y:.9g})")
    return ", ".join(parts)
