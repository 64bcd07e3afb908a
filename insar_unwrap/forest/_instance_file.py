"""Instances as plain text: one point on each line."""

import csv
import math
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._text import read_text
from insar_unwrap.forest._graph import Floats
from insar_unwrap.forest._instance import MAX_MAGNITUDE, MAX_TOTAL_CHARGE, Instance

COLUMNS = ("x", "y", "charge", "border_distance")
_REQUIRED = COLUMNS[:3]
_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
# A spreadsheet's error value is no comment, or its row would vanish unnoticed.
_COMMENT = re.compile(r"#(?!N/A\b|DIV/0!|NAME\?|[A-Z]+!).*")
_FORM = "write x, y, charge and optionally border_distance on each line, and start comments with #"
# Of a value quoted in a message.
_SHOWN_CHARACTERS = 40


class _Line(NamedTuple):
    place: str  # the file and line number, for messages
    fields: list[str]


def read_instance(path: str | os.PathLike[str]) -> Instance:
    """Read points from a text file with `x y charge` on each line.

    The border is given either by a fourth column with each point's distance to it, or by one line
    `border XMIN YMIN XMAX YMAX` that names a rectangle round the points. With neither, the charges must sum to zero.
    Spaces, tabs, commas or semicolons separate values, and `#` starts a comment. An optional row of column names
    (x, y, charge, border_distance) may put them in any order.
    """
    lines = list(_lines(path))
    rectangles = [line for line in lines if line.fields[0].lower() == "border"]
    names, rows = _split_header([line for line in lines if line.fields[0].lower() != "border"])
    if not lines:
        raise InputError(f"{path}: holds no points; {_FORM}")
    table = np.array([_point(row, names) for row in rows]).reshape(len(rows), len(COLUMNS))
    xy, charge, reach = table[:, :2], table[:, 2], table[:, 3]
    if len(rectangles) + ("border_distance" in names) > 1:
        raise InputError(f"{rectangles[-1].place}: the border is given twice; keep one border line or the column")
    if rectangles:
        reach = _distance_to_rectangle(rectangles[0], xy, rows)
    if charge.sum() != 0 and np.isinf(reach).all():
        raise InputError(
            f"{path}: the charges sum to {charge.sum():+.0f} and there is no border to absorb that; "
            "add a line 'border XMIN YMIN XMAX YMAX', or a fourth column with the distance to the border"
        )
    try:
        return Instance.from_points(xy, charge, reach)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _lines(path: str | os.PathLike[str]) -> Iterator[_Line]:
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        place = f"{path}, line {number}"
        text = _COMMENT.sub("", line).replace("−", "-").strip()
        separator = next((mark for mark in ";," if mark in text), None)
        if separator is None:
            fields = [field.strip('"') for field in text.split()]
        else:
            try:
                fields = [field.strip() for field in next(csv.reader([text], delimiter=separator))]
            except csv.Error as error:
                raise InputError(f"{place}: {error}; {_FORM}") from error
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            yield _Line(place, fields)


def _split_header(lines: list[_Line]) -> tuple[list[str], list[_Line]]:
    """The names of the columns, and the lines that hold points. Words above a row of names are a title."""
    for index, line in enumerate(lines):
        names = [re.sub(r"[\s-]+", "_", field.lower()) for field in line.fields]
        if set(_REQUIRED) <= set(names):
            if len(set(names)) < len(names) or not set(names) <= set(COLUMNS):
                raise InputError(f"{line.place}: a column is repeated or unknown; the names are {', '.join(COLUMNS)}")
            return names, lines[index + 1 :]
        if sum(bool(_NUMBER.fullmatch(field)) for field in line.fields) >= len(_REQUIRED) - 1:
            break
    return list(COLUMNS if lines and len(lines[0].fields) == len(COLUMNS) else _REQUIRED), lines


def _number(line: _Line, name: str, field: str) -> float:
    if not _NUMBER.fullmatch(field):
        shown = field[:_SHOWN_CHARACTERS]
        remedy = "use a decimal point and no thousands separator" if re.search(r"\d[,.' ]\d", field) else _FORM
        raise InputError(f"{line.place}: {name} is {shown!r}, which is not a number; {remedy}")
    value = float(field)
    if abs(value) > MAX_MAGNITUDE and not (name == "border_distance" and math.isinf(value)):
        raise InputError(f"{line.place}: {name} is {value:g}; values must be within ±{MAX_MAGNITUDE:g}")
    return value


def _point(line: _Line, names: list[str]) -> tuple[float, float, float, float]:
    values = {name: _number(line, name, field) for name, field in zip(names, line.fields, strict=False)}
    if len(line.fields) != len(names):
        raise InputError(f"{line.place}: {len(line.fields)} values where {len(names)} were expected; {_FORM}")
    charge, reach = values["charge"], values.get("border_distance", math.inf)
    if not charge.is_integer() or abs(charge) > MAX_TOTAL_CHARGE:
        raise InputError(f"{line.place}: charge is {charge:g}; give a whole number within ±{MAX_TOTAL_CHARGE}")
    if reach < 0:
        raise InputError(f"{line.place}: border_distance is {reach:g}; give 0 or more, or inf for no way to the border")
    return values["x"], values["y"], charge, reach


def _distance_to_rectangle(line: _Line, xy: Floats, rows: list[_Line]) -> Floats:
    corners = [_number(line, "a corner", field) for field in line.fields[1:]]
    if len(corners) != 4 or corners[0] > corners[2] or corners[1] > corners[3]:
        raise InputError(f"{line.place}: this is not a rectangle; write 'border XMIN YMIN XMAX YMAX'")
    reach: Floats = np.minimum(xy - corners[:2], corners[2:] - xy).min(axis=1)
    if (reach < 0).any():
        raise InputError(f"{rows[np.argmax(reach < 0)].place}: the point is outside the border; widen the rectangle")
    return reach
