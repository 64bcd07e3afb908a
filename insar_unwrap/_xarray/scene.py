"""The user's labelled layers, checked against each other and cut into planes."""

from __future__ import annotations

import operator
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import dask
import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._xarray.attributes import FILES, inherited, with_notes
from insar_unwrap._xarray.grid import (
    Plane,
    grid_of,
    named_plane,
    plane_difference,
    plane_of,
    require_same_stack,
    without_spare_dims,
)
from insar_unwrap._xarray.places import Area, area_of, crop
from insar_unwrap._xarray.polygons import is_geometry, polygons_on
from insar_unwrap._xarray.regridding import fit, on_blocks_of, regrid


@dataclass(frozen=True)
class Scene:
    """Each layer has the plane's dimensions, and any of the stack's."""

    phase: xr.DataArray
    others: dict[str, xr.DataArray]  # coherence, mask, magnitude and estimate, where given
    plane: Plane  # in the order of the phase's dimensions

    @property
    def rows_and_columns(self) -> Plane:
        return named_plane(self.plane) or self.plane

    @property
    def stack(self) -> dict[Hashable, int]:
        return {dim: size for dim, size in self.phase.sizes.items() if dim not in self.plane}

    @property
    def layers(self) -> list[xr.DataArray]:
        return [self.phase, *self.others.values()]

    @property
    def is_lazy(self) -> bool:
        return any(dask.is_dask_collection(layer.data) for layer in self.layers)

    def planes(self) -> Iterator[tuple[dict[Hashable, int], Inputs]]:
        """Each plane's place in the stack, and its 2D layers."""
        return self.parts(self.plane)

    def rasters(self) -> list[Scene]:
        """Each plane as a scene of its own."""
        found = []
        for index in np.ndindex(*self.stack.values()):
            place = dict(zip(self.stack, index, strict=True))
            others = {role: layer.isel(place, missing_dims="ignore") for role, layer in self.others.items()}
            found.append(Scene(self.phase.isel(place), others, self.plane))
        return found

    def parts(self, dims: Sequence[Hashable]) -> Iterator[tuple[dict[Hashable, int], Inputs]]:
        """The same for parts that span `dims`, in that order."""
        sizes = {dim: self.phase.sizes[dim] for dim in dims}
        rest = {dim: size for dim, size in self.stack.items() if dim not in sizes}
        layers = {"phase": self.phase.variable} | {name: layer.variable for name, layer in self.others.items()}
        if (valid := valid_mask(layers)) is not None:
            layers["mask"] = valid
        for index in np.ndindex(*rest.values()):
            place = dict(zip(rest, index, strict=True))
            cut = {name: layer.isel(place, missing_dims="ignore") for name, layer in layers.items()}
            flat = {name: layer.set_dims(sizes).data for name, layer in cut.items()}
            yield place, Inputs._make(map(flat.get, Inputs._fields))

    def valid(self) -> xr.Variable:
        """Where every layer has data."""
        phase = self.phase.variable
        valid = _has_data(phase) & (phase != 0) if phase.dtype.kind == "c" else _has_data(phase)
        for name, layer in self.others.items():
            valid = valid & (_kept(layer.variable) if name == "mask" else _has_data(layer.variable))
        return valid

    def unit_coherence(self) -> xr.Variable:
        """The coherence as float32 from 0 to 1, on the phase's dimensions, with NaN for no data."""
        stored = self.others["coherence"].variable
        values = abs(stored).astype(np.float32) / np.float32(255 if stored.dtype == np.uint8 else 1)
        values = values.where(_has_data(stored) & (values < np.inf)).clip(0, 1)
        spread: xr.Variable = xr.Variable(values.dims, values.data).set_dims(dict(self.phase.sizes))
        return spread

    def assemble(self, planes: Sequence[Any]) -> xr.Variable:
        """The inverse of `planes`."""
        return xr.Variable((*self.stack, *self.plane), self.pile(planes)).transpose(*self.phase.dims)

    def pile(self, arrays: Sequence[Any], sizes: dict[Hashable, int] | None = None) -> Any:
        """One array for each plane, under the stack's dimensions; or for each part, under `sizes`."""
        for size in reversed((self.stack if sizes is None else sizes).values()):
            arrays = [np.stack(arrays[start : start + size]) for start in range(0, len(arrays), size)]
        return arrays[0]

    def describe(self, variable: xr.Variable, **attrs: Any) -> xr.DataArray:
        """`variable` on the phase's coordinates."""
        lacking = [dim for dim in self.phase.dims if dim not in variable.dims]
        array = xr.DataArray(variable, self.phase.isel(dict.fromkeys(lacking, 0), drop=True).coords)
        mapping = self.phase.rio.grid_mapping
        array.attrs = attrs | ({"grid_mapping": mapping} if mapping in array.coords else {})
        if array.dtype.kind == "f":  # which rioxarray then takes for the nodata of a whole Dataset
            array.encoding["_FillValue"] = np.nan
        return array


