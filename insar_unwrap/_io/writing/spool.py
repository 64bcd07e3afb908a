"""A lazy result, computed once into a scratch folder.

Workers save their own blocks, in any order and with no lock. Zarr's go straight into the store. Every other format is
then written from the folder, a strip at a time, so none needs the whole raster or makes a tile be solved again.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import dask
import numpy as np
from dask.callbacks import Callback

from insar_unwrap._io.raster import Window, Windowed
from insar_unwrap._threads import compute
from insar_unwrap._tiling.ordering import sweep
from insar_unwrap._tiling.spill import spilling_into
from insar_unwrap._types import Array

_STRIP_PIXELS = 2**22
Chunks = tuple[tuple[int, ...], ...]


class Target(Windowed, Protocol):
    """Values on disk that any worker can set, in whole chunks."""

    @property
    def chunks(self) -> Chunks: ...
    def __setitem__(self, window: Window, values: Array, /) -> None: ...


@dataclass(frozen=True)
class Spooled:
    prefix: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: Chunks

    def file(self, block_id: tuple[int, ...]) -> Path:
        return Path(f"{self.prefix}.{'-'.join(map(str, block_id))}.partial")

    def __getitem__(self, window: Window) -> Array:
        spans = [part.indices(size)[:2] for part, size in zip(window, self.shape, strict=True)]
        values = np.empty([stop - start for start, stop in spans], self.dtype)
        for parts in itertools.product(*map(_overlaps, spans, self.chunks)):
            block_id, block_shape, source, target = zip(*parts, strict=True)
            values[target] = np.memmap(self.file(block_id), self.dtype, "r", shape=block_shape)[source]
        return values

    def __setitem__(self, window: Window, values: Array) -> None:
        """The window is one block."""
        spans = [(part.start, part.stop) for part in window]
        for parts in itertools.product(*map(_overlaps, spans, self.chunks)):
            self.file(tuple(part[0] for part in parts)).write_bytes(np.ascontiguousarray(values, self.dtype).data)


def _overlaps(span: tuple[int, int], sizes: tuple[int, ...]) -> list[tuple[int, int, slice, slice]]:
    """For each block that the span touches: its number and size, and the shared part within it and within the span."""
    found = []
    for number, (size, end) in enumerate(zip(sizes, itertools.accumulate(sizes), strict=True)):
        low, high = max(span[0], end - size), min(span[1], end)
        if low < high:
            inside = slice(low - end + size, high - end + size)
            found.append((number, size, inside, slice(low - span[0], high - span[0])))
    return found


def spool(arrays: dict[str, Any], folder: Path, targets: Mapping[str, Target] | None = None) -> dict[str, Windowed]:
    """Compute the arrays together, each into its target. Without one, an array in memory is returned as it is."""
    stored, receipts = dict(targets or {}), []
    for name, array in arrays.items():
        if not dask.is_dask_collection(array):
            if name in stored:
                stored[name][tuple(slice(0, size) for size in array.shape)] = array
            continue
        target = stored.setdefault(name, Spooled(folder / name, array.shape, array.dtype, array.chunks))
        array = _in_whole_chunks(array, target.chunks)
        meta = np.empty((0,) * array.ndim, bool)
        receipts.append(array.map_blocks(_save, target, array.chunks, chunks=(1,) * array.ndim, meta=meta))
    if receipts:
        # Entering the callback would also reorder the graphs that other threads compute meanwhile.
        in_order = (None, sweep, None, None, None)
        with spilling_into(folder):
            compute(*receipts, callbacks=[*Callback.active, in_order])
    return arrays | stored


def _in_whole_chunks(array: Any, chunks: Chunks) -> Any:
    """Blocks that are made of whole `chunks`, so that no two workers write to one."""
    pairs = list(zip(array.chunks, chunks, strict=True))
    if all({*itertools.accumulate(blocks)} <= {*itertools.accumulate(sizes)} for blocks, sizes in pairs):
        return array
    return array.rechunk(tuple(sizes[0] * math.ceil(max(blocks) / sizes[0]) for blocks, sizes in pairs))


def _save(block: Array, target: Target, blocks: Chunks, block_id: tuple[int, ...] = ()) -> Array:
    # A block is written again if its worker died, and nothing reads it before all are done.
    starts = (sum(sizes[:number]) for sizes, number in zip(blocks, block_id, strict=True))
    target[tuple(slice(start, start + size) for start, size in zip(starts, block.shape, strict=True))] = block
    return np.ones((1,) * block.ndim, bool)


def strips(values: Windowed, multiple: int = 1) -> Iterator[tuple[int, int, Array]]:
    """Each raster of the stack from the top: its number, a strip's first row, and the strip."""
    *stack, rows, columns = values.shape
    height = multiple * math.ceil(_STRIP_PIXELS / columns / multiple)
    for band, index in enumerate(np.ndindex(*stack)):
        for top in range(0, rows, height):
            window = (*(slice(place, place + 1) for place in index), slice(top, top + height), slice(None))
            yield band, top, values[window].reshape(-1, columns)
