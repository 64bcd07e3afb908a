"""GeoTIFF, and whatever else only GDAL reads."""

from __future__ import annotations

import posixpath
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.errors import RasterioError

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import place_of
from insar_unwrap._io.dates import stated_pair
from insar_unwrap._io.formats import nisar
from insar_unwrap._io.formats.bands import read_bands, read_pages
from insar_unwrap._io.formats.flat import FlatArray
from insar_unwrap._io.formats.truncation import require_whole
from insar_unwrap._io.raster import (
    EVERY_BAND,
    Raster,
    Request,
    Window,
    Windowed,
    choose_layer,
    choose_variable,
    reading,
    require_size,
    take_partners,
    usual_name,
)
from insar_unwrap._io.storage.archives import require_checksum
from insar_unwrap._io.storage.for_gdal import WHOLE, beside_dataset, opened, part_of
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._io.windows import Stacked
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import Grid, coordinates

# They describe the file that they came with, or are rasterio's own keywords.
OWN_TAGS = re.compile(r"TIFFTAG_.*|STATISTICS_.*|.*units?|scale_factor|add_offset|_FillValue|bidx|ns|.*#.*", re.I)
FLAT_DRIVERS = ("ENVI", "ISCE", "ROI_PAC")
_UNIT_TAGS = ("data_units", "units", "unit")  # the first is PyRate's


def driver_of(path: Source) -> str | None:
    """None if GDAL cannot open it as a raster."""
    with suppress(RasterioError, UnicodeError), opened(path) as dataset:
        return str(dataset.driver)
    return None


@dataclass(frozen=True)
class _Band:
    """Closing the file after each window also empties GDAL's cache of it."""

    path: Source
    part: str
    number: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    has_mask: bool

    def __getitem__(self, window: Window) -> Array:
        return self.read(self.number, window)

    def read(self, numbers: int | list[int], window: Window) -> Array:
        box = tuple(part.indices(size)[:2] for part, size in zip(window, self.shape, strict=True))
        with reading(self.path, "a raster"), opened(self.path, "r", self.part) as dataset:
            values: Array = dataset.read(numbers, window=box, out_dtype=self.dtype, masked=self.has_mask)
        return values


class _Bands(Stacked):
    """Of one file, which is opened once for them all."""

    rasters: tuple[_Band, ...]

    def __getitem__(self, window: Window) -> Array:
        return self.rasters[0].read([band.number for band in self.rasters[window[0]]], window[1:])


def read_gdal(request: Request) -> Raster:
    path = request.path
    with reading(path, "a raster"), opened(path) as dataset:
        if path.is_file():
            require_whole(path)
        if not dataset.count and dataset.subdatasets:
            return _read_subdataset(request, dataset)
        count = len(dataset.subdatasets) if dataset.driver == "GTiff" else 1
        if count < 2:
            return _read_bands(request, dataset, WHOLE)
        require_size(path, (count, *dataset.shape))
        is_page_chosen = dataset.count == 1 and request.layer not in (None, EVERY_BAND, *dataset.descriptions)
    if is_page_chosen:
        return _read_page(replace(request, layer=None), choose_layer(request, [""] * count, "band"))
    return read_pages(request, [_read_page(request, page) for page in range(count)])


def _read_page(request: Request, page: int) -> Raster:
    return _read_part(request, f"GTIFF_DIR:{page + 1}:{WHOLE}")


def _read_part(request: Request, part: str) -> Raster:
    with reading(request.path, "a raster"), opened(request.path, "r", part) as dataset:
        return _read_bands(request, dataset, part)


