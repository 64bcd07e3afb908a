"""Metrics as JSON text in the result.

Those of one computed raster are an attribute. An attribute can neither be lazy nor follow a selection from a
stack, so otherwise they are a coordinate of bytes, computed in the same pass as the rasters. netCDF and Zarr keep
both.
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._phase.metrics import relative_gap
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import source_notes
from insar_unwrap._xarray.grid import plane_of

NAME = "metrics_json"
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


def simplified(result: xr.Dataset) -> xr.Dataset:
    """Without the coordinate, whose extra dimension gets in the way of other tools, wherever an attribute will do."""
    stored = result.variables.get(NAME)
    if stored is None or stored.ndim > 1 or stored.chunks:
        return result
    return result.drop_vars(NAME).assign_attrs({NAME: stored.values.tobytes().decode().rstrip()})


def has_metrics(result: xr.Dataset) -> bool:
    if NAME in result.variables or NAME not in result.attrs:
        return NAME in result.variables
    # Concatenating results keeps the attributes of the first, which are not true of the stack.
    phase = result.get("unwrapped_phase")
    return (
        phase is None or phase.ndim < 3 or all(phase.sizes[dim] == 1 for dim in {*phase.dims} - {*plane_of(phase.dims)})
    )


def metrics_of(result: xr.Dataset) -> dict[str, Any]:
    if not has_metrics(result):
        raise InputError("this Dataset holds no metrics of its own; call metrics() on the result of unwrap()")
    metrics = _decode(result.variables[NAME]) if NAME in result.variables else json.loads(result.attrs[NAME])
    return metrics | ({"notes": notes} if (notes := source_notes(result)) else {})


def _decode(stored: xr.Variable) -> dict[str, Any]:
    text = stored.transpose(..., BYTE_DIM).values.astype(np.uint8)
    planes: dict[Any, dict[str, Any]] = {at: json.loads(text[at].tobytes()) for at in np.ndindex(text.shape[:-1])}
    if not (dims := [str(dim) for dim in stored.dims if dim != BYTE_DIM]):
        return planes[()]
    return _totals([{"index": dict(zip(dims, index, strict=True))} | row for index, row in planes.items()])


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
        "gap": relative_gap(cost, bound),
        "solver": ", ".join(sorted(solvers)) or None,
        **{name: rows[0][name] for name in _SHARED},
        "slices": [{name: value for name, value in row.items() if name not in _SHARED} for row in rows],
    }
