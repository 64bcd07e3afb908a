"""Metrics as JSON text in the result.

Those of one computed raster are an attribute. An attribute can neither be lazy nor follow a selection from a
stack, so otherwise they are a coordinate of strings along the stack's dimensions. netCDF and Zarr keep both.

xarray carries either through a mask, a crop or a concat, after which it may describe another raster. So a record is
compared with counts of the rasters before it is used, and only what is still true of them is kept.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._phase.metrics import FORMAT_VERSION
from insar_unwrap._stacks import SUMS, stack_totals
from insar_unwrap._threads import compute
from insar_unwrap._types import Array
from insar_unwrap._version import __version__
from insar_unwrap._xarray.attributes import METRICS, source_notes
from insar_unwrap._xarray.grid import plane_of
from insar_unwrap._xarray.result import TEXT_ENCODING, as_result, as_texts

NAME = METRICS
_COUNTED = {"unwrapped_phase", "residues", "conncomp"}
_OF_FOREST = ("cost", "lower_bound", "gap", "cut_length", "trees", "isolated_regions")
_OF_RUN = ("options", "solver", "seconds")
RECOUNTED = "the rasters were selected, changed or joined after unwrapping, so what may no longer hold is left out"


class Records(NamedTuple):
    """A result's JSON, and the counts to compare it with. Any of them may be lazy."""

    texts: xr.Variable
    counts: dict[str, xr.Variable]  # by metric, along the stack's dimensions
    shape: list[int]  # of one raster, in either order
    is_attribute: bool


def encode(metrics: dict[str, Any], notes: list[str] | None = None) -> Array:
    """Notes that are stored with the record stay with their raster in a concat."""
    return np.array(json.dumps(metrics if notes is None else metrics | {"notes": notes}), object)


def encode_each(rows: Iterable[dict[str, Any]]) -> Array:
    return np.array([json.dumps(row) for row in rows], object)


def with_metrics(result: xr.Dataset, metrics: dict[str, Any]) -> xr.Dataset:
    """One record for the whole result."""
    return with_texts(result, xr.Variable((), encode(metrics)))


def with_texts(result: xr.Dataset, texts: xr.Variable) -> xr.Dataset:
    result = as_result(result.drop_vars(NAME, errors="ignore"))
    result.attrs = {name: value for name, value in result.attrs.items() if name != NAME}
    if texts.ndim or texts.chunks is not None:
        return result.assign_coords({NAME: xr.Variable(texts.dims, texts.data, encoding=TEXT_ENCODING)})
    return result.assign_attrs({NAME: str(texts.values)})


def has_metrics(result: xr.Dataset) -> bool:
    return NAME in result.variables or NAME in result.attrs


def metrics_of(result: xr.Dataset) -> dict[str, Any]:
    if not has_metrics(result):
        if not result.variables.keys() >= _COUNTED:
            raise InputError("this Dataset holds no metrics of its own; call metrics() on the result of unwrap()")
        result = with_metrics(result, {})  # a Dataset that was rebuilt from its variables, as rioxarray does
    records = records_of(result)
    texts, *counts = compute(records.texts, *records.counts.values())
    computed = records._replace(texts=texts, counts=dict(zip(records.counts, counts, strict=True)))
    return decode(own_texts(computed), source_notes(result))


def records_of(result: xr.Dataset, count: bool = True) -> Records:
    """`count` may be false for a result that nothing has touched."""
    is_attribute = NAME not in result.variables
    texts = xr.Variable((), np.array(result.attrs[NAME], object)) if is_attribute else result.variables[NAME]
    if not count or not result.variables.keys() >= _COUNTED:
        return Records(texts, {}, [], is_attribute)
    phase, residues, labels = (_in_blocks(result[name]) for name in ("unwrapped_phase", "residues", "conncomp"))
    rest = [dim for dim in phase.dims if dim not in texts.dims]
    plane = plane_of(rest) if len(rest) > 1 else rest
    is_charged = (residues != 0) & (residues > np.iinfo(np.int8).min)  # with which rioxarray fills
    marks = {"valid_pixels": phase.notnull(), "residues": is_charged, "labelled_pixels": labels > 0}
    counts = {name: mark.sum([dim for dim in plane if dim in mark.dims]) for name, mark in marks.items()}
    return Records(texts, counts, sorted(phase.sizes[dim] for dim in plane), is_attribute)


