"""The dates of a network's files: from a list of pairs, or else from their bands, names, headers and folders."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence
from datetime import timedelta
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import Source, is_remote, local_file, locate
from insar_unwrap._io.dates import Pair, Stamp, by_acquisition, pair_in, stamps_in
from insar_unwrap._io.raster import Raster
from insar_unwrap._text import read_text

_BY_HAND = "list the files with their dates in `pair_list=`"
_SEPARATORS = " \t,;|\xa0"
_QUOTES = "\"'“”‘’"
# The dates of a pair stand side by side in a name, with at most so many characters between them.
_SIDE_BY_SIDE = 2
_TITLES = ("file", "files", "name", "path", "pair", "pairs", "phase", "url")  # of a list with one column
_LONGEST_LIST = 2**26  # bytes
_DAY_OF_YEAR_NOTE = "days of the year are counted from 0, as GMTSAR counts those of Sentinel-1"


class ListedPair(NamedTuple):
    """A line of a list of pairs."""

    file: str
    dates: Pair | None


class PairFile(NamedTuple):
    """All that can tell the dates of one file."""

    name: str  # as it was given
    source: Source
    raster: Raster
    listed: Pair | None


def dates_of_files(files: Sequence[PairFile]) -> tuple[list[Pair], list[str]]:
    """The dates of each file, and any notes on how they were read."""
    folders = [_folders(file.source) for file in files]
    # A folder that holds all the files may be named for the span of the whole project.
    levels = zip(*folders, strict=False) if len(files) > 1 else ()
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    pairs, spare_dates, notes = [], {}, []
    for file, own_folders in zip(files, folders, strict=True):
        if (certain := file.listed or file.raster.band_dates) is not None:
            pairs.append(certain)
            continue
        in_name = _pair_in_name(file.source.name)
        in_folder = next(filter(None, map(_pair_in_name, reversed(own_folders[shared:]))), None)
        named = in_name if in_name or file.raster.dates else in_folder
        pairs.append(_agreed(file, in_name, in_folder))
        if named is not None:
            notes += [_DAY_OF_YEAR_NOTE] if named[0].is_day_of_year else []
            spare_dates[file.name] = [stamp.moment for stamp in named[2:]]
    last = max(moment for pair in pairs for moment in pair)
    for name, spare in spare_dates.items():
        if any(moment <= last for moment in spare):  # so it is not the day on which the pair was processed
            raise InputError(
                f"{name}: its name holds {2 + len(spare)} dates, and which are its own is unclear; {_BY_HAND}"
            )
    return by_acquisition(pairs), list(dict.fromkeys(notes))


def _folders(source: Source) -> list[str]:
    """The names of the folders above a file, from the top."""
    path = str(source.absolute().parent).partition("?")[0]
    return re.split(r"[/\\!]", os.path.normpath(path) if isinstance(source, Path) else path)


def _pair_in_name(name: str) -> list[Stamp] | None:
    """The dates in a name, with the two that are taken for the pair's first. None if it has fewer than two."""
    stamps = stamps_in(name)
    if len(stamps) < 2:
        return None
    for first in range(len(stamps) - 1):
        if stamps[first + 1].start - stamps[first].stop <= _SIDE_BY_SIDE:
            return [*stamps[first : first + 2], *stamps[:first], *stamps[first + 2 :]]
    return stamps


def _agreed(file: PairFile, in_name: list[Stamp] | None, in_folder: list[Stamp] | None) -> Pair:
    """The pair that the name gives, or else the header, or else a folder. Any that disagrees is warned of."""
    found = {
        "name": in_name and (in_name[0].moment, in_name[1].moment),
        "header": file.raster.dates,
        "folder": in_folder and (in_folder[0].moment, in_folder[1].moment),
    }
    stated = [(origin, pair) for origin, pair in found.items() if pair]
    if not stated:
        raise InputError(
            f"{file.name}: neither its name, its header nor its folder gives two dates; "
            f"name it like 20240106_20240118, or {_BY_HAND}"
        )
    (origin, pair), *others = stated
    # A day of the year may count from 0 or from 1.
    slack = timedelta(any(stamps[0].is_day_of_year for stamps in (in_name, in_folder) if stamps))
    for other_origin, other in others:
        if any(abs(a.date() - b.date()) > slack for a, b in zip(sorted(pair), sorted(other), strict=True)):
            warnings.warn(
                f"{file.name}: its {origin} says {_shown(pair)}, but its {other_origin} says {_shown(other)}. "
                f"The {origin} is followed; to choose, {_BY_HAND}",
                stacklevel=2,
            )
    return pair


