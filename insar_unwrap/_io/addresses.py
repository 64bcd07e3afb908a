"""What a name on the command line stands for: a file, a layer of one, or a path that only GDAL can follow."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path, PurePosixPath

from insar_unwrap._errors import InputError

_URL = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_DRIVER = re.compile(r"([A-Z][A-Z0-9_]+|netcdf|hdf5|zarr):(?=.*[./])")
_ARCHIVE_PREFIXES = re.compile(r"(/vsi(zip|tar|gzip|7z|rar)/)+\{?")
_ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tgz": "/vsitar/", ".tar.gz": "/vsitar/"}
# Subdatasets that our own readers know more about, and the library that each needs.
_SUBDATASET = re.compile(r'(netcdf|hdf5):"?(.+?)"?:/*([^:"]+)', re.IGNORECASE)
_LIBRARIES = {"netcdf": "netCDF4", "hdf5": "h5py"}


@dataclass(frozen=True)
class GdalPath:
    """A URL, a member of an archive, or one of GDAL's connection strings. A `Path` would spoil its slashes."""

    given: str
    address: str  # the same, but independent of the working folder
    local: Path | None = None  # the file on this machine that holds it

    def __str__(self) -> str:
        return self.given

    @property
    def name(self) -> str:
        """Without a URL's query, which may hold a signature."""
        return re.split(r"[/!]", self.given.partition("?")[0])[-1]

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def parent(self) -> str:
        return self.given.partition("?")[0].removesuffix(self.name).removesuffix("/")

    def with_name(self, name: str) -> GdalPath:
        given, address = (name.join(text.rsplit(self.name, 1)) for text in (self.given, self.address))
        return replace(self, given=given, address=address)


Source = Path | GdalPath


def local_file(source: Source) -> Path | None:
    return source if isinstance(source, Path) else source.local


def is_remote(name: str) -> bool:
    """Also after `Path` has made one slash of a URL's two."""
    return re.match(r"/vsi[a-z0-9_]+[/?]|[a-z][a-z0-9+]+:/", name) is not None and not os.path.lexists(name)


def locate(role: str, file: object) -> tuple[Source, str | None]:
    """Split FILE:LAYER, unless the whole of it names a file."""
    if not isinstance(file, str | os.PathLike) or "\0" in os.fsdecode(file):
        raise InputError(f"{role} is {type(file).__name__} {file!r:.40}; give a file's name (arrays go to unwrap)")
    whole = os.fsdecode(file)
    if os.path.lexists(whole):
        return Path(whole), None
    path, _, layer = whole.rpartition(":")
    if layer and os.path.exists(path):
        return Path(path), layer
    if (found := _SUBDATASET.fullmatch(whole)) and os.path.isfile(found[2]) and find_spec(_LIBRARIES[found[1].lower()]):
        return Path(found[2]), found[3]
    if whole.startswith("file://"):
        return locate(role, whole.removeprefix("file://"))
    # A colon after a file's name, which a URL's port is not.
    is_layered = layer and not _DRIVER.match(whole) and re.search(r"[^/:][/!][^/?]+\.\w+$", path) and "?" not in path
    if is_layered and (source := _for_gdal(path)):
        return source, layer
    return _for_gdal(whole) or Path(whole), None


def _for_gdal(name: str) -> GdalPath | None:
    address = re.sub(r"^(zip|tar|gzip)(?:\+file)?://([^!]*)!?/?", r"/vsi\1/\2/", name).removesuffix("/")
    if prefix := _ARCHIVE_PREFIXES.match(address):
        inner = address[prefix.end() :]
        if (archive := _holder(inner.replace("}", ""))) is None:
            return GdalPath(name, address)
        return GdalPath(name, prefix[0] + os.path.join(os.getcwd(), inner), archive)
    if name.startswith("/vsi") or _URL.match(name) or _DRIVER.match(name):
        parts = re.split(r'://|[:"?]', name)[1:]
        if (own := next((part for part in parts if os.path.isfile(part)), None)) is None:
            return GdalPath(name, name)
        return GdalPath(name, os.path.abspath(own).join(name.rsplit(own, 1)), Path(own))
    archive = _holder(name)
    kinds = (prefix for ending, prefix in _ARCHIVES.items() if archive and archive.name.lower().endswith(ending))
    return next((GdalPath(name, kind + os.path.abspath(name), archive) for kind in kinds), None)


def _holder(member: str) -> Path | None:
    return next((path for path in (Path(member), *Path(member).parents) if os.path.isfile(path)), None)


def matching_names(patterns: Iterable[str]) -> list[str]:
    """Each name once. Windows leaves wildcards to the program."""
    matches = ([name] if os.path.lexists(name) else sorted(glob.glob(name)) or [name] for name in patterns)
    return list(dict.fromkeys(name for names in matches for name in names))
