"""Computing a result once and writing all of its files."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap import _plots
from insar_unwrap._errors import InputError
from insar_unwrap._io.dates import dated_names
from insar_unwrap._io.formats import nifti
from insar_unwrap._io.formats.netcdf import REGISTRATION
from insar_unwrap._io.raster import Windowed
from insar_unwrap._io.versions import Versions, versions_behind
from insar_unwrap._io.windows import as_dask
from insar_unwrap._io.writing import flat_output, netcdf_output, zarr_output
from insar_unwrap._io.writing.geotiff import north_up, write_geotiff
from insar_unwrap._io.writing.outputs import Outputs
from insar_unwrap._io.writing.spool import Target, spool, strips
from insar_unwrap._io.writing.staging import Stage, require_free, staged
from insar_unwrap._types import Array
from insar_unwrap._xarray import metrics
from insar_unwrap._xarray.attributes import FILES, NIFTI_HEADER, source_files, source_header, source_notes
from insar_unwrap._xarray.grid import grid_of, plane_of

_STORED_CHUNK = 512
_PICTURED = {"unwrapped_phase": "float32", "conncomp": "uint16", "residues": "int8", "branch_cuts": "bool"}
_TYPES = _PICTURED | {"displacement": "float32", "field_map": "float32", "misclosed": "uint16"}
_MOST_BANDS = 2**16 - 1


def save(
    result: xr.Dataset,
    outputs: Outputs,
    amplitude: xr.DataArray | None = None,
    title: str = "",
    is_untouched: bool = False,
    inputs: Versions | None = None,
) -> dict[str, Any]:
    """Returns the metrics; for labels alone, their counts. Those of an untouched result need no check."""
    require_free(outputs.files, source_files(result))
    require_fit(result[next(iter(outputs.rasters))], outputs)
    with staged(outputs.files, inputs or versions_behind(result)) as stage:
        report, remarks = write_drafts(stage, result, outputs, amplitude, title, is_untouched)
    for remark in remarks:
        warnings.warn(remark, stacklevel=3)
    return report


def write_drafts(
    stage: Stage, result: xr.Dataset, outputs: Outputs, amplitude: xr.DataArray | None, title: str, is_untouched: bool
) -> tuple[dict[str, Any], list[str]]:
    """Returns the metrics, and what to warn of once the files are in place."""
    first = result[next(iter(outputs.rasters))]
    header = None
    order: tuple[Any, ...] = (..., *plane_of(first.dims))
    is_grid = outputs.files[0].suffix.lower() == ".grd"
    if outputs.format == "nifti":
        header, order = nifti.header_for(result, first)
    elif outputs.format in ("netcdf", "zarr") and not is_grid:
        order = first.dims
    wanted = {name: _typed(result[name]) for name in (*outputs.rasters, *(_PICTURED if outputs.picture else ()))}
    if amplitude is not None and outputs.format == "isce":
        wanted["amplitude"] = _amplitude_like(amplitude, first)
    variables = {name: array.variable.transpose(*order, missing_dims="ignore") for name, array in wanted.items()}
    records = metrics.records_of(result, count=not is_untouched) if metrics.has_metrics(result) else None
    targets: dict[str, Target] = {}
    if outputs.format == "zarr":
        blank = {name: np.broadcast_to(np.zeros((), each.dtype), each.shape) for name, each in variables.items()}
        targets |= zarr_output.begin(stage.drafts[outputs.files[0]], _stored(result, variables, blank, None))
    values, texts = _computed(variables, records, stage.scratch, targets)
    is_read_back = outputs.format in ("netcdf", "zarr") or outputs.picture or "displacement" in values
    stored = _stored(result, variables, values, texts) if is_read_back else xr.Dataset()
    if outputs.format == "netcdf":
        netcdf_output.write_netcdf(stage.drafts[outputs.files[0]], stored, for_gmt=is_grid)
    elif outputs.format == "zarr":
        zarr_output.finish(stage.drafts[outputs.files[0]], stored)
    else:
        write_apart(result, values, outputs, stage.drafts, header)
    if outputs.picture:
        _plots.save_picture(stored, stage.drafts[outputs.picture], outputs.picture.suffix, title)
    report = _label_counts(values["conncomp"]) if texts is None else metrics.decode(texts, source_notes(result))
    if outputs.metrics:
        stage.drafts[outputs.metrics].write_text(json.dumps(report, indent=2) + "\n", "utf-8")
    most = _label_counts(values["conncomp"])["components"] if outputs.format == "isce" else 0
    is_adrift = "displacement" in stored and _is_unlabelled(stored.conncomp, report, first.dims)
    stage.obsolete += _leftovers(outputs, source_files(result)) if outputs.files[0].exists() else []
    remarks = []
    if (lost := most - flat_output.MOST_BYTE_LABELS) > 0:
        remarks.append(f"{outputs.rasters['conncomp']} has a byte a pixel, so its {lost} smallest labels became 0")
    if is_adrift:
        remarks.append("the reference has no label, so all displacement may be whole cycles off; choose another")
    return report, remarks


def spooled(result: xr.Dataset, folder: Path) -> tuple[xr.Dataset, dict[str, Windowed]]:
    """An untouched result, computed into this scratch folder to be read many times; and the values of its variables."""
    variables = {str(name): array.variable for name, array in result.data_vars.items()}
    values, texts = _computed(variables, metrics.records_of(result, count=False), folder, {})
    return _stored(result, variables, values, texts), values


def _computed(
    variables: Mapping[str, xr.Variable], records: metrics.Records | None, scratch: Path, targets: dict[str, Target]
) -> tuple[dict[str, Windowed], xr.Variable | None]:
    """The rasters and their metrics, in one pass."""
    arrays = {name: variable.data for name, variable in variables.items()}
    if records is None:
        return spool(arrays, scratch, targets), None
    texts, file = records.texts, scratch / "metrics.npy.partial"
    small = {f"count-{name}": count.data.reshape(-1) for name, count in records.counts.items()}
    if texts.chunks is not None:  # the spool only holds items of one size
        small["texts"] = texts.data.reshape(-1).rechunk(-1).map_blocks(_keep, file, chunks=(1,), meta=np.empty(0, bool))
    values = spool(arrays | small, scratch, targets)
    if texts.chunks is not None:
        texts = xr.Variable(texts.dims, np.array(json.loads(file.read_text()), object).reshape(texts.shape))
    counts = {
        name: xr.Variable(count.dims, values[f"count-{name}"][(slice(None),)].reshape(count.shape))
        for name, count in records.counts.items()
    }
    return values, metrics.own_texts(records._replace(texts=texts, counts=counts))


def _keep(texts: Array, file: Path) -> Array:
    file.write_text(json.dumps(texts.tolist()))
    return np.ones(1, bool)


def _is_unlabelled(labels: xr.DataArray, report: dict[str, Any], dims: tuple[Hashable, ...]) -> bool:
    """Whether the reference is. It is counted along the raster's dimensions in the order of `dims`."""
    reference = (report["options"] or {}).get("reference")
    if not reference or metrics.RECOUNTED in report.get("notes", ()):  # a crop would have moved it
        return False
    plane = [dim for dim in dims if dim in plane_of(dims)]
    there = labels.variable.isel({dim: slice(at, at + 1) for dim, at in zip(plane, reference, strict=True)})
    return not there.compute(scheduler="synchronous").values.all()


