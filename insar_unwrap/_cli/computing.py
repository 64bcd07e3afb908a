"""Where the work runs, and its progress bar."""

from __future__ import annotations

import logging
import signal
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

from insar_unwrap._errors import InputError
from insar_unwrap._extras import require

_Result = TypeVar("_Result")
_LOCAL = ("threads", "processes", "synchronous")
_CONNECT_SECONDS = 10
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
    # One piece of work has no steps to count, so this shows only that it is alive.
    with tqdm(**_BAR | {"bar_format": "working: {elapsed}"}, disable=not _shows_progress(quiet)) as clock:
        while not wait([outcome], _TICK_SECONDS).done:
            clock.update()
    return outcome.result()


@contextmanager
def computing(scheduler: str, workers: int | None, quiet: bool) -> Iterator[None]:
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}; give 1 or more")
    shows_progress = _shows_progress(quiet)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(num_workers=workers or CPU_COUNT))
        if scheduler in _LOCAL:
            # One task to a process at a time: a batch of tiles would leave the others idle.
            stack.enter_context(dask.config.set(scheduler=scheduler, chunksize=1))
            stack.enter_context(dask.config.set({"multiprocessing.initializer": _leave_interrupts_to_parent}))
            if shows_progress:
                stack.enter_context(_Progress())  # type: ignore[no-untyped-call]
        else:
            client = _connect(scheduler, workers, stack)
            stack.enter_context(dask.config.set(scheduler=partial(_on_cluster, client, shows_progress)))
        yield


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connect(scheduler: str, workers: int | None, stack: ExitStack) -> Any:
    if scheduler != "distributed" and ":" not in scheduler:
        raise InputError(f"--scheduler is {scheduler!r}; give {', '.join(_LOCAL)}, distributed, or HOST:PORT")
    distributed = require("distributed", f"--scheduler {scheduler}")
    if scheduler == "distributed":
        # Any free port, so that runs can overlap.
        settings = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
        cluster = distributed.LocalCluster(n_workers=workers or CPU_COUNT, host="127.0.0.1", **settings)
        return stack.enter_context(distributed.Client(stack.enter_context(cluster)))
    if workers is not None:
        raise InputError("--workers cannot size a cluster that is already running; leave it out")
    try:
        client = stack.enter_context(distributed.Client(scheduler, timeout=_CONNECT_SECONDS))
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers at {scheduler} ({error}); check the address") from error
    if not client.nthreads():
        print(f"insar-unwrap: {scheduler} has no workers yet; waiting for one", file=sys.stderr, flush=True)
    return client


def _on_cluster(client: Any, shows_progress: bool, graph: Any, keys: Any, **_: Any) -> Any:
    from distributed import KilledWorker, progress

    futures = client.get(graph, keys, sync=False)
    if shows_progress:
        progress(futures, notebook=False)
        print()
    try:
        return client.gather(futures)
    except KilledWorker as error:
        raise MemoryError from error
