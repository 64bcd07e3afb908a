"""Flat binary rasters, whatever describes them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from insar_unwrap._errors import InputError
from insar_unwrap._io.dates import Pair
from insar_unwrap._io.evidence import is_swapped, sample
from insar_unwrap._io.formats.bands import read_bands
from insar_unwrap._io.raster import Raster, Request, Window, choose_layer, reading, require_size
from insar_unwrap._io.storage.archives import gunzipped
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import Grid, coordinates

COMPLEX_INT16 = np.dtype([("r", "i2"), ("i", "i2")])
INTERLEAVES = {name: name for name in ("bsq", "bil", "bip")}
_OTHER_ORDER = {"little": "big", "big": "little"}


class Pixel(NamedTuple):
    """What a file holds for each pixel."""

    dtype: np.dtype[Any]
    bands: int = 1
    interleave: str = "bil"

    @property
    def size(self) -> int:
        return self.dtype.itemsize * self.bands

    def __str__(self) -> str:
        name = "cint16" if self.dtype.names else self.dtype.name
        return name if self.bands == 1 else f"{self.bands} bands of {name}"


TWO_BANDS = Pixel(np.dtype("f4"), 2)


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, int]
    pixel: Pixel
    byte_order: str
    headers: tuple[Source, ...] = ()
    order_is_stated: bool = True  # rather than customary, in which case the values may overrule it
    offset: int = 0
    grid: Grid = field(default_factory=Grid)
    nodata: float | None = None
    band_names: tuple[str, ...] = ()
    gains: tuple[tuple[float, float], ...] = ()  # scale and offset, by band
    metadata: dict[str, str] = field(default_factory=dict)
    corner_is_disputed: bool = False
    dates: Pair | None = None
    units: str = ""
    is_gzipped: bool = False


@dataclass(frozen=True)
class FlatArray:
    path: Source
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int
    strides: tuple[int, ...]

    def __getitem__(self, window: Window) -> Array:
        """Read and not mapped, since a mapped file that is cut short kills the process."""
        axes = np.argsort(self.strides, kind="stable")[::-1]
        *outer, line = (range(self.shape[axis])[window[axis]] for axis in axes)
        *outer_strides, stride = (self.strides[axis] for axis in axes)
        values = np.empty([*map(len, outer), len(line)], self.dtype)
        if values.size:
            step, first = stride * line.step, self.offset + stride * line.start
            run = np.empty(step * (len(line) - 1) + self.dtype.itemsize, np.uint8)
            wanted: Array = np.ndarray(len(line), self.dtype, run, 0, (step,))
            starts = np.full(values.shape[:-1], first)
            for places, outer_stride in zip(np.ix_(*outer), outer_strides, strict=True):
                starts += places * outer_stride
            with reading(self.path, "flat binary"), self.path.open("rb") as file:
                for row, start in zip(values.reshape(-1, len(line)), starts.ravel().tolist(), strict=True):
                    file.seek(start)
                    if file.readinto(run.data) < len(run):
                        raise EOFError("it ends too soon")
                    row[:] = wanted
        return np.ascontiguousarray(values.transpose(np.argsort(axes)))


def read_flat(request: Request, layout: Layout) -> Raster:
    if layout.is_gzipped:
        request = replace(request, path=gunzipped(request.path))
    path, (rows, columns), pixel = request.path, layout.shape, layout.pixel
    require_size(path, layout.shape)
    if request.is_phase and request.width not in (None, columns):
        raise InputError(f"{path}: its header gives a width of {columns}, not {request.width}; leave out `width=`")
    require_length(path, layout)
    require_size(path, (pixel.bands, rows, columns))
    # With two bands by line, amplitude comes first and the data second.
    usual = int(request.role != "magnitude") if (pixel.bands, pixel.interleave) == (2, "bil") else None
    names = layout.band_names if len(layout.band_names) == pixel.bands else ("",) * pixel.bands
    return read_bands(request, names, partial(_read_band, request, layout), usual)


def _read_band(request: Request, layout: Layout, band: int) -> Raster:
    path, (rows, columns), pixel = request.path, layout.shape, layout.pixel
    band_step, row_step, column_step = {
        "bsq": (rows * columns, columns, 1),
        "bil": (columns, columns * pixel.bands, 1),
        "bip": (1, columns * pixel.bands, pixel.bands),
    }[pixel.interleave]
    item = pixel.dtype.itemsize
    dtype = pixel.dtype.newbyteorder("<" if layout.byte_order == "little" else ">")
    start = layout.offset + band * band_step * item
    values = FlatArray(path.absolute(), layout.shape, dtype, start, (row_step * item, column_step * item))
    order = _true_order(request, layout, values)
    if order != layout.byte_order:
        values = replace(values, dtype=dtype.newbyteorder())
    raster = Raster(values, [path, *layout.headers], coords=coordinates(layout.grid, layout.shape))
    raster.nodata, raster.header, raster.fills_with_zero = layout.nodata, layout.metadata, True
    raster.corner_is_disputed, raster.dates = layout.corner_is_disputed, layout.dates
    raster.units = layout.units
    if layout.gains:
        raster.scale, raster.offset = layout.gains[band]
    if not layout.order_is_stated or order != layout.byte_order:
        form = f"{order}-endian {pixel}" if item > 1 else str(pixel)
        source = f", by {layout.headers[0].name}" if layout.headers else ""
        raster.notes.append(f"read as {rows} rows of {columns}{source}, {form}")
    return raster


def require_length(path: Source, layout: Layout, may_be_longer: bool = False) -> None:
    held, needed = path.stat().st_size, layout.offset + math.prod(layout.shape) * layout.pixel.size
    # Some writers pad the end, but a whole row too many means that the header is of another file.
    if held < needed or (held - needed >= layout.shape[1] * layout.pixel.size and not may_be_longer):
        cause = "The file is truncated, or" if held < needed else "The file is too long:"
        raise InputError(
            f"{path}: holds {held:,} bytes, but {layout.shape[0]:,} rows of width {layout.shape[1]:,} of "
            f"{layout.pixel} take {needed:,}. {cause} the width, length or type in "
            f"{layout.headers[0].name if layout.headers else 'the options'} is wrong"
        )


def _true_order(request: Request, layout: Layout, values: FlatArray) -> str:
    if values.dtype.itemsize == 1 or not is_swapped(sample(values), layout.nodata):
        return layout.byte_order
    other = _OTHER_ORDER[layout.byte_order]
    if request.byte_order == other or (request.byte_order is None and not layout.order_is_stated):
        return other
    raise InputError(
        f"{request.path}: the byte order is wrong: its values are absurd as {layout.byte_order}-endian "
        f"{layout.pixel}, and plausible as {other}-endian. Give `byte_order={other}`"
    )


def read_npy(request: Request) -> Raster:
    path = request.path
    with reading(path, "a .npy array"), path.open("rb") as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, is_by_column, dtype = read_header(file)
        start = file.tell()
    require_size(path, shape)
    choose_layer(request, [""], "band")
    inner = (shape[:axis] if is_by_column else shape[axis + 1 :] for axis in range(len(shape)))
    values = FlatArray(path.absolute(), shape, dtype, start, tuple(dtype.itemsize * math.prod(each) for each in inner))
    return Raster(values, [path], (*(f"dim_{axis}" for axis in range(len(shape) - 2)), "y", "x"))
