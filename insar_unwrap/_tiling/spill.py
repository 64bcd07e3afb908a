"""Bytes that wait on disk between the passes, so that memory does not grow with the scene.

This serves dask's local schedulers, which keep everything in one process. A cluster's workers spill for themselves.
"""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Less is not worth the trip.
_LEAST_BYTES = 512


class _File:
    """It has no name, so the system removes it however the process ends."""

    def __init__(self, folder: Path) -> None:
        self._file, self._lock = tempfile.TemporaryFile(dir=folder), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.raw.close)

    def append(self, data: bytes) -> int:
        with self._lock:
            start = self._file.seek(0, 2)
            self._file.write(data)
            self._file.flush()
        return start

    def read(self, start: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)


_files: list[_File] = []


@contextmanager
def spilling_into(folder: Path) -> Iterator[None]:
    """For all threads of this process. What was spilled can still be read afterwards."""
    _files.append(file := _File(folder))
    try:
        yield
    finally:
        with suppress(ValueError):  # a forked child has forgotten it
            _files.remove(file)


class Spilled:
    """Bytes that are on disk if the process is spilling. They travel to another process as themselves."""

    def __init__(self, data: bytes) -> None:
        self.size = len(data)
        file = next(iter(_files[-1:]), None) if self.size >= _LEAST_BYTES else None
        self._place = data if file is None else (file, file.append(data))

    def read(self) -> bytes:
        return self._place if isinstance(self._place, bytes) else self._place[0].read(self._place[1], self.size)

    def __reduce__(self) -> tuple[type[Spilled], tuple[bytes]]:
        return Spilled, (self.read(),)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_files.clear)  # a child would share the file's position with its parent
