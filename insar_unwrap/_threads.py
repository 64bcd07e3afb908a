"""How many threads may work, and what a forked process must forget of its parent's."""

import os
import sys
import threading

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
