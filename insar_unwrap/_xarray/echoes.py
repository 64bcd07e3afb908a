"""Unwrapping the echoes of a labelled scan together, and dressing the result as xarray."""

from __future__ import annotations

import json
from collections.abc import Hashable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap import _mri
from insar_unwrap._errors import InputError
from insar_unwrap._mri.echoes.axes import echo_axis
from insar_unwrap._options import Options
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._phase.rasters.steps import residues, wrapped_steps
from insar_unwrap._threads import Threads, compute
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NOTES, SLICE_DIM, inherited, source_notes
from insar_unwrap._xarray.grid import named_plane
from insar_unwrap._xarray.metrics import with_metrics
from insar_unwrap._xarray.scene import Scene
from insar_unwrap._xarray.unwrapping import VARIABLES
from insar_unwrap._xarray.volumes import sides_of

_ECHO_DIMS = ("echo", "echoes", "echo_time", "te", "dim_5", "volume")
_TIME_DIMS = ("time", "t", "volume")
# Stand-ins for the axes that a scan lacks.
_SPARE_DIMS = ("_slice", "_time", "_echo")


def unwrap_echoes(
    scene: Scene, options: Options, align_slices: Hashable | bool | None, echo_times: Sequence[float]
) -> xr.Dataset:
    """The scan is computed at once, even if it is lazy."""
    _require_no_raster_options(scene, options)
    dims = _axes(scene.phase, align_slices, np.size(echo_times))
    sizes = {dim: scene.phase.sizes.get(dim, 1) for dim in dims}
    i, j, slices, time_points, echoes = sizes.values()
    times, order = _mri.checked_times(echo_times, echoes)
    given = scene.others.get("magnitude", scene.phase if scene.phase.dtype.kind == "c" else None)
    layers = scene.phase.variable, None if given is None else given.variable, scene.valid()
    phase, magnitude, valid = compute(*(None if layer is None else layer.set_dims(sizes).data for layer in layers))
    volumes = _mri.Volumes(
        lambda slab, time_point, echo: phase[:, :, slab, time_point, order[echo]],
        None if magnitude is None else lambda slab, time_point, echo: magnitude[:, :, slab, time_point, order[echo]],
        given is not None and dims[4] in given.dims,
        (i, j, slices),
        time_points,
        echoes,
    )
    how = _mri.Slices(2 if align_slices in scene.phase.dims else None, None, align_slices is not False)
    with Threads(None) as threads:
        found = _mri.Scan(volumes, valid.all(axis=(3, 4)), sides_of(scene.phase, dims), threads).unwrap(times, how)

    def labelled(values: Any, **attrs: str) -> xr.DataArray:
        own = dims[: values.ndim]
        variable = xr.Variable(own, values).squeeze([dim for dim in own if dim in _SPARE_DIMS])
        coords = {name: coord for name, coord in scene.phase.coords.items() if set(coord.dims) <= set(own)}
        return xr.DataArray(variable.transpose(*scene.phase.dims, missing_dims="ignore"), coords, attrs=attrs)

    unwrapped, labels = (volume[..., np.argsort(order)] for volume in (found.phase, found.conncomp))
    charges, cuts = _residues_and_cuts(unwrapped)
    rasters = zip(VARIABLES.items(), (unwrapped, labels, charges, cuts), strict=True)
    result = xr.Dataset({name: labelled(values, **attrs) for (name, attrs), values in rasters})
    result["field_map"] = labelled(found.field_map, long_name="field map", units="Hz")
    for name in ("unwrapped_phase", "field_map"):
        result[name].encoding["_FillValue"] = np.nan  # as Scene.describe does
    result.attrs = inherited(scene.phase, scene.layers)
    result.attrs[NOTES] = json.dumps([*source_notes(result), *_mri.readout_notes(found.metrics)])
    return with_metrics(result, found.metrics | {"residues": int(np.count_nonzero(charges))})


def mask_of_echoes(result: xr.Dataset) -> xr.DataArray:
    """The voxels at which a result's field map has a value, at any time point."""
    field = result["field_map"]
    return field.notnull().any([dim for dim in field.dims if str(dim).lower() in (*_TIME_DIMS, *_ECHO_DIMS)])


def _require_no_raster_options(scene: Scene, options: Options) -> None:
    given = [field.name for field in fields(options) if getattr(options, field.name) != field.default]
    given += [name for name in scene.others if name not in ("mask", "magnitude")]
    if given:
        raise InputError(f"{given[0]} is for rasters, and echoes are unwrapped in three dimensions; leave it out")


def _axes(phase: xr.DataArray, slice_dim: Hashable | bool | None, echoes: int) -> tuple[Hashable, ...]:
    """The dimensions for i, j, the slices, time and the echoes. Those with no telling name are taken in that order."""
    left = list(phase.dims)

    def take(names: Sequence[Hashable | None]) -> Hashable | None:
        found = next((dim for name in names for dim in left if str(dim).lower() == str(name).lower()), None)
        if found is not None:
            left.remove(found)
        return found

    usual = [name for name in _ECHO_DIMS if echoes > 1 or name != "volume"]
    echo = take([_echo_dim_of_5d_file(phase, echoes), *usual])
    if echo is None and echoes > 1:
        if len(left) < 4:
            raise InputError(f"there are {echoes} echo times, but none of {phase.dims} is for echoes; name it 'echo'")
        echo = left.pop()
    time = take([*_TIME_DIMS, "dim_5"]) or (left.pop() if len(left) > 3 else None)
    slices = take([slice_dim, phase.attrs.get(SLICE_DIM), "slice"])
    if slices is None and len(left) == 3:
        slices = take([dim for dim in left if dim not in (named_plane(left) or left[:2])])
    if len(left) != 2:
        raise InputError(f"phase has the dimensions {phase.dims}; give two or three of space, the echoes, and any time")
    return (
        *left,
        *(spare if dim is None else dim for dim, spare in zip((slices, time, echo), _SPARE_DIMS, strict=True)),
    )


def _echo_dim_of_5d_file(phase: xr.DataArray, echoes: int) -> str | None:
    later = ("volume", "dim_5")
    if phase.ndim != 5 or not set(later) <= set(phase.dims):
        return None
    (corner,) = compute(phase.transpose(..., *later)[..., :2, :2].data)
    if (axis := echo_axis([phase.sizes[dim] for dim in later], echoes, corner)) is None:
        raise InputError(f"the phase does not show which of {later} holds the echoes; rename that one to 'echo'")
    return later[axis - 3]


def _residues_and_cuts(unwrapped: Array) -> tuple[Array, Array]:
    """Within each slice, as for a raster."""
    charges, cuts = np.zeros_like(unwrapped, np.int8), np.zeros_like(unwrapped, bool)
    for index in np.ndindex(unwrapped.shape[2:]):
        image = np.ascontiguousarray(unwrapped[:, :, *index])
        wrapped = np.nan_to_num(image - CYCLE * np.rint(image / CYCLE))
        charges[:, :, *index] = residues(wrapped_steps(wrapped), np.isfinite(image))
    cuts[:-1] = np.abs(np.diff(unwrapped, axis=0)) > np.pi
    cuts[:, :-1] |= np.abs(np.diff(unwrapped, axis=1)) > np.pi
    return charges, cuts
