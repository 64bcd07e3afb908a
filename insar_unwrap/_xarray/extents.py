"""Rasters whose pixels line up but whose extents differ, as processors deliver the pairs of a network."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from rasterio.transform import Affine

from insar_unwrap._errors import InputError
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import (
    GRID_TOLERANCE,
    Grid,
    coordinates,
    grid_of,
    plane_difference,
    plane_of,
    same_crs,
)


def on_one_grid(rasters: Sequence[xr.Dataset], names: Sequence[str]) -> tuple[list[xr.Dataset], list[str]]:
    """The rasters on the least grid that holds them all, with no data where one lacks it; and a note if any grew."""
    first = rasters[0].phase
    plane = plane_of(first.dims)
    differences = [plane_difference(first, raster.phase, plane) for raster in rasters]
    if not any(differences):
        return list(rasters), []

    grid = grid_of(first, plane)
    shapes = np.array([[raster.sizes[dim] for dim in plane_of(raster.phase.dims)] for raster in rasters])
    starts = np.zeros(shapes.shape, int)
    for number, (raster, name, difference) in enumerate(zip(rasters, names, differences, strict=True)):
        if difference is None:
            continue
        has_same_dims = plane_of(raster.phase.dims) == plane
        start = _first_pixel(grid_of(raster.phase, plane), shapes[number], grid) if has_same_dims else None
        if start is None:
            raise InputError(
                f"{name} and {names[0]} are not on one grid, since {difference}; "
                "resample the pairs so that their pixels line up"
            )
        starts[number] = start
    stops = starts + shapes
    overlaps = ((starts[:, None] < stops) & (starts < stops[:, None])).all(axis=2)
    if len(strays := np.flatnonzero(overlaps.sum(axis=1) == 1)):
        raise InputError(f"{names[strays[-1]]}: covers none of the ground of the other pairs; leave it out")

    corner, shape = starts.min(axis=0), stops.max(axis=0) - starts.min(axis=0)
    assert grid.transform is not None
    a, b, c, d, e, f = grid.transform[:6]
    transform = Affine(a, b, c + a * corner[1] + b * corner[0], d, e, f + d * corner[1] + e * corner[0])
    frame = xr.Dataset(coords=coordinates(Grid(grid.crs, transform), tuple(shape)))
    frame = frame.rename({old: new for old, new in zip("yx", plane, strict=True) if old != new and old in frame.dims})
    grown = []
    for raster, before, after in zip(rasters, starts - corner, corner + shape - stops, strict=True):
        widths = {dim: (int(before[axis]), int(after[axis])) for axis, dim in enumerate(plane)}
        layers = {name: _padded(layer.variable, widths) for name, layer in raster.data_vars.items()}
        grown.append(xr.Dataset(layers, frame.coords))
    return grown, [
        f"the pairs differ in extent, so each was put on the {shape[0]} x {shape[1]} pixels that hold them all"
    ]


def _first_pixel(own: Grid, shape: Array, lattice: Grid) -> Array | None:
    """The row and column of the `lattice` at which a raster starts, or None if its pixels do not lie on it."""
    if own.transform is None or lattice.transform is None:
        return None
    if own.crs and lattice.crs and not same_crs(own.crs, lattice.crs):
        return None
    corners = np.array([[0, shape[1], 0, shape[1]], [0, 0, shape[0], shape[0]], [1, 1, 1, 1]])
    to_map, from_map = (np.reshape(tuple(transform), (3, 3)) for transform in (own.transform, ~lattice.transform))
    shifts = (from_map @ to_map @ corners - corners)[1::-1]
    start: Array = np.rint(shifts[:, 0]).astype(int)
    return start if np.abs(shifts - start[:, None]).max() <= GRID_TOLERANCE else None


def _padded(layer: xr.Variable, widths: dict[object, tuple[int, int]]) -> xr.Variable:
    no_data = False if layer.dtype == bool else np.nan
    if layer.dtype.kind in "iu":
        layer = layer.astype(np.float32)
    padded: xr.Variable = layer.pad(widths, constant_values=no_data, keep_attrs=True)
    return padded
