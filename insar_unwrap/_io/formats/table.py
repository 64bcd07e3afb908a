"""Which reader a file needs, by its first bytes and by the headers beside it."""

from __future__ import annotations

import stat
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats import envi, gamma, isce, netcdf, nifti, roipac
from insar_unwrap._io.formats.flat import Layout, read_flat, read_npy
from insar_unwrap._io.formats.geotiff import read_gdal
from insar_unwrap._io.formats.hdf5 import read_hdf5
from insar_unwrap._io.formats.headerless import read_headerless
from insar_unwrap._io.formats.text_header import beside
from insar_unwrap._io.raster import Raster, Request
from insar_unwrap._io.staging import is_zarr

_Reader = Callable[[Request], Raster]

_HDF5_START = b"\x89HDF\r\n\x1a\n"
_NETCDF_SUFFIXES = (".nc", ".nc4", ".grd", ".cdf")
_BY_START: dict[tuple[bytes, ...], _Reader] = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"<VRTDataset", b"\x89PNG"): read_gdal,
    (b"CDF\x01", b"CDF\x02"): netcdf.read_classic_netcdf,
    (b"CDF\x05",): netcdf.read_netcdf,
    (b"\x93NUMPY",): read_npy,
    (_HDF5_START,): read_hdf5,
}
# For a file whose start is damaged, so that the message speaks of the right format.
_BY_SUFFIX: dict[tuple[str, ...], _Reader] = {
    (".tif", ".tiff", ".vrt", ".jp2"): read_gdal,
    (".h5", ".hdf5", ".he5"): read_hdf5,
    (".npy",): read_npy,
    (".nc", ".nc4"): netcdf.read_netcdf,
    nifti.SUFFIXES: nifti.read_nifti,
}
_HEADERS: dict[str, Callable[[Request, Path], Layout]] = {
    ".xml": isce.layout,
    ".rsc": roipac.layout,
    ".hdr": envi.layout,
}


def read(request: Request) -> Raster:
    try:
        return _reader(request)(request)
    except OSError as error:
        raise InputError(
            f"{error.filename or request.path}: cannot be read ({error.strerror}); check the name and its permissions"
        ) from error


def _reader(request: Request) -> _Reader:
    path, status = request.path, request.path.stat()
    if stat.S_ISDIR(status.st_mode) and is_zarr(path):
        return netcdf.read_zarr
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: is a folder, pipe or device; give the raster's file")
    if status.st_size == 0:
        raise InputError(f"{path}: is empty, perhaps truncated; copy or make it again")
    if path.suffix.lower() in (*_HEADERS, ".par", ".json"):
        raise InputError(f"{path}: is a header; give the raster that it describes")
    with open(path, "rb") as file:
        start = file.read(16)
    if start.startswith(_HDF5_START) and path.suffix.lower() in _NETCDF_SUFFIXES:
        return netcdf.read_netcdf
    by_start = (reader for marks, reader in _BY_START.items() if start.startswith(marks))
    by_suffix = (reader for suffixes, reader in _BY_SUFFIX.items() if path.name.lower().endswith(suffixes))
    return next(by_start, None) or next(by_suffix, _read_binary)


def _read_binary(request: Request) -> Raster:
    path = request.path
    header = request.header or _own_header(path)
    if header is None and (virtual := beside(path, ".vrt")):
        return read_gdal(replace(request, path=virtual))
    header = header or gamma.find_header(request)
    if header is None:
        return read_headerless(request)
    layout = _HEADERS.get(header.suffix.lower(), gamma.layout)(request, header)
    if header.suffix.lower() != ".rsc" and (metadata := beside(path, ".rsc")):
        layout = roipac.with_metadata(layout, metadata)
    return read_flat(request, layout)


def _own_header(path: Path) -> Path | None:
    if (xml := beside(path, ".xml")) and isce.is_header(xml):
        return xml
    # A header that replaces the suffix may be a namesake's.
    stem, endings = path.with_suffix(""), (".img", ".dat")
    is_anothers = beside(path, ".par") or (
        path.suffix.lower() not in endings and any(beside(stem, end) for end in endings)
    )
    return beside(path, ".hdr") or beside(path, ".rsc") or (None if is_anothers else beside(stem, ".hdr"))