def gather(
    phase: xr.DataArray,
    others: dict[str, Any],
    dims: Sequence[Hashable] | None,
    bounds: Any = None,
    lonlat: bool = False,
) -> Scene:
    """`others` are by role. The mask may be a list of them, and so may "exclude", which marks what to drop."""
    if phase.ndim < 2 or 0 in phase.shape:
        raise InputError(f"phase has shape {phase.shape}; give a raster or a stack of them, with at least one pixel")
    given = [(role, each) for role, layer in others.items() if layer is not None for each in _each(role, layer, phase)]
    plane = _plane(phase, [layer for _, layer in given], dims)
    placer = _Placer(phase, plane, bounds, lonlat)
    placed = [(role, placer.place(role, layer)) for role, layer in given]
    layers = {role: layer for role, layer in placed if role != "exclude"}
    masks = [(role, layer) for role, layer in placed if role in ("mask", "exclude")]
    if len(masks) > ("mask" in layers):
        kept = (_kept(mask.variable) if role == "mask" else ~_kept(mask.variable) for role, mask in masks)
        files = inherited(phase, [mask for _, mask in masks]).get(FILES, "[]")
        layers["mask"] = xr.DataArray(reduce(operator.and_, kept), attrs={FILES: files})
    return Scene(with_notes(placer.phase, placer.notes), layers, plane)


def _each(role: str, layer: Any, phase: xr.DataArray) -> list[Any]:
    """A list may also be the rows of one mask, or a plain mask for each raster of a stack."""
    if role not in ("mask", "exclude") or not isinstance(layer, list | tuple):
        return [layer]
    if all(isinstance(item, xr.DataArray) or is_geometry(item) for item in layer):
        return list(layer)
    ranks = [2 if is_geometry(item) else np.ndim(item) for item in layer]
    is_one = min(ranks) < 2 or (set(ranks) == {phase.ndim - 1} and len(layer) == phase.shape[0])
    return [layer] if is_one else list(layer)


class _Placer:
    """Crops the phase, and brings companions onto what is left."""

    def __init__(self, phase: xr.DataArray, plane: Plane, bounds: Any, lonlat: bool) -> None:
        self._whole = self.phase = phase
        self._stored_plane, self._plane = plane, named_plane(plane) or plane
        self._area: Area = {}
        self.notes: list[str] = []
        if bounds is not None:
            self._area, note = area_of(phase, self._plane, bounds, lonlat)
            self.phase = crop(phase, self._area, self._plane)
            self.notes.append(note)

    def place(self, role: str, given: Any) -> xr.DataArray:
        plane, names = self._plane, ("phase", role)
        if role in ("mask", "exclude") and not isinstance(given, xr.Dataset) and is_geometry(given):
            polygons = polygons_on(self.phase, plane, given, role, excludes=role == "exclude")
            return xr.DataArray(on_blocks_of(self.phase, plane, plane, polygons), dims=plane)
        layer = _labelled(role, given, self._whole, self._stored_plane)
        if self._area and plane_difference(self._whole, layer, plane) is None:
            layer = crop(layer, self._area, plane)
        elif found := fit(role, self.phase, layer, plane, names):
            self.notes.append(f"{role}: {found.note}")
            layer = regrid(_decoded(role, layer), self.phase, plane, found)
        require_same_stack(self.phase, layer, plane, names)
        return layer


