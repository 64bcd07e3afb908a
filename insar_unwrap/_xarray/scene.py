"""The user's labelled layers, checked against each other and cut into planes."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._xarray.grid import Plane, named_plane, plane_of, require_same_grid, without_spare_dims


@dataclass(frozen=True)
class Scene:
    """Each layer has the plane's dimensions, and any of the stack's."""

    phase: xr.DataArray
    others: dict[str, xr.DataArray]  # coherence, mask and magnitude, where given
    plane: Plane  # in the order of the phase's dimensions

    @property
    def stack(self) -> dict[Hashable, int]:
        return {dim: size for dim, size in self.phase.sizes.items() if dim not in self.plane}

    @property
    def layers(self) -> list[xr.DataArray]:
        return [self.phase, *self.others.values()]

    @property
    def is_lazy(self) -> bool:
        return any(isinstance(layer.data, da.Array) for layer in self.layers)

    def planes(self) -> Iterator[tuple[dict[Hashable, int], tuple[Any, Any, Any, Any]]]:
        """Each plane's place in the stack, and its 2D phase, coherence, mask and magnitude."""
        layers = {"phase": self.phase.variable} | {name: layer.variable for name, layer in self.others.items()}
        if (valid := _valid(layers)) is not None:
            layers["mask"] = valid
        for index in np.ndindex(*self.stack.values()):
            place = dict(zip(self.stack, index, strict=True))
            cut = {name: layer.isel(place, missing_dims="ignore") for name, layer in layers.items()}
            flat = {name: layer.transpose(*self.plane).data for name, layer in cut.items()}
            yield place, (flat["phase"], flat.get("coherence"), flat.get("mask"), flat.get("magnitude"))

    def assemble(self, planes: Sequence[Any]) -> xr.Variable:
        """The inverse of `planes`."""
        return xr.Variable((*self.stack, *self.plane), self.pile(planes)).transpose(*self.phase.dims)

    def pile(self, arrays: Sequence[Any]) -> Any:
        """One array for each plane, under the stack's dimensions."""
        for size in reversed(self.stack.values()):
            arrays = [np.stack(arrays[start : start + size]) for start in range(0, len(arrays), size)]
        return arrays[0]

    def describe(self, variable: xr.Variable, **attrs: str) -> xr.DataArray:
        """`variable` on the phase's coordinates."""
        array = xr.DataArray(variable, self.phase.coords)
        mapping = self.phase.rio.grid_mapping
        array.attrs = attrs | ({"grid_mapping": mapping} if mapping in array.coords else {})
        return array


def gather(phase: xr.DataArray, others: dict[str, Any], dims: Sequence[Hashable] | None) -> Scene:
    if phase.ndim < 2 or 0 in phase.shape:
        raise InputError(f"phase has shape {phase.shape}; give a raster or a stack of them, with at least one pixel")
    given = {name: layer for name, layer in others.items() if layer is not None}
    plane = _plane(phase, given, dims)
    labelled = {name: _labelled(name, layer, phase, plane) for name, layer in given.items()}
    for name, layer in labelled.items():
        require_same_grid(phase, layer, named_plane(plane) or plane, ("phase", name))
    return Scene(phase, labelled, plane)


def _plane(phase: xr.DataArray, others: dict[str, Any], dims: Sequence[Hashable] | None) -> Plane:
    if dims is None:
        flat = (layer.dims for layer in others.values() if isinstance(layer, xr.DataArray) and layer.ndim == 2)
        shared = (pair for pair in flat if set(pair) <= set(phase.dims))
        dims = named_plane(phase.dims) or next(shared, None) or plane_of(phase.dims)
    chosen = [dim for dim in phase.dims if dim in dims] if isinstance(dims, list | tuple) else []
    if len(chosen) != 2 or len(dims) != 2:
        raise InputError(f"dims is {dims!r}; give the two of {phase.dims} that span one raster")
    return chosen[0], chosen[1]


def _labelled(name: str, layer: Any, phase: xr.DataArray, plane: Plane) -> xr.DataArray:
    if isinstance(layer, xr.DataArray):
        return without_spare_dims(layer, phase.sizes, plane)
    values = layer if isinstance(layer, da.Array) else np.asanyarray(layer)
    if values.ndim not in (2, phase.ndim):
        raise InputError(
            f"{name} is a {type(layer).__name__} of shape {values.shape} but phase has shape {phase.shape}; "
            "give an array with the shape of the phase or of one of its rasters"
        )
    # xarray turns masked values into NaN, which loses what booleans and bytes mean.
    if isinstance(values, np.ma.MaskedArray) and name == "mask":
        values = values.filled(0)
    elif isinstance(values, np.ma.MaskedArray) and name == "coherence" and values.dtype == np.uint8:
        values = values / np.float32(255)
    return without_spare_dims(xr.DataArray(values, dims=plane if values.ndim == 2 else phase.dims), phase.sizes, plane)


def _valid(layers: dict[str, xr.Variable]) -> xr.Variable | None:
    """The mask, less the nodata values that a file opened without masking leaves in place."""
    mask = layers.get("mask")
    fills = [(layer, layer.attrs.get("_FillValue", layer.attrs.get("nodata"))) for layer in layers.values()]
    tests = [layer != fill for layer, fill in fills if isinstance(fill, int | float | np.number) and fill == fill]
    if not tests:
        return mask
    valid: xr.Variable = tests.pop() if mask is None else mask.notnull() & (mask != 0)
    for test in tests:
        valid = valid & test
    return valid
