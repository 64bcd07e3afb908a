"""SNAP's own products: a .dim beside a .data folder of ENVI bands."""

from __future__ import annotations

import re
from dataclasses import replace
from xml.etree.ElementTree import Element

from rasterio.crs import CRS
from rasterio.errors import CRSError
from rasterio.transform import Affine

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats import envi
from insar_unwrap._io.formats.flat import read_flat
from insar_unwrap._io.formats.gdal import read_gdal
from insar_unwrap._io.formats.text_header import beside, read_xml
from insar_unwrap._io.raster import Raster, Request, choose_layer, take_partners
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._text import MAX_TEXT_BYTES, parse_number
from insar_unwrap._xarray.grid import Grid

_GAIN = {"FACTOR": "1", "OFFSET": "0"}
_MATRIX = "IMAGE_TO_MODEL_TRANSFORM"


def product_of(path: Source) -> Source | None:
    """The .dim of a .data folder, or of a band in one."""
    folder = path if path.suffix != ".img" else path.parent if path.parent.name else path.absolute().parent
    return beside(folder.with_suffix(""), ".dim") if folder.suffix == ".data" else None


def read_band(request: Request, product: Source) -> Raster | None:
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
    has_nodata = description.findtext("NO_DATA_VALUE_USED", "").strip().lower() == "true"
    if has_nodata and name[:2] not in ("i_", "q_") and description.findtext("NO_DATA_VALUE", "NaN").strip() != "NaN":
        layout = replace(layout, nodata=_numbers(description, "NO_DATA_VALUE", request.path, 1)[0])
    if not layout.gains:
        gain = (_numbers(description, f"SCALING_{part}", request.path, 1, usual)[0] for part, usual in _GAIN.items())
        layout = replace(layout, gains=((next(gain), next(gain)),))
    grid = _grid(root, description.findtext("BAND_INDEX", "").strip(), request.path, layout.grid)
    layout = replace(layout, grid=grid, units=description.findtext("PHYSICAL_UNIT", ""))
    raster = read_flat(band, layout)
    raster.files.append(request.path)
    take_partners(raster, request, name, names)
    return raster


def _bands(root: Element, product: Source) -> dict[str, tuple[Source, Element]]:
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
            header = header if header.is_file() else product.with_suffix(".data") / header.name
            bands[description.findtext("BAND_NAME", header.stem).strip()] = header, description
    return bands


def _numbers(parent: Element, name: str, product: Source, count: int, default: str = "") -> list[float]:
    text = parent.findtext(name, default)
    numbers = [number for word in text.split(",") if (number := parse_number(word)) is not None]
    if not len(numbers) == text.count(",") + 1 == count:
        wanted = "a number" if count == 1 else f"{count} numbers"
        raise InputError(f"{product}: {name} is {text[:40]!r}, not {wanted}; mend it or copy it again")
    return numbers


def _grid(root: Element, band: str, product: Source, headed: Grid) -> Grid:
    """A band's own header gives both axes the smaller step, and starts at -180 across the date line."""
    # Where the bands lie on different grids, each has a system and a position of its own.
    systems = root.findall("Coordinate_Reference_System/WKT")
    positions = [item for item in root.iterfind("Geoposition") if item.find(_MATRIX) is not None]
    own = [number for number, item in enumerate(positions) if item.findtext("BAND_INDEX", band).strip() == band]
    if not own:
        return headed
    matrix = _numbers(positions[own[0]], _MATRIX, product, 6)
    transform = Affine(*matrix[0::2], *matrix[1::2])  # Java lists it by columns
    if transform.is_degenerate:
        raise InputError(f"{product}: {_MATRIX} gives its pixels no size; mend it or copy it again")
    if not systems or not (text := (systems[min(own[0], len(systems) - 1)].text or "").strip()):
        return Grid(headed.crs, transform)
    try:
        crs = CRS.from_wkt(text)
    except CRSError as error:
        raise InputError(f"{product}: its coordinate system cannot be read ({error}); copy it again") from error
    # SNAP spells WGS 84 in a way of its own, which other programs do not recognise, and the header names it.
    named = headed.crs
    if (
        named
        and not crs.to_epsg()
        and named.is_geographic == crs.is_geographic
        and (named.to_epsg() or crs.is_geographic)
    ):
        return Grid(named, transform)
    return Grid(crs, transform)