def _decoded(role: str, layer: xr.DataArray) -> xr.DataArray:
    """In a type that can say "no data" without a fill value, where resampling needs that."""
    if role in ("mask", "exclude"):
        values = _kept(layer.variable)
    elif role == "estimate":
        values = layer.variable.astype(np.result_type(layer.dtype, np.float32)).where(_has_data(layer.variable))
    else:
        return layer
    return xr.DataArray(values.data, layer.coords, layer.dims, attrs=inherited(layer, [layer]))


def _plane(phase: xr.DataArray, others: list[Any], dims: Sequence[Hashable] | None) -> Plane:
    if dims is None:
        flat = (layer.dims for layer in others if isinstance(layer, xr.DataArray) and layer.ndim == 2)
        shared = (pair for pair in flat if set(pair) <= set(phase.dims))
        dims = named_plane(phase.dims) or next(shared, None) or plane_of(phase.dims)
    chosen = [dim for dim in phase.dims if dim in dims] if isinstance(dims, list | tuple) else []
    if len(chosen) != 2 or len(dims) != 2:
        raise InputError(f"dims is {dims!r}; give the two of {phase.dims} that span one raster")
    return chosen[0], chosen[1]


def _labelled(name: str, layer: Any, phase: xr.DataArray, plane: Plane) -> xr.DataArray:
    if isinstance(layer, xr.DataArray):
        theirs, ours = named_plane(layer.dims), named_plane(plane)
        if theirs and ours and theirs != ours and grid_of(layer, theirs).transform is not None:
            renamed = {old: new for old, new in zip(theirs, ours, strict=True) if old != new}
            layer = layer.drop_vars(list(renamed.values()), errors="ignore").rename(renamed)
        return without_spare_dims(layer, phase.sizes, plane)
    values = layer if dask.is_dask_collection(layer) else np.asanyarray(layer)
    is_volume = values.shape == phase.shape[:3] and set(plane) <= set(phase.dims[:3])  # of a scan with echoes
    if values.ndim not in (2, phase.ndim) and not is_volume:
        raise InputError(
            f"{name} is a {type(layer).__name__} of shape {values.shape} but phase has shape {phase.shape}; "
            "give an array with the shape of the phase or of one of its rasters"
        )
    # xarray turns masked values into NaN, which loses what booleans and bytes mean.
    if isinstance(values, np.ma.MaskedArray) and name in ("mask", "exclude"):
        values = values.filled(0)
    elif isinstance(values, np.ma.MaskedArray) and name == "coherence" and values.dtype == np.uint8:
        values = values / np.float32(255)
    return without_spare_dims(
        xr.DataArray(values, dims=plane if values.ndim == 2 else phase.dims[: values.ndim]), phase.sizes, plane
    )


def _fill_of(layer: xr.Variable) -> Any:
    """The nodata value that a file opened without masking leaves in place."""
    fill = layer.attrs.get("_FillValue", layer.attrs.get("nodata"))
    return fill if isinstance(fill, int | float | np.number) and fill == fill else None


def _has_data(layer: xr.Variable) -> xr.Variable:
    found: xr.Variable = layer.notnull() if (fill := _fill_of(layer)) is None else layer.notnull() & (layer != fill)
    return xr.Variable(found.dims, found.data)


def _kept(mask: xr.Variable) -> xr.Variable:
    return xr.Variable(mask.dims, (_has_data(mask) & (mask != 0)).data)


def valid_mask(layers: dict[str, xr.Variable]) -> xr.Variable | None:
    """The mask, less each layer's nodata value."""
    mask = layers.get("mask")
    tests = [layer != fill for layer in layers.values() if (fill := _fill_of(layer)) is not None]
    return reduce(operator.and_, tests if mask is None else [*tests, _kept(mask)]) if tests else mask
