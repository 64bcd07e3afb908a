"""netCDF, with GMT's grids, and Zarr: what xarray opens."""

from __future__ import annotations

import gc
import posixpath
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._extras import require
from insar_unwrap._io.dates import stated_pair
from insar_unwrap._io.raster import (
    MAX_SIDE,
    Raster,
    Request,
    Window,
    choose_variable,
    reading,
    require_size,
    take_partners,
    usual_name,
)
from insar_unwrap._io.storage.paths import Source, on_disk
from insar_unwrap._types import Array
from insar_unwrap._warnings import ignoring
from insar_unwrap._xarray.attributes import source_header
from insar_unwrap._xarray.grid import plane_of
from insar_unwrap._xarray.points import table_axes

# What netCDF returns for a float that was never written.
_DEFAULT_FILL = 9.969209968386869e36
# The netCDF library must not be entered by two threads at once, even to open a file.
LIBRARY = threading.RLock()
REGISTRATION = "node_offset"  # GMT's attribute: 1 if the grid reaches half a step beyond its outer nodes
_KINDS = {"scipy": "netCDF", "netcdf4": "netCDF", "zarr": "Zarr"}


@dataclass(frozen=True)
class _Store:
    path: Source
    engine: str
    group: str | None
    dropped: tuple[str, ...]
    is_unlisted: bool  # a Zarr store whose server does not say what it holds

    @contextmanager
    def opened(self) -> Iterator[xr.Dataset]:
        options: dict[str, Any] = {"auto_complex": True} if self.engine == "netcdf4" else {}
        options |= {"consolidated": self.is_unlisted} if self.engine == "zarr" else {}
        options |= {"group": self.group} if self.group else {}
        options |= {"drop_variables": self.dropped}
        with (
            LIBRARY,
            reading(self.path, _KINDS[self.engine]),
            xr.open_dataset(
                _given(self.path, self.engine), engine=self.engine, decode_timedelta=False, cache=False, **options
            ) as dataset,
        ):
            yield dataset


@dataclass(frozen=True)
class _Variable:
    store: _Store
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, window: Window) -> Array:
        with self.store.opened() as dataset:
            return np.array(dataset.variables[self.name][window].values)


def _given(path: Source, engine: str) -> Any:
    """What the library takes. That of netCDF reads only from a disk."""
    if isinstance(path, Path) or engine != "zarr":
        return on_disk(path)
    from insar_unwrap._io.storage.for_zarr import ZarrFolder

    return ZarrFolder(path)


def is_zarr(path: Source) -> bool:
    return any((path / mark).is_file() for mark in ("zarr.json", ".zgroup"))


def read_classic_netcdf(request: Request) -> Raster:
    """scipy notices a truncated file, where the netCDF library returns zeros."""
    copy = on_disk(request.path)
    # A file that fails to open complains of its memory map when it is collected, so that is done here.
    with ignoring(category=RuntimeWarning):
        try:
            with reading(request.path, "netCDF"):
                scipy.io.netcdf_file(copy, mmap=True).close()
        except InputError as error:
            failure = str(error)
        else:
            return _read(request, "scipy")
        gc.collect()
    raise InputError(failure)


def read_netcdf(request: Request) -> Raster:
    require("netCDF4", f"{request.path}: reading netCDF-4")
    return _read(request, "netcdf4")


def read_zarr(request: Request) -> Raster:
    require("zarr", f"{request.path}: reading Zarr")
    return _read(request, "zarr")


