"""SNAP's own products: a .dim beside a .data folder of ENVI bands."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.transform import Affine

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats import envi
from insar_unwrap._io.formats.flat import read_flat
from insar_unwrap._io.formats.gdal import read_gdal
from insar_unwrap._io.formats.text_header import read_xml
from insar_unwrap._io.raster import Raster, Request, choose_layer, take_partners
from insar_unwrap._text import MAX_TEXT_BYTES
from insar_unwrap._xarray.grid import Grid


def product_of(path: Path) -> Path | None:
    """The .dim of a .data folder, or of a band in one."""
    folder = path if path.is_dir() else path.parent if path.parent.name else Path.cwd()
    product = folder.parent / f"{folder.stem}.dim"
    is_part = folder.suffix == ".data" and (path.is_dir() or path.suffix == ".img")
    return product if is_part and product.is_file() else None


def read_band(request: Request, product: Path) -> Raster | None:
    """The named band as its product describes it, or None if the product does not list it."""
    root = read_xml(product, MAX_TEXT_BYTES)
    own = request.path.with_suffix(".hdr").resolve()
    name = next((name for name, (header, _) in _bands(root, product).items() if header.resolve() == own), None)
    return None if name is None else _read(replace(request, path=product, layer=name), root)


def read_product(request: Request) -> Raster:
    root = read_xml(request.path, MAX_TEXT_BYTES)
    return _read(request, root) if _bands(root, request.path) else read_gdal(request)  # SPOT has a .dim too


def _read(request: Request, root: Element) -> Raster:
    bands = _bands(root, request.path)
    names = list(bands)
    # SNAP shows the phase of i and q as a band, but does not store it.
    if (stored := re.sub(r"^Phase_", "i_", str(request.layer))) in bands and request.layer not in bands:
        request = replace(request, layer=stored)
    name = names[choose_layer(request, names, "band")]
    header, description = bands[name]
    band = replace(request, path=header.with_suffix(".img"), layer=None)
    layout = envi.layout(band, header)
    # One part of a complex number may well be 0.
    if description.findtext("NO_DATA_VALUE_USED", "").strip().lower() == "true" and name[:2] not in ("i_", "q_"):
        layout = replace(layout, nodata=_numbers(description, "NO_DATA_VALUE", request.path, "nan")[0])
    if not layout.gains:
        gain = (_numbers(description, f"SCALING_{part}", request.path, usual)[0] for part, usual in _GAIN.items())
        layout = replace(layout, gains=((next(gain), next(gain)),))
    # The band's own header has words for little but degrees and UTM.
    if not (layout.grid.crs and (layout.grid.crs.is_geographic or layout.grid.crs.to_epsg())):
        layout = replace(layout, grid=_grid(root, request.path) or layout.grid)
    raster = read_flat(band, layout)
    raster.files.append(request.path)
    take_partners(raster, request, name, names)
    return raster


_GAIN = {"FACTOR": "1", "OFFSET": "0"}


def _bands(root: Element, product: Path) -> dict[str, tuple[Path, Element]]:
    """The header and description of each band that is stored."""
    files = {
        item.findtext("BAND_INDEX", "").strip(): link.get("href", "").replace("\\", "/")
        for item in root.iterfind("Data_Access/Data_File")
        if (link := item.find("DATA_FILE_PATH")) is not None
    }
    described = {item.findtext("BAND_INDEX", "").strip(): item for item in root.iter("Spectral_Band_Info")}
    bands = {}
    for index, link_text in files.items():
        header, description = product.parent / link_text, described.get(index, Element("none"))
        if header.suffix == ".hdr":
            # After both were renamed, the links still lead to the old folder.
            header = header if header.exists() else product.with_suffix(".data") / header.name
            bands[description.findtext("BAND_NAME", header.stem).strip()] = header, description
    return bands


def _numbers(parent: Element, name: str, product: Path, default: str) -> list[float]:
    text = parent.findtext(name, default)
    try:
        return [float(word) for word in text.split(",")]
    except ValueError as error:
        raise InputError(f"{product}: {name} is {text[:40]!r}, not a number; mend it or copy it again") from error


def _grid(root: Element, product: Path) -> Grid | None:
    system = root.findtext("Coordinate_Reference_System/WKT", "").strip()
    matrix = _numbers(root, "Geoposition/IMAGE_TO_MODEL_TRANSFORM", product, "nan")
    if not system or len(matrix) != 6 or not all(map(math.isfinite, matrix)):
        return None
    try:
        return Grid(CRS.from_wkt(system), Affine(*matrix[0::2], *matrix[1::2]))  # Java lists it by columns
    except CRSError as error:
        raise InputError(f"{product}: its coordinate system cannot be read ({error}); copy it again") from error
