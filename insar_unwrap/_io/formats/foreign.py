"""Files that users mistake for a raster that we read: what each is, and what to do with it."""

from __future__ import annotations

import re
import zipfile
from contextlib import suppress

from insar_unwrap._errors import InputError
from insar_unwrap._io.storage.paths import Source, read_range

_START_BYTES = 1024
_MEMBERS_SHOWN = 8
_DCM2NIIX = "convert the series to NIfTI with dcm2niix"
_POLYGONS = "as a mask, convert it with: ogr2ogr -t_srs EPSG:4326 mask.geojson {name}"
_PROCESS = "give an interferogram that your InSAR processor has formed from two of them"
# A pattern for the first bytes, one for the name, what the file is, and the remedy. The first match counts.
_KINDS = (
    (rb".{128}DICM", "", "DICOM", _DCM2NIIX),
    (b"", r"\.(dcm|ima)$", "DICOM", _DCM2NIIX),
    (rb"# === DATA DESCRIPTION FILE", "", "Philips's PAR/REC", _DCM2NIIX),
    (b"", r"\.rec$", "Philips's PAR/REC", _DCM2NIIX),
    (rb"(\x5c\x01\0\0|\0\0\x01\x5c)", r"\.hdr$", "an Analyze or NIfTI pair", "make one .nii of it with nib-convert"),
    (rb"NRRD000", "", "NRRD", "save it as NIfTI"),
    (b"", r"\.(mha|mhd|mgz|mnc)$", "a medical image that is not NIfTI", "save it as NIfTI"),
    (rb"MATLAB \d\.\d MAT-file", "", "a MATLAB file", "load it with scipy.io.loadmat, and save the array as .npy"),
    (rb"PK\x03\x04", r"\.npz$", "a NumPy archive of several arrays", "save the one that you want as .npy"),
    (rb"PK\x03\x04", r"\.kmz$", "a Google Earth overlay", f"give the raster that it shows; or, {_POLYGONS}"),
    (rb"PK\x03\x04", r"^S1.*_SLC_", "a Sentinel-1 SLC", _PROCESS),
    (rb"PK\x03\x04", "", "a zip archive", "name a raster in it, as {name}/MEMBER{members}"),
    (rb".{257}ustar", "", "a tar archive", "name a raster in it, as {name}/MEMBER"),
    (rb"\x1f\x8b\x08", r"\.(tgz|tar\.gz)$", "a tar archive", "name a raster in it, as {name}/MEMBER"),
    (rb"BZh\d1AY|\xfd7zXZ\0|7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|\x28\xb5\x2f\xfd", "", "compressed", "unpack it first"),
    (rb"\0\0\x27\x0a\0{20}", "", "a shapefile", _POLYGONS),
    (rb"SQLite format 3\0", "", "a GeoPackage or database with no raster, or a truncated one", _POLYGONS),
    (rb".{0,200}<kml", "", "KML", _POLYGONS),
    (rb"\x0e\x03\x13\x01", "", "HDF4", "convert it with h4toh5, or with a GDAL that was built with HDF4"),
    (rb"%PDF-", "", "a PDF document", "give the raster itself"),
    (rb"version https://git-lfs", "", "a Git LFS pointer, not the file itself", "fetch it with: git lfs pull"),
    (rb"(\xef\xbb\xbf)?\s*<(?i:!doctype html|html)", "", "a web page", "download it again, after logging in if needed"),
    (rb'.{0,400}"type"\s*:\s*"(Feature|(Multi)?Polygon)', "", "GeoJSON", "it can only be a mask"),
    (b"", r"\.(csv|tsv|txt|xlsx?)$", "text or a table", "save the numbers as a 2D array in .npy, or as a GeoTIFF"),
)


def refuse_foreign(path: Source, by_name: bool) -> None:
    """Raise if the file is of a known kind. Unless `by_name`, its first bytes must say so."""
    start = read_range(path, 0, _START_BYTES)
    for mark, name, kind, remedy in _KINDS:
        if (mark or by_name) and re.match(mark, start, re.DOTALL) and re.search(name, path.name, re.IGNORECASE):
            raise InputError(f"{path}: is {kind}; {remedy.format(name=path, members=_members(path))}")


def _members(path: Source) -> str:
    with suppress(zipfile.BadZipFile), path.open("rb") as file, zipfile.ZipFile(file) as archive:
        names = sorted((name for name in archive.namelist() if name[-1] != "/"), key=lambda name: ".tif" not in name)
        return ". It holds " + ", ".join(names[:_MEMBERS_SHOWN]) + (", ..." if len(names) > _MEMBERS_SHOWN else "")
    return ""


def folder_error(path: Source) -> InputError:
    if path.suffix.upper() == ".SAFE":
        return InputError(f"{path}: is a Sentinel-1 product; {_PROCESS}")
    if any(item.suffix.lower() in (".dcm", ".ima") or item.name == "DICOMDIR" for item in path.iterdir()):
        return InputError(f"{path}: is a folder of DICOM; {_DCM2NIIX}")
    return InputError(f"{path}: is a folder; give the raster's file")
