"""A table of points as delimited text. Only the columns that are asked for are numbers; all stay as they were typed."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import Source
from insar_unwrap._io.storage.archives import gunzipped
from insar_unwrap._text import parse_number, read_text
from insar_unwrap._types import Array
from insar_unwrap._xarray.points import PLACE_NAMES

SUFFIXES = (".csv", ".tsv", ".txt")
_MOST_BYTES = 2**31
_DELIMITERS = (",", ";", "\t", "|", " ")
_MOST_TITLE_LINES = 100
_START_BYTES = 2**16  # in which the line ending is looked for
_NO_DATA = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf"}
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$")
# Spaces and apostrophes only ever group thousands. Spreadsheets also write ="1.5", and a typographer's minus.
_PLAIN = str.maketrans("−", "-", " \xa0\u202f\u2009'’=\"")
# A mark that cannot be one of thousands: it is not before exactly three digits, or not after one to three.
_DECIMAL = re.compile(r"([.,])(?!\d{3}(?!\d))|(?:^[+-]?0?|\d{4})([.,])|(?:,\d+(\.))|(?:\.\d+(,))")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}(?![\d{mark}])[^{mark}]*") for mark in ".,"
}


def table_suffix(path: Source) -> str:
    """Empty unless it is named as a table, which may be gzipped."""
    found = re.search(rf"({'|'.join(map(re.escape, SUFFIXES))})(\.gz)?$", path.name, re.IGNORECASE)
    return found[1] if found else ""


def column_key(name: str) -> str:
    """A column's name, however it is typed and without a unit in brackets."""
    return re.sub(r"[\s_]+", "_", _UNIT.sub("", name.strip("#/ \t\xa0\ufeff\u200b")).lower())


class Row(NamedTuple):
    """One point of a table."""

    line: int  # its number in the file
    text: str  # as it stood, without its line ending
    cells: list[str]  # one for each column
    written_cells: int  # how many of them its text has


