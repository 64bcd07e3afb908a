"""NIfTI as an output: a file for each variable, with the header of the input."""

from __future__ import annotations

import json
from collections.abc import Hashable
from pathlib import Path

import xarray as xr

from insar_unwrap._io import bids
from insar_unwrap._io.formats import nifti
from insar_unwrap._io.writing.draft import Draft


def dimensions(result: xr.Dataset, array: xr.DataArray) -> tuple[Hashable, ...]:
    """The order in which to store an array: space first, as the header has it, and then the rest as they come."""
    _, space = nifti.header_for(result, array)
    others = [dim for dim in array.dims if dim not in space]
    return *space, *others


def sidecars(variable: str, path: Path) -> list[Path]:
    """BIDS states the units of a field map beside it."""
    return [path.with_name(f"{bids.stem(path)}.json")] if variable == "field_map" else []


def write(draft: Draft) -> None:
    for name, path in draft.rasters.items():
        header, _ = nifti.header_for(draft.result, draft.result[name])
        nifti.write_nifti(draft.files[path], draft.values[name], header, compress=path.suffix.lower() == ".gz")
        for sidecar in sidecars(name, path):
            draft.files[sidecar].write_text(json.dumps({"Units": "Hz"}, indent=2) + "\n", "utf-8")
