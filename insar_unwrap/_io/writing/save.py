"""Computing a result once and writing all of its files, whatever its kind and their format."""

from __future__ import annotations

import json
import warnings
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from insar_unwrap import _plots
from insar_unwrap._errors import InputError
from insar_unwrap._io.dates import date_field, pairs_of
from insar_unwrap._io.raster import Windowed
from insar_unwrap._io.versions import versions_behind
from insar_unwrap._io.windows import as_dask
from insar_unwrap._io.writing.draft import Draft, Origin
from insar_unwrap._io.writing.outputs import Outputs
from insar_unwrap._io.writing.spool import Target, spool, strips
from insar_unwrap._io.writing.staging import Stage, require_free, staged
from insar_unwrap._types import Array
from insar_unwrap._xarray import metrics
from insar_unwrap._xarray.attributes import (
    FILES,
    HEADER,
    MINTPY_STACK,
    NOTES,
    source_files,
    source_header,
    source_notes,
)
from insar_unwrap._xarray.grid import plane_of
from insar_unwrap._xarray.network import PAIR_DIM
from insar_unwrap._xarray.points import table_axes

_STORED_CHUNK = 512
_PICTURED = ("unwrapped_phase", "conncomp", "residues", "branch_cuts", "field_map", "misclosed")
_TYPES = {"conncomp": "uint16", "residues": "int8", "branch_cuts": "bool", "misclosed": "uint16", "mask": "bool"}


class Saved(NamedTuple):
    """What there is to tell once a result is written."""

    metrics: dict[str, Any]  # for labels alone, their counts
    notes: list[str]  # on what the writer had to assume
    warnings: list[str]


def save(result: xr.Dataset, outputs: Outputs, origin: Origin) -> Saved:
    """Compute a result and write all its `outputs`, or none of them. The warnings are given as well as returned."""
    first = result[next(iter((outputs.members[0] if outputs.members else outputs).rasters))]
    require_fit(first, outputs, source_files(result))
    with staged(outputs.files, origin.versions or versions_behind(result)) as stage:
        write = _write_members if outputs.members else _write
        saved = write(stage, result, outputs, origin)
    for text in saved.warnings:
        warnings.warn(text, stacklevel=3)
    return saved


def require_fit(phase: xr.DataArray, outputs: Outputs, inputs: list[str]) -> None:
    """Refuse outputs that cannot hold the result of this phase, or that would replace one of the `inputs`."""
    require_free(outputs.files, inputs)
    if not outputs.members:
        outputs.writer.check_phase(outputs.files[0], phase)
    for member in outputs.members[:1]:
        member.writer.check_phase(member.files[0], phase.isel({PAIR_DIM: 0}))


def _write_members(stage: Stage, result: xr.Dataset, outputs: Outputs, origin: Origin) -> Saved:
    """Write a network as files for each pair, and those of the whole last. All is computed first, in one pass."""
    own = outputs.members[0]
    names = [*own.rasters, *outputs.rasters]
    names += [name for name in _PICTURED if name in result and (own.picture or outputs.picture)]
    (folder := stage.scratch / "stack.partial").mkdir()
    variables = {name: result.variables[name] for name in names}
    values, texts = _computed(variables, metrics.records_of(result, count=False), folder, {})
    stack = _stored(result, variables, values, texts)

    remarks = []
    later_notes = [note for note in source_notes(result) if note not in json.loads(origin.attrs.get(NOTES, "[]"))]
    dates = pairs_of(stack["conncomp"]) or []
    for number, (member, member_origin) in enumerate(zip(outputs.members, origin.members, strict=True)):
        single = stack.drop_vars(outputs.rasters).isel({PAIR_DIM: number})
        single.attrs = dict(member_origin.attrs)
        single.attrs[HEADER] = json.dumps(date_field(dates[number]) | source_header(single) | source_header(result))
        single.attrs[NOTES] = json.dumps([*source_notes(single), *later_notes])
        remarks += _write(stage, single, member, replace(member_origin, more_metrics=origin.more_metrics)).warnings
    whole = _write(stage, stack, replace(outputs, members=()), origin)
    return whole._replace(warnings=list(dict.fromkeys([*remarks, *whole.warnings])))


