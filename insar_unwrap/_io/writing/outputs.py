"""The files that one output name stands for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from insar_unwrap._errors import InputError
from insar_unwrap._extras import require
from insar_unwrap._io.addresses import is_remote
from insar_unwrap._io.formats.isce import fits_in_xml

_FORMATS = {
    "geotiff": (".tif", ".tiff"),
    "netcdf": (".nc", ".grd"),
    "zarr": (".zarr",),
    "envi": (".img", ".dat", ".bin"),
    "isce": (".unw", ".unw.geo", ".conncomp"),
    "nifti": (".nii.gz", ".nii"),
}
_NEEDS = {"netcdf": "netCDF4", "zarr": "zarr", "nifti": "nibabel"}
ISCE_HEADERS = (".xml", ".vrt", ".rsc", ".aux.xml")
_ALWAYS = ("conncomp", "displacement", "misclosed")
_WITH_CUTS = ("residues", "branch_cuts")


def format_of(path: Path) -> tuple[str, str] | None:
    """The format, and the suffix as it is written in the name."""
    matches = ((name, suffix) for name, suffixes in _FORMATS.items() for suffix in suffixes)
    return next(((name, path.name[-len(end) :]) for name, end in matches if path.name.lower().endswith(end)), None)


@dataclass(frozen=True)
class Outputs:
    format: str
    rasters: dict[str, Path]  # by variable; netCDF and Zarr give them all one path
    metrics: Path | None
    picture: Path | None
    unused: tuple[Path, ...] = ()  # what an earlier result of the same name may have had besides

    def headers(self, raster: Path) -> list[Path]:
        if self.format == "envi":
            return [raster.with_suffix(".hdr")]
        return [Path(f"{raster}{suffix}") for suffix in ISCE_HEADERS if self.format == "isce"]

    @property
    def main_files(self) -> list[Path]:
        return [path for path in (*dict.fromkeys(self.rasters.values()), self.picture, self.metrics) if path]

    @property
    def files(self) -> list[Path]:
        """In the order in which they appear. The metrics come last, and so mark a finished run."""
        first, *others = self.main_files
        return [first, *(header for raster in self.rasters.values() for header in self.headers(raster)), *others]


def plan_outputs(path: Path, variables: Sequence[str], *, cuts: bool, metrics: bool, picture: Path | None) -> Outputs:
    """The first variable takes the name itself. Whatever would stop the writing is found now, before the work."""
    if (found := format_of(path)) is None:
        known = ", ".join(suffix for suffixes in _FORMATS.values() for suffix in suffixes if suffix != ".conncomp")
        raise InputError(f"{path}: the name does not say which format to write; end it with one of {known}")
    kind, suffix = found
    if is_remote(str(path)):
        raise InputError(f"{path}: an output must be an ordinary file; write it here, and then copy it there")
    if kind == "isce" and not fits_in_xml(path.name):
        raise InputError(
            f"{path}: XML cannot hold a control character, a leading space or bytes that are not UTF-8; rename it"
        )
    if kind in _NEEDS:
        require(_NEEDS[kind], f"{path}: writing {suffix}")
    if picture is not None:
        require_picture(picture)
    stem, ending = (path.name, "") if kind == "isce" else (path.name[: -len(suffix)], suffix)
    if kind == "isce" and (suffix.lower() == ".conncomp") != (variables[0] == "conncomp"):
        raise InputError(f"{path}: end the name with .unw for phase, and with .conncomp for labels alone")
    rasters, unused = dict.fromkeys(variables, path), []
    if kind not in ("netcdf", "zarr"):
        if "field_map" in variables:
            raise InputError(f"{path}: cannot hold a field map with its echoes; write NIfTI, netCDF or Zarr")
        apart = {name: path.with_name(f"{stem}.{name}{ending}") for name in (*_ALWAYS, *_WITH_CUTS)}
        others = [name for name in variables[1:] if name in _ALWAYS or (cuts and name in _WITH_CUTS)]
        rasters = {variables[0]: path} | {name: apart[name] for name in others}
        unused = [file for name, file in apart.items() if name not in others]
    record = path.with_name(f"{stem}.metrics.json")
    return Outputs(kind, rasters, record if metrics else None, picture, (*unused, *([] if metrics else [record])))


def require_picture(path: Path) -> None:
    require("matplotlib", f"{path}: plotting")
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg", ".pdf", ".svg"):
        raise InputError(f"{path}: the name does not say which picture to write; end it with .png, .jpg, .pdf or .svg")
