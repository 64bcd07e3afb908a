"""Metrics as a coordinate of JSON bytes.

Attributes cannot be lazy. A coordinate is computed in the same pass as the rasters, follows a selection
from the stack, and is kept by netCDF and Zarr.
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import source_notes

COORDINATE = "metrics_json"
BYTE_DIM = "metrics_byte"
# A lazy array needs its length beforehand. These are twice what the text takes.
_BYTES_FOR_SCENE = 4000
_BYTES_FOR_TILE = 800
_SUMS: tuple[str, ...] = ("discontinuities", "cut_length", "trees", "isolated_regions", "residues")
_SUMS += ("components", "valid_pixels", "labelled_pixels", "seconds")
_SHARED = ("version", "format_version", "options")


def room_for(tiles: int) -> int:
    return _BYTES_FOR_SCENE + _BYTES_FOR_TILE * tiles


def encode(metrics: dict[str, Any], room: int) -> Array:
    return np.frombuffer(json.dumps(metrics).encode().ljust(room), np.uint8)


def metrics_of(result: xr.Dataset) -> dict[str, Any]:
    if COORDINATE not in result.variables:
        raise InputError(f"this Dataset has no {COORDINATE!r} coordinate; call metrics() on the result of unwrap()")
    stored = result.variables[COORDINATE].transpose(..., BYTE_DIM)
    text = stored.values.astype(np.uint8)
    planes = {index: json.loads(text[index].tobytes()) for index in np.ndindex(text.shape[:-1])}
    if stored.ndim == 1:
        metrics: dict[str, Any] = planes[()]
    else:
        dims = list(map(str, stored.dims[:-1]))
        metrics = _totals([{"index": dict(zip(dims, index, strict=True))} | row for index, row in planes.items()])
    return metrics | ({"notes": notes} if (notes := source_notes(result)) else {})


def _totals(rows: list[dict[str, Any]]) -> dict[str, Any]:
    solved = [row for row in rows if row["cost"] is not None]
    cost = sum(row["cost"] for row in solved) if solved else None
    is_bounded = solved and all(row["lower_bound"] is not None for row in solved)
    bound = sum(row["lower_bound"] for row in solved) if is_bounded else None
    solvers = {name for row in rows if row["solver"] for name in row["solver"].split(", ")}
    return {
        **{name: sum(row[name] for row in rows) for name in _SUMS},
        "cost": cost,
        "lower_bound": bound,
        "optimal": bool(solved) and all(row["optimal"] for row in solved),
        "gap": None if bound is None else max(1 - bound / cost, 0.0) if cost else 0.0,
        "solver": ", ".join(sorted(solvers)) or None,
        **{name: rows[0][name] for name in _SHARED},
        "slices": [{name: value for name, value in row.items() if name not in _SHARED} for row in rows],
    }
