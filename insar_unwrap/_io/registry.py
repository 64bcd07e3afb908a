"""One record for each file format: how it is recognised and read, and how it is named and written.

A new format is a reader in `formats/`, a writer in `writing/`, or both, and a record here.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from insar_unwrap._io import point_table
from insar_unwrap._io.formats import gdal, hdf5, netcdf, nifti, snap
from insar_unwrap._io.formats.flat import read_npy
from insar_unwrap._io.raster import Raster, Request
from insar_unwrap._io.writing import (
    flat_output,
    geotiff,
    mintpy_output,
    netcdf_output,
    nifti_output,
    table_output,
    zarr_output,
)
from insar_unwrap._io.writing.draft import Draft
from insar_unwrap._io.writing.spool import Target
from insar_unwrap._xarray.grid import plane_of


@dataclass(frozen=True)
class Reader:
    """How a format is recognised. Flat binary has no record, since it is told by the headers beside it."""

    read: Callable[[Request], Raster]
    starts: tuple[bytes, ...] = ()  # the first bytes of its files
    suffixes: tuple[str, ...] = ()  # for a file whose start is damaged, so that the message names the right format


def _rows_and_columns_last(_: xr.Dataset, array: xr.DataArray) -> tuple[Hashable, ...]:
    plane = plane_of(array.dims)
    return *(dim for dim in array.dims if dim not in plane), *plane


def _as_given(_: xr.Dataset, array: xr.DataArray) -> tuple[Hashable, ...]:
    return array.dims


@dataclass(frozen=True)
class Writer:
    """How a format is written, and the files that it makes."""

    write: Callable[[Draft], None]
    suffixes: tuple[str, ...]  # of an output's name
    library: str | None = None  # the optional module that it needs
    is_one_file: bool = False  # it holds all variables. Otherwise each has a file, named after the first
    endings: Mapping[str, str] = field(default_factory=dict)  # what a variable adds to the name, if not its own name
    keeps_suffix: bool = False  # the other files add their endings after the suffix, and not before it
    sidecars: Callable[[str, Path], list[Path]] = lambda _variable, _path: []  # beside each variable's file
    layers: tuple[str, ...] = ()  # the layers of the input that it also holds
    holds_rasters: bool = True
    holds_points: bool = False
    holds_field_map: bool = False
    # Each raises an InputError before any work: for an output's name and its first variable, and for the phase.
    check_name: Callable[[Path, str], None] = lambda _path, _variable: None
    check_phase: Callable[[Path, xr.DataArray], None] = lambda _path, _phase: None
    dimensions: Callable[[xr.Dataset, xr.DataArray], tuple[Hashable, ...]] = _rows_and_columns_last  # in stored order
    # Makes the file before the work, for a format that workers write to directly. Returns a target for each variable.
    begin: Callable[[Path, xr.Dataset], Mapping[str, Target]] | None = None


@dataclass(frozen=True)
class Format:
    name: str
    reader: Reader | None = None
    writer: Writer | None = None


HDF5_START = b"\x89HDF\r\n\x1a\n"
_GDAL_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"<VRTDataset", b"\x89PNG", b"EHFA_HEADER_TAG")

GEOTIFF = Writer(geotiff.write, (".tif", ".tiff"), check_phase=geotiff.check_phase)
FORMATS = (
    Format("GeoTIFF", Reader(gdal.read_gdal, _GDAL_STARTS, (".tif", ".tiff", ".vrt", ".jp2")), GEOTIFF),
    Format("classic netCDF", Reader(netcdf.read_classic_netcdf, (b"CDF\x01", b"CDF\x02"))),
    Format(
        "netCDF",
        Reader(netcdf.read_netcdf, (b"CDF\x05",), (".nc", ".nc4")),
        Writer(
            netcdf_output.write,
            (".nc",),
            "netCDF4",
            is_one_file=True,
            holds_points=True,
            holds_field_map=True,
            dimensions=_as_given,
        ),
    ),
    Format(
        "GMT grid",
        writer=Writer(netcdf_output.write_for_gmt, (".grd",), "netCDF4", is_one_file=True, holds_field_map=True),
    ),
    Format(
        "Zarr",
        writer=Writer(
            zarr_output.write,
            (".zarr",),
            "zarr",
            is_one_file=True,
            holds_points=True,
            holds_field_map=True,
            dimensions=_as_given,
            begin=zarr_output.begin,
        ),
    ),
    Format(
        "HDF5, written as MintPy's stack",
        Reader(hdf5.read_hdf5, (HDF5_START,), (".h5", ".hdf5", ".he5")),
        Writer(
            mintpy_output.write,
            (".h5",),
            "h5py",
            is_one_file=True,
            layers=("coherence",),
            check_phase=mintpy_output.check_phase,
        ),
    ),
    Format("ENVI", writer=Writer(flat_output.write_envi, (".img", ".dat", ".bin"), sidecars=flat_output.envi_sidecars)),
    Format(
        "ISCE2",
        writer=Writer(
            flat_output.write_isce,
            (".unw", ".unw.geo", ".conncomp"),
            keeps_suffix=True,
            sidecars=flat_output.isce_sidecars,
            layers=("amplitude",),
            check_name=flat_output.check_isce_name,
            check_phase=flat_output.check_isce_phase,
        ),
    ),
    Format(
        "NIfTI",
        Reader(nifti.read_nifti, suffixes=nifti.SUFFIXES),
        Writer(
            nifti_output.write,
            (".nii.gz", ".nii"),
            "nibabel",
            endings={"field_map": "fieldmap"},
            sidecars=nifti_output.sidecars,
            holds_field_map=True,
            dimensions=nifti_output.dimensions,
        ),
    ),
    Format("NumPy", Reader(read_npy, (b"\x93NUMPY",), (".npy",))),
    Format("SNAP", Reader(snap.read_product, suffixes=(".dim",))),
    Format(
        "table of points",
        writer=Writer(
            table_output.write,
            point_table.SUFFIXES,
            is_one_file=True,
            holds_rasters=False,
            holds_points=True,
            dimensions=_as_given,
        ),
    ),
)
READERS = [each.reader for each in FORMATS if each.reader]
WRITERS = [each.writer for each in FORMATS if each.writer]
