"""HTTP, through fsspec. Each answer is checked to be the part that was asked for, of the file that was opened."""

from __future__ import annotations

import os
import re
import ssl
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import IO, Any
from urllib.parse import quote

import aiohttp
from fsspec.implementations.http import HTTPFileSystem

from insar_unwrap._io.storage.servers import (
    BLOCK_BYTES,
    CONNECT_SECONDS,
    SILENT_SECONDS,
    NoRangesError,
    Server,
    TransferError,
)

_KEPT_IN_URLS = "%/:?=&+!$,;'@()*[]~"  # a signature covers the URL as it is spelt
_DROPPED = "the connection was dropped before all had arrived"


class _FolderError(Exception):
    """The answer is a folder's listing."""


class Http(Server):
    def __init__(self, shown: str, site: str, query: str, named: str) -> None:
        super().__init__(shown, site, query, named)
        self._versions: dict[str, tuple[int, str | None]] = {}  # the size and ETag of each file

    def _measure(self, key: str) -> int | None:
        """Not by HEAD, which a signed link forbids."""
        try:
            start = self._fetch(key, 0, BLOCK_BYTES)
        except _FolderError:
            return None
        except TransferError as error:
            if error.status == 416:  # it has not even a first byte
                return 0
            raise
        size = self._versions[key][0]
        if len(start) == min(size, BLOCK_BYTES):
            self._keep(key, 0, start)
        return size

    def _fetch(self, key: str, start: int, stop: int) -> bytes:
        lengths = []

        def check(answer: aiohttp.ClientResponse) -> None:
            if answer.url.path.endswith("/") and answer.content_type == "text/html":
                raise _FolderError
            first, last, size = _span(answer, start, stop)
            version = size, answer.headers.get("ETag")
            if self._versions.setdefault(key, version) != version:
                raise TransferError("it has changed on the server since it was opened", may_pass=False)
            if first != start or (last < first and size):
                raise TransferError("the server sent another part than was asked for", may_pass=False)
            lengths.append(min(last + 1, size, stop) - start)

        with _naming_the_cause():
            content: bytes = _files().cat_file(self._url(key), start, stop, raise_for_status=_before_the_body(check))
        if len(content) < lengths[0] or (start and lengths[0] < 1):
            raise TransferError(_DROPPED)
        return content[: lengths[0]]

    def _download(self, key: str, target: IO[bytes]) -> None:
        with _naming_the_cause():
            _files().get_file(self._url(key), target, raise_for_status=_before_the_body(lambda answer: None))

    def _list(self, key: str) -> list[str]:
        """From the links of an index page. Many servers have none, and fail in all sorts of ways to give one."""
        folder = quote(f"{self._prefix}{key}/" if key else self._prefix, _KEPT_IN_URLS)
        try:
            with _naming_the_cause():
                links = _files().ls(folder, detail=False)
        except (TransferError, FileNotFoundError):
            return []
        names = {link.removeprefix(folder).removeprefix("./").rstrip("/") for link in links}
        return sorted(name for name in names if re.fullmatch(r"[^/?#]+", name) and name not in (".", ".."))

    def _url(self, key: str) -> str:
        return quote(self._prefix + key + self._query, _KEPT_IN_URLS)


def _span(answer: aiohttp.ClientResponse, start: int, stop: int) -> tuple[int, int, int]:
    """The first and last bytes that are sent, and the size of the file."""
    stated = re.fullmatch(r"bytes[ =](\d{1,19})-(\d{1,19})/(\d{1,19})", answer.headers.get("Content-Range", ""))
    if answer.status == 206 and stated:
        return int(stated[1]), int(stated[2]), int(stated[3])
    if answer.status == 200 and not start and (size := answer.content_length) is not None and size <= stop:
        return 0, size - 1, size
    raise NoRangesError


def _before_the_body(check: Callable[[aiohttp.ClientResponse], None]) -> Callable[[Any], Awaitable[None]]:
    """An answer that fails the check is closed unread, for it may be all of a huge file."""

    async def checked(answer: aiohttp.ClientResponse) -> None:
        try:
            if not answer.ok:
                raise TransferError(status=answer.status)
            check(answer)
        except Exception:
            answer.close()
            raise

    return checked


@contextmanager
def _naming_the_cause() -> Iterator[None]:
    try:
        yield
    except TimeoutError as error:
        raise TransferError("the server fell silent", may_pass=False) from error
    except aiohttp.ClientConnectorError as error:
        cause = f"no connection to {error.host} ({error.os_error})"
        raise TransferError(cause, may_pass=not isinstance(error, aiohttp.ClientSSLError)) from error
    except (aiohttp.ClientPayloadError, aiohttp.ClientConnectionError) as error:
        raise TransferError(_DROPPED) from error
    except (aiohttp.ClientError, ValueError) as error:
        raise TransferError(f"{type(error).__name__}: {error}", may_pass=False) from error


def _files() -> Any:
    """fsspec keeps one for each process and thread. The environment gives any proxy, and .netrc any password."""
    return HTTPFileSystem(encoded=True, get_client=_session, ssl=_trusted())


async def _session(**options: Any) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        headers={"Accept-Encoding": "identity"},
        timeout=aiohttp.ClientTimeout(sock_connect=CONNECT_SECONDS, sock_read=SILENT_SECONDS),
        cookie_jar=aiohttp.CookieJar(unsafe=True),  # also those of a host that is named by its number
        auto_decompress=False,
        requote_redirect_url=False,
        trust_env=True,
    )


@cache
def _trusted() -> ssl.SSLContext:
    """The system's authorities, and those that the user or rasterio gives GDAL."""
    context = ssl.create_default_context()
    for bundle in filter(
        os.path.isfile, {os.environ.get(name, "") for name in ("CURL_CA_BUNDLE", "GDAL_CURL_CA_BUNDLE")}
    ):
        context.load_verify_locations(bundle)
    return context
