"""Sharing work between the cores. Kernels and numpy release the GIL."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
# Large enough that Python's share of the time is small, and small enough that temporary arrays stay in the cache.
_BLOCK_VOXELS = 2**15


class Threads:
    """No result depends on how many there are."""

    def __init__(self, workers: int | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._workers = workers or cores or 1
        self._pool = ThreadPoolExecutor(self._workers)

    def __enter__(self) -> Threads:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        return list(self._pool.map(work, items))

    @contextmanager
    def meanwhile(self, task: Callable[[], object], at_once: bool) -> Iterator[None]:
        """Do the task beside the block, or else before it. Both may use the other threads."""
        if at_once and self._workers > 1:
            running = self._pool.submit(task)
            yield
            running.result()
        else:
            task()
            yield

    def in_blocks(self, work: Callable[[slice], object], count: int) -> None:
        self.map(work, (slice(start, min(start + _BLOCK_VOXELS, count)) for start in range(0, count, _BLOCK_VOXELS)))

    def shares(self, count: int) -> list[slice]:
        """One run of the voxels for each thread, or fewer if there is little to share."""
        size = max(-(-count // self._workers), _BLOCK_VOXELS)
        return [slice(start, min(start + size, count)) for start in range(0, count, size)]
