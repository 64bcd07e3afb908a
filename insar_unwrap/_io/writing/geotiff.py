"""GeoTIFF as an output."""

from __future__ import annotations

import errno
import itertools
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rasterio.errors import RasterioError
from rasterio.transform import Affine

from insar_unwrap._io.dates import dated_names
from insar_unwrap._io.formats.gdal import OWN_TAGS, georeferencing
from insar_unwrap._io.formats.netcdf import REGISTRATION
from insar_unwrap._io.raster import Windowed
from insar_unwrap._io.storage.for_gdal import opened
from insar_unwrap._io.windows import Part
from insar_unwrap._io.writing.draft import Draft, require_few_rasters
from insar_unwrap._io.writing.spool import strips
from insar_unwrap._threads import Threads, gdal_thread_count, thread_count
from insar_unwrap._xarray.grid import Grid, plane_of

_BLOCK_SIDE = 256
_MOST_BANDS = 2**16 - 1
_UNITS = {"unwrapped_phase": "radians", "displacement": "m"}


def check_phase(path: Path, phase: xr.DataArray) -> None:
    require_few_rasters(path, phase, _MOST_BANDS)


def write(draft: Draft) -> None:
    for name, path in draft.rasters.items():
        values, grid, array = draft.values[name], draft.grid(name), draft.result[name]
        # The rows of an image in radar pixels keep their order, unless GMT made it and will read it again.
        has_map_rows = str(plane_of(array.dims)[0]).lower().startswith(("lat", "north"))
        if grid.crs or REGISTRATION in draft.header or has_map_rows:
            values, grid = north_up(values, grid)
        write_geotiff(draft.files[path], values, grid, name, draft.header, dated_names(array))


def north_up(values: Windowed, grid: Grid) -> tuple[Windowed, Grid]:
    """With rows from the north and columns from the west, as GMT and many others assume."""
    if (old := grid.transform) is None or old.b or old.d or (old.a > 0 and old.e < 0):
        return values, grid
    *stack, rows, columns = values.shape
    west, north = min(old.c, old.c + old.a * columns), max(old.f, old.f + old.e * rows)
    steps = (*(1 for _ in stack), -1 if old.e > 0 else 1, -1 if old.a < 0 else 1)
    flipped = Part.of(values, tuple(slice(None, None, step) for step in steps))
    return flipped, grid._replace(transform=Affine(abs(old.a), 0, west, 0, -abs(old.e), north))


def write_geotiff(
    path: Path, values: Windowed, grid: Grid, name: str, tags: dict[str, str], band_names: list[str] | None
) -> None:
    """A stack becomes bands. Blocks are written in order, so the same values give the same file."""
    dtype = np.dtype(np.uint8) if values.dtype == bool else values.dtype
    *stack, rows, columns = values.shape
    form = {"width": columns, "height": rows, "count": math.prod(stack), "dtype": dtype, "interleave": "band"}
    form |= {"tiled": True, "blockxsize": _BLOCK_SIDE, "blockysize": _BLOCK_SIDE, "bigtiff": "if_safer"}
    # Noisy phase hardly shrinks at higher levels, which take several times as long.
    form |= {"compress": "deflate", "zlevel": 1, "num_threads": gdal_thread_count()}
    form |= {"predictor": 3, "nodata": np.nan} if dtype.kind == "f" else {}
    form |= {"nodata": 0} if name == "conncomp" else {}
    try:
        with opened(path, "w", driver="GTiff", **form, **georeferencing(grid)) as dataset:
            dataset.update_tags(**{key: value for key, value in tags.items() if not OWN_TAGS.fullmatch(key)})
            dataset.descriptions = band_names or [name] * dataset.count
            dataset.units = (_UNITS.get(name, ""),) * dataset.count
            _write_strips(dataset, path, values, dtype)
        complete = _is_complete(path)
    except RasterioError as error:
        raise OSError(
            errno.EIO, f"GDAL could not write it, perhaps for lack of space: {error.__cause__ or error}"
        ) from error
    if not complete:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _write_strips(dataset: Any, path: Path, values: Windowed, dtype: np.dtype[Any]) -> None:
    """GDAL's threads compress only what they have been given, so whatever else takes time is done meanwhile."""
    waiting = strips(values, _BLOCK_SIDE)
    ready = [next(waiting)]

    def fetch_and_sync() -> None:
        ready.extend(itertools.islice(waiting, 1))
        if ready and thread_count() > 1:  # or the disk would be waited for at the end, with every core idle
            with open(path, "r+b") as file:
                os.fsync(file.fileno())

    with Threads(None) as team:
        while ready:
            band, top, strip = ready.pop()
            with team.meanwhile(fetch_and_sync, at_once=True):
                window = (top, top + len(strip)), (0, strip.shape[1])
                dataset.write(strip.astype(dtype, copy=False)[None], [band + 1], window=window)


def _is_complete(path: Path) -> bool:
    """GDAL only logs a write that fails while the file is being closed."""
    size = path.stat().st_size
    with opened(path, driver="GTiff") as dataset:
        blocks = (range(math.ceil(side / _BLOCK_SIDE)) for side in dataset.shape)
        for band, row, column in itertools.product(dataset.indexes, *blocks):
            start = int(dataset.get_tag_item(f"BLOCK_OFFSET_{column}_{row}", "TIFF", band) or 0)
            length = int(dataset.get_tag_item(f"BLOCK_SIZE_{column}_{row}", "TIFF", band) or 0)
            if not start or not length or start + length > size:
                return False
    return True
