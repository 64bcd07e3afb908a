"""Sharing work between the cores. Kernels and numpy release the GIL.

Every pool here ends with its work. A forked child would inherit a lasting one without its threads, and wait for ever.
"""

from __future__ import annotations

import contextvars
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.system import CPU_COUNT

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Other = TypeVar("_Other")
# Large enough that Python's share of the time is small, and small enough that temporary arrays stay in the cache.
_BLOCK_VOXELS = 2**15
_FIRST_PROCESS = os.getpid()


def thread_count() -> int:
    """dask's `num_workers`, which `--workers` sets, or else the cores that this process may use."""
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def gdal_thread_count() -> int:
    """GDAL has one pool for the life of a process, and no way to replace it after a fork."""
    return thread_count() if os.getpid() == _FIRST_PROCESS else 1


class _Pool(ThreadPoolExecutor):
    """Its tasks see the context variables of the thread that gave them."""

    def submit(self, work: Callable[..., _Result], /, *arguments: Any, **keywords: Any) -> Future[_Result]:
        return super().submit(contextvars.copy_context().run, lambda: work(*arguments, **keywords))


class Threads:
    """No result depends on how many there are. With one, the caller's own thread does the work."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers or thread_count()
        self._pool = _Pool(self._workers)

    def __enter__(self) -> Threads:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        items = list(items)
        return list((self._pool.map if min(self._workers, len(items)) > 1 else map)(work, items))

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
        self.map(work, _runs(count, _BLOCK_VOXELS))

    def shares(self, count: int) -> list[slice]:
        """One run of the voxels for each thread, or fewer if there is little to share."""
        return _runs(count, max(-(-count // self._workers), _BLOCK_VOXELS))


def _runs(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def for_each(parts: Sequence[_Item], work: Callable[[_Item], None], threads: int) -> None:
    with Threads(threads) as team:
        team.map(work, parts)


def both(first: Callable[[], _Result], second: Callable[[], _Other], threads: int) -> tuple[_Result, _Other]:
    tasks: list[Callable[[], Any]] = [first, second]
    with Threads(threads) as team:
        one, other = team.map(lambda task: task(), tasks)
    return one, other


def compute(*collections: Any, **options: Any) -> tuple[Any, ...]:
    """`dask.compute`. Where that would use dask's own lasting pool of threads, it is given one for this call."""
    pool = _Pool(thread_count())
    if get_scheduler() in (None, dask.threaded.get) and not dask.config.get("pool", None):
        options["pool"] = pool
    try:
        return tuple(dask.compute(*collections, **options))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C should not wait for the tiles that are being solved
