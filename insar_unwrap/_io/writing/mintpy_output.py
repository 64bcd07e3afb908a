"""MintPy's ifgramStack.h5 as an output.

From such a stack, all but the unwrapped phase and the labels is copied. From other files, the stack is made of the
grid, the dates and what the headers give, and a note says what had to be assumed.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._extras import require
from insar_unwrap._io.addresses import locate
from insar_unwrap._io.dates import compact, pairs_of
from insar_unwrap._io.formats import hdf5, roipac
from insar_unwrap._io.raster import Request, Windowed
from insar_unwrap._io.writing.draft import Draft
from insar_unwrap._io.writing.flat_output import NEARLY_ZERO
from insar_unwrap._io.writing.geotiff import north_up
from insar_unwrap._io.writing.spool import strips
from insar_unwrap._network.metrics import left_out_of
from insar_unwrap._text import parse_number
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import BASELINE, DATES, IN_USE, POSITIVE_PHASE, source_header
from insar_unwrap._xarray.grid import grid_of, plane_difference, plane_of

_DATASETS = {
    "unwrapped_phase": ("unwrapPhase", np.float32),
    "conncomp": ("connectComponent", np.int16),
    "coherence": ("coherence", np.float32),
}
_OWN_GROUP = "insar_unwrap"  # MintPy passes over groups, but would take any other raster for one of its own
_CHUNK_SIDE = 256
_SENTINEL_1_WAVELENGTH = 0.05546576  # in metres
# Stands in for a coherence that was not given: inside a label, and outside.
_LABELLED_COHERENCE, _UNLABELLED_COHERENCE = 0.8, 0.1
_REFERENCE_FIELDS = ("REF_Y", "REF_X", "REF_LAT", "REF_LON")


class _Layout(NamedTuple):
    """How the rasters of the result are stored."""

    places: Array  # the place in the file of each pair
    signs: Array  # by which each pair's phase is multiplied
    is_turned: bool  # a map is turned north up


def check_phase(path: Path, phase: xr.DataArray) -> None:
    if pairs_of(phase) is None:
        raise InputError(
            f"{path}: MintPy's stack holds pairs with their dates, and this phase has none. Give all the pairs with "
            f"`network=`, or a stack with the coordinates {' and '.join(DATES)}"
        )


def write(draft: Draft) -> None:
    h5py = require("h5py", "MintPy's stack")
    array = draft.result[next(iter(draft.rasters))]
    with ExitStack() as files:
        source = _source_stack(draft, files)
        stack = files.enter_context(h5py.File(draft.files[draft.name], "w"))
        written = [name for name in ("unwrapped_phase", "conncomp") if name in draft.rasters]
        if source is not None and _has_same_rasters(draft, array):
            layout = _Layout(np.arange(len(array)), np.full(len(array), _sign(draft)), is_turned=False)
            _copy_all_but([_OWN_GROUP, *(_DATASETS[name][0] for name in written)], source, stack)
        elif "unwrapped_phase" in written:
            layout = _describe_anew(draft, array, {} if source is None else hdf5.attribute_texts(source.attrs), stack)
        else:
            raise InputError(f"{draft.name}: labels alone go only into the stack that they came from; write GeoTIFF")
        for name in [*written, *([] if "coherence" in stack else ["coherence"])]:
            _write_rasters(draft, name, layout, stack)
        if "misclosed" in draft.rasters:
            own = stack.create_dataset(f"{_OWN_GROUP}/misclosed", array.shape[1:], np.uint16, compression="gzip")
            for _, top, strip in strips(_as_stored(draft, "misclosed", layout)):
                own[top : top + len(strip)] = strip
        _set_reference(draft, array, layout, stack)


def _source_stack(draft: Draft, files: ExitStack) -> Any:
    """MintPy's stack that the phase came from, if it did and that is still there."""
    if draft.source_stack is None:
        return None
    path = locate("phase", draft.source_stack)[0]
    if not path.is_file():
        draft.warnings.append(f"{path.name} is no longer there, so {draft.name} has none of its other contents")
        return None
    return files.enter_context(hdf5.opened(path))


