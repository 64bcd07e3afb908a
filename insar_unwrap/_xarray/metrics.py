"""Metrics as JSON text in the result.

Those of one computed raster are an attribute. An attribute can neither be lazy nor follow a selection from a
stack, so otherwise they are a coordinate of strings along the stack's dimensions. netCDF and Zarr keep both.

xarray carries either through a crop or a concat, after which it may describe another raster. So a record is compared
with counts of the rasters before it is used, and one that does not fit gives way to those counts.
"""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._phase.metrics import FORMAT_VERSION, relative_gap
from insar_unwrap._types import Array
from insar_unwrap._version import __version__
from insar_unwrap._xarray.attributes import METRICS, source_notes
from insar_unwrap._xarray.grid import plane_of

NAME = METRICS
# Before writing a lazy array of objects, xarray computes it to see what they are. numpy's own strings spare that,
# but older versions of xarray cannot write them.
_HAS_NUMPY_STRINGS = tuple(map(int, xr.__version__.split(".")[:2])) >= (2026, 4)
LAZY_TEXT = np.dtypes.StringDType() if _HAS_NUMPY_STRINGS else np.dtype(object)
_BYTE_DIM = "metrics_byte"  # in the files of version 0.1
_SUMS: tuple[str, ...] = ("discontinuities", "cut_length", "trees", "isolated_regions", "residues")
_SUMS += ("components", "valid_pixels", "labelled_pixels", "seconds")
_SHARED = ("version", "format_version", "options")
_COUNTED = {"unwrapped_phase", "residues", "conncomp"}
_RECOUNTED = "the rasters were selected, changed or joined after unwrapping, so only their counts are known"


class Records(NamedTuple):
    """A result's JSON, and the counts to compare it with. Any of them may be lazy."""

    texts: xr.Variable
    counts: dict[str, xr.Variable]  # by metric, along the stack's dimensions
    shape: list[int]  # of one raster, in either order
    is_attribute: bool


def encode(metrics: dict[str, Any], notes: list[str] | None = None, dtype: Any = object) -> Array:
    """Notes that are stored with the record stay with their raster in a concat."""
    return np.array(json.dumps(metrics if notes is None else metrics | {"notes": notes}), dtype)


def with_metrics(result: xr.Dataset, metrics: dict[str, Any]) -> xr.Dataset:
    """One record for the whole result."""
    return with_texts(result, xr.Variable((), encode(metrics)))


def with_texts(result: xr.Dataset, texts: xr.Variable) -> xr.Dataset:
    result = result.drop_vars(NAME, errors="ignore")
    result.attrs = {name: value for name, value in result.attrs.items() if name != NAME}
    if texts.ndim or texts.chunks is not None:
        # With pandas 3, older versions of xarray must be told that the objects are strings.
        encoding = {} if _HAS_NUMPY_STRINGS else {"dtype": str}
        return result.assign_coords({NAME: xr.Variable(texts.dims, texts.data, encoding=encoding)})
    return result.assign_attrs({NAME: str(texts.values)})


def has_metrics(result: xr.Dataset) -> bool:
    return NAME in result.variables or NAME in result.attrs


def metrics_of(result: xr.Dataset) -> dict[str, Any]:
    if not has_metrics(result):
        if not result.variables.keys() >= _COUNTED:
            raise InputError("this Dataset holds no metrics of its own; call metrics() on the result of unwrap()")
        result = with_metrics(result, {})  # a Dataset that was rebuilt from its variables, as rioxarray does
    records = records_of(result)
    texts, *counts = dask.compute(records.texts, *records.counts.values())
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
    texts = records.texts
    if _BYTE_DIM in texts.dims:
        texts = texts.transpose(..., _BYTE_DIM)
        stored = np.ascontiguousarray(texts.values, np.uint8).view(f"S{texts.shape[-1]}")[..., 0]
        texts = xr.Variable(texts.dims[:-1], np.char.decode(stored))
    texts = xr.Variable(texts.dims, texts.values.astype(object))
    if not records.counts:
        return texts
    sizes = dict(texts.sizes) | dict(records.counts["valid_pixels"].sizes)
    if sizes and not texts.ndim:
        whole = json.loads(str(texts.values))
        if all(whole.get(name) == records.counts[name].values.sum() for name in ("valid_pixels", "residues")):
            return texts
    counts = {name: count.set_dims(sizes).values for name, count in records.counts.items()}
    own = texts.set_dims(sizes).values.copy()
    for at in np.ndindex(own.shape):
        found = {name: int(count[at]) for name, count in counts.items()}
        if not _fits(json.loads(own[at]), found, records):
            own[at] = json.dumps(_recounted(found))
    return xr.Variable(tuple(sizes), own)


def _fits(record: dict[str, Any], counts: dict[str, int], records: Records) -> bool:
    # Aligning the slices of a volume changes their labels, but a coordinate cannot stray to another raster.
    compared = counts if records.is_attribute else ("valid_pixels", "residues")
    tiles = record.get("tiles")
    is_its_shape = not tiles or sorted(tiles[-1][side][1] for side in ("rows", "cols")) == records.shape
    return is_its_shape and all(record.get(name) == counts[name] for name in compared)


def _recounted(counts: dict[str, int]) -> dict[str, Any]:
    unknown = dict.fromkeys((*_SUMS, "cost", "lower_bound", "gap", "solver", "options"))
    known = {"optimal": False, "version": __version__, "format_version": FORMAT_VERSION}
    return unknown | counts | known | {"tiles": [], "notes": [_RECOUNTED]}


def decode(texts: xr.Variable, notes: list[str]) -> dict[str, Any]:
    """`notes` are those of the result, for records that hold none of their own."""
    rows = {at: json.loads(text) for at, text in np.ndenumerate(texts.values)}
    notes = list(dict.fromkeys(note for row in rows.values() for note in row.pop("notes", notes)))
    dims = [str(dim) for dim in texts.dims]
    indexed = [{"index": dict(zip(dims, index, strict=True))} | row for index, row in rows.items()]
    metrics: dict[str, Any] = _totals(indexed) if dims else rows[()]
    return metrics | ({"notes": notes} if notes else {})


def _totals(rows: list[dict[str, Any]]) -> dict[str, Any]:
    is_known = all(row["options"] is not None for row in rows)
    solved = [row for row in rows if row["cost"] is not None and is_known]
    cost = sum(row["cost"] for row in solved) if solved else None
    is_bounded = solved and all(row["lower_bound"] is not None for row in solved)
    bound = sum(row["lower_bound"] for row in solved) if is_bounded else None
    solvers = {name for row in rows if row["solver"] for name in row["solver"].split(", ")}
    terms = {name: [row[name] for row in rows] for name in _SUMS}
    return {
        **{name: None if None in values else sum(values) for name, values in terms.items()},
        "cost": cost,
        "lower_bound": bound,
        "optimal": bool(solved) and all(row["optimal"] for row in solved),
        "gap": relative_gap(cost, bound),
        "solver": ", ".join(sorted(solvers)) or None,
        **{name: rows[0][name] for name in _SHARED},
        "slices": [{name: value for name, value in row.items() if name not in _SHARED} for row in rows],
    }
