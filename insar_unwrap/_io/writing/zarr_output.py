"""Zarr as an output. The arrays are declared first, workers then write their chunks, and the metrics come last."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._io.raster import Window
from insar_unwrap._io.writing.draft import Draft
from insar_unwrap._io.writing.spool import Chunks
from insar_unwrap._types import Array
from insar_unwrap._warnings import ignoring


class _Folder(MutableMapping[str, Any]):
    """zarr's own store makes every folder above a file, so a late write would bring back a removed scratch folder."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def __getitem__(self, key: str) -> Any:
        from zarr.registry import get_buffer_class

        try:
            return get_buffer_class().from_bytes((self._root / key).read_bytes())
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise KeyError(key) from None

    def __setitem__(self, key: str, value: Any) -> None:
        for folder in reversed(Path(key).parents[:-1]):
            (self._root / folder).mkdir(exist_ok=True)
        # A worker that is killed leaves its half of a chunk outside the store.
        draft = self._root.with_name(f"{uuid.uuid4().hex}.partial")
        with open(draft, "wb") as file:
            file.write(value.to_bytes())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._root / key)

    def __delitem__(self, key: str) -> None:
        try:
            (self._root / key).unlink()
        except FileNotFoundError:
            raise KeyError(key) from None

    def __iter__(self) -> Iterator[str]:
        for folder, _, names in os.walk(self._root):
            yield from (Path(folder, name).relative_to(self._root).as_posix() for name in names)

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _store(files: MutableMapping[str, Any]) -> Any:
    from zarr.storage import MemoryStore

    return MemoryStore(files)


@dataclass(frozen=True)
class ZarrArray:
    root: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: Chunks

    def _opened(self) -> Any:
        import zarr

        return zarr.open_array(_store(_Folder(self.root)), path=self.name, mode="r+")

    def __getitem__(self, window: Window) -> Array:
        return np.asarray(self._opened()[window], self.dtype)

    def __setitem__(self, window: Window, values: Array) -> None:
        array = self._opened()
        array[window] = np.asarray(values, array.dtype)


def begin(path: Path, blank: xr.Dataset) -> dict[str, ZarrArray]:
    """Declare the variables of `blank`, which are lazy and are not computed."""
    path.mkdir()
    _describe(path, blank.drop_vars(blank.coords))
    return {
        str(name): ZarrArray(path.absolute(), str(name), array.shape, array.dtype, array.data.chunks)
        for name, array in blank.data_vars.items()
    }


def write(draft: Draft) -> None:
    """Write all of the result but the values of its variables, which the workers have stored."""
    path, result = draft.files[draft.name], draft.result
    _describe(path, result)
    for name, coord in result.coords.items():
        if coord.chunks:
            alone = xr.Dataset({name: coord.variable})
            writing = alone.to_zarr(_store(_Folder(path)), mode="r+", consolidated=False, compute=False)
            writing.compute(scheduler="synchronous")


def _describe(path: Path, result: xr.Dataset) -> None:
    """Write all that is not lazy, over any earlier description."""
    files: dict[str, Any] = {}
    with ignoring("Consolidated metadata"):  # without which xarray warns every reader instead
        result.to_zarr(_store(files), mode="w", compute=False)
    _Folder(path).update(files)
