"""GDAL's virtual file systems as stores of bytes: cloud buckets, FTP and the rest, with its settings and credentials.

rasterio gives only rasters from them. The bytes come from GDAL's public C interface, cpl_vsi.h, in rasterio's own copy.
"""

from __future__ import annotations

import ctypes
import itertools
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import IO, Any

import rasterio
import rasterio.crs
from rasterio.env import getenv, hasenv
from rasterio.session import DummySession, Session

from insar_unwrap._io.storage.paths import PIECE_BYTES, Source, Store
from insar_unwrap._io.storage.servers import CONNECT_SECONDS, SILENT_SECONDS, NoRangesError, Server, TransferError

# The result and arguments of each.
_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "VSIFOpenExL": (c_void_p, c_char_p, c_char_p, c_int),
    "VSIFSeekL": (c_int, c_void_p, c_uint64, c_int),
    "VSIFTellL": (c_uint64, c_void_p),
    "VSIFReadL": (c_size_t, c_void_p, c_size_t, c_size_t, c_void_p),
    "VSIFCloseL": (c_int, c_void_p),
    "VSIReadDir": (POINTER(c_char_p), c_char_p),
    "VSICurlPartialClearCache": (None, c_char_p),
    "VSIErrorReset": (None,),
    "VSIGetLastErrorNo": (c_int,),
    "VSIGetLastErrorMsg": (c_char_p,),
    "CPLErrorReset": (None,),
    "CPLGetLastErrorMsg": (c_char_p,),
    "CSLDestroy": (None, POINTER(c_char_p)),
}
# By their numbers in cpl_vsi_error.h: no file, bucket or object, and three kinds of refusal.
_STATUSES = dict.fromkeys((1, 7, 8), 404) | dict.fromkeys((6, 9, 10), 403)
_FTP_ABSENT = "550"
_PATIENCE = {
    "GDAL_HTTP_CONNECTTIMEOUT": str(CONNECT_SECONDS),
    "GDAL_HTTP_LOW_SPEED_TIME": str(SILENT_SECONDS),
    "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
}
_HTTP_SETTING = re.compile(r"GDAL_(HTTP|PROXY|CONFIG_FILE).*")


@cache
def library() -> Any:
    """None if it cannot be found. A module of rasterio leads to the libraries that it uses, except on Windows."""
    bundled = Path(rasterio.__file__).parents[1].glob("rasterio.libs/gdal*.dll")
    for name in (rasterio.crs.__file__, *bundled, "gdal.dll"):
        with suppress(OSError, AttributeError):
            gdal = ctypes.CDLL(str(name))
            for function, (result, *arguments) in _FUNCTIONS.items():
                getattr(gdal, function).restype, getattr(gdal, function).argtypes = result, arguments
            return gdal
    return None


def has_http_settings() -> bool:
    """Whether the user has given GDAL headers, cookies or the like, which only GDAL would then send."""
    own = {name for name, value in (getenv() if hasenv() else {}).items() if _PATIENCE.get(name) != value}
    is_set = any(map(_HTTP_SETTING.fullmatch, {*os.environ, *own}))
    return is_set or os.path.isfile(os.path.expanduser("~/.gdal/gdalrc"))


def environment(**settings: Any) -> Any:
    """With limits on waiting, unless the user has set others."""
    given = {*os.environ, *(getenv() if hasenv() else ())}
    patience = {name: value for name, value in _PATIENCE.items() if name not in given}
    return rasterio.Env(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO", **patience, **settings)


class Vsi(Server):
    def _measure(self, key: str) -> int | None:
        with self._opened(self._prefix, key, is_fresh=True) as (gdal, handle):
            gdal.VSIFSeekL(handle, 0, os.SEEK_END)
            size = int(gdal.VSIFTellL(handle))
        return None if not size and self._list(key) else size

    def _fetch(self, key: str, start: int, stop: int) -> bytes:
        buffer = ctypes.create_string_buffer(stop - start)
        with self._opened(self._prefix, key) as (gdal, handle):
            gdal.VSIFSeekL(handle, start, os.SEEK_SET)
            if gdal.VSIFReadL(buffer, 1, len(buffer), handle) < len(buffer):
                raise _failure(gdal, "the connection was dropped, or the server failed, before all had arrived")
        return buffer.raw

    def _download(self, key: str, target: IO[bytes]) -> None:
        buffer = ctypes.create_string_buffer(PIECE_BYTES)
        with self._opened(self._prefix.replace("/vsicurl/", "/vsicurl_streaming/", 1), key) as (gdal, handle):
            while count := gdal.VSIFReadL(buffer, 1, len(buffer), handle):
                target.write(memoryview(buffer)[:count])

    def _list(self, key: str) -> list[str]:
        gdal = library()
        with self._environment():
            listed = gdal.VSIReadDir(os.fsencode(self._prefix + key))
        names = list(itertools.takewhile(bool, map(listed.__getitem__, itertools.count()))) if listed else []
        gdal.CSLDestroy(listed)
        return sorted({os.fsdecode(name).rstrip("/") for name in names} - {".", "..", ""})

    @contextmanager
    def _opened(self, prefix: str, key: str, is_fresh: bool = False) -> Iterator[tuple[Any, Any]]:
        """GDAL remembers a file's size and its failures alike, until it is told to forget that file."""
        gdal, name = library(), os.fsencode(prefix + key + self._query)
        with self._environment():
            if is_fresh:
                gdal.VSICurlPartialClearCache(name)
            gdal.VSIErrorReset()
            gdal.CPLErrorReset()
            handle = gdal.VSIFOpenExL(name, b"rb", True)
            try:
                if not handle:
                    raise _failure(gdal, "")
                yield gdal, handle
            except TransferError:
                gdal.VSICurlPartialClearCache(name)
                raise
            finally:
                if handle:
                    gdal.VSIFCloseL(handle)

    def _environment(self) -> Any:
        """With the credentials that rasterio would find for a raster at this address."""
        kind = Session.cls_from_path(self.shown)
        session = DummySession() if hasenv() and kind.hascreds(getenv()) else kind()
        return environment(session=session, GDAL_DISABLE_READDIR_ON_OPEN="YES")


def _failure(gdal: Any, otherwise: str) -> Exception:
    said = os.fsdecode(gdal.VSIGetLastErrorMsg() or gdal.CPLGetLastErrorMsg())
    if "Range downloading not supported" in said:
        return NoRangesError()
    if found := re.search(r"(?:response code|response_code|error code)\D{1,3}([45]\d\d)", said, re.I):
        return (
            TransferError("there is no such file", 404)
            if found[1] == _FTP_ABSENT
            else TransferError(status=int(found[1]))
        )
    status = _STATUSES.get(gdal.VSIGetLastErrorNo(), None if said or otherwise else 404)
    return TransferError(": ".join(filter(None, (otherwise, said))) or "there is no such file", status)


class Connection(Store):
    """One of GDAL's connection strings, such as GTIFF_DIR:2:FILE. It names a raster, and has no bytes."""

    def __init__(self, shown: str, whole: str, container: Source | None) -> None:
        super().__init__(shown, container)
        self.whole = whole  # independent of the working folder

    def size(self, key: str) -> int | None:
        return None

    def names(self, key: str) -> list[str]:
        return []

    def read(self, key: str, start: int, stop: int) -> bytes:
        raise self.absence(key)
