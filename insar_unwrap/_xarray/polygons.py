"""GeoJSON polygons as a mask on the phase's grid, a window at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.transform import Affine

from insar_unwrap._errors import InputError
from insar_unwrap._types import Array
from insar_unwrap._xarray.frame import FULL_CIRCLE, LONGITUDE_LATITUDE, Frame, is_geographic
from insar_unwrap._xarray.grid import Plane, grid_of

Polygon = list[Array]  # rings of (x, y): the outline, then any holes

# A straight edge bends in another projection, so it is cut into pieces no longer than this share of the scene.
_LONGEST_PIECE = 1 / 2000
_PROBES_A_SIDE = 65
_MARGIN = 0.05  # of the scene's extent, for what lies between the probes


@dataclass(frozen=True)
class Polygons:
    """True at the pixels whose centres lie in any polygon."""

    polygons: list[Polygon]  # in columns and rows
    shape: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool)

    def __getitem__(self, window: tuple[slice, ...]) -> Array:
        from rasterio.features import rasterize

        (top, bottom), (left, right) = (part.indices(size)[:2] for part, size in zip(window, self.shape, strict=True))
        low, high = np.array([left, top]) - 1.0, np.array([right, bottom]) + 1.0
        shapes = [
            {"type": "Polygon", "coordinates": [(np.vstack([ring, ring[:1]]) - low).tolist() for ring in near]}
            for polygon in self.polygons
            if (near := _clipped(polygon, low, high))
        ]
        shape = bottom - top, right - left
        if not shapes or 0 in shape:
            return np.zeros(shape, bool)
        return np.asarray(rasterize(shapes, shape, transform=Affine.translation(1, 1), dtype="uint8"), bool)


def is_geometry(layer: object) -> bool:
    return isinstance(layer, Mapping) or hasattr(layer, "__geo_interface__")


def polygons_on(phase: xr.DataArray, plane: Plane, geometry: Any, name: str) -> Polygons:
    """`geometry` is decoded GeoJSON, or an object of shapely or geopandas."""
    frame = Frame(grid_of(phase, plane), (phase.sizes[plane[0]], phase.sizes[plane[1]]))
    if frame.grid.transform is None or not frame.grid.crs:
        raise InputError(
            f"{name}: its polygons cannot be placed, since the phase has no map grid with a coordinate system; "
            "give a raster in the phase's own pixels"
        )
    described = getattr(geometry, "__geo_interface__", geometry)
    try:
        given = list(_polygons(described))
        stated = getattr(geometry, "crs", None) or (described.get("crs") or {}).get("properties", {}).get("name")
        crs = CRS.from_user_input(stated) if stated else None
    except (AttributeError, KeyError, IndexError, TypeError, ValueError, RecursionError, CRSError) as error:
        raise InputError(f"{name}: not valid GeoJSON ({type(error).__name__}: {error}); mend it") from error
    if not given:
        raise InputError(f"{name}: holds no polygon, and points or lines have no area; give polygons")
    # GeoJSON is in degrees by its standard, but some programs write a map's metres and do not say so.
    in_degrees = all((np.abs(polygon[0]) <= (FULL_CIRCLE + 1, 91)).all() for polygon in given)
    crs = crs or (LONGITUDE_LATITUDE if in_degrees else frame.grid.crs)
    if not (placed := list(_in_pixels(given, crs, frame))):
        points = np.vstack([polygon[0] for polygon in given])
        extent = ", ".join(f"{value:.9g}" for value in (*points.min(0), *points.max(0)))
        raise InputError(
            f"{name}: its polygons, within ({extent}), lie elsewhere than the phase; check that x is first"
        )
    return Polygons(placed, frame.shape)


def _polygons(item: Any) -> Iterator[Polygon]:
    kind = item["type"]
    if kind in ("FeatureCollection", "GeometryCollection", "Feature"):
        members = item.get("features") or item.get("geometries") or [item.get("geometry")]
        yield from (polygon for member in members if member is not None for polygon in _polygons(member))
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in filter(len, [item["coordinates"]] if kind == "Polygon" else item["coordinates"]):
            polygon = [np.array([point[:2] for point in ring], float).reshape(len(ring), 2) for ring in rings]
            if not all(len(ring) > 2 and np.isfinite(ring).all() for ring in polygon):
                raise ValueError("a ring needs three points or more, all finite")
            yield polygon
    elif kind not in ("Point", "MultiPoint", "LineString", "MultiLineString"):
        raise ValueError(f"the type {kind!r:.40} is none of GeoJSON's")


def _in_pixels(polygons: list[Polygon], crs: CRS, frame: Frame) -> Iterator[Polygon]:
    """What lies near the scene. The rest of the world may be beyond the reach of its projection."""
    probes = np.meshgrid(*(np.linspace(0, size, _PROBES_A_SIDE) for size in frame.shape), indexing="ij")
    x, y = frame.places(probes[0], probes[1], crs)
    if is_geographic(crs):
        x = (x - x[0, 0] + FULL_CIRCLE / 2) % FULL_CIRCLE + x[0, 0] - FULL_CIRCLE / 2
    places = np.column_stack([x.ravel(), y.ravel()])
    if not len(places := places[np.isfinite(places).all(1)]):
        return
    extent = np.ptp(places, axis=0)
    low, high = places.min(0) - _MARGIN * extent, places.max(0) + _MARGIN * extent
    turns = (-FULL_CIRCLE, 0, FULL_CIRCLE) if is_geographic(crs) else (0,)
    for turn in turns:
        for polygon in polygons:
            near = _clipped([ring + np.array([turn, 0]) for ring in polygon], low, high)
            rings = [_divided(ring, _LONGEST_PIECE * extent) for ring in near]
            pixels = [np.column_stack(frame.pixels(ring[:, 0], ring[:, 1], crs)[::-1]) for ring in rings]
            finite = [ring[np.isfinite(ring).all(1)] for ring in pixels]
            if inside := _clipped(finite, np.zeros(2), np.array(frame.shape[::-1], float)):
                yield inside


def _clipped(polygon: Polygon, low: Array, high: Array) -> Polygon:
    """The part within a rectangle, by Sutherland and Hodgman's method; empty if the outline misses it."""
    rings: Polygon = []
    for ring in polygon:
        for axis, limit, sign in ((0, low[0], 1), (0, high[0], -1), (1, low[1], 1), (1, high[1], -1)):
            depth = sign * (ring[:, axis] - limit)
            inside = depth >= 0
            if inside.all() or not inside.any():
                ring = ring[inside]
                continue
            crosses = inside != np.roll(inside, -1)
            share = np.divide(depth, depth - np.roll(depth, -1), out=np.zeros(len(ring)), where=crosses)
            crossings = ring + share[:, None] * (np.roll(ring, -1, 0) - ring)
            ring = np.stack([ring, crossings], 1)[np.stack([inside, crosses], 1)]
        if len(ring) > 2:
            rings.append(ring)
        elif not rings:
            break
    return rings


def _divided(ring: Array, longest: Array) -> Array:
    edges = np.roll(ring, -1, 0) - ring
    pieces = np.ceil(np.abs(edges / longest).max(1)).astype(int).clip(1)
    edge = np.repeat(np.arange(len(ring)), pieces)
    share = (np.arange(len(edge)) - (np.cumsum(pieces) - pieces)[edge]) / pieces[edge]
    points: Array = ring[edge] + share[:, None] * edges[edge]
    return points
