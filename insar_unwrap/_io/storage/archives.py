"""Zip, tar and gzip. Nothing is given out before its checksum has been found right, so a member is unpacked whole."""

from __future__ import annotations

import errno
import gzip
import io
import lzma
import posixpath
import shutil
import tarfile
import zipfile
import zlib
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any, NamedTuple

from insar_unwrap._errors import InputError
from insar_unwrap._io.storage.paths import PIECE_BYTES, Source, Store, VirtualPath, local_file, on_disk, read_range
from insar_unwrap._io.storage.vsi import Vsi

GZIP_START = b"\x1f\x8b\x08"
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, ValueError, OSError)
_ENCRYPTED = 1  # a flag of a zip's member


class _Member(NamedTuple):
    size: int
    entry: Any  # what finds it in the archive


class _Archive(Store):
    def __init__(self, shown: str, archive: Source) -> None:
        super().__init__(shown, archive.absolute())
        self._archive = archive.absolute()

    def read(self, key: str, start: int, stop: int) -> bytes:
        return read_range(self.copied(key, self.size(key) or 0), start, stop)

    @contextmanager
    def _unpacking(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # a fault of the disk
                raise
            cause = str(error).partition("\n")[0] or "it ends too soon"
            raise InputError(
                f"{self.address(key)}: its archive is truncated or damaged "
                f"({'wrong checksum: ' * ('CRC' in cause)}{cause}); copy it again"
            ) from error


class Gzip(_Archive):
    """Its one file has no key, and lies beside the packed one."""

    def has(self, key: str) -> bool:
        return not key and self._archive.is_file()

    def size(self, key: str) -> int | None:
        return self.copied(key).stat().st_size if self.has(key) else None

    def names(self, key: str) -> list[str]:
        return []

    def top_name(self) -> str:
        return self._archive.stem if self._archive.suffix.lower() == ".gz" else self._archive.name

    def write(self, key: str, target: IO[bytes]) -> None:
        with self._unpacking(key), self._archive.open("rb") as file, gzip.open(file) as unpacked:
            shutil.copyfileobj(unpacked, target, PIECE_BYTES)


def gunzipped(path: Source) -> VirtualPath:
    return VirtualPath(Gzip(str(path), path), "")


def require_checksum(path: Source) -> None:
    """Raise if it is a damaged member of an archive on this machine."""
    if isinstance(path, VirtualPath) and isinstance(path.store, _Archive) and local_file(path) and path.is_file():
        read_range(path, 0, 1)


class _Folders(_Archive):
    """An archive of several files."""

    @abstractmethod
    def _list(self) -> dict[str, _Member]: ...

    @cached_property
    def members(self) -> dict[str, _Member]:
        with self._unpacking(""):
            listed = self._list()
        return {posixpath.normpath(name.replace("\\", "/")).lstrip("/"): member for name, member in listed.items()}

    def size(self, key: str) -> int | None:
        return self.members[key].size if key in self.members else None

    def names(self, key: str) -> list[str]:
        prefix = f"{key}/" if key else ""
        return sorted({name[len(prefix) :].partition("/")[0] for name in self.members if name.startswith(prefix)})


class Zip(_Folders):
    def _list(self) -> dict[str, _Member]:
        with self._archive.open("rb") as file, zipfile.ZipFile(file) as archive:
            return {
                entry.filename: _Member(entry.file_size, entry) for entry in archive.infolist() if not entry.is_dir()
            }

    def write(self, key: str, target: IO[bytes]) -> None:
        size, entry = self.members[key]
        if entry.flag_bits & _ENCRYPTED:
            raise InputError(f"{self.address(key)}: is locked with a password; unpack it first")
        with self._unpacking(key), self._archive.open("rb") as file, zipfile.ZipFile(file) as archive:
            try:
                member = archive.open(entry)
            except NotImplementedError:  # Deflate64, which Windows uses for large files
                member = VirtualPath(Vsi(self.shown, f"/vsizip/{{{on_disk(self._archive)}}}/"), key).open()
            checksum = written = 0
            with member:
                while piece := member.read(PIECE_BYTES):
                    checksum, written = zlib.crc32(piece, checksum), written + target.write(piece)
            if (checksum, written) != (entry.CRC, size):
                raise zipfile.BadZipFile("the CRC or length is not the one stated")


class Tar(_Folders):
    """Its members lie whole, and have no checksum but that of any gzip round it."""

    @cached_property
    def _plain(self) -> Source:
        is_packed = read_range(self._archive, 0, len(GZIP_START)) == GZIP_START
        return VirtualPath(Gzip(self.shown, self._archive), "") if is_packed else self._archive

    def _list(self) -> dict[str, _Member]:
        with self._plain.open("rb") as file, tarfile.open(fileobj=file, mode="r:") as archive:
            entries = [entry for entry in archive if entry.isfile() and not entry.issparse()]
            # tarfile takes a header that is cut off or damaged for the end, which would hide the members after it.
            file.seek(archive.offset, io.SEEK_SET)
            if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise EOFError("its list of members breaks off")
        return {entry.name: _Member(entry.size, entry.offset_data) for entry in entries}

    def read(self, key: str, start: int, stop: int) -> bytes:
        offset = self.members[key].entry
        with self._unpacking(key):
            if len(content := read_range(self._plain, offset + start, offset + stop)) < stop - start:
                raise EOFError
        return content
