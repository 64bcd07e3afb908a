"""Flat binary outputs: ENVI, and the .unw of ISCE2, ROI_PAC and MintPy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats import envi, isce, roipac
from insar_unwrap._io.formats.flat import TWO_BANDS, Pixel
from insar_unwrap._io.raster import Windowed
from insar_unwrap._io.writing.draft import Draft, require_few_rasters
from insar_unwrap._io.writing.spool import strips
from insar_unwrap._types import Array

MOST_BYTE_LABELS = 255
# Readers of .unw take exactly 0 for no data, so a measured 0 is written as this.
NEARLY_ZERO = 1e-10
_NODATA = {"unwrapped_phase": 0, "conncomp": 0, "displacement": np.nan}


def envi_sidecars(_variable: str, path: Path) -> list[Path]:
    return [path.with_suffix(".hdr")]


def write_envi(draft: Draft) -> None:
    for name, path in draft.rasters.items():
        values, grid = draft.values[name], draft.grid(name)
        dtype = _stored_type(values.dtype)
        _write(draft.files[path], (strip for *_, strip in strips(values)), dtype)
        if not envi.snap_has_prepared(path, values.shape):
            _write_text(draft.files[path.with_suffix(".hdr")], envi.header_text(values.shape, dtype, grid, name))


def isce_sidecars(_variable: str, path: Path) -> list[Path]:
    return [Path(f"{path}{suffix}") for suffix in (".xml", ".vrt", ".rsc", ".aux.xml")]


def check_isce_name(path: Path, variable: str) -> None:
    if not isce.fits_in_xml(path.name):
        raise InputError(
            f"{path}: XML cannot hold a control character, a leading space or bytes that are not UTF-8; rename it"
        )
    if path.name.lower().endswith(".conncomp") != (variable == "conncomp"):
        raise InputError(f"{path}: end the name with .unw for phase, and with .conncomp for labels alone")


def check_isce_phase(path: Path, phase: xr.DataArray) -> None:
    require_few_rasters(path, phase, 1)


def write_isce(draft: Draft) -> None:
    for name in draft.rasters:
        _write_isce_raster(draft, name)
    most = max(int(strip.max()) for *_, strip in strips(draft.values["conncomp"]))
    if (lost := most - MOST_BYTE_LABELS) > 0:
        labels = draft.rasters["conncomp"]
        draft.warnings.append(f"{labels} has a byte a pixel, so its {lost} smallest labels became 0")


def _write_isce_raster(draft: Draft, name: str) -> None:
    path, values, grid = draft.rasters[name], draft.values[name], draft.grid(name)
    rows: Iterable[Array] = (strip for *_, strip in strips(values))
    if name == "unwrapped_phase":
        pixel, rows = TWO_BANDS, _with_amplitude(rows, draft.values.get("amplitude"))
    elif name == "misclosed":
        pixel, rows = Pixel(np.dtype(np.uint8)), (np.minimum(strip, MOST_BYTE_LABELS) for strip in rows)
    elif name == "conncomp":
        # Labels run from the largest, so those that a byte cannot hold are the least important.
        pixel, rows = Pixel(np.dtype(np.uint8)), (strip * (strip <= MOST_BYTE_LABELS) for strip in rows)
    else:
        pixel = Pixel(_stored_type(values.dtype))
    _write(draft.files[path], rows, pixel.dtype)
    shape = values.shape[-2], values.shape[-1]
    texts = {
        ".xml": isce.header_text(path, shape, pixel, grid),
        ".vrt": isce.vrt_text(path.name, shape, pixel, grid, _NODATA.get(name)),
        ".rsc": roipac.header_text(shape, grid, draft.header),
        ".aux.xml": isce.auxiliary_text(grid),
    }
    for suffix, text in texts.items():
        _write_text(draft.files[Path(f"{path}{suffix}")], text)


def _with_amplitude(phase: Iterable[Array], amplitude: Windowed | None) -> Iterator[Array]:
    brightness = None if amplitude is None else strips(amplitude)
    for strip in phase:
        first = np.ones_like(strip) if brightness is None else np.nan_to_num(next(brightness)[2])
        both = np.stack([first, np.where(strip == 0, NEARLY_ZERO, strip)], axis=1)
        yield np.where(np.isnan(strip)[:, None], 0, both)


def _stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Neither format has booleans or signed bytes."""
    return np.dtype({"bool": "uint8", "int8": "int16"}.get(dtype.name, dtype.name))


def _write(draft: Path, rows: Iterable[Array], dtype: np.dtype[Any]) -> None:
    with open(draft, "wb") as file:
        for strip in rows:
            file.write(np.ascontiguousarray(strip, dtype.newbyteorder("<")).data)


def _write_text(draft: Path, text: str) -> None:
    draft.write_text(text, "utf-8", "surrogateescape")
