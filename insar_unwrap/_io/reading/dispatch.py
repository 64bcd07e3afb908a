"""Which reader a file needs, by its first bytes and by the headers beside it, wherever they lie."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from insar_unwrap._errors import InputError
from insar_unwrap._extras import MissingExtraError
from insar_unwrap._io.addresses import in_archive
from insar_unwrap._io.formats import envi, gamma, netcdf, nifti, sidecars, snap
from insar_unwrap._io.formats.flat import read_flat, require_length
from insar_unwrap._io.formats.foreign import folder_error, refuse_foreign
from insar_unwrap._io.formats.gdal import FLAT_DRIVERS, driver_of, read_gdal
from insar_unwrap._io.formats.headerless import read_headerless
from insar_unwrap._io.formats.text_header import beside
from insar_unwrap._io.raster import Raster, Request
from insar_unwrap._io.registry import HDF5_START, READERS
from insar_unwrap._io.storage.archives import GZIP_START, gunzipped
from insar_unwrap._io.storage.for_gdal import NETCDF_SUFFIXES
from insar_unwrap._io.storage.paths import Source, VirtualPath, intact, read_range
from insar_unwrap._io.storage.vsi import Connection

_Reader = Callable[[Request], Raster]


def read(request: Request) -> Raster:
    path = request.path
    try:
        with intact(path):
            raster = _reader(request)(request)
            if request.role == "phase" and "imaginary" not in raster.companions and raster.values.dtype.kind in "if":
                _take_other_part(raster)
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot be read ({error.strerror}); check the name and its permissions"
        ) from error
    except MissingExtraError:
        # Such addresses have always been read without any extra. But GDAL may turn over netCDF that is no map.
        if isinstance(path, Path) or not (driver := driver_of(path)):
            raise
        if not (raster := read_gdal(request)).coords and driver == "netCDF":
            raise
    if isinstance(path, VirtualPath) and path.key in path.store.only_whole:
        raster.notes.append("its server cannot send a part of it, so all of it was fetched")
    return raster


def _take_other_part(raster: Raster) -> None:
    """SNAP names the files of a complex band i_* and q_*."""
    path = raster.files[0]
    if (part := {"i_": "q_", "q_": "i_"}.get(path.name[:2])) is None:
        return
    if (other := path.with_name(part + path.name[2:])).is_file():
        if part == "q_":
            raster.companions["imaginary"] = other, None
        else:
            raster.real_part = other.name


def _reader(request: Request) -> _Reader:
    path = request.path
    if isinstance(path, VirtualPath) and isinstance(path.store, Connection):
        return read_gdal
    if not path.is_file() or (path.suffix in (".zarr", ".data") and _reader_of_parts(path)):
        return _read_folder
    if path.stat().st_size == 0:
        raise InputError(f"{path}: is empty, perhaps truncated; copy or make it again")
    if path.suffix.lower() in (*sidecars.SUFFIXES, ".json") or (path.suffix.lower() == ".vrt" and not request.header):
        return _read_by_header
    start = read_range(path, 0, 16)
    if start.startswith(HDF5_START) and path.suffix.lower() in NETCDF_SUFFIXES:
        return netcdf.read_netcdf
    if by_start := next((reader.read for reader in READERS if start.startswith(reader.starts)), None):
        return by_start
    if path.name.lower().endswith(nifti.SUFFIXES):
        return nifti.read_nifti
    if start.startswith(GZIP_START) and path.suffix.lower() == ".gz" and not path.stem.lower().endswith(".tar"):
        return _read_unpacked
    by_suffix = next((reader.read for reader in READERS if path.name.lower().endswith(reader.suffixes)), None)
    if by_suffix and not (by_suffix is read_gdal and driver_of(path)):
        refuse_foreign(path, by_name=False)
    return by_suffix or _read_binary


def _read_unpacked(request: Request) -> Raster:
    return read(replace(request, path=gunzipped(request.path)))


def _reader_of_parts(folder: Source) -> _Reader | None:
    """A server may hide a folder, or show it as a page, so it is told by the files that go with it."""
    if netcdf.is_zarr(folder):
        return netcdf.read_zarr
    if folder.suffix == ".data" and (product := snap.product_of(folder)):
        return lambda request: snap.read_product(replace(request, path=product))
    return None


def _read_folder(request: Request) -> Raster:
    """Or whatever else is no file."""
    path = request.path
    if reader := _reader_of_parts(path):
        return reader(request)
    if not path.is_dir():
        if isinstance(path, VirtualPath) and not path.store.container and (member := in_archive(str(path))):
            return read(replace(request, path=member))
        path.stat()
        raise InputError(f"{path}: is a pipe or device; give the raster's file")
    if isinstance(path, VirtualPath) and not path.key and len(members := path.iterdir()) == 1:
        return read(replace(request, path=members[0]))  # an archive of one file stands for it
    if driver_of(path) in (None, "SAFE"):
        raise folder_error(path)
    return read_gdal(request)


def _read_by_header(request: Request) -> Raster:
    """A header stands for its raster."""
    header = request.path
    is_virtual = header.suffix.lower() == ".vrt"
    if not is_virtual:
        refuse_foreign(header, by_name=False)
    path = sidecars.flat_file_of(request) if is_virtual else sidecars.raster_of(header)
    if path is None or header.suffix.lower() == ".json":
        if is_virtual or driver_of(header):
            return _read_with_sources(request)
        raise InputError(f"{header}: is a header; give the raster that it describes")
    raster = read(replace(request, path=path))
    raster.files.append(header)
    return raster


def _read_with_sources(request: Request) -> Raster:
    """GDAL fills out an ENVI file that ends too soon with zeros, also as the source of a VRT."""
    raster = read_gdal(request)
    for source in raster.files:
        is_flat = source.suffix.lower() not in (".tif", ".tiff", ".vrt") and source.is_file()
        header = sidecars.own_header(source) if is_flat else None
        if header and header.suffix.lower() == ".hdr" and envi.is_envi(header):
            layout = envi.layout(replace(request, path=source), header)
            require_length(gunzipped(source) if layout.is_gzipped else source, layout, may_be_longer=True)
    return raster


def _read_binary(request: Request) -> Raster:
    path = request.path
    if request.header is None and (product := snap.product_of(path)) and (band := snap.read_band(request, product)):
        return band
    header = request.header or sidecars.own_header(path) or beside(path, ".vrt")
    if header is None:
        return _read_undescribed(request)
    if header.suffix.lower() == ".vrt":
        return read_gdal(replace(request, path=header))
    if header.suffix.lower() == ".hdr":
        refuse_foreign(header, by_name=False)
        if not envi.is_envi(header) and driver_of(path):
            return read_gdal(request)
    return read_flat(request, sidecars.layout_of(request, header))


def _read_undescribed(request: Request) -> Raster:
    path = request.path
    # GDAL's readers of flat binary would take the header of a namesake.
    if request.width is None and not beside(path, ".par") and driver_of(path) not in (None, *FLAT_DRIVERS):
        return read_gdal(request)
    refuse_foreign(path, by_name=request.width is None)
    header = gamma.find_header(request)
    return read_headerless(request) if header is None else read_flat(request, sidecars.layout_of(request, header))
