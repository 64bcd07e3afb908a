"""GeoTIFF in and out, and whatever else GDAL reads by itself."""

from __future__ import annotations

import errno
import math
import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import dask
import numpy as np
import rasterio
from dask.system import CPU_COUNT
from rasterio.enums import MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from insar_unwrap._errors import InputError
from insar_unwrap._io.raster import Raster, Request, Window, Windowed, choose_layer, reading, require_size
from insar_unwrap._io.spool import strips
from insar_unwrap._types import Array
from insar_unwrap._xarray.grid import Grid, coordinates

_BLOCK_SIDE = 256
# They describe the file that they came with, or are rasterio's own keywords.
_OWN_TAGS = re.compile(r"TIFFTAG_.*|STATISTICS_.*|.*units?|scale_factor|add_offset|_FillValue|bidx|ns", re.IGNORECASE)
# The warning filters are shared by all threads.
_FILTERS = threading.Lock()


@contextmanager
def opened(path: Path, mode: str = "r", **options: Any) -> Iterator[Any]:
    """Rasters in radar coordinates are ordinary here, so the lack of georeferencing is not warned of."""
    with rasterio.Env():
        with _FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            dataset = rasterio.open(path.absolute(), mode, **options)
        with dataset:
            yield dataset


@dataclass(frozen=True)
class _Band:
    """Closing the file after each window also empties GDAL's cache of it."""

    path: Path
    number: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    has_mask: bool

    def __getitem__(self, window: Window) -> Array:
        box = tuple(part.indices(size)[:2] for part, size in zip(window, self.shape, strict=True))
        with reading(self.path, "a raster"), opened(self.path) as dataset:
            values: Array = dataset.read(self.number, window=box, out_dtype=self.dtype, masked=self.has_mask)
        return values


def read_gdal(request: Request) -> Raster:
    path = request.path
    with reading(path, "a raster"), opened(path) as dataset:
        require_size(path, dataset.shape)
        band = choose_layer(request, [name or "" for name in dataset.descriptions], "band")
        dtype = np.dtype("complex64" if dataset.dtypes[band] == "complex_int16" else dataset.dtypes[band])
        if dataset.driver == "VRT":
            _require_whole_raw_file(path, dataset, band)
        has_mask = MaskFlags.per_dataset in dataset.mask_flag_enums[band]
        return Raster(
            _Band(path.absolute(), band + 1, dataset.shape, dtype, has_mask),
            [path, *map(Path, dataset.files)],
            coords=coordinates(grid_of_dataset(dataset), dataset.shape),
            nodata=dataset.nodatavals[band],
            scale=dataset.scales[band],
            offset=dataset.offsets[band],
            header={name: value for name, value in dataset.tags().items() if not _OWN_TAGS.fullmatch(name)},
            fills_with_zero=dataset.driver == "VRT",
            whole_rows=dataset.block_shapes[band][1] == dataset.width,
        )


def _require_whole_raw_file(path: Path, dataset: Any, band: int) -> None:
    """GDAL reads zeros past the end of the flat file that a VRT describes."""
    element = ElementTree.fromstring(dataset.tags(ns="xml:VRT")["xml:VRT"]).findall("VRTRasterBand")[band]
    if element.get("subClass") != "VRTRawRasterBand" or (source := element.find("SourceFilename")) is None:
        return
    raw = (path.parent if source.get("relativeToVRT") == "1" else Path()) / (source.text or "")
    start, line, pixel = (int(element.findtext(f"{name}Offset", "0")) for name in ("Image", "Line", "Pixel"))
    last = start + max(line * (dataset.height - 1), 0) + max(pixel * (dataset.width - 1), 0)
    if raw.is_file() and raw.stat().st_size <= last:
        raise InputError(
            f"{raw}: holds {raw.stat().st_size:,} bytes, too few for the {dataset.height:,} rows of width "
            f"{dataset.width:,} in {path.name}. The file is truncated, or the header is wrong"
        )


def grid_of_dataset(dataset: Any) -> Grid:
    if not dataset.transform.is_identity:
        return Grid(dataset.crs, dataset.transform)
    points, crs = dataset.gcps
    return Grid(crs, None, points) if points else Grid(dataset.crs)


def georeferencing(grid: Grid) -> dict[str, Any]:
    if grid.gcps:
        return {"gcps": list(grid.gcps), "crs": grid.crs or rasterio.crs.CRS()}
    return {"crs": grid.crs, "transform": grid.transform}


def write_geotiff(path: Path, values: Windowed, grid: Grid, name: str, tags: dict[str, str]) -> None:
    """A stack becomes bands. Blocks are written in order, so the same values give the same file."""
    dtype = np.dtype(np.uint8) if values.dtype == bool else values.dtype
    *stack, rows, columns = values.shape
    form = {"width": columns, "height": rows, "count": math.prod(stack), "dtype": dtype, "interleave": "band"}
    form |= {"tiled": True, "blockxsize": _BLOCK_SIDE, "blockysize": _BLOCK_SIDE, "bigtiff": "if_safer"}
    # Noisy phase hardly shrinks at higher levels, which take several times as long.
    form |= {"compress": "deflate", "zlevel": 1, "num_threads": dask.config.get("num_workers", None) or CPU_COUNT}
    form |= {"predictor": 3, "nodata": np.nan} if dtype.kind == "f" else {}
    try:
        with opened(path, "w", driver="GTiff", **form, **georeferencing(grid)) as dataset:
            dataset.update_tags(**{key: value for key, value in tags.items() if not _OWN_TAGS.fullmatch(key)})
            dataset.descriptions = (name,) * dataset.count
            dataset.units = ("radians" if dtype.kind == "f" else "",) * dataset.count
            for band, top, strip in strips(values, _BLOCK_SIDE):
                dataset.write(strip.astype(dtype, copy=False), band + 1, window=((top, top + len(strip)), (0, columns)))
        complete = _is_complete(path)
    except RasterioError as error:
        raise OSError(
            errno.EIO, f"GDAL could not write it, perhaps for lack of space: {error.__cause__ or error}"
        ) from error
    if not complete:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _is_complete(path: Path) -> bool:
    """GDAL only logs a write that fails while the file is being closed."""
    size = path.stat().st_size
    with opened(path, driver="GTiff") as dataset:
        for band in dataset.indexes:
            for (row, column), _ in dataset.block_windows(band):
                items = (f"BLOCK_{item}_{column}_{row}" for item in ("OFFSET", "SIZE"))
                start, length = (int(dataset.get_tag_item(item, "TIFF", band) or 0) for item in items)
                if not start or not length or start + length > size:
                    return False
    return True