@dataclass
class PointTable:
    """The text of a table, and how to read it."""

    path: Source
    text: str
    encoding: str  # in which to write it again
    line_ending: str
    delimiter: str
    title_lines: int  # above the header
    header_text: str
    names: list[str]
    places: tuple[int, int]  # the columns of x and y
    decimal_mark: str = "."
    comment_lines: set[int] = field(default_factory=set)  # those that have been met

    def column(self, name: str) -> int | None:
        """The place of the one column of this name."""
        found = [place for place, own in enumerate(self.names) if own.strip() == name]
        found = found or [place for place, own in enumerate(self.names) if column_key(own) == column_key(name)]
        if len(found) > 1:
            raise InputError(f"{self.path}: {len(found)} columns are named {name!r}; rename all but one")
        return next(iter(found), None)

    def unit(self, column: int) -> str:
        """What a column's name has in brackets, in lower case."""
        found = _UNIT.search(self.names[column].strip())
        return found[1].strip().lower() if found else ""

    def rows(self) -> Iterator[Row]:
        """The points. Blank rows, comments and repeats of the header are none."""
        count = len(self.names)
        lines = enumerate(islice(_lines(self.text), self.title_lines, None), self.title_lines + 1)
        next(lines)
        for number, line in lines:
            if line.lstrip().startswith("#") and not self._is_point(line):
                self.comment_lines.add(number)
                continue
            text, cells = self._record(number, line, lines)
            if text == self.header_text or cells == self.names or not "".join(cells).strip():
                continue
            if "".join(cells[count:]).strip():
                raise InputError(
                    f"{self.path}: line {number} has {len(cells)} cells under a header of {count}; "
                    f"put quotes round any cell that holds {self.delimiter!r}"
                )
            yield Row(number, text, cells[:count] + [""] * (count - len(cells)), len(cells))

    def full_text(self, row: Row) -> str:
        """A row's text with just as many cells as the header has, so that what is appended falls in its columns."""
        lacking = len(self.names) - row.written_cells
        if lacking < 0:
            return row.text.rsplit(self.delimiter, -lacking)[0]
        return row.text + (" nan" if self.delimiter == " " else self.delimiter) * lacking

    def _is_point(self, line: str) -> bool:
        """Whether a line that starts with # has numbers for its place, as that of a point whose id starts so has."""
        cells = _cells(line, self.delimiter)
        if "".join(cells[len(self.names) :]).strip() or len(cells) <= max(self.places):
            return False
        places = (cells[column].strip().translate(_PLAIN) for column in self.places)
        is_whole_row = len(cells) == len(self.names) and self.delimiter != " "
        return all(
            re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", word, re.I) or (is_whole_row and word.lower() in _NO_DATA)
            for word in places
        )

    def _record(self, number: int, line: str, later_lines: Iterator[tuple[int, str]]) -> tuple[str, list[str]]:
        """The text and the cells of the row that starts with this line. A quoted cell may take in `later_lines`."""
        taken = [line]

        def continued() -> Iterator[str]:
            yield _for_csv(line, self.delimiter)
            for _, later in later_lines:
                if self._is_point(later):
                    raise csv.Error("a quote is opened here, and would swallow the next point")
                taken.append(later)
                yield later

        try:
            skips_spaces = _skips_spaces(line, self.delimiter)
            cells = next(csv.reader(continued(), delimiter=self.delimiter, skipinitialspace=skips_spaces, strict=True))
        except csv.Error as error:
            raise InputError(f"{self.path}: line {number}: {error}; check its quotes") from error
        return "".join(taken).removesuffix("\n"), cells

    def numbers(self, columns: Sequence[int]) -> Array:
        """The values of these columns as (column, point), with NaN for no data."""
        for row in self.rows() if self.delimiter == " " else ():
            # Among spaces, nothing shows which cell is the one that is missing.
            if row.written_cells <= max(columns):
                raise InputError(
                    f"{self.path}: line {row.line} has only {row.written_cells} of {len(self.names)} cells; "
                    "write nan where there is no value"
                )
        try:
            rows = ([float(cells[column] or "nan") for column in columns] for _, _, cells, _ in self.rows())
            values = np.fromiter(rows, (np.float64, (len(columns),)))
        except InputError:
            raise
        except ValueError:
            self.decimal_mark = self._find_decimal_mark(columns)
            rows = (
                [self._number(cells[column], line, column) for column in columns] for line, _, cells, _ in self.rows()
            )
            values = np.fromiter(rows, (np.float64, (len(columns),)))
        if not len(values):
            raise InputError(f"{self.path}: has a header but no points; check the file")
        return values.T

    def _find_decimal_mark(self, columns: Sequence[int]) -> str:
        proofs: dict[str, int] = {}
        doubtful = None
        for line, _, cells, _ in self.rows():
            for cell in (cells[column].translate(_PLAIN) for column in columns):
                if found := _DECIMAL.search(cell):
                    proofs.setdefault(found[found.lastindex or 0], line)
                elif "," in cell:
                    doubtful = doubtful or (line, cell)
        if len(proofs) > 1:
            raise InputError(
                f"{self.path}: line {proofs['.']} has a decimal point and line {proofs[',']} a decimal comma; use one"
            )
        if doubtful and not proofs:
            raise InputError(
                f"{self.path}: line {doubtful[0]}: the comma in {doubtful[1]!r} may mark decimals or thousands; "
                "write the numbers with a decimal point and no other mark"
            )
        return next(iter(proofs), ".")

    def _number(self, cell: str, line: int, column: int) -> float:
        word, grouping = cell.strip().translate(_PLAIN), "," if self.decimal_mark == "." else "."
        if word.lower() in _NO_DATA:
            return np.nan
        word = word.replace(grouping, "") if _GROUPED[grouping].fullmatch(word) else word
        if grouping in word or (value := parse_number(word.replace(",", "."))) is None:
            raise InputError(
                f"{self.path}: line {line}: {self.names[column].strip()} is {cell!r}, not a number; "
                "correct it, or leave it empty"
            )
        return value


