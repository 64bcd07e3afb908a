"""GeoJSON polygons as a mask on the phase's grid, a window at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.features import rasterize
from rasterio.transform import Affine

from insar_unwrap._errors import InputError
from insar_unwrap._types import Array
from insar_unwrap._xarray.frame import FULL_CIRCLE, LONGITUDE_LATITUDE, Frame, is_geographic
from insar_unwrap._xarray.grid import Plane, grid_of

Polygon = list[Array]  # rings of (x, y): the outline, then any holes

# A straight edge bends in another projection, so it is cut in three until it bends by no more than this, in pixels.
_MOST_BEND = 0.002
_MOST_DIVISIONS = 8
_LARGEST_COORDINATE = 1e12  # in any unit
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


def polygons_on(phase: xr.DataArray, plane: Plane, geometry: Any, name: str, excludes: bool = False) -> Polygons:
    """`geometry` is decoded GeoJSON, or an object of shapely or geopandas. One that `excludes` may well miss."""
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
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError, CRSError) as error:
        raise InputError(f"{name}: not valid GeoJSON ({type(error).__name__}: {error}); mend it") from error
    if not any(given) and not (excludes and (given or described.get("features") == [])):
        raise InputError(f"{name}: holds no polygon, and points or lines have no area; give polygons")
    given = list(filter(None, given))
    # GeoJSON is in degrees by its standard, but some programs write a map's metres and do not say so.
    in_degrees = all((np.abs(polygon[0]) <= (FULL_CIRCLE + 1, 91)).all() for polygon in given)
    crs = crs or (LONGITUDE_LATITUDE if in_degrees else frame.grid.crs)
    placed = list(_in_pixels(given, crs, frame))
    if not placed and (not excludes or any(_in_pixels([[polygon[0][:, ::-1]] for polygon in given], crs, frame))):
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
        for rings in [item["coordinates"]] if kind == "Polygon" else item["coordinates"] or [[]]:
            polygon = [
                np.array([point[:2] for point in ring], float).reshape(len(ring), 2) for ring in rings if len(ring)
            ]
            if not all(len(ring) > 2 and (np.abs(ring) < _LARGEST_COORDINATE).all() for ring in polygon):
                raise ValueError("a ring needs three points or more, all of them places on Earth")
            yield polygon if polygon and len(rings[0]) else []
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
            pixels = [_followed(ring, crs, frame) for ring in near]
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


def _followed(ring: Array, crs: CRS, frame: Frame) -> Array:
    """The ring in columns and rows, with points added only where its edges bend."""

    def in_pixels(points: Array) -> Array:
        return np.column_stack(frame.pixels(points[:, 0], points[:, 1], crs)[::-1])

    ring = np.vstack([ring, ring[:1]])
    pixels, edges = in_pixels(ring), np.arange(len(ring) - 1)  # the edges that may still bend
    for _ in range(_MOST_DIVISIONS):
        thirds = (ring[edges, None] + np.array([[1 / 3], [2 / 3]]) * (ring[edges + 1] - ring[edges])[:, None]).reshape(
            -1, 2
        )
        found = in_pixels(thirds)
        with np.errstate(invalid="ignore"):
            chord, out = (pixels[edges + 1] - pixels[edges])[:, None], found.reshape(-1, 2, 2) - pixels[edges, None]
            area = np.abs(chord[..., 0] * out[..., 1] - chord[..., 1] * out[..., 0])
            bends = ~(area <= _MOST_BEND * np.linalg.norm(chord, axis=2)).all(1)
        # An edge that lies wholly beyond the reach of the projection has nothing to follow.
        bends &= (
            np.isfinite(pixels[edges]).all(1)
            | np.isfinite(pixels[edges + 1]).all(1)
            | np.isfinite(found).reshape(-1, 4).any(1)
        )
        if not bends.any():
            break
        edges, added = edges[bends], np.repeat(bends, 2)
        places = np.repeat(edges + 1, 2)
        ring, pixels = np.insert(ring, places, thirds[added], 0), np.insert(pixels, places, found[added], 0)
        edges = ((edges + 2 * np.arange(len(edges)))[:, None] + np.arange(3)).ravel()
    return pixels[:-1]