def _read_bands(request: Request, dataset: Any, part: str) -> Raster:
    path = request.path
    require_size(path, dataset.shape)
    names = [name or "" for name in dataset.descriptions]
    raw = raw_bands(dataset, path)
    tags = dataset.tags() | dataset.tags(ns="ROI_PAC")
    shared = Raster(
        np.empty(0),
        [path, *(_file(path, dataset, name) for name in dataset.files)],
        coords=coordinates(grid_of_dataset(dataset), dataset.shape),
        header={name: value for name, value in tags.items() if not OWN_TAGS.fullmatch(name)},
        fills_with_zero=dataset.driver in ("VRT", *FLAT_DRIVERS),
        dates=stated_pair(tags),
    )

    # Each of these asks GDAL about every band.
    types, masks, nodata, blocks = dataset.dtypes, dataset.mask_flag_enums, dataset.nodatavals, dataset.block_shapes
    scales, offsets, units = dataset.scales, dataset.offsets, _units(dataset)

    def read(band: int) -> Raster:
        dtype = np.dtype("complex64" if types[band] == "complex_int16" else types[band])
        has_mask = MaskFlags.per_dataset in masks[band]
        values: Windowed = _Band(path.absolute(), part, band + 1, dataset.shape, dtype, has_mask)
        if raw:
            raw[band].require_whole(dataset.shape, path)
            if types[band] == dtype.name and min(raw[band].line, raw[band].pixel) > 0 and not has_mask:
                values = raw[band].values(dataset.shape, dtype)
        raster = replace(
            shared,
            values=values,
            nodata=nodata[band],
            scale=scales[band],
            offset=offsets[band],
            units=units[band],
            whole_rows=blocks[band][1] == dataset.width,
            companions={},
        )
        take_partners(raster, request, names[band], names)
        return raster

    # With two bands by line, amplitude comes first and the data second.
    by_line = raw[1].start == dataset.width * raw[1].pixel if len(raw) == 2 else _is_flat_by_line(dataset)
    usual = int(request.role != "magnitude") if by_line and dataset.count == 2 else None
    if ColorInterp.red in dataset.colorinterp and dataset.dtypes[0] == "uint8" and request.layer is None:
        return read(choose_layer(request, names, "band"))  # the colours of a picture are no stack
    raster = read_bands(request, names, read, usual)
    if isinstance(raster.values, Stacked) and not raw:
        raster.values = _Bands(raster.values.rasters)
    return raster


def _file(path: Source, dataset: Any, name: str) -> Source:
    if file := beside_dataset(path, dataset, name):
        return file
    require_checksum(elsewhere := place_of(name))  # GDAL follows this address by itself, and checks none
    return elsewhere


def _units(dataset: Any) -> list[str]:
    """Of each band: its own, or else those in its tags or the file's."""
    # GDAL gives every band the unit of the heights, if the coordinate system has any.
    has_heights = dataset.crs and re.search(r"VERT_?C|,UP]", dataset.crs.to_wkt())
    shared, found = dataset.tags(), []
    for band, own in enumerate(dataset.units, 1):
        tags = {name.lower(): value for name, value in (shared | dataset.tags(band)).items()}
        found.append(own if own and not has_heights else next((tags[name] for name in _UNIT_TAGS if name in tags), ""))
    return found


def _is_flat_by_line(dataset: Any) -> bool:
    is_envi_by_line = dataset.driver == "ENVI" and dataset.interleaving == Interleaving.line
    return is_envi_by_line or dataset.driver in ("ISCE", "ROI_PAC")


def _read_subdataset(request: Request, container: Any) -> Raster:
    """A table of a GeoPackage, or a variable of a file whose own reader lacks its extra."""
    path = request.path
    listed = (value for key, value in container.tags(ns="SUBDATASETS").items() if key.endswith("_NAME"))
    addresses = {address.rpartition(":")[2].strip('/"'): address for address in listed}
    name = choose_variable(request, list(addresses))
    part = part_of(container, addresses[name])
    raster = _read_part(replace(request, layer=None), part)
    raster.notes.append(f"read {name}")
    if container.driver == "HDF5" and not raster.coords:
        raster.coords = coordinates(_nisar_grid(path, part, name, container.tags()), raster.values.shape)
    nisar.decode_if_mask(raster, name)
    others = [other for other in addresses if other != name and posixpath.dirname(other) == posixpath.dirname(name)]
    if (found := usual_name(others, "coherence")) is not None:
        raster.companions["coherence"] = path, others[found]
    return raster


