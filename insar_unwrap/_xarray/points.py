"""A table: phase whose places lie along one dimension."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from insar_unwrap import _points
from insar_unwrap._errors import InputError
from insar_unwrap._network.dates import NO_LOOP
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._stacks import stack_totals
from insar_unwrap._threads import compute
from insar_unwrap._types import Array
from insar_unwrap._xarray import metrics
from insar_unwrap._xarray.attributes import FILES, inherited, source_notes, with_notes
from insar_unwrap._xarray.frame import FULL_CIRCLE
from insar_unwrap._xarray.grid import named_plane
from insar_unwrap._xarray.network import MISCLOSED, network_along
from insar_unwrap._xarray.referencing import DISPLACEMENT, Referencing, displacement
from insar_unwrap._xarray.scene import valid_mask
from insar_unwrap._xarray.unwrapping import VARIABLES, wrapped

# In lower case. Those in a flat unit come first, as they need no projecting.
_FLAT_NAMES = (("x", "y"), ("easting", "northing"))
DEGREE_NAMES = (("lon", "lat"), ("longitude", "latitude"), ("long", "lat"), ("lng", "lat"))
# Radar pixels come last, as they are not square on the ground.
_RADAR_NAMES = (("range", "azimuth"), ("rg", "az"), ("sample", "line"), ("pixel", "line"))
PLACE_NAMES = (*_FLAT_NAMES, *DEGREE_NAMES, *_RADAR_NAMES)
_POINT_DIMS = ("point", "points", "space", "ps", "scatterer", "scatterers")
# An array with no coordinates may be a matrix of points by pairs if it is at least so long, and so many times as long
# as it is wide, and if the mean cosine between neighbours along its length is below this.
_FEWEST_POINTS, _ELONGATION, _UNRELATED_NEIGHBOURS = 500, 10, 0.5
_PLACES_NEEDED = "give their places as the coordinates x and y, or lon and lat, or as columns of a CSV file"


class Series(NamedTuple):
    """In place of a table's pairs: each of its phases belongs to one of these dates."""

    dates: Sequence[Any]


class Axes(NamedTuple):
    """The names of a table's places, and of their dimension."""

    x: Hashable
    y: Hashable
    dim: Hashable


def table_axes(phase: xr.DataArray, variables: Mapping[Any, Any] | None = None) -> Axes | None:
    """The places of a table of points; None for a raster or a stack. See `all_table_axes`."""
    return next(iter(all_table_axes(phase, variables)), None)


def all_table_axes(phase: xr.DataArray, variables: Mapping[Any, Any] | None = None) -> list[Axes]:
    """Each way in which a table gives its places, among the `variables`, which are by default the coordinates."""
    if named_plane(phase.dims):
        return []
    found = phase.coords if variables is None else variables
    known = {str(name).lower(): name for name in found if found[name].ndim == 1 and found[name].dims[0] in phase.dims}
    named = [(known[x], known[y]) for x, y in PLACE_NAMES if x in known and y in known]
    return [Axes(x, y, found[x].dims[0]) for x, y in named if found[x].dims == found[y].dims]


def warn_if_points(phase: xr.DataArray) -> None:
    """Do not let points that have no places pass for an image. Their dimension's name refuses them outright."""
    if named := [dim for dim in phase.dims if str(dim).lower() in _POINT_DIMS]:
        raise InputError(f"the phase runs along {named[0]!r}, so it holds points and is no image; {_PLACES_NEEDED}")
    if phase.ndim != 2 or phase.rio.grid_mapping in phase.coords or all(dim in phase.coords for dim in phase.dims):
        return
    along = int(np.argmax(phase.shape))
    if phase.shape[along] < max(_FEWEST_POINTS, _ELONGATION * min(phase.shape)) or phase.dtype.kind not in "fc":
        return
    if phase.chunks is not None and FILES not in phase.attrs:  # a user's lazy array is not computed unasked
        return
    (start,) = compute(phase.data.swapaxes(0, along)[:_FEWEST_POINTS, :_FEWEST_POINTS])
    radians = np.angle(start) if start.dtype.kind == "c" else np.where(np.isfinite(start), start, np.nan)
    turns = np.exp(1j * np.diff(radians, axis=0))
    if (counts := np.isfinite(turns).sum(axis=0)).any():
        likeness = np.abs(np.nansum(turns, axis=0))[counts > 0] / counts[counts > 0]
        if likeness.min() < _UNRELATED_NEIGHBOURS:
            warnings.warn(
                f"the phase is {' x '.join(map(str, phase.shape))} and its neighbouring values are unrelated, so it "
                f"may be points by pairs and no image; if so, {_PLACES_NEEDED}",
                stacklevel=3,
            )


