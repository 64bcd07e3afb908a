"""Flat binary outputs: ENVI, and the .unw of ISCE2, ROI_PAC and MintPy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from insar_unwrap._io.formats import envi, isce, roipac
from insar_unwrap._io.formats.flat import TWO_BANDS, Pixel
from insar_unwrap._io.raster import Windowed
from insar_unwrap._io.writing.spool import strips
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import Grid

MOST_BYTE_LABELS = 255
# Readers of .unw take exactly 0 for no data, so a measured 0 is written as this.
_NEARLY_ZERO = 1e-10
_NODATA = {"unwrapped_phase": 0, "conncomp": 0, "displacement": np.nan}


def write_envi(path: Path, drafts: Mapping[Path, Path], values: Windowed, grid: Grid, name: str) -> None:
    dtype = _stored_type(values.dtype)
    _write(drafts[path], (strip for *_, strip in strips(values)), dtype)
    if not envi.snap_has_prepared(path, values.shape):
        _write_text(drafts[path.with_suffix(".hdr")], envi.header_text(values.shape, dtype, grid, name))


def write_isce(
    path: Path,
    drafts: Mapping[Path, Path],
    values: Windowed,
    amplitude: Windowed | None,
    grid: Grid,
    name: str,
    metadata: dict[str, str],
) -> None:
    rows: Iterable[Array] = (strip for *_, strip in strips(values))
    if name == "unwrapped_phase":
        pixel, rows = TWO_BANDS, _with_amplitude(rows, amplitude)
    elif values.dtype == np.uint16:
        # Labels run from the largest, so those that a byte cannot hold are the least important.
        pixel, rows = Pixel(np.dtype(np.uint8)), (strip * (strip <= MOST_BYTE_LABELS) for strip in rows)
    else:
        pixel = Pixel(_stored_type(values.dtype))
    _write(drafts[path], rows, pixel.dtype)
    shape = values.shape[-2], values.shape[-1]
    texts = {
        ".xml": isce.header_text(path, shape, pixel, grid),
        ".vrt": isce.vrt_text(path.name, shape, pixel, grid, _NODATA.get(name)),
        ".rsc": roipac.header_text(shape, grid, metadata),
        ".aux.xml": isce.auxiliary_text(grid),
    }
    for suffix, text in texts.items():
        _write_text(drafts[Path(f"{path}{suffix}")], text)


def _with_amplitude(phase: Iterable[Array], amplitude: Windowed | None) -> Iterator[Array]:
    brightness = None if amplitude is None else strips(amplitude)
    for strip in phase:
        first = np.ones_like(strip) if brightness is None else np.nan_to_num(next(brightness)[2])
        both = np.stack([first, np.where(strip == 0, _NEARLY_ZERO, strip)], axis=1)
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