def _has_same_rasters(draft: Draft, array: xr.DataArray) -> bool:
    """Whether the result still has all pairs and pixels of its source, in their order."""
    path = locate("phase", draft.source_stack)[0]
    raster = hdf5.read_hdf5(Request(path, "phase"))
    stored = xr.DataArray(np.broadcast_to(False, raster.values.shape), raster.coords, raster.dims)
    if pairs_of(stored) == pairs_of(array) and plane_difference(stored, array, plane_of(stored.dims)) is None:
        return True
    draft.warnings.append(f"{draft.name} has other pairs or pixels than {path.name}, so only its attributes were kept")
    return False


def _sign(draft: Draft) -> int:
    """To MintPy, a rise in phase is motion away from the sensor."""
    if draft.result.attrs.get(POSITIVE_PHASE) != "towards":
        return 1
    draft.notes.append("the phase in MintPy's stack is negated, since MintPy takes a rise for motion away")
    return -1


def _copy_all_but(names: list[str], source: Any, stack: Any) -> None:
    stack.attrs.update(source.attrs)
    for name in source:
        if name not in names:
            source.copy(name, stack)


def _describe_anew(draft: Draft, array: xr.DataArray, inherited: dict[str, str], stack: Any) -> _Layout:
    """Write the attributes and all that runs along the pairs. MintPy's pairs run forward in time, and are sorted."""
    pairs = pairs_of(array)
    assert pairs is not None
    direction = np.array([1 if first < second else -1 for first, second in pairs])
    dates = compact([(min(pair), max(pair)) for pair in pairs])
    if len(set(dates)) < len(dates) or any(first == second for first, second in dates):
        raise InputError(f"{draft.name}: MintPy tells dates apart only to the minute, and holds each pair once")
    order = sorted(range(len(dates)), key=dates.__getitem__)
    if (direction < 0).any():
        draft.notes.append("pairs that were given with the later date first are reversed and negated, for MintPy")

    in_use = array[IN_USE].values != 0 if IN_USE in array.coords else np.ones(len(pairs), bool)
    if left_out := [pair for pair in left_out_of(draft.metrics.get("slices", ())) if in_use[pair]]:
        in_use[left_out] = False
        draft.notes.append("the pairs that do not fit the network are marked as dropped, for MintPy")
    baselines = array[BASELINE].values if BASELINE in array.coords else np.full(len(pairs), np.nan)
    if unknown := int(np.isnan(baselines).sum()):
        draft.notes.append(
            f"{unknown} of {len(pairs)} baselines are not known and were written as 0, "
            "so MintPy cannot estimate errors of height"
        )
    stack["date"] = np.array(dates, np.bytes_)[order]
    stack["bperp"] = (direction * np.nan_to_num(baselines)).astype(np.float32)[order]
    stack["dropIfgram"] = in_use[order]

    grid = grid_of(array, plane_of(array.dims))
    is_turned = grid.crs is not None
    if is_turned:
        grid = north_up(np.broadcast_to(False, array.shape), grid)[1]
    header = {name: value for name, value in inherited.items() if name not in _REFERENCE_FIELDS}
    # Only a map has a place, for MintPy. Radar pixels may have coordinates too.
    place = grid if grid.crs else grid._replace(transform=None)
    fields = roipac.header_fields((array.shape[1], array.shape[2]), place, header | source_header(draft.result))
    fields |= {"FILE_TYPE": "ifgramStack", "LENGTH": array.shape[1], "FILE_LENGTH": array.shape[1], "UNIT": "radian"}
    fields |= {"PROCESSOR": inherited.get("PROCESSOR", "insar-unwrap")} | _radar_fields(draft, fields)
    stack.attrs.update({name: str(value) for name, value in fields.items()})
    return _Layout(np.argsort(order), direction * _sign(draft), is_turned)


