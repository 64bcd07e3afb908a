"""Noticing that an input changed while it was in use, since a result made of two versions would look sound."""

from __future__ import annotations

import os
import socket
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._io.raster import Window
from insar_unwrap._io.storage.paths import Source, local_file
from insar_unwrap._io.windows import View
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import source_files


class _Version(NamedTuple):
    size: int
    modified: int
    inode: int
    touched: int  # by any change; unlike the time of modification, it cannot be set back
    access: tuple[int, ...]  # a change of these touches a file and leaves its content

    def is_same(self, other: _Version, is_same_machine: bool) -> bool:
        if not is_same_machine:  # which may number a shared file, and round its times, in its own way
            return self.size == other.size and abs(self.modified - other.modified) < 10**9
        return self[:3] == other[:3] and (self.touched == other.touched or self.access != other.access)


def _version(path: str) -> _Version | None:
    """None for what is missing, and for a pipe or a device."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    access = status.st_mode, status.st_nlink, status.st_uid, status.st_gid
    version = _Version(status.st_size, status.st_mtime_ns, status.st_ino, status.st_ctime_ns, access)
    return version if stat.S_ISREG(status.st_mode) else None


def _files_of(path: str) -> list[str]:
    """A folder, such as a Zarr store, stands for all that it holds."""
    return [os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names] or [path]


class Versions:
    """Files as they were when they were first noted. An address on a server has no version to note."""

    def __init__(self, sources: Iterable[Source | None] = ()) -> None:
        self._known: dict[str, dict[str, _Version | None]] = {}
        self._machine = socket.gethostname()
        self.note(sources)

    @staticmethod
    def of_all(parts: Iterable[Versions]) -> Versions:
        """The files of all these together."""
        whole = Versions()
        for part in parts:
            whole._known = part._known | whole._known
        return whole

    def note(self, sources: Iterable[Source | None]) -> None:
        for path in _local(sources):
            if path not in self._known:
                self._known[path] = {file: _version(file) for file in _files_of(path)}

    def of(self, sources: Iterable[Source]) -> Versions:
        """Only these, and no folder, which has too many files to look at for each window that is read."""
        part = Versions()
        part._known = {path: self._known[path] for path in _local(sources) if path in self._known.get(path, ())}
        return part

    @property
    def token(self) -> str:
        return repr(self._known)

    def require_unchanged(self) -> None:
        is_same_machine = socket.gethostname() == self._machine
        for path, files in self._known.items():
            for file in {*files, *_files_of(path)}:
                then, now = files.get(file), _version(file)
                if not (then.is_same(now, is_same_machine) if then and now else then is now):
                    raise InputError(
                        f"{path}: {'changed' if os.path.exists(path) else 'was removed or changed'} after it was "
                        "opened, so there is no result; start again when nothing else writes to it"
                    )

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """A failure is put down to a changed file, if there is one."""
        try:
            yield
        except Exception:
            self.require_unchanged()
            raise

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        with self.blamed():
            yield
        self.require_unchanged()


def _local(sources: Iterable[Source | None]) -> list[str]:
    return [os.path.abspath(path) for source in sources if source and (path := local_file(source))]


def versions_behind(result: xr.Dataset) -> Versions:
    """Of the files that a result has yet to read. One that is in memory no longer depends on any."""
    is_lazy = "source" in result.encoding or any(variable.chunks for variable in result.variables.values())
    return Versions(map(Path, source_files(result) if is_lazy else []))


@dataclass(frozen=True)
class Watched(View):
    """Values that are only given while their files are as they were."""

    versions: Versions

    def __getitem__(self, window: Window) -> Array:
        with self.versions.unchanged():
            return self.values[window]
