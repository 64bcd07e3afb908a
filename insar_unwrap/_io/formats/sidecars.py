"""The headers beside a flat file. Each can say something that the others cannot, so all of them are heard."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from rasterio.errors import RasterioError

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats import envi, gamma, isce, roipac
from insar_unwrap._io.formats.flat import Layout
from insar_unwrap._io.formats.gdal import grid_of_dataset, raw_bands
from insar_unwrap._io.formats.text_header import beside
from insar_unwrap._io.raster import Request
from insar_unwrap._io.storage.for_gdal import opened
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._xarray.grid import Grid

_READERS: dict[str, Callable[[Request, Source], Layout]] = {
    ".xml": isce.layout,
    ".rsc": roipac.layout,
    ".hdr": envi.layout,
}
SUFFIXES = (*_READERS, ".par")
_ENVI_ENDINGS = (".img", ".dat")
_OTHER_ENDINGS = (".bin", ".raw", ".bil", ".bsq", ".bip", ".flt")


def own_header(path: Source) -> Source | None:
    if (xml := beside(path, ".xml")) and isce.is_header(xml):
        return xml
    # A header that replaces the suffix may be a namesake's.
    stem = path.with_suffix("")
    is_anothers = beside(path, ".par") or (
        path.suffix.lower() not in _ENVI_ENDINGS and any(beside(stem, ending) for ending in _ENVI_ENDINGS)
    )
    return beside(path, ".hdr") or beside(path, ".rsc") or (None if is_anothers else beside(stem, ".hdr"))


def raster_of(header: Source) -> Source | None:
    """The file that a header describes. ISCE2 leaves some with nothing but a .vrt."""
    stem = header.with_name(header.stem.removesuffix(".aux"))
    endings = ("", *_ENVI_ENDINGS, *_OTHER_ENDINGS) if header.suffix.lower() == ".hdr" else ("", ".vrt")
    return next(filter(None, (beside(stem, ending) for ending in endings)), None)


def flat_file_of(request: Request) -> Source | None:
    """The file that a .vrt only describes once more, beside a header of its own."""
    path = request.path.with_suffix("")
    if path.is_file() and (header := own_header(path)):
        with suppress(InputError):
            if request.path in layout_of(replace(request, path=path), header).headers:
                return path
    return None


def layout_of(request: Request, header: Source) -> Layout:
    path, usual = request.path, own_header(request.path)
    layout = _parsed(request, header)
    # A header from elsewhere is the user's choice, and only what it leaves open is taken from these.
    is_beside = header.parent.resolve() == path.parent.resolve() and header.stem in (path.name, path.stem)
    grids = [] if is_beside else [layout.grid]
    if (vrt := beside(path, ".vrt")) and (found := _from_gdal(vrt, path, layout)):
        grids.append(found[0])
        nodata = found[1] if layout.nodata is None else layout.nodata
        layout = replace(layout, headers=(*layout.headers, vrt), nodata=nodata)
    if is_beside and usual and usual.name != header.name:
        with suppress(InputError):
            grids += [other.grid for other in [_parsed(request, usual)] if other.shape == layout.shape]
    if header.suffix.lower() != ".rsc" and (metadata := beside(path, ".rsc")):
        layout = roipac.with_metadata(layout, metadata)
    grids.append(layout.grid)
    if not any(grid.crs for grid in grids) and (auxiliary := beside(path, ".aux.xml")):
        grids += [found[0]] if (found := _from_gdal(path, path, layout)) else []
        layout = replace(layout, headers=(*layout.headers, auxiliary))
    placed = [grid for grid in grids if grid.transform is not None or grid.gcps]
    return replace(layout, grid=next((grid for grid in placed if grid.crs), (*placed, layout.grid)[0]))


def _parsed(request: Request, header: Source) -> Layout:
    return _READERS.get(header.suffix.lower(), gamma.layout)(request, header)


def _from_gdal(name: Source, path: Source, layout: Layout) -> tuple[Grid, float | None] | None:
    """The grid and nodata that GDAL finds under `name`, if that is the whole of `path` and nothing else."""
    with suppress(RasterioError, UnicodeError), opened(name) as dataset:
        files = {band.file.resolve() for band in raw_bands(dataset, name)}
        is_same = (dataset.shape, dataset.count) == (layout.shape, layout.pixel.bands)
        if is_same and (name == path or files == {path.resolve()}):
            return grid_of_dataset(dataset), dataset.nodata
    return None
