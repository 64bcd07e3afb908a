"""netCDF and GMT's grids as outputs."""

from __future__ import annotations

import errno
import os
from contextlib import closing
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from insar_unwrap._io.formats.netcdf import LIBRARY, REGISTRATION
from insar_unwrap._io.writing.draft import Draft
from insar_unwrap._xarray.attributes import source_header
from insar_unwrap._xarray.frame import is_geographic
from insar_unwrap._xarray.grid import grid_of, plane_of
from insar_unwrap._xarray.result import for_file


def write(draft: Draft) -> None:
    _write_netcdf(draft.files[draft.name], draft.result, for_gmt=False)


def write_for_gmt(draft: Draft) -> None:
    _write_netcdf(draft.files[draft.name], draft.result, for_gmt=True)


def _write_netcdf(path: Path, result: xr.Dataset, for_gmt: bool) -> None:
    encoding = {
        name: {"zlib": True, "complevel": 1} | ({"chunksizes": variable.data.chunksize} if variable.chunks else {})
        for name, variable in result.data_vars.items()
    }
    try:
        # The blocks are in a scratch folder by now, and the library writes from one thread anyway.
        with LIBRARY:
            stored = _with_ranges(_as_gmt_grid(result) if for_gmt else result, for_gmt)
            if for_gmt:
                # GDAL shows a band only if there is one variable, and passes over auxiliary coordinates.
                stored = stored.set_coords(list(stored.data_vars)[1:])
            _write_in_this_thread(path, stored, encoding)
    except RuntimeError as error:
        raise OSError(errno.EIO, f"netCDF could not write it, perhaps for lack of space: {error}") from error


def _write_in_this_thread(path: Path, stored: xr.Dataset, encoding: dict[Any, Any]) -> None:
    """`to_netcdf` uses the scheduler of the whole process, or else leaves the file open when the disk is full."""
    try:
        with closing(xr.backends.NetCDF4DataStore.open(os.fspath(path), mode="w")) as store:
            writer = _Writer()
            for_file(stored).dump_to_store(store, writer=writer, encoding=encoding)
            da.store(writer.sources, writer.targets, lock=False, scheduler="synchronous")
    except (TypeError, AttributeError):  # xarray does not document what it asks of a writer
        stored.to_netcdf(path, engine="netcdf4", encoding=encoding, compute=False).compute(scheduler="synchronous")


class _Writer:
    """xarray gives it each variable's encoded values, and their place in the file. Lazy ones wait."""

    def __init__(self) -> None:
        self.sources: list[Any] = []
        self.targets: list[Any] = []

    def add(self, source: Any, target: Any) -> None:
        if dask.is_dask_collection(source):
            self.sources.append(source)
            self.targets.append(target)
        else:
            target[...] = source


def _as_gmt_grid(result: xr.Dataset) -> xr.Dataset:
    """GMT has no unsigned 16-bit grids, and both it and GDAL need to be told the axes."""
    plane = plane_of(next(iter(result.data_vars.values())).dims)
    result = result.assign(conncomp=result.conncomp.astype(np.int32, keep_attrs=True))
    in_degrees = is_geographic(result.conncomp.rio.crs)
    for dim, axis, units in zip(plane, "YX", ("degrees_north", "degrees_east"), strict=True):
        centres = result.variables.get(dim, xr.Variable(dim, np.arange(result.sizes[dim]) + 0.5))
        marks = {"units": units} if in_degrees and dim in result.variables else {}
        result = result.assign_coords({dim: (dim, centres.values, centres.attrs | {"axis": axis} | marks)})
    return result


def _with_ranges(result: xr.Dataset, for_gmt: bool) -> xr.Dataset:
    """GMT takes the range of a grid and of its axes from `actual_range`, and never looks at the values."""
    result = result.copy()
    for array in result.data_vars.values():
        if array.dtype != bool:
            ends = [_extreme(array.data, choice) for choice in (np.fmin, np.fmax)]
            array.attrs["actual_range"] = np.array(dask.compute(*ends, scheduler="synchronous"), array.dtype)
    registration = source_header(result).get(REGISTRATION, "1" if for_gmt else "")
    if registration not in ("0", "1"):
        return result
    first = next(iter(result.data_vars.values()))
    plane = plane_of(first.dims)
    if (transform := grid_of(first, plane).transform) is not None and not (transform.b or transform.d):
        for dim, step in zip(plane, (transform.e, transform.a), strict=True):
            margin, centres = int(registration) * abs(step) / 2, result[dim].values.astype(float)
            result[dim].attrs["actual_range"] = np.array([centres.min() - margin, centres.max() + margin])
    return result.assign_attrs({REGISTRATION: np.int32(registration)})


def _extreme(values: da.Array, choice: np.ufunc) -> Any:
    """Unlike `nanmin` and `nanmax`, this does not warn of a block that is all NaN."""

    def reduced(block: Any, axis: Any, keepdims: bool) -> Any:
        return choice.reduce(block, axis, keepdims=keepdims)

    return da.reduction(values, reduced, reduced, dtype=values.dtype)
