"""Headers that are lists of names and values."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeVar, overload
from xml.etree import ElementTree

from rasterio.crs import CRS
from rasterio.transform import Affine

from insar_unwrap._errors import InputError
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._text import parse_number, read_text

MAX_HEADER_BYTES = 4 * 2**20
_SHOWN_CHARACTERS = 40
_Choice = TypeVar("_Choice")


class Header:
    """Names are compared in lower case, with single spaces."""

    def __init__(self, path: Source, pairs: Iterable[tuple[str, str]]) -> None:
        self.path = path
        self.fields: dict[str, str] = {}
        self._contradicted: set[str] = set()
        for written, value in pairs:
            name = " ".join(written.lower().split())
            if self.fields.setdefault(name, value.strip()) != value.strip():
                self._contradicted.add(name)

    def has(self, *names: str) -> bool:
        return all(name in self.fields for name in names)

    def first_of(self, *names: str) -> str:
        """The first name present; else the first, for the message that it is missing."""
        return next((name for name in names if name in self.fields), names[0])

    def word(self, name: str) -> str:
        """The value without the unit or comment that may follow it."""
        if name not in self.fields:
            raise InputError(f"{self.path}: has no {name!r}; add it, or check that this is the raster's header")
        if name in self._contradicted:
            raise InputError(f"{self.path}: gives {name!r} twice with different values; remove one")
        return re.split(r"[\s#;]", self.fields[name], maxsplit=1)[0].strip("\"'")

    def number(self, name: str) -> float:
        value = parse_number(self.word(name))
        # A digit after a space would be a thousands separator: 1 024 is not 1.
        if value is None or re.match(r"\S+\s+[0-9]", self.fields[name]):
            raise self.wrong(name, "one number, with a point for decimals and no separators")
        return value

    def count(self, name: str, least: int = 1, default: int | None = None) -> int:
        if default is not None and name not in self.fields:
            return default
        value = self.number(name)
        if not value.is_integer() or value < least:
            raise self.wrong(name, f"a whole number, at least {least}")
        return int(value)

    def choice(self, name: str, choices: Mapping[str, _Choice], default: str | None = None) -> _Choice:
        word = default if default is not None and name not in self.fields else self.word(name).lower()
        if word not in choices:
            raise self.wrong(name, "one of " + ", ".join(choices))
        return choices[word]

    def wrong(self, name: str, wanted: str) -> InputError:
        return InputError(f"{self.path}: {name!r} is {self.fields[name][:_SHOWN_CHARACTERS]!r}; it must be {wanted}")


def read_header(path: Source, separator: str) -> Header:
    """One field a line. `separator` is a regular expression."""
    lines = (line.strip() for line in read_text(path, MAX_HEADER_BYTES).split("\n"))
    pairs = (re.split(separator, line, maxsplit=1) for line in lines if not line.startswith("#"))
    return Header(path, ((pair[0], pair[1]) for pair in pairs if len(pair) == 2))


def read_xml(path: Source, max_bytes: int) -> ElementTree.Element:
    # The text is already decoded, so a declared encoding no longer holds.
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", read_text(path, max_bytes), flags=re.IGNORECASE)
    if "<!entity" in text.lower():
        raise InputError(f"{path}: defines XML entities, which no raster's header does; check the name")
    try:
        return ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: not well-formed XML ({error}); mend it or copy it again") from error


@overload
def beside(path: Path, suffix: str) -> Path | None: ...
@overload
def beside(path: Source, suffix: str) -> Source | None: ...
def beside(path: Source, suffix: str) -> Source | None:
    """The file named `path` plus `suffix`, in either letter case."""
    candidates = (path.parent / (path.name + ending) for ending in (suffix, suffix.upper()))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def one_line(text: str) -> str:
    """Text that cannot start another field of a header."""
    return " ".join("".join(character if character.isprintable() else " " for character in text).split())


def corner_transform(header: Header, left: str, across: str, top: str, down: str) -> Affine:
    for step in (across, down):
        if header.number(step) == 0:
            raise header.wrong(step, "a pixel's size, not 0")
    return Affine(header.number(across), 0, header.number(left), 0, header.number(down), header.number(top))


def utm(header: Header, name: str, zone: int, south: bool) -> CRS:
    if not 1 <= zone <= 60:
        raise header.wrong(name, "a UTM zone from 1 to 60")
    return CRS.from_epsg((32700 if south else 32600) + zone)
