"""Temporary copies of files that cannot be read in place."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from pathlib import Path

_MAKERS: dict[Path, int] = {}  # the process that made each; a forked one must leave its parent's alone


class Scratch:
    """An empty folder that lasts as long as this object. Pickled for a worker, it is only lent."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="insar-unwrap-"))
        _MAKERS[self.path] = os.getpid()
        weakref.finalize(self, _remove, self.path)


def remove_copies() -> None:
    """For a process that is about to end without Python's own clearing up."""
    for path in list(_MAKERS):
        _remove(path)


def _remove(path: Path) -> None:
    if _MAKERS.pop(path, None) == os.getpid():
        shutil.rmtree(path, ignore_errors=True)