def _shown(pair: Pair) -> str:
    return " to ".join(str(moment.date()) for moment in pair)


def read_pair_list(name: str) -> list[ListedPair]:
    """Read a text with a line for each pair: its file or URL, and optionally its two dates before or after that.

    Blank lines, comments after # and a heading are passed over. A relative name is looked for beside the list and in
    the working folder.
    """
    source = locate("pair_list", name)[0]
    listed: dict[str, ListedPair] = {}
    for number, written in enumerate(read_text(source, _LONGEST_LIST).split("\n"), 1):
        line = re.sub(r"(^|\s)#.*", "", written).strip(_SEPARATORS + "\ufeff\u200b")
        if not line.strip(_SEPARATORS + _QUOTES):
            continue
        place = f"{source}: line {number}"
        if (pair := _listed_pair(line, source, place)) is None:
            if not listed and _is_heading(line):
                continue
            raise InputError(
                f"{place}: {line[:80]!r} is neither a file, nor a file with two dates; "
                "check its name, and write the dates like 20240106 or 2024-01-06"
            )
        if listed.setdefault(pair.file, pair) != pair:
            raise InputError(f"{place}: {pair.file} is listed twice, with different dates; remove one")
    if not listed:
        raise InputError(f"{source}: lists no file; give a line for each pair")
    return list(listed.values())


def _listed_pair(line: str, source: Source, place: str) -> ListedPair | None:
    """The line is parted wherever that leaves a file on one side and just two dates on the other."""
    readings: list[tuple[str, Pair | None]] = []
    for gap in re.finditer(f"[{re.escape(_SEPARATORS)}]+", line):
        before, after = line[: gap.start()], line[gap.end() :]
        readings += [(file, dates) for file, text in ((before, after), (after, before)) if (dates := _only_dates(text))]
    for name, dates in [*readings, (line, None)]:
        if file := _found(name.strip(_QUOTES), source, place):
            return ListedPair(file, dates)
    return None


def _only_dates(text: str) -> Pair | None:
    """The pair in a text that holds nothing else."""
    rest = text
    for stamp in reversed(stamps_in(text)):
        rest = rest[: stamp.start] + rest[stamp.stop :]
    return None if rest.strip(_SEPARATORS + _QUOTES + "_-") else pair_in(text)


def _found(name: str, pair_list: Source, place: str) -> str | None:
    """The name by which a listed file can be opened, or None if there is no such file."""
    if is_remote(name):
        return None if re.search(r"\s", name) else name
    beside_list = name if os.path.isabs(name) else str(pair_list.parent / name)
    if is_remote(beside_list):
        return None if re.search(r"\s", name) else beside_list
    existing = {}
    for candidate in (beside_list, name):
        holder = local_file(locate("phase", candidate)[0])
        if name and holder is not None and os.path.exists(holder):
            existing[holder.resolve()] = candidate
    if len(existing) > 1:
        raise InputError(f"{place}: {name} is both beside the list and in the working folder; give its whole path")
    return next(iter(existing.values()), None)


def _is_heading(line: str) -> bool:
    """Whether a line is several words, none of which looks like a file or a date."""
    has_several_words = any(separator in line for separator in _SEPARATORS) or line.lower().strip(_QUOTES) in _TITLES
    return has_several_words and not re.search(r"\w\.[a-z]|[/\\]", line, re.IGNORECASE) and len(stamps_in(line)) < 2