def flat_places(table: xr.DataArray, axes: Axes, more: Iterable[float] = ()) -> tuple[Array, Array]:
    """x and y in one unit, with `more` as one further place. Degrees are projected about the middle of the points."""
    stored = compute(table.coords[axes.x].data, table.coords[axes.y].data)
    if any(axis.dtype.kind not in "iuf" for axis in stored):
        raise InputError(f"{axes.x} and {axes.y} must be numbers, to be the places of the points")
    x, y = np.column_stack([np.array(stored, np.float64), np.reshape(list(more), (2, -1))])
    is_placed = np.isfinite(x) & np.isfinite(y)
    if (str(axes.x).lower(), str(axes.y).lower()) not in DEGREE_NAMES or not is_placed.any():
        return x, y
    if (most := np.abs(y[is_placed]).max()) > FULL_CIRCLE / 4:
        raise InputError(f"{axes.y} reaches {most:.6g}, which is no latitude; name places in a flat unit x and y")
    middle = np.angle(np.exp(1j * np.radians(x[is_placed])).sum(), deg=True)
    east = (np.where(is_placed, x, np.nan) - middle + FULL_CIRCLE / 2) % FULL_CIRCLE - FULL_CIRCLE / 2
    return east * np.cos(np.radians(np.where(is_placed, y, 0))), y


def unwrap_points_table(
    phase: xr.DataArray, others: dict[str, Any], axes: Axes, pairs: Any, options: Options, point: Any, how: Referencing
) -> xr.Dataset:
    """Unwrap a table at once. `others` are its layers by role, and `point` is the number of the reference.

    `pairs` are as the accessor takes them, or a `Series`.
    """
    stack = [dim for dim in phase.dims if dim != axes.dim]
    ordered, notes = wrapped(phase).transpose(*stack, axes.dim), []
    given = _in_memory(ordered, phase, others, axes)
    reference = point
    if how.reference_at is not None:
        if point is not None:
            raise InputError("`reference=` and `reference_at=` each choose the reference; give one of them")
        reference = _reference_finder(given, ordered, axes, how)
    network = None if pairs is None or isinstance(pairs, Series) else network_along(phase, stack, pairs)
    if isinstance(pairs, Series):
        table = _points.unwrap_series(given, *flat_places(phase, axes), pairs.dates, options, reference)
        notes.append("each date was paired with its neighbours, and the metrics are those of the pairs")
    else:
        table = _points.unwrap_table(given, *flat_places(phase, axes), network, options, reference)
    point = table.reference
    if how.reference_at is not None:
        notes.append(f"the reference is point {point}, counted from 0")

    arrays = {"unwrapped_phase": table.phase, "conncomp": table.conncomp}
    attrs = VARIABLES | {"displacement": DISPLACEMENT}
    if how.wavelength is not None:
        relative = table.phase if point is None else table.phase - table.phase[:, [point]]
        arrays["displacement"], note = displacement(relative, point is not None, how)
        notes.append(note)
    variables = {name: (ordered.dims, values.reshape(ordered.shape), attrs[name]) for name, values in arrays.items()}
    result = xr.Dataset(variables, phase.coords).transpose(*phase.dims)
    if table.misclosed is not None:
        result["misclosed"] = axes.dim, table.misclosed, MISCLOSED
    if network is not None and not network.loops:
        notes.append(NO_LOOP)
    result.attrs = inherited(with_notes(phase, notes), [phase])
    if isinstance(pairs, Series):
        rows = [{"index": {"pair": pair}} | row for pair, row in enumerate(table.rows)]
        return metrics.with_metrics(result, stack_totals(rows))
    texts = metrics.encode_each(table.rows) if stack else metrics.encode(table.rows[0], source_notes(result))
    return metrics.with_texts(result, xr.Variable(stack, texts.reshape(ordered.shape[:-1])))


def label_points_table(phase: xr.DataArray, others: dict[str, Any], axes: Axes, options: Options) -> xr.DataArray:
    """Label a table that was unwrapped elsewhere, at once."""
    if phase.dtype.kind == "c":
        raise InputError("unwrapped has a complex dtype; give real numbers")
    ordered = phase.transpose(..., axes.dim)
    labels = _points.label_table(_in_memory(ordered, phase, others, axes), *flat_places(phase, axes), options)
    attrs = VARIABLES["conncomp"] | inherited(phase, [phase])
    return xr.DataArray(labels.reshape(ordered.shape), ordered.coords, ordered.dims, "conncomp", attrs).transpose(
        *phase.dims
    )