def _in_blocks(array: xr.DataArray) -> xr.Variable:
    """A large file that xarray opened without chunks would otherwise be read whole."""
    return array.variable.chunk("auto") if array.chunks is None and "source" in array.encoding else array.variable


def own_texts(records: Records) -> xr.Variable:
    """For each raster, the record that is true of it. Everything must have been computed."""
    texts = as_texts(records.texts)
    if not records.counts:
        return texts
    sizes = dict(texts.sizes) | dict(records.counts["valid_pixels"].sizes)
    if sizes and not texts.ndim:
        whole = json.loads(str(texts.values))
        totals = {name: int(count.values.sum()) for name, count in records.counts.items()}
        if all(whole.get(name) == totals[name] for name in ("valid_pixels", "residues")):
            return texts
        if "tiles" not in whole and _is_part(whole, totals):  # echoes, which have one record between them
            return xr.Variable((), encode(_still_true(whole, totals, records.shape)))
    counts = {name: count.set_dims(sizes).values for name, count in records.counts.items()}
    own = texts.set_dims(sizes).values.copy()
    for at in np.ndindex(own.shape):
        record, found = json.loads(own[at]), {name: int(count[at]) for name, count in counts.items()}
        if not _fits(record, found, records):
            is_its_own = own.size == texts.size and _is_part(record, found)
            own[at] = json.dumps(_still_true(record, found, records.shape) if is_its_own else _only_counts(found))
    return xr.Variable(tuple(sizes), own)


def _fits(record: dict[str, Any], counts: dict[str, int], records: Records) -> bool:
    # Aligning the slices of a volume changes their labels, but a coordinate cannot stray to another raster.
    compared = counts if records.is_attribute else ("valid_pixels", "residues")
    return _has_shape(record, records.shape) and all(record.get(name) == counts[name] for name in compared)


def _has_shape(record: dict[str, Any], shape: list[int]) -> bool:
    tiles = record.get("tiles")
    return not tiles or sorted(tiles[-1][side][1] for side in ("rows", "cols")) == shape


def _is_part(record: dict[str, Any], counts: dict[str, int]) -> bool:
    """Whether masking or cropping the record's raster could leave these counts. Residues go only with pixels."""
    lost: dict[str, int] = {name: record.get(name, -1) - count for name, count in counts.items()}
    return min(lost.values()) >= 0 and (lost["valid_pixels"] > 0 or lost["residues"] == 0)


def _still_true(record: dict[str, Any], counts: dict[str, int], shape: list[int]) -> dict[str, Any]:
    """What made a raster always holds. Its forest holds while it has all its residues, and likewise its components."""
    stale: dict[str, Any] = {"discontinuities": None, "nonlinear_voxels": None, "network": None, "tiles": []}
    if counts["residues"] != record["residues"] or not _has_shape(record, shape):
        stale |= dict.fromkeys(_OF_FOREST) | {"optimal": False}
    if counts["labelled_pixels"] != record["labelled_pixels"]:
        stale["components"] = None
    kept = {name: stale.get(name, value) for name, value in record.items()}
    return kept | counts | {"notes": [*record.get("notes", ()), RECOUNTED]}


def _only_counts(counts: dict[str, int]) -> dict[str, Any]:
    known = {"optimal": False, "version": __version__, "format_version": FORMAT_VERSION}
    return dict.fromkeys((*SUMS, *_OF_FOREST, *_OF_RUN)) | counts | known | {"tiles": [], "notes": [RECOUNTED]}


def decode(texts: xr.Variable, notes: list[str]) -> dict[str, Any]:
    """`notes` are those of the result, for records that hold none of their own."""
    rows = {at: json.loads(text) for at, text in np.ndenumerate(texts.values)}
    notes = list(dict.fromkeys(note for row in rows.values() for note in row.pop("notes", notes)))
    dims = [str(dim) for dim in texts.dims]
    indexed = [{"index": dict(zip(dims, index, strict=True))} | row for index, row in rows.items()]
    metrics: dict[str, Any] = stack_totals(indexed) if dims else rows[()]
    return metrics | ({"notes": notes} if notes else {})
