"""Whatever GDAL reads, by any path that it takes."""

from __future__ import annotations

import os
import posixpath
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import GdalPath, Source, locate
from insar_unwrap._io.dates import stated_pair
from insar_unwrap._io.formats import nisar
from insar_unwrap._io.formats.bands import read_bands, read_pages
from insar_unwrap._io.raster import (
    EVERY_BAND,
    Raster,
    Request,
    Window,
    choose_layer,
    choose_variable,
    reading,
    require_size,
    take_partners,
    usual_name,
)
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import Grid, coordinates

# They describe the file that they came with, or are rasterio's own keywords.
OWN_TAGS = re.compile(r"TIFFTAG_.*|STATISTICS_.*|.*units?|scale_factor|add_offset|_FillValue|bidx|ns|.*#.*", re.I)
FLAT_DRIVERS = ("ENVI", "ISCE", "ROI_PAC")
# A server that falls silent must not hang the run. The user's environment may say otherwise.
_PATIENCE = {"GDAL_HTTP_CONNECTTIMEOUT": "30", "GDAL_HTTP_LOW_SPEED_TIME": "60", "GDAL_HTTP_LOW_SPEED_LIMIT": "1"}
# The warning filters are shared by all threads.
_FILTERS = threading.Lock()


@contextmanager
def opened(path: Source, mode: str = "r", part: str = "{}", /, **options: Any) -> Iterator[Any]:
    """Rasters in radar coordinates are ordinary here, so the lack of georeferencing is not warned of."""
    settings = {name: value for name, value in _PATIENCE.items() if name not in os.environ}
    with rasterio.Env(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO", **settings):
        with _FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            dataset = rasterio.open(
                part.format(path.absolute() if isinstance(path, Path) else path.address), mode, **options
            )
        with dataset:
            yield dataset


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
        box = tuple(part.indices(size)[:2] for part, size in zip(window, self.shape, strict=True))
        with _reading(self.path), opened(self.path, "r", self.part) as dataset:
            values: Array = dataset.read(self.number, window=box, out_dtype=self.dtype, masked=self.has_mask)
        return values


def _reading(path: Source) -> Any:
    if isinstance(path, Path):
        return reading(path, "a raster")
    return reading(path, "a raster", "Check the address; a format that GDAL lacks must be a file on this machine")


def read_gdal(request: Request) -> Raster:
    path = request.source
    try:
        raster = _read(request)
        raster.values[tuple(slice(size - 1, size) for size in raster.values.shape)]
    except InputError as error:
        if isinstance(path, Path) or "Range downloading not supported" not in str(error) + str(error.__cause__):
            raise
        streamed = replace(path, address="/vsicurl_streaming/" + path.address.removeprefix("/vsicurl/"))
        raster = _read(replace(request, virtual=streamed))
        raster.notes.append("its server cannot send a part of it, so a copy on this machine would be faster")
    return raster


def _read(request: Request) -> Raster:
    path = request.source
    with _reading(path), opened(path) as dataset:
        if not dataset.count and dataset.subdatasets:
            return _read_subdataset(request, dataset)
        count = len(dataset.subdatasets) if dataset.driver == "GTiff" else 1
        if count < 2:
            return _read_bands(request, dataset, "{}")
        require_size(path, (count, *dataset.shape))
        is_page_chosen = dataset.count == 1 and request.layer not in (None, EVERY_BAND, *dataset.descriptions)
    if is_page_chosen:
        return _read_page(replace(request, layer=None), choose_layer(request, [""] * count, "band"))
    return read_pages(request, [_read_page(request, page) for page in range(count)])


def _read_page(request: Request, page: int) -> Raster:
    part = f"GTIFF_DIR:{page + 1}:{{}}"
    with _reading(request.source), opened(request.source, "r", part) as dataset:
        return _read_bands(request, dataset, part)


def _read_bands(request: Request, dataset: Any, part: str) -> Raster:
    path = request.source
    require_size(path, dataset.shape)
    names = [name or "" for name in dataset.descriptions]
    raw = raw_bands(dataset, path)
    tags = dataset.tags() | dataset.tags(ns="ROI_PAC")
    shared = Raster(
        np.empty(0),
        [path, *(locate("file", name)[0] for name in dataset.files)],
        coords=coordinates(grid_of_dataset(dataset), dataset.shape),
        header={name: value for name, value in tags.items() if not OWN_TAGS.fullmatch(name)},
        fills_with_zero=dataset.driver in ("VRT", *FLAT_DRIVERS),
        dates=stated_pair(tags),
    )

    def read(band: int) -> Raster:
        dtype = np.dtype("complex64" if dataset.dtypes[band] == "complex_int16" else dataset.dtypes[band])
        if raw:
            raw[band].require_whole(dataset.shape, path)
        has_mask = MaskFlags.per_dataset in dataset.mask_flag_enums[band]
        whole_path = path.absolute() if isinstance(path, Path) else path
        raster = replace(
            shared,
            values=_Band(whole_path, part, band + 1, dataset.shape, dtype, has_mask),
            nodata=dataset.nodatavals[band],
            scale=dataset.scales[band],
            offset=dataset.offsets[band],
            units=dataset.units[band] or "",
            whole_rows=dataset.block_shapes[band][1] == dataset.width,
            companions={},
        )
        take_partners(raster, request, names[band], names)
        return raster

    # With two bands by line, amplitude comes first and the data second.
    by_line = raw[1].start == dataset.width * raw[1].pixel if len(raw) == 2 else _is_flat_by_line(dataset)
    usual = int(request.role != "magnitude") if by_line and dataset.count == 2 else None
    if ColorInterp.red in dataset.colorinterp and dataset.dtypes[0] == "uint8" and request.layer is None:
        return read(choose_layer(request, names, "band"))  # the colours of a picture are no stack
    return read_bands(request, names, read, usual)


def _is_flat_by_line(dataset: Any) -> bool:
    return dataset.driver in ("ISCE", "ROI_PAC") or (dataset.driver, dataset.interleaving) == (
        "ENVI",
        Interleaving.line,
    )


def _read_subdataset(request: Request, container: Any) -> Raster:
    """A variable of a netCDF, HDF5 or Zarr file, or a table of a GeoPackage."""
    path = request.source
    listed = (value for key, value in container.tags(ns="SUBDATASETS").items() if key.endswith("_NAME"))
    addresses = {address.rpartition(":")[2].strip('/"'): address for address in listed}
    name = choose_variable(request, list(addresses))
    part = GdalPath(str(path), addresses[name], path if isinstance(path, Path) else path.local)
    raster = _read(replace(request, virtual=part, layer=None))
    raster.notes.append(f"read {name}")
    if container.driver == "HDF5" and not raster.coords:
        raster.coords = coordinates(_nisar_grid(part, name, container.tags()), raster.values.shape)
    nisar.decode_if_mask(raster, name)
    others = [other for other in addresses if other != name and posixpath.dirname(other) == posixpath.dirname(name)]
    if (found := usual_name(others, "coherence")) is not None:
        raster.companions["coherence"] = path, others[found]
    return raster


def _nisar_grid(part: GdalPath, name: str, tags: dict[str, str]) -> Grid:
    """GDAL gives the axes as rasters of one row, and every attribute as a tag of the file."""
    for group in PurePosixPath(name).parents[:2]:
        axes = []
        for axis in ("yCoordinates", "xCoordinates"):
            address = part.address.removesuffix(name) + f"{group}/{axis}"
            with suppress(RasterioError), opened(replace(part, address=address)) as dataset:
                axes.append(dataset.read(1).ravel())
        if len(axes) == 2 and min(map(len, axes)) > 1:
            epsg = tags.get(f"{group}/projection/epsg_code".replace("/", "_"))
            return nisar.map_grid(axes[0], axes[1], int(epsg) if epsg else None)
    return Grid()


@dataclass(frozen=True)
class RawBand:
    """Where a VRT finds a band in a flat file, in bytes."""

    file: Path | None
    start: int
    line: int
    pixel: int

    def require_whole(self, shape: tuple[int, int], vrt: Source) -> None:
        """GDAL reads zeros past the end of the file."""
        last = self.start + max(self.line * (shape[0] - 1), 0) + max(self.pixel * (shape[1] - 1), 0)
        if self.file and self.file.is_file() and self.file.stat().st_size <= last:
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
        folder = path.parent if source.get("relativeToVRT") == "1" else Path()
        offsets = (int(element.findtext(f"{name}Offset", "0")) for name in ("Image", "Line", "Pixel"))
        bands.append(RawBand(folder / (source.text or "") if isinstance(folder, Path) else None, *offsets))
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
