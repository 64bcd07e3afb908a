"""Sharing work between the cores. Kernels and numpy release the GIL."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Other = TypeVar("_Other")
# Large enough that Python's share of the time is small, and small enough that temporary arrays stay in the cache.
_BLOCK_VOXELS = 2**15
_is_forked = False


def thread_count() -> int:
    """dask's `num_workers`, which `--workers` sets, or else the cores that this process may use."""
    import dask.config
    from dask.system import CPU_COUNT

    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def gdal_thread_count() -> int:
    """GDAL has one pool for the life of a process, and no way to replace it after a fork."""
    return 1 if _is_forked else thread_count()


def _forget_pools() -> None:
    """A child inherits the pools without their threads, so work that it gave them would wait for ever."""
    global _is_forked
    _is_forked = True
    if (threaded := sys.modules.get("dask.threaded")) is not None:
        vars(threaded).update(default_pool=None, pools_lock=threading.Lock())
        threaded.pools.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pools)


def for_each(parts: Sequence[_Item], work: Callable[[_Item], None], threads: int) -> None:
    if threads == 1 or len(parts) == 1:
        for part in parts:
            work(part)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, parts))


def both(first: Callable[[], _Result], second: Callable[[], _Other], threads: int) -> tuple[_Result, _Other]:
    if threads == 1:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        aside = pool.submit(second)
        return first(), aside.result()


class Threads:
    """No result depends on how many there are."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers or thread_count()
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
