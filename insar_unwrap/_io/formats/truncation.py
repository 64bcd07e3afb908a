"""Files whose missing end GDAL would not notice: it drops a TIFF's grid or pages, and a GeoPackage's tiles."""

from __future__ import annotations

import struct
from typing import IO

from insar_unwrap._errors import InputError
from insar_unwrap._io.storage.paths import Source

# The bytes in one value of each type of tag, and the tags of GeoTIFF and GDAL.
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 12: 8, 16: 8}
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)


def require_whole(path: Source) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(32)
        try:
            if start.startswith(b"SQLite format 3\0"):
                page, pages = struct.unpack(">16xH10xI", start)
                needed = pages * (page if page > 1 else 2**16)
            else:
                needed = _tiff_length(file, start, size) if start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+") else 0
        except struct.error:
            needed = size + 1
    if needed > size:
        raise InputError(f"{path}: is truncated: its header points beyond its {size:,} bytes; copy or make it again")


def _tiff_length(file: IO[bytes], start: bytes, size: int) -> int:
    """As far as its directories, and the tags that place it, reach."""
    order, is_big = "<" if start.startswith(b"II") else ">", b"+" in start[2:4]
    count, link, entry = (
        struct.Struct(order + form) for form in (("Q", "Q", "HHQQ") if is_big else ("H", "I", "HHII"))
    )
    (place,), seen, needed = link.unpack_from(start, link.size), set(), 0
    while place and place not in seen:
        seen.add(place)
        file.seek(min(place, size))
        tags = file.read(min(count.unpack(file.read(count.size))[0] * entry.size, size))
        for tag, kind, values, offset in entry.iter_unpack(tags):
            if tag in _GEO_TAGS and (length := values * _TYPE_BYTES.get(kind, 0)) > link.size:
                needed = max(needed, offset + length)
        (place,) = link.unpack(file.read(link.size))
    return needed