def _in_memory(ordered: xr.DataArray, phase: xr.DataArray, others: dict[str, Any], axes: Axes) -> Inputs:
    """The layers as (raster, point) arrays. `ordered` is the `phase` with its points last."""
    layers = {role: _layer(role, layer, phase, axes.dim) for role, layer in others.items() if layer is not None}
    layers["phase"] = ordered.variable
    if (valid := valid_mask(layers)) is not None:
        layers["mask"] = valid
    spread = (layers[role].set_dims(dict(ordered.sizes)).data if role in layers else None for role in Inputs._fields)
    return Inputs(*(None if layer is None else layer.reshape(-1, ordered.shape[-1]) for layer in compute(*spread)))


def _layer(role: str, layer: Any, phase: xr.DataArray, dim: Hashable) -> xr.Variable:
    if not isinstance(layer, xr.DataArray):
        values = layer if hasattr(layer, "shape") else np.asarray(layer)
        if values.shape not in (phase.shape, (phase.sizes[dim],)):
            raise InputError(f"{role} has shape {values.shape} but phase has {phase.shape}; give one for each point")
        layer = xr.DataArray(values, dims=phase.dims if values.ndim > 1 else [dim])
    for name, size in layer.sizes.items():
        is_labelled = name in layer.indexes and name in phase.indexes
        if phase.sizes.get(name) != size or (is_labelled and not layer.indexes[name].equals(phase.indexes[name])):
            raise InputError(f"{role} and the phase differ along {name!r}; give them the same points, in one order")
    variable: xr.Variable = layer.variable
    return variable


def _reference_finder(given: Inputs, table: xr.DataArray, axes: Axes, how: Referencing) -> Any:
    """A function that chooses the reference, once the labels are known. What is wrong with the request is said now."""
    if isinstance(how.reference_at, str) and how.reference_at == "best":
        if given.coherence is None:
            raise InputError("the best reference is chosen by the coherence, and there is none; give `coherence=`")
        return partial(_best_point, given.coherence, flat_places(table, axes))
    if np.shape(how.reference_at) != (2,) or np.asarray(how.reference_at).dtype.kind not in "iuf":
        raise InputError(f"`reference_at=` is {how.reference_at!r}; give the numbers X Y")
    # The place is tried in each way that the table gives its own, and only in degrees if it is said to be so.
    ways = all_table_axes(table)
    in_degrees = [way for way in ways if (str(way.x).lower(), str(way.y).lower()) in DEGREE_NAMES]
    ways = (in_degrees or ways) if how.lonlat else ways
    for way in ways:
        if way in in_degrees and abs(how.reference_at[1]) > FULL_CIRCLE / 4:
            continue
        x, y = flat_places(table, way, how.reference_at)
        distances = np.hypot(x[:-1] - x[-1], y[:-1] - y[-1])
        is_placed = np.isfinite(distances)
        if is_placed.any() and distances[is_placed].min() <= np.hypot(
            *(np.ptp(axis[:-1][is_placed]) for axis in (x, y))
        ):
            return partial(_nearest_point, distances)
    names = " or ".join(f"{way.x} and {way.y}" for way in ways)
    raise InputError(f"`reference_at=` is {tuple(how.reference_at)}, far from every point; give it as {names}")


def _usable(has_data: Array) -> Array:
    if not has_data.any():
        raise InputError("no point is valid in every raster, so none can be the reference; check the mask")
    return np.flatnonzero(has_data)


def _nearest_point(distances: Array, _labels: Array, has_data: Array) -> int:
    usable = _usable(has_data & np.isfinite(distances))
    return int(usable[distances[usable].argmin()])


def _best_point(coherence: Array, places: tuple[Array, Array], labels: Array, has_data: Array) -> int:
    """Of the points that are in the largest label of most rasters, that with the best coherence on and round it."""
    usable = _usable(has_data)
    neighbours = _points.Places(*(axis[usable] for axis in places))
    own, site = np.nan_to_num(np.abs(coherence[:, usable]), posinf=0).mean(axis=0), neighbours.site_of_points
    of_sites = np.bincount(site, own) / np.bincount(site)
    scores = own * (of_sites + of_sites[neighbours.nearest].sum(axis=1))[site]
    votes = np.count_nonzero(labels[:, usable] == 1, axis=0)
    return int(usable[np.argmax(np.where(votes == votes.max(), scores, -1))])
