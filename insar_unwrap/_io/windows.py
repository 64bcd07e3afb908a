"""Views of values that stay in their file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from insar_unwrap._io.raster import Window, Windowed
from insar_unwrap._types import Array


@dataclass(frozen=True)
class View:
    """Has the shape and type of its `values`."""

    values: Windowed

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype


@dataclass(frozen=True)
class Part(View):
    """A box of `values`, which may run backwards along any axis."""

    ranges: tuple[range, ...]  # in steps of 1 or -1

    @staticmethod
    def of(values: Windowed, window: Window) -> Part:
        return Part(values, tuple(range(size)[part] for size, part in zip(values.shape, window, strict=True)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ranges))

    def __getitem__(self, window: Window) -> Array:
        wanted = [whole[part] for whole, part in zip(self.ranges, window, strict=True)]
        forwards = [span[:: span.step] for span in wanted]
        read = self.values[tuple(slice(span.start, span.stop) for span in forwards)]
        return read[tuple(slice(None, None, span.step) for span in wanted)]


@dataclass(frozen=True)
class Stacked:
    """Rasters of one shape and type, along a new first axis."""

    rasters: tuple[Windowed, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rasters), *self.rasters[0].shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.rasters[0].dtype

    def __getitem__(self, window: Window) -> Array:
        read = [raster[window[1:]] for raster in self.rasters[window[0]]]
        stack: Array = np.ma.stack(read) if any(map(np.ma.isMaskedArray, read)) else np.stack(read)
        return stack


@dataclass(frozen=True)
class Negated(View):
    def __getitem__(self, window: Window) -> Array:
        return ~self.values[window]


def as_dask(values: Windowed, chunks: Any, name: str | bool = False) -> da.Array:
    meta = np.empty((0,) * len(values.shape), values.dtype)
    chunks = da.core.normalize_chunks(chunks, values.shape, dtype=values.dtype)
    # With a getter of its own, dask asks only for whole chunks, never for steps or single rows.
    array: da.Array = da.from_array(_Shaped(values), chunks, name, getitem=_get, meta=meta, inline_array=True)
    return array


@dataclass(frozen=True)
class _Shaped(View):
    """What dask expects of an array."""

    @property
    def ndim(self) -> int:
        return len(self.shape)


def _get(array: _Shaped, window: Window) -> Array:
    return array.values[window]
