"""Independent parts of one raster's work, side by side. The kernels release the GIL."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Part = TypeVar("_Part")
_First = TypeVar("_First")
_Second = TypeVar("_Second")


def for_each(parts: Sequence[_Part], work: Callable[[_Part], None], threads: int) -> None:
    if threads == 1 or len(parts) == 1:
        for part in parts:
            work(part)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, parts))


def both(first: Callable[[], _First], second: Callable[[], _Second], threads: int) -> tuple[_First, _Second]:
    if threads == 1:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        aside = pool.submit(second)
        return first(), aside.result()
