"""Work in other processes: a pool of them, a cluster on this machine, or one that is already running."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

import dask
import dask.multiprocessing

from insar_unwrap._cli.report import announcing_compilation
from insar_unwrap._errors import InputError
from insar_unwrap._extras import require
from insar_unwrap._xarray.unwrapping import DOUBTS

_CONNECT_SECONDS = 10
# A worker that died is back within seconds, so one that takes this long is not coming.
_RESTART_SECONDS = 120
_LOOK_SECONDS = 5
_worker_life = ExitStack()  # which ends only with the worker's process


def _prepare_worker(announces: bool) -> None:
    warnings.filterwarnings("ignore", DOUBTS)  # the command says these once, from the metrics
    dask.config.set(num_workers=1)
    if announces:
        _worker_life.enter_context(announcing_compilation())
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal. Those started here, or by a thread started here, never hear it."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # whose start would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Pool(ProcessPoolExecutor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        with _deaf_children():
            return super().submit(function, *arguments, **keywords)


def _prepare_pool_worker(quiet: bool) -> None:
    def end_with_parent() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(1)

    _prepare_worker(not quiet and multiprocessing.current_process().name.endswith("-1"))
    threading.Thread(target=end_with_parent, daemon=True).start()


class Processes:
    """A scheduler whose workers serve many graphs, since they take seconds to start. A failure replaces them."""

    def __init__(self, workers: int, quiet: bool) -> None:
        self._start = partial(_Pool, workers, multiprocessing.get_context("spawn"), _prepare_pool_worker, (quiet,))
        self._others = set(multiprocessing.active_children())
        self._pool: _Pool | None = None

    def __call__(self, graph: Any, keys: Any, callbacks: Any = None, **_: Any) -> Any:
        self._pool = self._pool or self._start()
        try:
            # One task to a process at a time: a batch of tiles would leave the others idle.
            return dask.multiprocessing.get(graph, keys, pool=self._pool, chunksize=1, callbacks=callbacks)
        except BaseException:
            self._stop(at_once=True)
            raise

    def __enter__(self) -> Processes:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._stop(at_once=failure is not None)

    def _stop(self, at_once: bool) -> None:
        pool, self._pool = self._pool, None
        for worker in set(multiprocessing.active_children()) - self._others if at_once else ():
            worker.kill()
        if pool is not None:
            pool.shutdown()


def start_cluster(workers: int, quiet: bool, stack: ExitStack) -> None:
    distributed = require("distributed", "--scheduler distributed")
    # Any free port, so that runs can overlap. What fails is reported by the command, and not logged as well.
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    # A preload runs again in a worker that replaces a dead one.
    preload = (
        f"from {__name__} import _prepare_worker\n"
        f"def dask_setup(worker): _prepare_worker({not quiet} and worker.name == 0)"
    )
    # By default a cluster gives up for good on a worker that takes 15 seconds to start again, as on a busy machine.
    stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "365 days"}))
    stack.callback(logging.disable, logging.root.manager.disable)
    with _deaf_children():
        cluster = distributed.LocalCluster(n_workers=workers, threads_per_worker=1, preload=[preload], **settings)
        stack.enter_context(distributed.Client(stack.enter_context(cluster)))
        stack.callback(logging.disable)  # closing in the middle of work is logged as errors


def join_cluster(address: str, stack: ExitStack) -> None:
    distributed = require("distributed", f"--scheduler {address}")
    try:
        client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_SECONDS))
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers at {address} ({error}); check the address") from error
    if not client.nthreads():
        print(f"insar-unwrap: {address} has no workers yet; waiting for one", file=sys.stderr, flush=True)


def on_cluster(shows_progress: bool, graph: Any, keys: Any, **_: Any) -> Any:
    """This goes into dask's configuration, which is pickled for each new worker, so it must not hold the client."""
    import distributed

    client = distributed.get_client()
    futures = client.get(graph, keys, sync=False)
    try:
        if shows_progress:
            distributed.progress(futures, notebook=False)
            print()
        _wait(client, distributed.futures_of(futures))
        return client.gather(futures)
    except distributed.KilledWorker as error:
        raise MemoryError from error
    except BaseException:
        with suppress(Exception):
            client.cancel(futures)
        raise


def _wait(client: Any, futures: list[Any]) -> None:
    """Until all are done or one has failed. dask alone would wait for ever on a cluster that has lost every worker."""
    import distributed

    last_worker = time.monotonic()
    while not any(future.status in ("error", "cancelled") for future in futures):
        with suppress(TimeoutError):
            distributed.wait(futures, _LOOK_SECONDS)
            return
        if client.cluster is None or client.nthreads():
            last_worker = time.monotonic()
        elif time.monotonic() - last_worker > _RESTART_SECONDS:
            raise MemoryError
