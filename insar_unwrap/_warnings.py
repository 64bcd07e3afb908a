"""Holding back warnings. Python's filters belong to the whole process, and threads that change them leave a mess."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LEFT_OUT = "a pair does not fit the network, and was unwrapped by itself"  # how that warning starts
_says_doubts = ContextVar("says_doubts", default=True)
_FILTERS = threading.RLock()


def warn_of_doubt(text: str, stacklevel: int = 1) -> None:
    """Say that a result is empty or all noise, unless the caller will judge the whole stack."""
    if _says_doubts.get():
        warnings.warn(text, stacklevel=stacklevel + 1)


@contextmanager
def doubts_unsaid() -> Iterator[None]:
    """For this thread, and for the work that it shares out through `_threads`."""
    token = _says_doubts.set(False)
    try:
        yield
    finally:
        _says_doubts.reset(token)


@contextmanager
def ignoring(message: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """For a short call into a library that has no other way to be silenced. Our threads take turns at it."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield
