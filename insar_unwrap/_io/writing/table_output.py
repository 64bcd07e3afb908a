"""A table of points as an output: each line of the input as it stood, with the results appended."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io.point_table import PointTable, TableLayout, table_suffix
from insar_unwrap._io.writing.draft import Draft
from insar_unwrap._types import Array


def write(draft: Draft) -> None:
    if (layout := draft.origin.table) is None:
        raise InputError(f"{draft.name}: only points that were read from a text are written as one; write netCDF")
    table = layout.table
    added = _new_columns(draft, layout)
    delimiter = _delimiter(table, draft.name.suffix.lower())
    # A decimal comma would need quotes among commas.
    mark = "." if delimiter == "," != table.delimiter else table.decimal_mark
    blank = "nan" if delimiter == " " else ""

    def line(text: str, cells: Sequence[str], more: Sequence[str]) -> str:
        start = text if delimiter == table.delimiter else _joined(cells, delimiter)
        return start + delimiter + _joined(more, delimiter)

    with open(draft.files[draft.name], "w", encoding=table.encoding, newline=table.line_ending) as file:
        print(line(table.header_text, table.names, list(added)), file=file)
        for row, *values in zip(table.rows(), *added.values(), strict=True):
            words = [blank if np.isnan(value) else str(value).replace(".", mark) for value in values]
            print(line(table.full_text(row), row.cells, words), file=file)


def _delimiter(table: PointTable, suffix: str) -> str:
    """The input's own, unless the output's name asks for another."""
    if suffix == table_suffix(table.path).lower() or suffix == ".txt":
        return table.delimiter
    if suffix == ".tsv":
        return "\t"
    return table.delimiter if table.delimiter == ";" else ","


def _joined(cells: Sequence[str], delimiter: str) -> str:
    if not any(mark in cell for cell in cells for mark in (delimiter, '"', "\n")):
        return delimiter.join(cells)
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(cells)
    return text.getvalue()[:-1]


def _new_columns(draft: Draft, layout: TableLayout) -> dict[str, Array]:
    """A value for each row of the table, by the name of its column."""
    added = {}
    for variable in draft.rasters:
        values = draft.result[variable].values
        if layout.point_of_rows is not None:
            index = (layout.phase_of_rows, layout.point_of_rows)[-values.ndim :]
            added[variable] = values[index]
        elif values.ndim == 1:
            added[variable] = values
        else:
            added |= {f"{phase}_{variable}": own for phase, own in zip(layout.phases, values, strict=True)}
    if taken := [name for name in added if layout.table.column(name) is not None]:
        raise InputError(f"it has a column {taken[0]!r} already; rename that, or give the table without it")
    return added
