"""ENVI's .hdr header, which SNAP's export for SNAPHU also uses.

The fields are read here, because GDAL refuses a header that an editor has saved with a byte-order mark, and
fills a truncated raster with zeros. GDAL still translates the map projection, through a raster of one pixel.
"""

from __future__ import annotations

import math
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats.flat import INTERLEAVES, Layout, Pixel
from insar_unwrap._io.formats.gdal import georeferencing, grid_of_dataset
from insar_unwrap._io.formats.text_header import MAX_HEADER_BYTES, Header, one_line
from insar_unwrap._io.raster import Request, reading
from insar_unwrap._io.storage.for_gdal import opened
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._text import parse_number, read_text
from insar_unwrap._xarray.grid import Grid

_CODES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_TYPES: dict[str, np.dtype[Any]] = {str(number): np.dtype(code) for number, code in _CODES.items()}
_MAP_FIELDS = ("map info", "projection info", "coordinate system string", "geo points")
_ONE_PIXEL = "ENVI\nsamples = 1\nlines = 1\nbands = 1\ndata type = 4\n"
_SNAP_ENDING = ".snaphu.img"


def layout(request: Request, path: Source) -> Layout:
    header = _read(path)
    bands = header.count("bands", default=1)
    return Layout(
        (header.count("lines"), header.count("samples")),
        Pixel(header.choice("data type", _TYPES), bands, header.choice("interleave", INTERLEAVES, "bsq")),
        header.choice("byte order", {"0": "little", "1": "big"}, "0"),
        (path,),
        # SNAP writes the machine's order under a header that says big-endian.
        order_is_stated=header.has("byte order") and not request.path.name.lower().endswith(_SNAP_ENDING),
        offset=header.count("header offset", 0, default=0),
        grid=_grid(header),
        nodata=_nodata(header),
        band_names=tuple(_items(header, "band names")),
        gains=_gains(header, bands),
        units=header.fields.get("data units", ""),
        is_gzipped=header.choice("file compression", {"0": False, "1": True}, "0"),
    )


def is_envi(path: Source) -> bool:
    """ESRI's .hdr has other fields, and is left to GDAL."""
    return _read(path).has("samples")


def _read(path: Source) -> Header:
    pairs, lines = [], iter(read_text(path, MAX_HEADER_BYTES).split("\n"))
    for line in lines:
        name, equals, value = line.strip().partition("=")
        if not equals or name.startswith((";", "#")):
            continue
        parts = [value.strip()]
        while parts[0].startswith("{") and "}" not in parts[-1]:
            if (more := next(lines, None)) is None:
                raise InputError(f"{path}: the brace after {name.strip()!r} is never closed; mend it or copy it again")
            parts.append(more.strip())
        pairs.append((name, one_line(" ".join(parts))))
    return Header(path, pairs)


def _items(header: Header, name: str) -> list[str]:
    inner = header.fields.get(name, "").removeprefix("{").partition("}")[0]
    return [item.strip() for item in inner.split(",")] if inner.strip() else []


def _numbers(header: Header, name: str, items: list[str]) -> list[float]:
    numbers = [number for item in items if (number := parse_number(item)) is not None]
    if len(numbers) < len(items):
        raise header.wrong(name, "a list with numbers between its commas")
    return numbers


def _nodata(header: Header) -> float | None:
    name = "data ignore value"
    return None if not header.has(name) or "nan" in header.word(name).lower() else header.number(name)


def _gains(header: Header, bands: int) -> tuple[tuple[float, float], ...]:
    names = ("data gain values", "data offset values")
    scales, offsets = (_numbers(header, name, _items(header, name)) for name in names)
    for name, found in zip(names, (scales, offsets), strict=True):
        if found and len(found) != bands:
            raise header.wrong(name, f"one number for each of the {bands} bands")
    return tuple(zip(scales or [1.0] * len(offsets), offsets or [0.0] * len(scales), strict=True))


def _grid(header: Header) -> Grid:
    if not any(header.has(name) for name in _MAP_FIELDS):
        return Grid()
    if header.has("map info"):
        placing = _numbers(header, "map info", _items(header, "map info")[1:7])
        if len(placing) < 6 or 0 in placing[4:]:
            raise header.wrong("map info", "a projection, a pixel, its position and the pixel's size")
    with tempfile.TemporaryDirectory() as folder, reading(header.path, "an ENVI header"):
        Path(folder, "one.hdr").write_text(_ONE_PIXEL + _map_lines(header), "utf-8")
        Path(folder, "one.img").write_bytes(bytes(4))
        with opened(Path(folder, "one.img"), driver="ENVI") as dataset:
            return grid_of_dataset(dataset)


def _map_lines(header: Header) -> str:
    # GDAL reads lines of limited length, so ground control points get one each.
    lines = [f"{name} = {header.fields[name]}\n" for name in _MAP_FIELDS if header.has(name)]
    return "".join(re.sub(r"((?:[^,]*,){4})", "\\1\n", line) if line.startswith("geo") else line for line in lines)


def header_text(shape: tuple[int, ...], dtype: np.dtype[Any], grid: Grid, band_name: str) -> str:
    bands = math.prod(shape[:-2])
    name = re.sub(r"[{},=]", "_", one_line(band_name))
    names = [name] if bands == 1 else [f"{name} {band + 1}" for band in range(bands)]
    fields = {"samples": shape[-1], "lines": shape[-2], "bands": bands, "header offset": 0}
    code = next(number for number, known in _TYPES.items() if known == dtype)
    words = {"file type": "ENVI Standard", "data type": code, "interleave": "bsq", "byte order": 0}
    words |= {"band names": "{" + ",\n".join(names) + "}"} | ({"data ignore value": "nan"} if dtype.kind == "f" else {})
    words |= {"data ignore value": 0} if band_name == "conncomp" else {}
    text = "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in (fields | words).items())
    with tempfile.TemporaryDirectory() as folder:
        form = {"driver": "ENVI", "width": 1, "height": 1, "count": 1, "dtype": "float32"}
        with opened(Path(folder, "one.img"), "w", **form, **georeferencing(grid)):
            pass
        return text + _map_lines(_read(Path(folder, "one.hdr")))


def snap_has_prepared(image: Path, shape: tuple[int, ...]) -> bool:
    """Whether SNAP's own header for the result is waiting. Its import needs the band name in it."""
    if not image.name.lower().endswith(_SNAP_ENDING):
        return False
    try:
        waiting = layout(Request(image, "unwrapped"), image.with_suffix(".hdr"))
    except InputError:
        return False
    is_plain = waiting.pixel.dtype == np.float32 and waiting.pixel.bands == 1 and waiting.offset == 0
    return is_plain and waiting.shape == shape and waiting.byte_order == "little"
