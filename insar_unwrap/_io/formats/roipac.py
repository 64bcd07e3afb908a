"""ROI_PAC's .rsc header, which is also where MintPy keeps its metadata."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from rasterio.crs import CRS
from rasterio.errors import CRSError

from insar_unwrap._io.dates import stated_pair
from insar_unwrap._io.formats.flat import TWO_BANDS, Layout, Pixel
from insar_unwrap._io.formats.headerless import PIXELS, pixel_by_size
from insar_unwrap._io.formats.text_header import Header, corner_transform, one_line, read_header, utm
from insar_unwrap._io.raster import Request, require_size
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._xarray.grid import Grid

_BY_SUFFIX = {".int": PIXELS["complex64"], ".slc": PIXELS["complex64"], ".amp": Pixel(np.dtype("f4"), 2, "bip")}
_BY_SUFFIX |= dict.fromkeys((".cor", ".unw", ".hgt", ".msk"), TWO_BANDS)
_CORNER_FIELDS = ("x_first", "x_step", "y_first", "y_step")
# They describe the file that they came with, and would be false of the output.
_OWN_FIELDS = re.compile(
    r"width|(file_)?length|[xy]_?(first|step|unit|min|max)|projection|datum|epsg|utm_zone|processor|unit|bands"
    r"|number_bands|interleave|scheme|byte_order|data_type|file_(type|path|name)|no_data_value|z_(offset|scale)",
    re.IGNORECASE,
)
_SEPARATOR = r"[\s=:]+"


def layout(request: Request, path: Source) -> Layout:
    header = read_header(path, _SEPARATOR)
    shape = header.count(header.first_of("file_length", "length")), header.count("width")
    require_size(request.path, shape)
    # MintPy puts an .rsc beside other processors' files too, and then the name does not give the type.
    processor = header.fields.get("processor", "roipac").lower()
    by_name = processor == "roipac" and not header.has("bands") and not (request.is_phase and request.dtype)
    pixel = (_BY_SUFFIX.get(request.path.suffix.lower()) if by_name else None) or pixel_by_size(
        request, shape, path.name
    )
    order = "big" if header.fields.get("byte_order", processor).lower().startswith(("big", "gamma")) else "little"
    return with_metadata(Layout(shape, pixel, order, order_is_stated=by_name), path)


def with_metadata(described: Layout, path: Source) -> Layout:
    header = read_header(path, _SEPARATOR)
    metadata = {name.upper(): value for name, value in header.fields.items() if not _OWN_FIELDS.fullmatch(name)}
    grid = described.grid if described.grid.transform is not None else grid_of_header(header)
    units = header.fields.get("unit", described.units)
    dates = stated_pair(metadata) or described.dates
    return replace(
        described, headers=(*described.headers, path), metadata=metadata, grid=grid, dates=dates, units=units
    )


def grid_of_header(header: Header) -> Grid:
    if not any(header.has(name) for name in _CORNER_FIELDS):
        return Grid()
    transform = corner_transform(header, *_CORNER_FIELDS)
    if header.fields.get("epsg", "").lower() not in ("", "none"):
        try:
            return Grid(CRS.from_epsg(header.count("epsg")), transform)
        except (CRSError, OverflowError) as error:
            raise header.wrong("epsg", "a known EPSG code") from error
    name = header.first_of("utm_zone", "projection")
    if zone := re.fullmatch(r"(?:UTM)?\s*([0-9]{1,3})\s*([NS]?)", header.fields.get(name, "").upper()):
        return Grid(utm(header, name, int(zone[1]), zone[2] == "S"), transform)
    if name == "utm_zone" and header.fields.get(name, "").lower() not in ("", "none"):
        raise header.wrong(name, "a zone and its hemisphere, such as 11N")
    in_degrees = header.fields.get("x_unit", "degrees").lower().startswith("deg") and abs(transform.a) < 1
    return Grid(CRS.from_epsg(4326) if in_degrees and abs(transform.f) <= 90 else None, transform)


def header_text(shape: tuple[int, int], grid: Grid, metadata: dict[str, str]) -> str:
    return "".join(f"{name:<39} {value}\n" for name, value in header_fields(shape, grid, metadata).items())


def header_fields(shape: tuple[int, int], grid: Grid, metadata: dict[str, str]) -> dict[str, object]:
    """The fields that describe a raster, with those of the `metadata` that still hold for it."""
    rows, columns = shape
    place: dict[str, object] = {}
    if (transform := grid.transform) is not None and transform.b == transform.d == 0:
        place = {"X_FIRST": transform.c, "X_STEP": transform.a, "Y_FIRST": transform.f, "Y_STEP": transform.e}
        place |= _crs_fields(grid.crs) if grid.crs else {}
    # ROI_PAC has no words for other systems. Without FILE_LENGTH, GDAL passes over this header to ones that have.
    length = "LENGTH" if grid.crs and not grid.gcps and "PROJECTION" not in place else "FILE_LENGTH"
    fields: dict[str, object] = {
        "WIDTH": columns,
        length: rows,
        "XMIN": 0,
        "XMAX": columns - 1,
        "YMIN": 0,
        "YMAX": rows - 1,
    } | place
    for name, value in metadata.items():
        if re.fullmatch(r"[\w.-]+", name, re.ASCII) and not _OWN_FIELDS.fullmatch(name) and one_line(value):
            fields[name] = one_line(value)
    return fields


def _crs_fields(crs: CRS) -> dict[str, object]:
    unit, code = "degrees" if crs.is_geographic else "meters", crs.to_epsg()
    fields: dict[str, object] = {"X_UNIT": unit, "Y_UNIT": unit} | ({"EPSG": code} if code else {})
    if code == 4326:
        fields |= {"PROJECTION": "LL", "DATUM": "WGS84"}
    elif code and code // 100 in (326, 327) and 1 <= code % 100 <= 60:
        fields["UTM_ZONE"] = f"{code % 100}{'N' if code // 100 == 326 else 'S'}"
        fields |= {"PROJECTION": f"UTM{code % 100}", "DATUM": "WGS84"} if code // 100 == 326 else {}
    return fields