def _leftovers(outputs: Outputs, inputs: list[str]) -> list[Path]:
    """Files of the result that was replaced would pass for those of the new one."""
    found = []
    for path in outputs.unused:
        files = [path, *([] if path.suffix == ".json" else outputs.headers(path))]
        with suppress(InputError, OSError):
            require_free(files, inputs)
            found += files
    return found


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


def _stored(
    result: xr.Dataset, variables: Mapping[str, xr.Variable], values: Mapping[str, Windowed], texts: xr.Variable | None
) -> xr.Dataset:
    """The result as it lies in the scratch folder, without the input's paths."""
    stored = xr.Dataset(attrs={name: value for name, value in result.attrs.items() if name != FILES})
    for name, variable in variables.items():
        if name in result.data_vars:
            attrs = {key: value for key, value in variable.attrs.items() if key not in (*result.attrs, "actual_range")}
            chunks = tuple(_STORED_CHUNK if dim in plane_of(variable.dims) else 1 for dim in variable.dims)
            stored[name] = variable.dims, as_dask(values[name], chunks), attrs
    stored = stored.assign_coords(result.drop_vars(metrics.NAME, errors="ignore").coords)
    return stored if texts is None else metrics.with_texts(stored, texts)


def write_apart(
    result: xr.Dataset, values: Mapping[str, Windowed], outputs: Outputs, drafts: Mapping[Path, Path], header: Any
) -> None:
    metadata = {} if NIFTI_HEADER in result.attrs else source_header(result)
    for name, path in outputs.rasters.items():
        plane = plane_of(result[name].dims)
        grid = grid_of(result[name], plane)
        if result[name].rio.crs and not grid.crs:
            warnings.warn("the coordinates are uneven, so only netCDF or Zarr would keep them", stacklevel=4)
        if outputs.format == "geotiff":
            # The rows of an image in radar pixels keep their order, unless GMT made it and will read it again.
            is_map = grid.crs or REGISTRATION in metadata or str(plane[0]).lower().startswith(("lat", "north"))
            raster, grid = north_up(values[name], grid) if is_map else (values[name], grid)
            write_geotiff(drafts[path], raster, grid, name, metadata, dated_names(result[name]))
        elif outputs.format == "envi":
            flat_output.write_envi(path, drafts, values[name], grid, name)
        elif outputs.format == "isce":
            flat_output.write_isce(path, drafts, values[name], values.get("amplitude"), grid, name, metadata)
        else:
            nifti.write_nifti(drafts[path], values[name], header, compress=path.suffix.lower() == ".gz")


def _label_counts(labels: Windowed) -> dict[str, Any]:
    counts = [(int(strip.max()), int((strip > 0).sum())) for *_, strip in strips(labels)]
    return {"components": max(most for most, _ in counts), "labelled_pixels": sum(pixels for _, pixels in counts)}