def _nisar_grid(path: Source, part: str, name: str, tags: dict[str, str]) -> Grid:
    """GDAL gives the axes as rasters of one row, and every attribute as a tag of the file."""
    for group in PurePosixPath(name).parents[:2]:
        axes = []
        for axis in ("yCoordinates", "xCoordinates"):
            address = part.removesuffix(name) + f"{group}/{axis}"
            with suppress(RasterioError), opened(path, "r", address) as dataset:
                axes.append(dataset.read(1).ravel())
        if len(axes) == 2 and min(map(len, axes)) > 1:
            epsg = tags.get(f"{group}/projection/epsg_code".replace("/", "_"))
            return nisar.map_grid(axes[0], axes[1], int(epsg) if epsg else None)
    return Grid()


@dataclass(frozen=True)
class RawBand:
    """Where a VRT finds a band in a flat file, in bytes."""

    file: Source
    start: int
    line: int
    pixel: int
    is_big_endian: bool

    def values(self, shape: tuple[int, int], dtype: np.dtype[Any]) -> FlatArray:
        """Read as any flat file is, since GDAL would take bytes that fail to arrive for zeros."""
        stored = dtype.newbyteorder(">" if self.is_big_endian else "<")
        return FlatArray(self.file.absolute(), shape, stored, self.start, (self.line, self.pixel))

    def require_whole(self, shape: tuple[int, int], vrt: Source) -> None:
        """GDAL reads zeros past the end of the file."""
        last = self.start + max(self.line * (shape[0] - 1), 0) + max(self.pixel * (shape[1] - 1), 0)
        if self.file.is_file() and self.file.stat().st_size <= last:
            raise InputError(
                f"{self.file}: holds {self.file.stat().st_size:,} bytes, too few for the {shape[0]:,} rows of width "
                f"{shape[1]:,} in {vrt.name}. The file is truncated, or the header is wrong"
            )


def raw_bands(dataset: Any, path: Source) -> list[RawBand]:
    """Empty unless the dataset is a VRT and all its bands are raw."""
    if dataset.driver != "VRT":
        return []
    bands = []
    for element in ElementTree.fromstring(dataset.tags(ns="xml:VRT")["xml:VRT"]).findall("VRTRasterBand"):
        if element.get("subClass") != "VRTRawRasterBand" or (source := element.find("SourceFilename")) is None:
            return []
        name = source.text or ""
        file = path.parent / name if source.get("relativeToVRT") == "1" else _file(path, dataset, name)
        start, line, pixel = (int(element.findtext(f"{step}Offset", "0")) for step in ("Image", "Line", "Pixel"))
        bands.append(RawBand(file, start, line, pixel, element.findtext("ByteOrder") == "MSB"))
    return bands


def grid_of_dataset(dataset: Any) -> Grid:
    transform, (points, crs) = dataset.transform, dataset.gcps
    # ISCE2 calls its radar pixels degrees, in steps of one or more.
    in_degrees = dataset.driver in ("VRT", *FLAT_DRIVERS) and dataset.crs and dataset.crs.is_geographic
    if in_degrees and min(transform.a, transform.e) >= 1 and not points:
        return Grid()
    if not transform.is_identity:
        return Grid(dataset.crs, transform)
    return Grid(crs, None, points) if points else Grid(dataset.crs)


def georeferencing(grid: Grid) -> dict[str, Any]:
    if grid.gcps:
        return {"gcps": list(grid.gcps), "crs": grid.crs or rasterio.crs.CRS()}
    return {"crs": grid.crs, "transform": grid.transform}
