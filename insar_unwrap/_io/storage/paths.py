"""A file in an archive or on a server, which a reader can treat as it does a `Path`."""

from __future__ import annotations

import errno
import io
import os
import posixpath
import re
import shutil
import stat
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal, TypeAlias

from insar_unwrap._errors import InputError
from insar_unwrap._io.storage.copies import Scratch

PIECE_BYTES = 2**23  # what is held at once while a file is copied
_UNSAFE = re.compile(r'[\\:*?"<>|]|^\.*$')  # in a file's name


class Store(ABC):
    """Files by their keys, which are paths from its top. What it learns of them lasts as long as it does.

    A store gives the right bytes, or raises an InputError that says why it cannot.
    """

    def __init__(self, shown: str, container: Source | None = None) -> None:
        self.shown = shown  # what stands before a key in the address, as the user wrote it
        self.container = container  # the file that holds the store
        self.failures: list[BaseException] = container.store.failures if isinstance(container, VirtualPath) else []
        self.only_whole: set[str] = set()  # the keys of files whose server sends no part of them
        self.copied_together: dict[str, list[Source]] = {}  # by key, the files that GDAL must find beside it on a disk
        self._scratch: list[Scratch] = []  # the first is the one in use

    @abstractmethod
    def size(self, key: str) -> int | None:
        """None unless it is a file."""

    @abstractmethod
    def names(self, key: str) -> list[str]:
        """Of what a folder holds, as far as that can be listed."""

    @abstractmethod
    def read(self, key: str, start: int, stop: int) -> bytes:
        """The range lies within the file."""

    def has(self, key: str) -> bool:
        return self.size(key) is not None

    def absence(self, key: str) -> OSError:
        return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self.address(key))

    def address(self, key: str) -> str:
        return self.shown + key if key else self.shown.rstrip("/!")

    def top_name(self) -> str:
        return self.container.name if self.container else ""

    def write(self, key: str, target: IO[bytes]) -> None:
        """The whole file."""
        size = self.size(key) or 0
        for start in range(0, size, PIECE_BYTES):
            target.write(self.read(key, start, min(start + PIECE_BYTES, size)))

    def copied(self, key: str, size: int = 0) -> Path:
        """A copy on this machine, made once. `size` is what it is expected to take."""
        if (copy := self._copy_of(key)).exists():
            return copy
        copy.parent.mkdir(parents=True, exist_ok=True)
        draft = copy.with_name(uuid.uuid4().hex)  # other threads and workers may be making it too
        try:
            if size > shutil.disk_usage(copy.parent).free:
                raise OSError(errno.ENOSPC, f"it takes {size:,} bytes")
            with open(draft, "wb") as file:
                self.write(key, file)
            draft.replace(copy)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise InputError(
                f"{self.address(key)}: cannot be copied to {self._scratch[0].path.parent} ({error.strerror}); "
                "set TMPDIR to a folder with room for it"
            ) from error
        finally:
            draft.unlink(missing_ok=True)
        return copy

    def has_copy(self, key: str) -> bool:
        return bool(self._scratch) and self._copy_of(key).exists()

    def _copy_of(self, key: str) -> Path:
        """Laid out as in the store, but no key can lead out of the scratch folder."""
        if self._scratch and not self._scratch[0].path.exists():  # it was lent from another machine
            self._scratch = []
        if not self._scratch:
            self._scratch.append(Scratch())
        names = key.split("/") if key else [self.top_name()]
        return self._scratch[0].path.joinpath(
            *(_UNSAFE.sub(lambda bad: f"%{bad[0].encode().hex()}", name) for name in names)
        )


@dataclass(frozen=True)
class VirtualPath:
    """Has those of `Path`'s methods that readers use."""

    store: Store
    key: str

    def __str__(self) -> str:
        return self.store.address(self.key)

    def __truediv__(self, relative: str) -> VirtualPath:
        key = posixpath.normpath(posixpath.join(self.key, relative))
        return VirtualPath(self.store, "" if key == "." else key)

    @property
    def name(self) -> str:
        return posixpath.basename(self.key) or self.store.top_name()

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def parent(self) -> Source:
        container = self.store.container
        return container.parent if container and not self.key else VirtualPath(self.store, posixpath.dirname(self.key))

    def with_name(self, name: str) -> Source:
        return self if name == self.name else self.parent / name

    def with_suffix(self, suffix: str) -> Source:
        return self.with_name(self.stem + suffix)

    def absolute(self) -> VirtualPath:
        return self

    resolve = absolute

    def is_file(self) -> bool:
        with self._asking() as store:
            return store.has(self.key)

    def is_dir(self) -> bool:
        return not self.is_file() and bool(self.iterdir())

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    def iterdir(self) -> list[VirtualPath]:
        with self._asking() as store:
            return [self / name for name in store.names(self.key)]

    def stat(self) -> os.stat_result:
        with self._asking() as store:
            if (size := store.size(self.key)) is None:
                raise store.absence(self.key)
        return os.stat_result((stat.S_IFREG, 0, 0, 1, 0, 0, size, 0, 0, 0))

    def open(self, mode: Literal["rb"] = "rb") -> io.BufferedReader:
        return io.BufferedReader(_Reader(self))

    def read_bytes(self) -> bytes:
        self.stat()
        with self._asking() as store, io.BytesIO() as content:
            store.write(self.key, content)
            return content.getvalue()

    @contextmanager
    def _asking(self) -> Iterator[Store]:
        try:
            yield self.store
        except InputError as error:
            self.store.failures.append(InputError(str(error)))
            raise


Source: TypeAlias = Path | VirtualPath


class _Reader(io.RawIOBase):
    def __init__(self, path: VirtualPath) -> None:
        self._path, self._size, self._place = path, path.stat().st_size, 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if (place := offset + (0, self._place, self._size)[whence]) < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._place = place
        return place

    def readinto(self, buffer: Any) -> int:
        if (count := max(min(len(buffer), self._size - self._place), 0)) > 0:
            with self._path._asking() as store:
                buffer[:count] = store.read(self._path.key, self._place, self._place + count)
        self._place += count
        return count


def read_range(path: Source, start: int, stop: int) -> bytes:
    """Fewer bytes only where the file ends."""
    with path.open("rb") as file:
        file.seek(start)
        return file.read(stop - start)


def on_disk(path: Source) -> Path:
    """The file itself, or else a copy that lasts as long as `path`, for a library that takes only a name."""
    if isinstance(path, Path):
        return path
    size = path.stat().st_size
    with path._asking() as store:
        return store.copied(path.key, size)


def local_file(path: Source | None) -> Path | None:
    """The file on this machine that holds it."""
    return local_file(path.store.container) if isinstance(path, VirtualPath) else path


@contextmanager
def intact(path: Source) -> Iterator[None]:
    """Raises any failure of the path's store within. Readers would blame the format, or go on without a header."""
    failures = path.store.failures if isinstance(path, VirtualPath) else []
    known = len(failures)
    try:
        yield
    finally:
        if len(failures) > known:
            raise failures[known] from None
