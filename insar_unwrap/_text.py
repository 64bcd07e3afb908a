"""The one place where text files are decoded."""

import codecs
import json
import math
import os
import re
from contextlib import suppress
from typing import IO, Any, Literal, Protocol

from insar_unwrap._errors import InputError

# Room for a forest instance of several million points. Anything larger is a raster given by mistake.
MAX_TEXT_BYTES = 256 * 2**20
_PIECE_BYTES = 2**20

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([ed][+-]?[0-9]+)?", re.IGNORECASE)  # Fortran has d for e
_DOS_END_OF_FILE = "\x1a"
# Windows's code pages for Japanese and Chinese, in which the second byte of a character can be a backslash.
_TWO_BYTE_PAGES = ("cp932", "gb18030", "cp950")


class _Openable(Protocol):
    """A file that is not on a disk."""

    def open(self, mode: Literal["rb"], /) -> IO[bytes]: ...


TextFile = str | os.PathLike[str] | _Openable


def read_text(path: TextFile, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Return the file's text with "\\n" for every line ending, whichever encoding an editor saved it in."""
    return _plain_text(path, _read_bytes(path, max_bytes))


def read_json(path: TextFile, max_bytes: int = MAX_TEXT_BYTES) -> Any:
    """Return the file's value, in any encoding or Windows code page. An empty file is an empty object."""
    content = _read_bytes(path, max_bytes)
    text = _plain_text(path, content).strip()
    try:
        return json.loads(text or "{}", strict=False)
    except (ValueError, RecursionError) as error:
        for page in _TWO_BYTE_PAGES:
            with suppress(ValueError, RecursionError):
                return json.loads(content.decode(page).rstrip("\0" + _DOS_END_OF_FILE), strict=False)
        raise InputError(f"{path}: not valid JSON ({error}); mend it, or move it away") from error


def parse_number(word: str) -> float | None:
    """None unless it is finite, and written as programs write numbers: Python's float also takes 1_0 and nan."""
    value = float(word.strip().lower().replace("d", "e")) if _NUMBER.fullmatch(word.strip()) else math.nan
    return value if math.isfinite(value) else None


def _read_bytes(path: TextFile, max_bytes: int) -> bytes:
    try:
        if isinstance(path, str | os.PathLike) and os.path.isdir(path):
            raise InputError(f"{path}: this is a folder; give a text file")
        with open(path, "rb") if isinstance(path, str | os.PathLike) else path.open("rb") as file:
            content = bytearray()  # by pieces, since asking for the most at once would reserve that much memory
            while len(content) <= max_bytes and (piece := file.read(_PIECE_BYTES)):
                content += piece
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the name and its permissions") from error
    if len(content) > max_bytes:
        raise InputError(f"{path}: over {max_bytes:,} bytes, too large for this kind of text file; check the name")
    return bytes(content)


def _plain_text(path: TextFile, content: bytes) -> str:
    text = _decode(content).rstrip("\0" + _DOS_END_OF_FILE)
    if "\0" in text:
        raise InputError(f"{path}: holds binary data where text was expected; check the name")
    return re.sub(r"\r+\n|\r", "\n", text)


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    # UTF-16 without a mark: mostly ASCII, so every other byte is zero, and hardly any of the rest.
    even_zeros, odd_zeros = content[0::2].count(0), content[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(content) / 4 and min(even_zeros, odd_zeros) < max(even_zeros, odd_zeros) / 10:
        return content.decode("utf-16-be" if even_zeros > odd_zeros else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page, so the choice only affects comments.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
