"""A Zarr store from any place. This module needs the extra."""

from __future__ import annotations

import asyncio
import errno
from collections.abc import AsyncIterator
from typing import Any

from zarr.storage import MemoryStore

from insar_unwrap._io.storage.paths import VirtualPath, read_range

_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")


class ZarrFolder(MemoryStore):
    """The methods that reading uses. The rest are those of an empty store that cannot be written."""

    def __init__(self, top: VirtualPath) -> None:
        super().__init__(read_only=True)
        self._top = top

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content = await asyncio.to_thread(_content, self._top / key, byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self._top / key).is_file)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for item in await asyncio.to_thread((self._top / prefix).iterdir):
            yield item.name


def _content(path: VirtualPath, part: Any) -> bytes | None:
    try:
        size = path.stat().st_size
    except OSError as error:
        # An absent chunk stands for the fill value, but one that the server refuses does not.
        if error.errno == errno.ENOENT or path.name in _METADATA:
            return None
        raise
    if part is None:
        return path.read_bytes()
    if hasattr(part, "end"):
        return read_range(path, part.start, part.end)
    return read_range(path, part.offset if hasattr(part, "offset") else max(size - part.suffix, 0), size)
