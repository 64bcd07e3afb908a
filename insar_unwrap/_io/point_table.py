"""A table of points as delimited text. Only the columns that are asked for are numbers; all stay as they were typed."""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import Source
from insar_unwrap._io.storage.archives import gunzipped
from insar_unwrap._text import parse_number, read_text
from insar_unwrap._types import Array
from insar_unwrap._xarray.points import PLACE_NAMES

SUFFIXES = (".csv", ".tsv")
_MOST_BYTES = 2**31
_DELIMITERS = (",", ";", "\t", "|", " ")
_MOST_TITLE_LINES = 100
_NO_DATA = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf"}
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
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


@dataclass
class PointTable:
    path: Source
    text: str
    encoding: str  # in which to write it again
    delimiter: str
    title_lines: int
    names: list[str]
    decimal_mark: str = "."

    def column(self, name: str) -> int | None:
        """The place of the one column of this name."""
        found = [place for place, own in enumerate(self.names) if own.strip() == name]
        found = found or [place for place, own in enumerate(self.names) if column_key(own) == column_key(name)]
        if len(found) > 1:
            raise InputError(f"{self.path}: {len(found)} columns are named {name!r}; rename all but one")
        return next(iter(found), None)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each point's line number and cells. Blank rows, comments and repeats of the header are no points."""
        reader = _reader(self.text, self.delimiter, self.title_lines)
        header = next(reader)
        try:
            for cells in reader:
                line = self.title_lines + reader.line_num
                is_comment = len(cells) < len(self.names) and "".join(cells).lstrip().startswith("#")
                if is_comment or cells == header or not "".join(cells).strip():
                    continue
                if "".join(cells[len(self.names) :]).strip():
                    raise InputError(
                        f"{self.path}: line {line} has {len(cells)} cells under a header of {len(self.names)}; "
                        f"put quotes round any cell that holds {self.delimiter!r}"
                    )
                yield line, cells[: len(self.names)] + [""] * (len(self.names) - len(cells))
        except csv.Error as error:
            raise InputError(
                f"{self.path}: line {self.title_lines + reader.line_num}: {error}; check its quotes"
            ) from error

    def numbers(self, columns: Sequence[int]) -> Array:
        """(column, point), with NaN for no data."""
        try:
            rows = ([float(cells[column] or "nan") for column in columns] for _, cells in self.rows())
            values = np.fromiter(rows, (np.float64, (len(columns),)))
        except InputError:
            raise
        except ValueError:
            self.decimal_mark = self._find_decimal_mark(columns)
            rows = ([self._number(cells[column], line, column) for column in columns] for line, cells in self.rows())
            values = np.fromiter(rows, (np.float64, (len(columns),)))
        if not len(values):
            raise InputError(f"{self.path}: has a header but no points; check the file")
        return values.T

    def _find_decimal_mark(self, columns: Sequence[int]) -> str:
        proofs: dict[str, int] = {}
        doubtful = None
        for line, cells in self.rows():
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

    def write(self, path: Path, added: Mapping[str, Array]) -> None:
        """The table with more columns, in its own delimiter and decimal mark. No data is an empty cell."""
        with open(path, "w", encoding=self.encoding, newline="") as file:
            writer = csv.writer(file, delimiter=self.delimiter, lineterminator="\n")
            writer.writerow([*self.names, *added])
            blank = "nan" if self.delimiter == " " else ""
            for (_, cells), *values in zip(self.rows(), *added.values(), strict=True):
                words = (str(value).replace(".", self.decimal_mark) if value == value else blank for value in values)
                writer.writerow([*cells, *words])


def read_point_table(path: Source) -> PointTable:
    """The header is the first line that names the places. Any title above it is passed over."""
    text, encoding = _decoded(gunzipped(path) if path.suffix.lower() == ".gz" else path)
    for number, line in enumerate(islice(_lines(text), _MOST_TITLE_LINES)):
        for delimiter in _DELIMITERS:
            if len(line) > csv.field_size_limit():
                break
            names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            keys = set(map(column_key, names))
            # A title may well hold the words x and y, but then it has other marks than spaces.
            if any(keys.issuperset(pair) for pair in PLACE_NAMES) and (delimiter != " " or not set(line) & set(",;")):
                names = next(_reader(text, delimiter, number))
                while not names[-1].strip():
                    names.pop()
                return PointTable(path, text, encoding, delimiter, number, names)
    raise InputError(f"{path}: no line names the columns x and y, or lon and lat; put such a header above the points")


def _decoded(path: Source) -> tuple[str, str]:
    text = read_text(path, _MOST_BYTES)
    if text.isascii():
        return text, "utf-8"
    with path.open("rb") as file:
        content = file.read()
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        if b"\0" not in content:
            # Nothing says which code page this is. Latin-1 gives every byte back as it was.
            return re.sub(r"\r+\n|\r", "\n", content.decode("latin-1").rstrip("\x1a")), "latin-1"
    # A spreadsheet needs the mark to know UTF-8.
    return text, "utf-8-sig" if content.startswith(codecs.BOM_UTF8) or b"\0" in content else "utf-8"


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _reader(text: str, delimiter: str, skipped: int) -> Any:
    lines: Iterator[str] = islice(_lines(text), skipped, None)
    if delimiter == " ":
        lines = map(str.strip, lines)
    return csv.reader(
        lines, delimiter=delimiter, skipinitialspace=delimiter == " " or ', "' in text[:4096], strict=True
    )
