"""HDF5, with NISAR's RIFG, RUNW and GUNW products."""

from __future__ import annotations

import posixpath
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._extras import require
from insar_unwrap._io.dates import stated_pair
from insar_unwrap._io.formats import mintpy, nisar
from insar_unwrap._io.raster import Raster, Request, Window, choose_variable, reading, require_size, usual_name
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import coordinates


@dataclass(frozen=True)
class _Dataset:
    path: Source
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, window: Window) -> Array:
        with reading(self.path, "HDF5"), opened(self.path) as file:
            values: Array = file[self.name][window]
        return values


@contextmanager
def opened(path: Source) -> Iterator[Any]:
    """By its name if it is on a disk, since only then can it lead to other files."""
    h5py = require("h5py", f"{path}: reading HDF5")
    with nullcontext(path) if isinstance(path, Path) else path.open("rb") as given, h5py.File(given, "r") as file:
        yield file


def read_hdf5(request: Request) -> Raster:
    with reading(request.path, "HDF5"), opened(request.path) as file:
        every: list[str] = []
        file.visititems(lambda name, item: every.append(name) if len(getattr(item, "shape", None) or ()) >= 2 else None)
        # NISAR has a mask and a coherence on each of its grids.
        every.sort(key=lambda name: request.shape not in (None, file[name].shape[-2:]))
        name = choose_variable(request, every)
        dataset = file[name]
        require_size(request.path, dataset.shape)
        raster = Raster(
            _Dataset(request.path.absolute(), name, dataset.shape, dataset.dtype),
            [request.path],
            (*(f"dim_{axis}" for axis in range(dataset.ndim - 2)), "y", "x"),
            _coordinates(dataset),
            _number(dataset, "_FillValue", np.nan),
            _number(dataset, "scale_factor", 1.0),
            _number(dataset, "add_offset", 0.0),
            notes=[f"read /{name}"] if len(every) > 1 and request.layer != name else [],
        )
        attributes = attribute_texts(file.attrs)
        raster.units = attribute_texts(dataset.attrs).get("units", "")
        raster.dates = stated_pair(attributes | _identification(file, name)) if dataset.ndim == 2 else None
        mintpy.describe(raster, attributes, file)
        nisar.decode_if_mask(raster, name)
        # NISAR's mask also drops water, which a glacier's tongue or sea ice counts as, so it is not taken unasked.
        group = posixpath.dirname(name)
        others = [other for other in every if other != name and posixpath.dirname(other) == group]
        others = [other for other in others if file[other].shape == dataset.shape]
        if (found := usual_name(others, "coherence")) is not None:
            raster.companions["coherence"] = request.path, others[found]
        return raster


def attribute_texts(attributes: Any) -> dict[str, str]:
    scalars = {name: value for name, value in attributes.items() if np.isscalar(value)}
    return {
        name: each.decode(errors="replace") if isinstance(each, bytes) else str(each) for name, each in scalars.items()
    }


def _identification(file: Any, name: str) -> dict[str, str]:
    """The times in NISAR's group of that name, for the radar band that holds the raster."""
    group: Any = file.get("/".join([*name.split("/")[:2], "identification"]), ()) if name.count("/") > 1 else ()
    return attribute_texts({key: group[key][()] for key in group if key.endswith("StartTime")})


def _number(dataset: Any, name: str, default: float) -> float:
    value = np.ravel(dataset.attrs.get(name, default))
    return float(value[0].real) if value.size and value.dtype.kind in "iufc" else default


def _nearby(dataset: Any, name: str, shape: tuple[int, ...]) -> Any:
    """Axes lie beside the raster, or one group up where polarisations share them."""
    groups = (dataset.parent, dataset.parent.parent)
    return next((group[name] for group in groups if getattr(group.get(name), "shape", None) == shape), None)


def _coordinates(dataset: Any) -> dict[Hashable, xr.Variable]:
    rows, columns = dataset.shape[-2:]
    y, x = _nearby(dataset, "yCoordinates", (rows,)), _nearby(dataset, "xCoordinates", (columns,))
    if y is None or x is None or min(rows, columns) < 2:
        axes = {"zeroDopplerTime": ("y", rows), "slantRange": ("x", columns)}
        found = {name: (dim, _nearby(dataset, name, (size,))) for name, (dim, size) in axes.items()}
        return {name: xr.Variable(dim, axis[()]) for name, (dim, axis) in found.items() if axis is not None}
    projection = _nearby(dataset, "projection", ())
    epsg = None if projection is None else int(_number(projection, "epsg_code", 0) or projection[()])
    return coordinates(nisar.map_grid(y[()], x[()], epsg), dataset.shape)
