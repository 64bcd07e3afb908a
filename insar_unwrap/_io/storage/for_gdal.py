"""GDAL's drivers on a file from any place. They get its bytes from its store, so that no failure passes for zeros."""

from __future__ import annotations

import io
import os
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar
from xml.etree import ElementTree

import rasterio
from rasterio.abc import FileContainer
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from insar_unwrap._io.storage.paths import Source, VirtualPath, intact, on_disk, read_range
from insar_unwrap._io.storage.vsi import Connection, environment
from insar_unwrap._warnings import ignoring

WHOLE = "\0"  # stands for the file in the name of a subdataset
NETCDF_SUFFIXES = (".nc", ".nc4", ".grd", ".cdf")
# Where GDAL is told that the file lies. It is deep, so that a VRT can lead out of it.
_FOLDER = "/".join(f"folder-{depth}" for depth in range(8))
_READ_WELL = (".xml", ".ovr", ".msk")  # through an opener, as are rasters themselves
_Answer = TypeVar("_Answer")


@contextmanager
def opened(path: Source, mode: str = "r", part: str = WHOLE, /, **options: Any) -> Iterator[Any]:
    """Rasters in radar coordinates are ordinary here, so the lack of georeferencing is not warned of."""
    with intact(path), environment(), ExitStack() as datasets:
        with ignoring(category=NotGeoreferencedWarning):
            if part == WHOLE:
                dataset = datasets.enter_context(_open(path, mode, options))
            else:  # an opener lasts as long as the dataset that it was given for
                name = path.absolute() if isinstance(path, Path) else datasets.enter_context(_open(path, "r", {})).name
                dataset = datasets.enter_context(rasterio.open(part.replace(WHOLE, str(name))))
        try:
            yield dataset
        finally:
            if isinstance(path, VirtualPath):  # closing changes GDAL's list of file systems, so threads take turns
                with ignoring(category=NotGeoreferencedWarning):
                    datasets.close()


def part_of(dataset: Any, subdataset: str) -> str:
    return subdataset.replace(dataset.name, WHOLE)


def beside_dataset(path: Source, dataset: Any, name: str) -> Source | None:
    """The file that an open dataset calls `name`, if it came from the store of `path`."""
    if isinstance(path, Path) or isinstance(path.store, Connection):
        return None
    folder = os.path.dirname(dataset.files[0] if ":" in dataset.name else dataset.name)  # a subdataset has a prefix
    is_inside = name.startswith((folder, folder.removesuffix(_FOLDER)))
    return path.parent / Path(os.path.relpath(name, folder)).as_posix() if is_inside else None


def _open(path: Source, mode: str, options: dict[str, Any]) -> Any:
    if isinstance(path, Path):
        return rasterio.open(path.absolute(), mode, **options)
    if isinstance(path.store, Connection):
        return rasterio.open(path.store.whole, **options)
    together = path.store.copied_together
    if path.key not in together:
        opener = _Opener(path)
        try:
            dataset = rasterio.open(f"{_FOLDER}/{path.name or 'raster'}", opener=opener, **options)
        except RasterioError:
            if not opener.needs_a_disk:
                raise
        else:
            if dataset.driver == "VRT":  # which opens its sources only as it reads them
                opener.others = _sources(path, dataset.tags(ns="xml:VRT")["xml:VRT"])
                opener.needs_a_disk = bool(opener.others)
            if not opener.needs_a_disk:
                return dataset
            with dataset:
                dataset.mask_flag_enums  # noqa: B018  (only now does GDAL look for a .msk)
        together[path.key] = opener.others
    for sidecar in together.get(path.key, ()):
        on_disk(sidecar)
    return rasterio.open(on_disk(path) if path.is_file() else _folder_on_disk(path), **options)


def _folder_on_disk(folder: VirtualPath) -> Path:
    copies = [on_disk(item) if item.is_file() else _folder_on_disk(item) for item in folder.iterdir() if item.exists()]
    return copies[0].parent


def _sources(vrt: VirtualPath, text: str) -> list[Source]:
    """The files that hold a VRT's rasters, if any is netCDF."""
    named = (item.text or "" for item in ElementTree.fromstring(text).iterfind(".//*[@relativeToVRT='1']"))
    files = [vrt.parent / re.sub(r'^NETCDF:"?(.*?)"?:[^:]*$', r"\1", name) for name in named]
    return files if any(file.suffix.lower() in NETCDF_SUFFIXES for file in files) else []


class _Opener(FileContainer):  # type: ignore[misc]
    """An exception cannot pass through GDAL. It is left with the store, and `intact` raises it afterwards.

    Two things need a disk. Through an opener GDAL finds a world file or a .prj empty, and goes on without a word; and
    its netCDF driver waits for ever.
    """

    def __init__(self, path: VirtualPath) -> None:
        self._path, self._has_failed, self.needs_a_disk = path, False, False
        self.others: list[Source] = []  # the further files that GDAL has asked for

    def open(self, path: str, mode: str = "r", **options: Any) -> Any:
        if "+" in mode or not mode.startswith("r") or not self.isfile(path):
            raise FileNotFoundError(path)
        if (place := self._place(path)) != self._path:
            self.others.append(place)
            self.needs_a_disk |= place.suffix.lower() not in _READ_WELL
        if self.quietly(lambda: _may_be_netcdf(place), True):
            self.needs_a_disk = True
            raise FileNotFoundError(path)
        return _File(place.open("rb"), self)

    def isfile(self, path: str) -> bool:
        return "/" in path and self.quietly(lambda: self._place(path).is_file(), False)

    def isdir(self, path: str) -> bool:
        """GDAL asks this of each sidecar that is absent, and a server need not be asked twice."""
        is_sidecar = posixpath.dirname(path) == _FOLDER and self._place(path) != self._path
        return "/" in path and not is_sidecar and self.quietly(lambda: self._place(path).is_dir(), False)

    def ls(self, path: str) -> list[str]:
        """With no list of the file's own folder, which may be huge or incomplete, GDAL asks for each name."""
        return [] if path == _FOLDER else self.quietly(lambda: [item.name for item in self._place(path).iterdir()], [])

    def size(self, path: str) -> int:
        return self.quietly(lambda: self._place(path).stat().st_size, 0) if self.isfile(path) else 0

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)

    def quietly(self, ask: Callable[[], _Answer], otherwise: _Answer) -> _Answer:
        """After one failure nothing more is asked, since each would be tried several times."""
        if self._has_failed:
            return otherwise
        try:
            return ask()
        except BaseException as error:
            self._path.store.failures.append(error.with_traceback(None))
            self._has_failed = True
            return otherwise

    def _place(self, path: str) -> Source:
        relative = posixpath.relpath(path, _FOLDER)
        return self._path if relative == (self._path.name or "raster") else self._path.parent / relative


def _may_be_netcdf(path: Source) -> bool:
    start = read_range(path, 0, 4)
    return start.startswith(b"CDF") or (start == b"\x89HDF" and path.suffix.lower() not in (".h5", ".hdf5", ".he5"))


class _File(io.RawIOBase):
    def __init__(self, file: Any, opener: _Opener) -> None:
        self._file, self._opener = file, opener

    def read(self, size: int = -1) -> bytes:
        return self._opener.quietly(lambda: self._file.read(size), b"")

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._opener.quietly(lambda: self._file.seek(min(offset, 2**62), whence), 0)

    def tell(self) -> int:
        return int(self._file.tell())

    def close(self) -> None:
        self._file.close()