def _radar_fields(draft: Draft, fields: dict[str, object]) -> dict[str, object]:
    """The wavelength and the looks, which MintPy's inversion needs."""
    stated = (parse_number(str(fields.get(name))) for name in ("WAVELENGTH", "WAVELENGTH_METRES"))
    if (wavelength := next(filter(None, stated), None)) is None:
        wavelength = _SENTINEL_1_WAVELENGTH
        draft.notes.append(
            f"the wavelength is not known, so Sentinel-1's {wavelength} m is assumed; `wavelength=` gives it"
        )
    found: dict[str, object] = {"WAVELENGTH": wavelength}
    if looks := (draft.metrics.get("options") or {}).get("nlooks"):
        found["NCORRLOOKS"] = looks
    elif "NCORRLOOKS" not in fields and not {"ALOOKS", "RLOOKS"} <= fields.keys():
        draft.notes.append(
            "the looks are not known, so 1 is assumed, which MintPy weighs the pairs by; `nlooks=` gives them"
        )
    return found | {name: fields.get(name, 1) for name in ("ALOOKS", "RLOOKS")}


def _as_stored(draft: Draft, name: str, layout: _Layout) -> Windowed:
    array = draft.result[next(iter(draft.rasters))]
    values = draft.values[name]
    return north_up(values, grid_of(array, plane_of(array.dims)))[0] if layout.is_turned else values


def _write_rasters(draft: Draft, name: str, layout: _Layout, stack: Any) -> None:
    shape = draft.values["conncomp"].shape
    chunks = (1, *(min(size, _CHUNK_SIDE) for size in shape[1:]))
    dataset = stack.create_dataset(_DATASETS[name][0], shape, _DATASETS[name][1], chunks=chunks)
    for pair, top, strip in _stored_strips(draft, name, layout):
        dataset[layout.places[pair], top : top + len(strip)] = strip
    # By this, MintPy tells whether an earlier inversion is out of date.
    dataset.attrs["MODIFICATION_TIME"] = str(time.time())


def _stored_strips(draft: Draft, name: str, layout: _Layout) -> Iterator[tuple[int, int, Array]]:
    """As `strips`, with 0 for no data."""
    if name not in draft.values:
        draft.notes.append("there is no coherence, so MintPy's is high inside the labels and low outside")
        for pair, top, labels in strips(_as_stored(draft, "conncomp", layout), _CHUNK_SIDE):
            yield pair, top, np.where(labels > 0, _LABELLED_COHERENCE, _UNLABELLED_COHERENCE)
        return
    for pair, top, strip in strips(_as_stored(draft, name, layout), _CHUNK_SIDE):
        if name == "unwrapped_phase":
            strip = np.where(strip == 0, NEARLY_ZERO, strip * layout.signs[pair])
        yield pair, top, np.nan_to_num(strip)


def _set_reference(draft: Draft, array: xr.DataArray, layout: _Layout, stack: Any) -> None:
    """Make our reference MintPy's too, if there is one."""
    if (pixel := draft.reference) is None:
        return
    row, col = (pixel[dim] for dim in plane_of(array.dims))
    transform = grid_of(array, plane_of(array.dims)).transform
    if layout.is_turned and transform is not None and not (transform.b or transform.d):
        row = array.shape[1] - 1 - row if transform.e > 0 else row
        col = array.shape[2] - 1 - col if transform.a < 0 else col
    stack.attrs.update(REF_Y=str(row), REF_X=str(col))
    if "Y_FIRST" in stack.attrs:
        for name, axis, index in (("REF_LAT", "Y", row), ("REF_LON", "X", col)):
            first, step = (float(stack.attrs[f"{axis}_{part}"]) for part in ("FIRST", "STEP"))
            stack.attrs[name] = str(first + step * (index + 0.5))
