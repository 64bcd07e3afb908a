"""ISCE2's .xml header, and the .vrt that goes with it."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from rasterio.crs import CRS

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats.flat import COMPLEX_INT16, INTERLEAVES, Layout, Pixel
from insar_unwrap._io.formats.text_header import MAX_HEADER_BYTES, Header, corner_transform, read_xml
from insar_unwrap._io.raster import Request
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._text import read_text
from insar_unwrap._xarray.grid import Grid

_CODES = {"byte": "u1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8", "cfloat": "c8"}
_TYPES: dict[str, np.dtype[Any]] = {name: np.dtype(code) for name, code in _CODES.items()}
_TYPES |= {"cdouble": np.dtype("c16"), "cshort": COMPLEX_INT16}
_ORDERS = {"l": "little", "b": "big", "little": "little", "big": "big"}
_CORNER_FIELDS = ("coordinate1 startingvalue", "coordinate1 delta", "coordinate2 startingvalue", "coordinate2 delta")
_GDAL_TYPES = {"uint8": "Byte", "int16": "Int16", "float32": "Float32"}


def is_header(path: Source) -> bool:
    """ArcGIS and others also leave an .xml beside a raster."""
    try:
        return re.search(r"<\s*(image|property)", read_text(path, MAX_HEADER_BYTES), re.IGNORECASE) is not None
    except InputError:
        return False


def layout(request: Request, path: Source) -> Layout:
    header = _read(path)
    shape = (
        header.count(header.first_of("length", "coordinate2 size")),
        header.count(header.first_of("width", "coordinate1 size")),
    )
    bands, interleave = header.count("number_bands", default=1), header.choice("scheme", INTERLEAVES, "bip")
    pixel = Pixel(header.choice("data_type", _TYPES), bands, interleave)
    return Layout(shape, pixel, header.choice("byte_order", _ORDERS, "l"), (path,), grid=_grid(header))


def _read(path: Source) -> Header:
    root = read_xml(path, MAX_HEADER_BYTES)
    pairs = _properties(root, "")
    for component in _children(root, "component"):
        pairs += _properties(component, f"{_name(component)} ")
    return Header(path, pairs)


def _children(parent: Element, tag: str) -> list[Element]:
    return [child for child in parent if child.tag.rpartition("}")[2].lower() == tag]


def _name(element: Element) -> str:
    return next((value for key, value in element.items() if key.lower() == "name"), "")


def _properties(parent: Element, prefix: str) -> list[tuple[str, str]]:
    found = _children(parent, "property")
    return [(prefix + _name(child), (*_children(child, "value"), child)[0].text or "") for child in found]


def _grid(header: Header) -> Grid:
    """Radar coordinates step by whole pixels. Geocoded ones start at the corner, as in ISCE's own .vrt."""
    if not header.has(*_CORNER_FIELDS) or not all(0 < abs(header.number(step)) < 1 for step in _CORNER_FIELDS[1::2]):
        return Grid()
    return Grid(CRS.from_epsg(4326), corner_transform(header, *_CORNER_FIELDS))


def fits_in_xml(name: str) -> bool:
    """Whether an XML parser would give the name back as it is."""
    return name == name.strip() and not re.search("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", name)


def header_text(path: Path, shape: tuple[int, int], pixel: Pixel, grid: Grid) -> str:
    """ISCE2 stops at any property that it does not know, so nothing may be added for other programs."""
    # It opens the file from wherever it runs, and its own stacks use full paths for that reason.
    name = next(text for text in (os.path.abspath(path), str(path), path.name) if fits_in_xml(text))
    root = Element("imageFile")
    kind = next(word for word, dtype in _TYPES.items() if dtype == pixel.dtype)
    fields = {"access_mode": "read", "byte_order": "l", "data_type": kind.upper(), "family": "image"}
    fields |= {"file_name": name, "extra_file_name": f"{name}.vrt", "scheme": "BIL"}
    fields |= {"image_type": "unw"} if pixel.bands == 2 else {}
    _add_properties(root, fields | {"length": shape[0], "width": shape[1], "number_bands": pixel.bands})
    # It keeps the size only from the coordinates, and takes any but these for degrees.
    axes, transform = [(0.0, 1.0), (0.0, 1.0)], grid.transform
    if transform is not None and grid.crs and grid.crs.is_geographic and transform.b == transform.d == 0:
        axes = [(transform.c, transform.a), (transform.f, transform.e)]
    for number, ((start, step), size) in enumerate(zip(axes, shape[::-1], strict=True), 1):
        component = SubElement(root, "component", name=f"coordinate{number}")
        SubElement(component, "factorymodule").text = "isceobj.Image"
        SubElement(component, "factoryname").text = "createCoordinate"
        _add_properties(
            component, {"startingvalue": start, "delta": step, "endingvalue": start + step * size, "size": size}
        )
    return _text(root)


def _add_properties(parent: Element, fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        SubElement(SubElement(parent, "property", name=name), "value").text = str(value)


def vrt_text(name: str, shape: tuple[int, int], pixel: Pixel, grid: Grid, nodata: float | None) -> str:
    root = _georeferenced(Element("VRTDataset", rasterXSize=str(shape[1]), rasterYSize=str(shape[0])), grid)
    line = shape[1] * pixel.dtype.itemsize
    for band in range(pixel.bands):
        kind = _GDAL_TYPES[pixel.dtype.name]
        element = SubElement(root, "VRTRasterBand", dataType=kind, band=str(band + 1), subClass="VRTRawRasterBand")
        SubElement(element, "SourceFilename", relativeToVRT="1").text = name
        fields = {"ImageOffset": band * line, "PixelOffset": pixel.dtype.itemsize, "LineOffset": line * pixel.bands}
        for tag, value in (fields | {"ByteOrder": "LSB"} | ({} if nodata is None else {"NoDataValue": nodata})).items():
            SubElement(element, tag).text = str(value)
    return _text(root)


def auxiliary_text(grid: Grid) -> str:
    """GDAL's .aux.xml, for georeferencing that neither the .xml nor the .rsc can tell it."""
    return _text(_georeferenced(Element("PAMDataset"), grid))


def _georeferenced(root: Element, grid: Grid) -> Element:
    system = grid.crs.to_wkt() if grid.crs else ""
    if grid.gcps:
        points = SubElement(root, "GCPList", Projection=system)
        for number, point in enumerate(grid.gcps, 1):
            fields = {
                "Id": number,
                "Pixel": point.col,
                "Line": point.row,
                "X": point.x,
                "Y": point.y,
                "Z": point.z or 0,
            }
            SubElement(points, "GCP", {key: str(value) for key, value in fields.items()})
    elif grid.transform is not None:
        SubElement(root, "SRS").text = system
        SubElement(root, "GeoTransform").text = ", ".join(map(str, grid.transform.to_gdal()))
    return root


def _text(root: Element) -> str:
    ElementTree.indent(root, "    ")
    return ElementTree.tostring(root, encoding="unicode") + "\n"
