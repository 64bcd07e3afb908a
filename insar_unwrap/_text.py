"""The one place where text files are decoded."""

import codecs
import os
import re
import stat

from insar_unwrap._errors import InputError

# Room for a forest instance of several million points. Anything larger is a raster given by mistake.
MAX_TEXT_BYTES = 256 * 2**20

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"


def read_text(path: str | os.PathLike[str], max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Return the file's text with "\\n" for every line ending, whichever encoding an editor saved it in."""
    try:
        if stat.S_ISDIR(os.stat(path).st_mode):
            raise InputError(f"{path}: this is a folder; give a text file")
        with open(path, "rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the name and its permissions") from error
    if len(content) > max_bytes:
        raise InputError(f"{path}: over {max_bytes:,} bytes, too large for this kind of text file; check the name")
    text = _decode(content).rstrip("\0" + _DOS_END_OF_FILE)
    if "\0" in text:
        raise InputError(f"{path}: holds binary data where text was expected; check the name")
    return re.sub(r"\r+\n|\r", "\n", text)


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    # UTF-16 without a mark: mostly ASCII, so every other byte is zero.
    even_zeros, odd_zeros = content[0::2].count(0), content[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(content) / 4 and min(even_zeros, odd_zeros) == 0:
        return content.decode("utf-16-be" if even_zeros else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page, so the choice only affects comments.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
