"""A table: phase whose places lie along one dimension."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from insar_unwrap import _points
from insar_unwrap._errors import InputError
from insar_unwrap._network.dates import NO_LOOP
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._threads import compute
from insar_unwrap._types import Array
from insar_unwrap._xarray import metrics
from insar_unwrap._xarray.attributes import inherited, source_notes, with_notes
from insar_unwrap._xarray.frame import FULL_CIRCLE
from insar_unwrap._xarray.grid import named_plane
from insar_unwrap._xarray.network import MISCLOSED, network_along
from insar_unwrap._xarray.referencing import DISPLACEMENT, Referencing, displacement
from insar_unwrap._xarray.scene import valid_mask
from insar_unwrap._xarray.unwrapping import VARIABLES, wrapped

# In lower case. Those in a flat unit come first, as they need no projecting.
_FLAT_NAMES = (("x", "y"), ("easting", "northing"))
_DEGREE_NAMES = (("lon", "lat"), ("longitude", "latitude"), ("long", "lat"), ("lng", "lat"))
PLACE_NAMES = (*_FLAT_NAMES, *_DEGREE_NAMES)


class Axes(NamedTuple):
    """The names of a table's places, and of their dimension."""

    x: Hashable
    y: Hashable
    dim: Hashable


def table_axes(phase: xr.DataArray, variables: Mapping[Any, Any] | None = None) -> Axes | None:
    """None for a raster or a stack. The places are among the `variables`, which are by default the coordinates."""
    if named_plane(phase.dims):
        return None
    found = phase.coords if variables is None else variables
    known = {str(name).lower(): name for name in found if found[name].ndim == 1 and found[name].dims[0] in phase.dims}
    for x, y in PLACE_NAMES:
        if x in known and y in known and found[known[x]].dims == found[known[y]].dims:
            return Axes(known[x], known[y], found[known[x]].dims[0])
    return None


def flat_places(table: xr.DataArray, axes: Axes, more: Iterable[float] = ()) -> tuple[Array, Array]:
    """x and y in one unit, with `more` as one further place. Degrees are projected about the middle of the points."""
    stored = compute(table.coords[axes.x].data, table.coords[axes.y].data)
    if any(axis.dtype.kind not in "iuf" for axis in stored):
        raise InputError(f"{axes.x} and {axes.y} must be numbers, to be the places of the points")
    x, y = np.column_stack([np.array(stored, np.float64), np.reshape(list(more), (2, -1))])
    is_placed = np.isfinite(x) & np.isfinite(y)
    if (str(axes.x).lower(), str(axes.y).lower()) in _FLAT_NAMES or not is_placed.any():
        return x, y
    if (most := np.abs(y[is_placed]).max()) > FULL_CIRCLE / 4:
        raise InputError(f"{axes.y} reaches {most:.6g}, which is no latitude; name places in a flat unit x and y")
    middle = np.angle(np.exp(1j * np.radians(x[is_placed])).sum(), deg=True)
    east = (np.where(is_placed, x, np.nan) - middle + FULL_CIRCLE / 2) % FULL_CIRCLE - FULL_CIRCLE / 2
    return east * np.cos(np.radians(np.where(is_placed, y, 0))), y


def unwrap_points_table(
    phase: xr.DataArray, others: dict[str, Any], axes: Axes, pairs: Any, options: Options, point: Any, how: Referencing
) -> xr.Dataset:
    """`others` are the layers by role, and `point` is the number of the reference. The table is computed at once."""
    stack = [dim for dim in phase.dims if dim != axes.dim]
    ordered, notes = wrapped(phase).transpose(*stack, axes.dim), []
    layers = {"phase": ordered.variable} | {
        role: _layer(role, layer, phase, axes.dim) for role, layer in others.items() if layer is not None
    }
    if (valid := valid_mask(layers)) is not None:
        layers["mask"] = valid
    spread = (layers[role].set_dims(dict(ordered.sizes)).data if role in layers else None for role in Inputs._fields)
    given = Inputs(*(None if x is None else x.reshape(-1, ordered.shape[-1]) for x in compute(*spread)))
    if how.reference_at is not None:
        if point is not None:
            raise InputError("`reference=` and `reference_at=` each choose the reference; give one of them")
        point = _find_reference(given, ordered, axes, how)
        notes.append(f"the reference is point {point}, counted from 0")
    network = None if pairs is None else network_along(phase, stack, pairs)
    table = _points.unwrap_table(given, *flat_places(phase, axes), network, options, point)

    arrays = {"unwrapped_phase": table.phase, "conncomp": table.conncomp}
    attrs = VARIABLES | {"displacement": DISPLACEMENT}
    if how.wavelength is not None:
        relative = table.phase if point is None else table.phase - table.phase[:, [point]]
        arrays["displacement"], note = displacement(relative, point is not None, how)
        notes.append(note)
    variables = {name: (ordered.dims, values.reshape(ordered.shape), attrs[name]) for name, values in arrays.items()}
    result = xr.Dataset(variables, phase.coords).transpose(*phase.dims)
    if network is not None:
        result["misclosed"] = axes.dim, table.misclosed, MISCLOSED
        notes += [] if network.loops else [NO_LOOP]
    result.attrs = inherited(with_notes(phase, notes), [phase])
    texts = metrics.encode_each(table.rows) if stack else metrics.encode(table.rows[0], source_notes(result))
    return metrics.with_texts(result, xr.Variable(stack, texts.reshape(ordered.shape[:-1])))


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


def _find_reference(given: Inputs, table: xr.DataArray, axes: Axes, how: Referencing) -> int:
    """The nearest point, or that with the best coherence on and round it, of those that are valid in every raster."""
    is_valid = np.isfinite(flat_places(table, axes)).all(axis=0)
    for layer in given:
        is_valid &= True if layer is None else np.isfinite(layer).all(axis=0)
    usable = np.flatnonzero(is_valid & (True if given.mask is None else given.mask.all(axis=0)))
    if not len(usable):
        raise InputError("no point is valid in every raster, so none can be the reference; check the mask")
    if isinstance(how.reference_at, str) and how.reference_at == "best":
        if given.coherence is None:
            raise InputError("the best reference is chosen by the coherence, and there is none; give `coherence=`")
        places = _points.Places(*(axis[usable] for axis in flat_places(table, axes)))
        own, at = np.abs(given.coherence[:, usable]).mean(axis=0), places.site_of_points
        sites = np.bincount(at, own) / np.bincount(at)
        return int(usable[np.argmax(own * (sites + sites[places.nearest].sum(axis=1))[at])])
    if np.shape(how.reference_at) != (2,) or np.asarray(how.reference_at).dtype.kind not in "iuf":
        raise InputError(f"`reference_at=` is {how.reference_at!r}; give the numbers X Y")
    x, y = flat_places(table, axes, how.reference_at)
    distances = np.hypot(x[usable] - x[-1], y[usable] - y[-1])
    if not distances.min() <= np.hypot(np.ptp(x[usable]), np.ptp(y[usable])):
        raise InputError(
            f"`reference_at=` is {tuple(how.reference_at)}, far from every point; give it as {axes.x} and {axes.y}"
        )
    return int(usable[distances.argmin()])
