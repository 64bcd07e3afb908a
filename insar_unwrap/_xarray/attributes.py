"""Attributes that travel from the input's files to the result. All are text, so any format can store them."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from typing import Any

import xarray as xr

FILES = "source_files"  # JSON list: what no output may replace
NOTES = "source_notes"  # JSON list: how the files were understood
HEADER = "source_header"  # JSON object: dates, wavelength and the like, for the next program
METRICS = "metrics_json"  # JSON object, which is a coordinate instead for a lazy result or a stack
NIFTI_HEADER = "nifti_header"  # base64
SLICE_DIM = "slice_dim"  # the dimension along which slices are neighbours in space
WRAP_ABOUT = "wrap_about"  # the user says that the phase is radians: the middle of the cycle to wrap it into
DATES = ("reference_date", "secondary_date")  # of a pair; along a stack they are coordinates
IN_USE = "in_use"  # a coordinate along a stack: False for a pair that MintPy has dropped
BASELINE = "perpendicular_baseline"  # a coordinate along a stack, in metres
MINTPY_STACK = "source_stack"  # the name of MintPy's stack that the phase came from, whose other contents are kept
POSITIVE_PHASE = "positive_phase"  # of a result: "towards", if that is the motion that raises the phase
# rioxarray honours `nodata`. With `_FillValue`, xarray would read stored labels back as floats.
LABEL_ATTRS = {"long_name": "connected component, 0 where invalid or not trusted", "nodata": 0}


def inherited(phase: xr.DataArray, layers: Iterable[xr.DataArray]) -> dict[str, Any]:
    attrs = {name: phase.attrs[name] for name in (NOTES, HEADER, NIFTI_HEADER, MINTPY_STACK) if name in phase.attrs}
    files = sorted({path for layer in layers for path in source_files(layer)})
    return attrs | ({FILES: json.dumps(files)} if files else {})


def source_files(data: xr.DataArray | xr.Dataset) -> list[str]:
    opened_by_xarray = data.encoding.get("source")
    own: list[str] = json.loads(data.attrs.get(FILES, "[]"))
    return [*own, os.path.abspath(opened_by_xarray)] if isinstance(opened_by_xarray, str) else own


def source_notes(data: xr.DataArray | xr.Dataset) -> list[str]:
    return list(json.loads(data.attrs.get(NOTES, "[]")))


def with_notes(array: xr.DataArray, notes: list[str]) -> xr.DataArray:
    return array.assign_attrs({NOTES: json.dumps([*source_notes(array), *notes])}) if notes else array


def source_header(data: xr.DataArray | xr.Dataset) -> dict[str, str]:
    return dict(json.loads(data.attrs.get(HEADER, "{}")))