@dataclass(frozen=True)
class TableLayout:
    """Where the points and phases of a result lie in the table that they came from."""

    table: PointTable
    phases: Sequence[str]  # the name of each
    # For a table with a row for each point and phase, which of them each row holds. Otherwise a row is a point.
    point_of_rows: Array | None = None
    phase_of_rows: Array | None = None


def read_point_table(path: Source, places: Sequence[tuple[str, str]] = PLACE_NAMES) -> PointTable:
    """The header is the first line that has one of these pairs of names for the `places`. A title is passed over."""
    text, encoding, line_ending = _decoded(gunzipped(path) if path.suffix.lower() == ".gz" else path)
    for number, line in enumerate(islice(_lines(text), _MOST_TITLE_LINES)):
        for delimiter in _DELIMITERS if len(line) <= csv.field_size_limit() else ():
            # A title may well hold the words x and y, but then it has other marks than spaces.
            if delimiter == " " and set(line) & set(",;"):
                continue
            header_text, names = _header(line.removesuffix("\n"), delimiter)
            keys = list(map(column_key, names))
            for x, y in places:
                if column_key(x) in keys and column_key(y) in keys:
                    table = PointTable(path, text, encoding, line_ending, delimiter, number, header_text, names, (0, 0))
                    table.places = table.column(x) or 0, table.column(y) or 0
                    return table
    wanted = "x and y, or lon and lat" if places == PLACE_NAMES else " and ".join(places[0])
    raise InputError(
        f"{path}: no line names the columns {wanted}; put such a header above the points, or give their names to "
        "`place_columns=`"
    )


def _header(line: str, delimiter: str) -> tuple[str, list[str]]:
    """The text and the names of a header, less any empty last cells. A # before it, as numpy writes, is no name."""
    line = re.sub(rf"({re.escape(delimiter)}[ ]*)+$", "", line)
    if delimiter == " ":
        # A unit in brackets belongs to the name before it.
        words = _cells(re.sub(r"^\s*(#+|//|%)\s+", "", line), delimiter)
        names: list[str] = []
        for word in words:
            names += [f"{names.pop()} {word}" if names and _UNIT.fullmatch(word) else word]
        return line, names
    names = _cells(line, delimiter)
    while names and not names[-1].strip():
        names.pop()
    return line, names


def _decoded(path: Source) -> tuple[str, str, str]:
    """The text with "\\n" for every line ending, and the encoding and line ending in which to write it again."""
    text = read_text(path, _MOST_BYTES)
    with path.open("rb") as file:
        content = file.read(_START_BYTES if text.isascii() else -1)
    line_ending = "\r\n" if b"\r\n" in content[:_START_BYTES].replace(b"\0", b"") else "\n"
    if text.isascii():
        return text, "utf-8", line_ending
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        if b"\0" not in content:
            # Nothing says which code page this is. Latin-1 gives every byte back as it was.
            return re.sub(r"\r+\n|\r", "\n", content.decode("latin-1").rstrip("\x1a")), "latin-1", line_ending
    # A spreadsheet needs the mark to know UTF-8.
    return text, "utf-8-sig" if content.startswith(codecs.BOM_UTF8) or b"\0" in content else "utf-8", line_ending


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line, whatever its quotes."""
    if len(line) > csv.field_size_limit():
        return line.split(delimiter)
    reader = csv.reader(
        [_for_csv(line, delimiter)], delimiter=delimiter, skipinitialspace=_skips_spaces(line, delimiter)
    )
    return next(reader, [])


def _for_csv(line: str, delimiter: str) -> str:
    """Cells that are parted by spaces may be parted by tabs too, and a line may start or end with either."""
    return line.replace("\t", " ").strip() if delimiter == " " else line


def _skips_spaces(line: str, delimiter: str) -> bool:
    """A quote after a delimiter and a space still opens a cell, as people type it."""
    return delimiter == " " or f'{delimiter} "' in line
