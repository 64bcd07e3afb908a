"""Unwrapping each volume of a NIfTI scan in three dimensions, where no option asks for the forest."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from insar_unwrap import _mri
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs, require_rasters
from insar_unwrap._threads import Threads, thread_count
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NIFTI_HEADER
from insar_unwrap._xarray.nifti_header import dims_of, parse_header, voxel_size
from insar_unwrap._xarray.scene import Scene

_TYPES = (np.float32, np.uint16, np.int8, bool)


def unwrap_volumes(scene: Scene, along: Hashable, options: Options) -> tuple[list[xr.Variable], list[Any]]:
    """The four rasters, and the metrics of each plane in the order of `scene.planes()`."""
    space = (along, *scene.plane[::-1])
    series = {dim: size for dim, size in scene.stack.items() if dim != along}
    volumes = [layers for _, layers in scene.parts(space)]
    require_rasters(Inputs._make(None if layer is None else layer[0].T for layer in volumes[0]))
    workers = max(thread_count() // len(volumes), 1)
    sides = sides_of(scene.phase, space[::-1])
    unwrap = partial(_mri.unwrap_sliced, voxel_size=sides, options=options, workers=workers)
    if scene.is_lazy:
        results = [_lazily(unwrap, layers) for layers in volumes]
    else:
        with Threads(thread_count()) as threads:
            results = threads.map(unwrap, volumes)
    *rasters, rows = zip(*results, strict=True)
    variables = [
        xr.Variable((*series, *space), scene.pile(arrays, series)).transpose(*scene.phase.dims) for arrays in rasters
    ]
    numbers = xr.Variable((*series, along), np.arange(len(rows) * scene.stack[along]).reshape(*series.values(), -1))
    flat = [row for volume in rows for row in volume]
    return variables, [flat[number] for number in numbers.transpose(*scene.stack).values.flat]


def sides_of(phase: xr.DataArray, dims: Sequence[Hashable]) -> Array:
    """A voxel's millimetres along the first three of `dims`."""
    if NIFTI_HEADER not in phase.attrs:
        return _mri.checked_voxel_size(None)
    header = parse_header(phase.attrs[NIFTI_HEADER])
    sides = dict(zip(dims_of(header, 3), voxel_size(header), strict=True))
    return _mri.checked_voxel_size([sides.get(str(dim), sides["slice"]) for dim in dims[:3]])


def _lazily(unwrap: Any, layers: Inputs) -> tuple[Any, ...]:
    shape, found = layers.phase.shape, dask.delayed(unwrap, pure=True)(layers)
    rasters = [da.from_delayed(found[index], shape, dtype) for index, dtype in enumerate(_TYPES)]
    rows = found[len(_TYPES)]
    return *rasters, [rows[index] for index in range(shape[0])]
