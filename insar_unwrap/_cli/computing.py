"""Where the work runs, and its progress bar."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

import dask
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.utils import key_split
from tqdm import tqdm

from insar_unwrap._cli.workers import Processes, join_cluster, on_cluster, start_cluster
from insar_unwrap._errors import InputError

_Result = TypeVar("_Result")
_LOCAL = ("threads", "processes", "synchronous")
# A tile is some thirty tasks, and the two that filter and solve it take two thirds of the time.
_SOLVING_EFFORT = 30
_TICK_SECONDS = 0.5
# Short work ends before its bar appears.
_BAR: dict[str, Any] = {
    "delay": 1.0,
    "leave": False,
    "bar_format": "{percentage:3.0f}%|{bar}| {elapsed}",
}


class _Progress(Callback):
    """A bar for each graph that dask computes on this machine."""

    def _start_state(self, _graph: Any, state: dict[str, Any]) -> None:
        self._bar = tqdm(total=sum(map(_effort, [*state["ready"], *state["waiting"]])), **_BAR)

    def _posttask(self, key: Any, *_: Any) -> None:
        self._bar.update(_effort(key))

    def _finish(self, *_: Any) -> None:
        if hasattr(self, "_bar"):
            self._bar.close()


def _effort(key: Any) -> int:
    return _SOLVING_EFFORT if key_split(key).endswith(("-filter", "-solve")) else 1


def _shows_progress(quiet: bool) -> bool:
    return sys.stderr.isatty() and not quiet


def interruptibly(work: Callable[[], _Result], quiet: bool = False) -> _Result:
    """Python answers Ctrl-C only in the main thread, and only between compiled kernels; so that thread just waits."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    wait([outcome], _TICK_SECONDS)
    if _shows_progress(quiet) and not outcome.done():
        # One piece of work has no steps to count, so this shows only that it is alive.
        with tqdm(**_BAR | {"bar_format": "working: {elapsed}"}) as clock:
            while not wait([outcome], _TICK_SECONDS).done:
                clock.update()
    while not wait([outcome], _TICK_SECONDS).done:  # on Windows, Ctrl-C cannot end a wait that has no limit
        pass
    return outcome.result()


@contextmanager
def computing(scheduler: str, workers: int | None, quiet: bool) -> Iterator[None]:
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}; give 1 or more")
    if scheduler not in (*_LOCAL, "distributed"):
        if ":" not in scheduler:
            raise InputError(f"--scheduler is {scheduler!r}; give {', '.join(_LOCAL)}, distributed, or HOST:PORT")
        if workers is not None:
            raise InputError("--workers cannot size a cluster that is already running; leave it out")
    count = 1 if scheduler == "synchronous" else workers or CPU_COUNT
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(num_workers=count))
        stack.enter_context(dask.config.set(scheduler=_started(scheduler, count, quiet, stack)))
        if scheduler in _LOCAL and _shows_progress(quiet):
            stack.enter_context(_Progress())  # type: ignore[no-untyped-call]
        yield


def _started(scheduler: str, count: int, quiet: bool, stack: ExitStack) -> str | Callable[..., Any]:
    if scheduler in ("threads", "synchronous"):
        return scheduler
    if scheduler == "processes":
        return stack.enter_context(Processes(count, quiet))
    if scheduler == "distributed":
        start_cluster(count, quiet, stack)
    else:
        join_cluster(scheduler, stack)
    return partial(on_cluster, _shows_progress(quiet))
