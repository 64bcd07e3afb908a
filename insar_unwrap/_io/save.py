"""Computing a result once and writing all of its files."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats import flat_output, netcdf, nifti
from insar_unwrap._io.formats.geotiff import write_geotiff
from insar_unwrap._io.outputs import Outputs
from insar_unwrap._io.raster import Windowed
from insar_unwrap._io.spool import as_dask, spool, strips
from insar_unwrap._io.staging import require_free, staged
from insar_unwrap._plot import save_picture
from insar_unwrap._xarray.attributes import FILES, NIFTI_HEADER, source_files, source_header
from insar_unwrap._xarray.grid import grid_of, plane_of
from insar_unwrap._xarray.metrics import NAME as METRICS
from insar_unwrap._xarray.metrics import metrics_of, simplified

_STORED_CHUNK = 512
_TYPES = {"unwrapped_phase": "float32", "conncomp": "uint16", "residues": "int8", "branch_cuts": "bool"}
_MOST_BANDS = 2**16 - 1


def save(
    result: xr.Dataset, outputs: Outputs, amplitude: xr.DataArray | None = None, title: str = ""
) -> dict[str, Any]:
    """Returns the metrics; for labels alone, their counts."""
    require_free(outputs.files, source_files(result))
    first = result[next(iter(outputs.rasters))]
    require_fit(first, outputs)
    header = None
    order: tuple[Any, ...] = (..., *plane_of(first.dims))
    if outputs.format == "nifti":
        header, order = nifti.header_for(result, first)
    elif outputs.format in ("netcdf", "zarr"):
        order = first.dims
    wanted = {name: _typed(result[name]) for name in (_TYPES if outputs.picture else outputs.rasters)}
    if amplitude is not None and outputs.format == "isce":
        wanted["amplitude"] = _amplitude_like(amplitude, first)
    variables = {str(name): array.variable.transpose(*order) for name, array in wanted.items()}
    if METRICS in result.variables:
        variables[METRICS] = result.variables[METRICS]
    with staged(outputs.files) as stage:
        values = spool({name: variable.data for name, variable in variables.items()}, stage.scratch)
        stored = _stored(result, variables, values)
        if outputs.format == "netcdf":
            netcdf.write_netcdf(stage.drafts[outputs.files[0]], stored)
        elif outputs.format == "zarr":
            netcdf.write_zarr(stage.drafts[outputs.files[0]], stored)
        else:
            _write_apart(result, values, outputs, stage.drafts, header)
        if outputs.picture:
            save_picture(stored, stage.drafts[outputs.picture], outputs.picture.suffix, title)
        metrics = metrics_of(stored) if outputs.metrics else _label_counts(values["conncomp"])
        if outputs.metrics:
            stage.drafts[outputs.metrics].write_text(json.dumps(metrics, indent=2) + "\n", "utf-8")
        most = _label_counts(values["conncomp"])["components"] if outputs.format == "isce" else 0
    if (lost := most - flat_output.MOST_BYTE_LABELS) > 0:
        labels = outputs.rasters["conncomp"]
        warnings.warn(f"{labels} has a byte a pixel, so its {lost} smallest labels became 0", stacklevel=3)
    return metrics


def require_fit(array: xr.DataArray, outputs: Outputs) -> None:
    planes = array.size // max(math.prod(array.sizes[dim] for dim in plane_of(array.dims)), 1)
    if planes > {"isce": 1, "geotiff": _MOST_BANDS}.get(outputs.format, planes):
        raise InputError(f"{outputs.files[0]}: cannot hold a stack of {planes}; write netCDF or Zarr, or select one")


def _typed(array: xr.DataArray) -> xr.DataArray:
    """Masking a result with `where` makes floats of all its variables."""
    dtype = _TYPES[str(array.name)]
    return array if array.dtype == dtype else (array if dtype == "float32" else array.fillna(0)).astype(dtype)


def _amplitude_like(amplitude: xr.DataArray, phase: xr.DataArray) -> xr.DataArray:
    if not isinstance(amplitude, xr.DataArray) or dict(amplitude.squeeze().sizes) != dict(phase.squeeze().sizes):
        raise InputError(f"amplitude must be a DataArray of the result's sizes, {dict(phase.sizes)}")
    return xr.DataArray(abs(amplitude.variable.squeeze()).astype("float32").set_dims(dict(phase.sizes)))


def _stored(result: xr.Dataset, variables: Mapping[str, xr.Variable], values: Mapping[str, Windowed]) -> xr.Dataset:
    """The result as it lies in the scratch folder, without the input's paths."""
    stored = xr.Dataset(coords=result.drop_vars(METRICS, errors="ignore").coords)
    stored.attrs = {name: value for name, value in result.attrs.items() if name != FILES}
    for name, variable in variables.items():
        attrs = {key: value for key, value in variable.attrs.items() if key not in result.attrs}
        if name == METRICS:
            stored.coords[name] = variable.dims, values[name][(slice(None),) * variable.ndim]
        elif name in result.data_vars:
            chunks = tuple(_STORED_CHUNK if dim in plane_of(variable.dims) else 1 for dim in variable.dims)
            stored[name] = variable.dims, as_dask(values[name], chunks), attrs
    return simplified(stored)


def _write_apart(
    result: xr.Dataset, values: Mapping[str, Windowed], outputs: Outputs, drafts: Mapping[Path, Path], header: Any
) -> None:
    metadata = {} if NIFTI_HEADER in result.attrs else source_header(result)
    for name, path in outputs.rasters.items():
        grid = grid_of(result[name], plane_of(result[name].dims))
        if result[name].rio.crs and not grid.crs:
            warnings.warn("the coordinates are uneven, so only netCDF or Zarr would keep them", stacklevel=4)
        if outputs.format == "geotiff":
            write_geotiff(drafts[path], values[name], grid, name, metadata)
        elif outputs.format == "envi":
            flat_output.write_envi(path, drafts, values[name], grid, name)
        elif outputs.format == "isce":
            flat_output.write_isce(path, drafts, values[name], values.get("amplitude"), grid, metadata)
        else:
            nifti.write_nifti(drafts[path], values[name], header, compress=path.suffix.lower() == ".gz")


def _label_counts(labels: Windowed) -> dict[str, Any]:
    counts = [(int(strip.max()), int((strip > 0).sum())) for *_, strip in strips(labels)]
    return {"components": max(most for most, _ in counts), "labelled_pixels": sum(pixels for _, pixels in counts)}