def _read(request: Request, engine: str) -> Raster:
    with LIBRARY, reading(request.path, _KINDS[engine]):
        shapes = _shapes(request.path, engine)
    # xarray reads every coordinate as it opens a group.
    too_long = tuple(
        posixpath.basename(name) for name, shape in shapes.items() if len(shape) == 1 and shape[0] > MAX_SIDE
    )
    is_unlisted = engine == "zarr" and not request.path.is_dir()
    if is_unlisted and not shapes:
        raise InputError(f"{request.path}: its server does not list it; run zarr.consolidate_metadata, or download it")
    root = _Store(request.path.absolute(), engine, None, too_long, is_unlisted)
    chosen = _choose(request, root, [name for name, shape in shapes.items() if len(shape) > 1])
    group, name = posixpath.split(chosen)
    store = replace(root, group=group or None)
    with store.opened() as dataset:
        array = dataset[name]
        require_size(request.path, array.shape, array.dims)
        values = _Variable(store, name, array.shape, array.dtype)
        raster = Raster(values, [request.path], array.dims, _coordinates(dataset, array), _DEFAULT_FILL)
        raster.header, raster.units = source_header(dataset), str(array.attrs.get("units", ""))
        raster.dates = stated_pair(raster.header | dataset.attrs | array.attrs)
        if {REGISTRATION, "GMT_version"} & dataset.attrs.keys() or request.path.suffix.lower() == ".grd":
            raster.header[REGISTRATION] = str(dataset.attrs.get(REGISTRATION, 0))
        if request.role == "coherence" and array.encoding.get("dtype") == np.uint8 and array.dtype.kind == "f":
            # Masking the fill value has made floats of the bytes.
            raster.scale = 1.0 if "scale_factor" in array.encoding else 1 / 255
        raster.notes += [f"read {chosen}"] if group and request.layer is None else []
        names = [str(other) for other, variable in dataset.data_vars.items() if variable.ndim >= 2]
        take_partners(raster, request, name, names)
        others = [other for other in names if other != name and set(dataset[other].dims) <= set(array.dims)]
        for role in ("coherence", "mask", "magnitude"):
            if (found := usual_name(others, role)) is not None:
                raster.companions[role] = request.path, f"{group}/{others[found]}".lstrip("/")
        return raster


def _shapes(path: Source, engine: str) -> dict[str, tuple[int, ...]]:
    """Of every variable in every group, from the headers alone."""
    if engine == "zarr":
        members = require("zarr", "Zarr").open_group(_given(path, engine), mode="r").members(max_depth=None)
        return {name: item.shape for name, item in sorted(members) if hasattr(item, "shape")}
    if engine == "scipy":
        with scipy.io.netcdf_file(on_disk(path), mmap=True) as file:
            return {name: file.variables[name].shape for name in file.variables}
    with require("netCDF4", "netCDF-4").Dataset(on_disk(path)) as file:
        groups, shapes = [file], dict[str, tuple[int, ...]]()
        for group in groups:
            groups += group.groups.values()
            shapes |= {f"{group.path}/{name}".lstrip("/"): item.shape for name, item in group.variables.items()}
        return shapes


def _choose(request: Request, root: _Store, rasters: list[str]) -> str:
    """Unless one is named, a raster outside any group comes first, and an auxiliary coordinate is no candidate."""
    if request.layer is not None:
        return choose_variable(request, rasters)
    candidates = []
    for group in sorted({posixpath.dirname(name) for name in rasters}):
        with replace(root, group=group or None).opened() as dataset:
            candidates += [
                posixpath.join(group, str(name)) for name, item in dataset.data_vars.items() if item.ndim > 1
            ]
        if candidates and not group:
            break
    return choose_variable(request, candidates)


def _coordinates(dataset: xr.Dataset, array: xr.DataArray) -> dict[Hashable, xr.Variable]:
    """Those small enough to hold in memory, with the CRS under rioxarray's usual name."""
    kept = {name: coordinate.variable for name, coordinate in array.coords.items() if coordinate.ndim < 2}
    if axes := table_axes(array, dataset.variables):  # whose places may be variables rather than coordinates
        kept |= {name: dataset.variables[name] for name in (axes.x, axes.y)}
    coords = {name: xr.Variable(item.dims, np.array(item.values), item.attrs) for name, item in kept.items()}
    mapping = array.attrs.get("grid_mapping", "spatial_ref")
    column = coords.get(plane_of(array.dims)[1])
    if mapping in dataset.variables:
        coords.pop(mapping, None)
        coords["spatial_ref"] = xr.Variable((), 0, dataset[mapping].attrs)
    elif column is not None and _is_longitude(column):
        coords["spatial_ref"] = xr.Dataset().rio.write_crs(4326).variables["spatial_ref"]
    if "spatial_ref" in coords:  # rioxarray finds axes that are not called y and x only by this
        for dim, axis in zip(plane_of(array.dims), "YX", strict=True):
            if dim in coords and dim not in ("y", "x"):
                coords[dim].attrs.setdefault("axis", axis)
    return coords


def _is_longitude(column: xr.Variable) -> bool:
    words = (column.dims[0], *(column.attrs.get(name) for name in ("units", "standard_name", "long_name")))
    return any(str(word).lower() in ("lon", "longitude", "degrees_east", "degree_east") for word in words)
