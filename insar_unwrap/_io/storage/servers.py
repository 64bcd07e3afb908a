"""What all servers share: only the parts of a file that are needed are fetched, and a failure is tried again."""

from __future__ import annotations

import errno
import threading
import time
import uuid
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import IO, TypeVar

from insar_unwrap._errors import InputError
from insar_unwrap._io.storage.paths import Source, Store, read_range

BLOCK_BYTES = 2**14
CONNECT_SECONDS, SILENT_SECONDS = 30, 60  # a server that falls silent must not hang the run
_PAUSES = (0.2, 0.6, 1.8)  # in seconds, before each further try
_MOST_CACHED_BLOCKS = 2**11
_MOST_BLOCKS_AHEAD = 2**8
_PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
# A bucket that may not be listed, or a link signed for one file, refuses a name and does not say that it is absent.
_ABSENT_STATUSES = (400, 401, 403, 404, 410)
_Answer = TypeVar("_Answer")


class TransferError(Exception):
    """One request failed. Without a status, it was the connection."""

    def __init__(self, cause: str = "", status: int | None = None, may_pass: bool = True) -> None:
        phrase = next((known.phrase for known in HTTPStatus if known == status), "")
        super().__init__(cause or f"the server answered HTTP {status} {phrase}".strip())
        self.status, self.may_pass = status, status in _PASSING_STATUSES if status else may_pass


class NoRangesError(Exception):
    """The server sends only whole files."""


class _Blocks:
    """Those last used, of all servers together."""

    def __init__(self) -> None:
        self._blocks: OrderedDict[object, bytes] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, name: object) -> bytes | None:
        with self._lock:
            if name in self._blocks:
                self._blocks.move_to_end(name)
            return self._blocks.get(name)

    def put(self, name: object, block: bytes) -> None:
        with self._lock:
            self._blocks[name] = block
            if len(self._blocks) > _MOST_CACHED_BLOCKS:
                self._blocks.popitem(last=False)


_BLOCKS = _Blocks()


class Server(Store):
    """The query is sent for every file, since it may be the key to a whole folder. It is shown only for `named`."""

    def __init__(
        self, shown: str, prefix: str, query: str = "", named: str = "", container: Source | None = None
    ) -> None:
        super().__init__(shown, container)
        self._prefix, self._query, self._named = prefix, query, named
        self._visit = uuid.uuid4()  # a file that is opened again may have changed
        self._sizes: dict[str, int | None] = {}
        self._refusals: dict[str, TransferError] = {}
        self._run = "", 0, 0  # the file, and the first and last blocks, of the latest fetches that followed on

    @abstractmethod
    def _measure(self, key: str) -> int | None:
        """The size; None for a folder."""

    @abstractmethod
    def _fetch(self, key: str, start: int, stop: int) -> bytes:
        """The range, or at least its beginning."""

    @abstractmethod
    def _download(self, key: str, target: IO[bytes]) -> None: ...

    @abstractmethod
    def _list(self, key: str) -> list[str]: ...

    def address(self, key: str) -> str:
        return super().address(key) + self._query * (key == self._named)

    def size(self, key: str) -> int | None:
        if key not in self._sizes:
            try:
                self._sizes[key] = self._asked(key, lambda: self._measure(key), None)
            except NoRangesError:
                self.only_whole.add(key)
                self._sizes[key] = self.copied(key).stat().st_size
        return self._sizes[key]

    def names(self, key: str) -> list[str]:
        return self._asked(f"{key}/", lambda: self._list(key), [])

    def absence(self, key: str) -> OSError:
        if (refusal := self._refusals.get(key)) is None:
            return super().absence(key)
        return OSError(errno.ENOENT if refusal.status in (404, 410) else errno.EACCES, str(refusal), self.address(key))

    def read(self, key: str, start: int, stop: int) -> bytes:
        if key not in self.only_whole and not self.has_copy(key):
            try:
                first = start // BLOCK_BYTES
                content = b"".join(self._blocks(key, first, (stop - 1) // BLOCK_BYTES + 1))
                return content[start - first * BLOCK_BYTES : stop - first * BLOCK_BYTES]
            except NoRangesError:
                self.only_whole.add(key)
        if (copy := self.copied(key)).stat().st_size != self.size(key):
            raise self._failure(key, TransferError("only a part of it arrived, or it has changed"))
        return read_range(copy, start, stop)

    def write(self, key: str, target: IO[bytes]) -> None:
        def download() -> None:
            target.seek(0)
            target.truncate()
            self._download(key, target)

        try:
            return _patiently(download) if key in self.only_whole else super().write(key, target)
        except TransferError as error:
            raise self._failure(key, error) from error

    def _blocks(self, key: str, first: int, end: int) -> list[bytes]:
        cached = [_BLOCKS.get((self._visit, key, number)) for number in range(first, end)]
        if not (missing := [first + place for place, block in enumerate(cached) if block is None]):
            return [block for block in cached if block]
        low, high = missing[0], missing[-1] + 1
        # A reader that goes straight on is given more at a time, in proportion to what it has used.
        run_key, run_start, run_end = self._run
        run_start = run_start if run_key == key and run_end <= low <= run_end + 1 else low
        further = max(high, low + min((low - run_start) // 2, _MOST_BLOCKS_AHEAD))
        self._run = key, run_start, further
        content = self._fetched(key, low * BLOCK_BYTES, min(further * BLOCK_BYTES, self.size(key) or 0))
        cached[low - first : high - first] = self._keep(key, low, content)[: high - low]
        return [block for block in cached if block]

    def _keep(self, key: str, first: int, content: bytes) -> list[bytes]:
        blocks = [content[start : start + BLOCK_BYTES] for start in range(0, len(content), BLOCK_BYTES)]
        for number, block in enumerate(blocks, first):
            _BLOCKS.put((self._visit, key, number), block)
        return blocks

    def _fetched(self, key: str, start: int, stop: int) -> bytes:
        content = bytearray()
        try:
            while start + len(content) < stop:
                content += _patiently(partial(self._fetch, key, start + len(content), stop))
        except TransferError as error:
            raise self._failure(key, error) from error
        return bytes(content)

    def _asked(self, key: str, ask: Callable[[], _Answer], if_absent: _Answer) -> _Answer:
        try:
            return _patiently(ask)
        except TransferError as error:
            if error.status not in _ABSENT_STATUSES:
                raise self._failure(key, error) from error
            self._refusals[key] = TransferError(str(error), error.status)
            return if_absent

    def _failure(self, key: str, error: TransferError) -> InputError:
        remedy = f", in {len(_PAUSES) + 1} tries; try again later" if error.may_pass else "; check the address"
        return InputError(f"{self.address(key)}: cannot be read: {error}{remedy}, or download it first")


def _patiently(request: Callable[[], _Answer]) -> _Answer:
    for pause in _PAUSES:
        try:
            return request()
        except TransferError as error:
            if not error.may_pass:
                raise
        time.sleep(pause)
    return request()