def _write(stage: Stage, result: xr.Dataset, outputs: Outputs, origin: Origin) -> Saved:
    """Write the drafts of one result."""
    writer = outputs.writer
    # Only opening a netCDF file shows that it holds points, which have no residues or cuts.
    arrays = {name: _typed(result, name) for name in outputs.rasters if name in result}
    if outputs.picture:
        arrays |= {name: _typed(result, name) for name in _PICTURED if name in result}
    first = next(iter(arrays.values()))
    layers = {
        role: _layer(role, layer, first) for role in writer.layers if (layer := origin.layers.get(role)) is not None
    }
    variables = {
        name: array.variable.transpose(*writer.dimensions(result, array)) for name, array in (arrays | layers).items()
    }
    records = metrics.records_of(result, count=not origin.is_untouched) if metrics.has_metrics(result) else None
    targets: dict[str, Target] = {}
    if writer.begin is not None:
        blank = {name: np.broadcast_to(np.zeros((), each.dtype), each.shape) for name, each in variables.items()}
        targets |= writer.begin(stage.drafts[outputs.files[0]], _stored(result, variables, blank, None))
    values, texts = _computed(variables, records, stage.scratch, targets)
    stored = _stored(result, {name: variables[name] for name in arrays}, values, texts)

    report = _label_counts(values["conncomp"]) if texts is None else metrics.decode(texts, source_notes(result))
    reference = _reference(result, report)
    draft = Draft(
        stored, result.attrs.get(MINTPY_STACK), values, report, origin, outputs.rasters, stage.drafts, reference
    )
    writer.write(draft)
    if outputs.picture:
        _plots.save_picture(stored, stage.drafts[outputs.picture], outputs.picture.suffix, origin.title)
    if outputs.metrics:
        notes = {"notes": [*report.get("notes", ()), *draft.notes]} if draft.notes else {}
        text = json.dumps(report | notes | dict(origin.more_metrics), indent=2)
        stage.drafts[outputs.metrics].write_text(text + "\n", "utf-8")
    if outputs.files[0].exists():
        stage.obsolete += _leftovers(outputs, source_files(result))
    if reference is not None and "displacement" in stored:
        draft.warnings += _reference_warnings(stored, reference)
    return Saved(report, draft.notes, draft.warnings)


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


def _reference(result: xr.Dataset, report: dict[str, Any]) -> dict[Hashable, int] | None:
    """The place of the reference pixel by dimension, if there is one and it is still known."""
    reference = (report.get("options") or {}).get("reference")
    if not isinstance(reference, list) or metrics.RECOUNTED in report.get("notes", ()):  # a crop would have moved it
        return None
    dims = result["conncomp"].dims
    return dict(zip((dim for dim in dims if dim in plane_of(dims)), reference, strict=True))


def _reference_warnings(stored: xr.Dataset, reference: Mapping[Hashable, int]) -> list[str]:
    there = stored[["conncomp", "displacement"]].isel({dim: slice(at, at + 1) for dim, at in reference.items()})
    labels, displacement = (there.variables[name].compute(scheduler="synchronous").values for name in there.data_vars)
    labels = labels[~np.isnan(displacement)]  # an empty pair has been warned of
    if (labels == 0).any():
        return ["the reference has no label, so all displacement may be whole cycles off; choose another"]
    if (labels > 1).any():
        return [
            "the reference is not in the largest label, so most displacement may be whole cycles off; choose another"
        ]
    return []


def _leftovers(outputs: Outputs, inputs: list[str]) -> list[Path]:
    """Files of the result that was replaced would pass for those of the new one."""
    found = []
    for path in outputs.unused:
        with suppress(InputError, OSError):
            require_free([path], inputs)
            found.append(path)
    return found


def _typed(result: xr.Dataset, name: str) -> xr.DataArray:
    """A variable in its stored type. Masking a result with `where` makes floats of all its variables."""
    array, dtype = result[name], _TYPES.get(name, "float32")
    if array.dtype == dtype:
        return array
    return array.astype(dtype) if dtype == "float32" else array.fillna(0).astype(dtype)


def _layer(role: str, layer: xr.DataArray, phase: xr.DataArray) -> xr.DataArray:
    """A layer of the input as real numbers on the result's dimensions."""
    if not isinstance(layer, xr.DataArray) or dict(layer.squeeze().sizes) != dict(phase.squeeze().sizes):
        raise InputError(f"{role} must be a DataArray of the result's sizes, {dict(phase.sizes)}")
    return xr.DataArray(abs(layer.variable.squeeze()).astype("float32").set_dims(dict(phase.sizes)))


def _stored(
    result: xr.Dataset, variables: Mapping[str, xr.Variable], values: Mapping[str, Windowed], texts: xr.Variable | None
) -> xr.Dataset:
    """The result as it lies in the scratch folder, without the input's paths."""
    stored = xr.Dataset(
        attrs={name: value for name, value in result.attrs.items() if name not in (FILES, MINTPY_STACK)}
    )
    is_table = table_axes(result["conncomp"]) is not None
    for name, variable in variables.items():
        attrs = {key: value for key, value in variable.attrs.items() if key not in (*result.attrs, "actual_range")}
        chunks = (
            -1 if is_table else tuple(_STORED_CHUNK if dim in plane_of(variable.dims) else 1 for dim in variable.dims)
        )
        stored[name] = variable.dims, as_dask(values[name], chunks), attrs
    stored = stored.assign_coords(result.drop_vars(metrics.NAME, errors="ignore").coords)
    return stored if texts is None else metrics.with_texts(stored, texts)


def _label_counts(labels: Windowed) -> dict[str, Any]:
    parts = (strip for *_, strip in strips(labels)) if len(labels.shape) > 1 else [labels[(slice(None),)]]
    counts = [(int(part.max()), int(np.count_nonzero(part))) for part in parts]
    return {"components": max(most for most, _ in counts), "labelled_pixels": sum(pixels for _, pixels in counts)}
