"""A table of points as a Dataset: which columns hold the places, the phase and the other layers, and in what units."""

from __future__ import annotations

import json
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import Source
from insar_unwrap._io.dates import Pair, by_acquisition, date_in, pair_in, stamps_in
from insar_unwrap._io.point_table import PointTable, TableLayout, column_key, read_point_table
from insar_unwrap._io.reading.layers import NOT_AN_ANGLE, angle_named, middle_of_cycle
from insar_unwrap._io.reading.options import Reading
from insar_unwrap._io.reading.scaling import UNITS
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NOTES, WRAP_ABOUT
from insar_unwrap._xarray.points import DEGREE_NAMES, PLACE_NAMES

PHASE_DIM, POINT_DIM = "column", "point"
_WRAPPED_NAMES = ("phase", "wrapped_phase", "wrapped", "ph")
_UNWRAPPED_NAMES = ("unwrapped_phase", "unwrapped", "unw", "phase")
_USUAL_NAMES = {
    "coherence": ("coherence", "coh", "temporal_coherence"),
    "mask": ("mask",),
    "magnitude": (),
    "estimate": (),
}
# A word in a column's name by which it holds no phase, although it is named for its dates.
_OTHER = re.compile(
    r"(?<![a-z])(cc|coh\w*|corr?|correlation|amp(litude)?|mag(nitude)?|mask|estimate|conncomp|displacement)(?![a-z])",
    re.IGNORECASE,
)
_METRES = {"m": 1, "meter": 1, "metre": 1, "meters": 1, "metres": 1, "km": 1000, "ft": 0.3048, "feet": 0.3048}
_RADIANS = re.compile(r"rad(ians?)?")
# A table has a row for each point and phase if this share of its rows have a place that another row has too.
_REPEATED_SHARE = 0.5
# A column that tells the phases apart has at least so many rows for each of its values, unless every place has them
# all. If it holds no dates, at most this share of its rows may repeat both a place and a value.
_FEWEST_POINTS, _RARELY = 30, 0.1
# Rows at one place are measurements of one phase if the length of their mean phasor is above this.
_AGREEING = 0.9


class TableRequest(NamedTuple):
    """What the user said of a table's columns."""

    layers: Mapping[str, Any]  # by role: the name of a column, a list of one, or None
    place_columns: Sequence[str] | None
    is_wrapped: bool
    needs_degrees: bool  # a place may be given in longitude and latitude, so those are read too if the table has them


class OpenedTable(NamedTuple):
    dataset: xr.Dataset  # the phase and its other layers as (column, point), with the places as coordinates
    layout: TableLayout


def open_table(source: Source, request: TableRequest, how: Reading) -> OpenedTable:
    """Read a table with a column for each phase, or with a row for each point and phase."""
    named = request.place_columns
    table = read_point_table(source, PLACE_NAMES if named is None else [(named[0], named[1])])
    phases = _phase_columns(table, how.variable, request.is_wrapped)
    columns = {role: _layer_columns(table, role, request.layers.get(role), phases) for role in _USUAL_NAMES}
    columns = {"phase": phases} | {role: own for role, own in columns.items() if own}
    places = _place_columns(table, how.lonlat and named is not None, request.needs_degrees)
    read = sorted({*places.values(), *(column for own in columns.values() for column in own)})
    numbers = dict(zip(read, table.numbers(read), strict=True))

    layers = {role: np.array([numbers[column] for column in own]) for role, own in columns.items()}
    _decode(layers, columns, table, how)
    coords = {name: numbers[column] * _place_scale(table, name, places) for name, column in places.items()}
    layout = TableLayout(table, [table.names[column].strip() for column in phases])
    if len(phases) == 1 and (long := _long_layout(table, coords, layers["phase"][0], read)) is not None:
        layout = long
        layers = {role: _by_phase(values[0], long) for role, values in layers.items()}
        first_rows = np.unique(np.asarray(long.point_of_rows), return_index=True)[1]
        coords = {name: values[first_rows] for name, values in coords.items()}

    dataset = xr.Dataset(
        {role: ((PHASE_DIM, POINT_DIM), values) for role, values in layers.items()},
        {name: (POINT_DIM, values) for name, values in coords.items()},
    )
    dataset["phase"].attrs[NOTES] = json.dumps(_notes(layout, [role for role in layers if role != "phase"]))
    if how.phase_scale == "radians" and request.is_wrapped:
        dataset["phase"].attrs[WRAP_ABOUT] = middle_of_cycle(layers["phase"])
    return OpenedTable(dataset, layout)


def pairs_of_phases(names: Sequence[str]) -> list[Pair] | None:
    """The pairs that the phases of a table are named for, if they all are."""
    pairs = [pair for name in names if (pair := pair_in(name))]
    return by_acquisition(pairs) if len(pairs) == len(names) else None


def dates_of_phases(names: Sequence[str]) -> list[datetime] | None:
    """The single dates that the phases of a table are named for, if they all are."""
    dates = [date for name in names if (date := date_in(name))]
    return dates if len(dates) == len(names) else None


def _notes(layout: TableLayout, others: list[str]) -> list[str]:
    table, count = layout.table, len(layout.phases)
    x, y = (table.names[column].strip() for column in table.places)
    notes = [f"read {', '.join([x, y, '1 phase' if count == 1 else f'{count} phases', *others])}"]
    if layout.point_of_rows is not None:
        notes.append("the table has a row for each point and phase")
    if skipped := table.title_lines + len(table.comment_lines):
        notes.append(f"lines of title or comment, which are left out: {skipped}")
    return notes


def _phase_columns(table: PointTable, asked: str | None, is_wrapped: bool) -> list[int]:
    """The one that is named or has a usual name; or those that match a pattern, or that are named for their dates."""
    usual = _WRAPPED_NAMES if is_wrapped else _UNWRAPPED_NAMES
    for name in usual if asked is None else [asked]:
        if (column := table.column(name)) is not None:
            return [column]
    names = {column: name.strip() for column, name in enumerate(table.names) if column not in table.places}
    if asked is not None:
        found = [column for column, name in names.items() if fnmatchcase(name, asked)]
    else:
        dated = {column: len(stamps_in(name)) for column, name in names.items() if not _OTHER.search(name)}
        found = [column for column, dates in dated.items() if dates == 2]
        found = found or [column for column, dates in dated.items() if dates == 1]
        if not is_wrapped:
            found = [column for column in found if "unw" in names[column].lower()] or found
    if not found:
        raise InputError(f"no column is {asked or usual[0]!r}; give `variable=` a pattern, or one of {_shown(table)}")
    for column in found:
        table.column(names[column])  # which refuses a name that two columns have
    return found


def _layer_columns(table: PointTable, role: str, asked: Any, phases: list[int]) -> list[int]:
    """A column for each phase, or none. `{name}` stands for the name of the phase's column."""
    if isinstance(asked, list):
        if len(asked) > 1:
            raise InputError(f"`{role}=` is given {len(asked)} times; a table takes one column")
        (asked,) = asked
    if asked is None:
        usual = (column for name in _USUAL_NAMES[role] if (column := table.column(name)) is not None)
        first = next(usual, None)
        return [] if first is None else [first] * len(phases)
    columns = []
    for name in (asked.replace("{name}", table.names[phase].strip()) for phase in phases):
        if (column := table.column(name)) is None:
            raise InputError(f"`{role}=` names a column of a table, and {name!r} is not among {_shown(table)}")
        columns.append(column)
    return columns


def _place_columns(table: PointTable, are_degrees: bool, needs_degrees: bool) -> dict[str, int]:
    """The columns of "x" and "y", or of "lon" and "lat", or of all four."""
    x, y = table.places
    keys = column_key(table.names[x]), column_key(table.names[y])
    is_named_so = keys in DEGREE_NAMES or (
        bool(re.search(r"(\b|_)lon", keys[0])) and bool(re.search(r"(\b|_)lat", keys[1]))
    )
    if are_degrees or is_named_so or angle_named(table.unit(x)) == "degrees":
        return {"lon": x, "lat": y}
    for lon, lat in DEGREE_NAMES if needs_degrees else ():
        if (east := table.column(lon)) is not None and (north := table.column(lat)) is not None:
            return {"x": x, "y": y, "lon": east, "lat": north}
    return {"x": x, "y": y}


def _place_scale(table: PointTable, name: str, places: Mapping[str, int]) -> float:
    """What makes degrees of a longitude or latitude, and brings y into the unit of x."""
    unit = table.unit(places[name])
    if name in ("lon", "lat"):
        if NOT_AN_ANGLE.fullmatch(unit):
            raise InputError(f"{table.names[places[name]].strip()} is no angle; name places in a flat unit x and y")
        return math.degrees(1) if _RADIANS.fullmatch(unit) else 1
    unit_of_x = table.unit(places["x"])
    if unit in _METRES and unit_of_x in _METRES:
        return _METRES[unit] / _METRES[unit_of_x]
    return 1


def _decode(layers: dict[str, Array], columns: Mapping[str, list[int]], table: PointTable, how: Reading) -> None:
    """Bring the layers, in place, to radians, a coherence from 0 to 1 and a mask, with NaN for no data."""
    for option, role in (("invert_mask", "mask"), ("min_coherence", "coherence")):
        if getattr(how, option) and role not in layers:
            raise InputError(f"`{option}=` needs the {role}, and there is none; give `{role}=`")
    if how.phase_scale == "siemens":
        raise InputError("`phase_scale=siemens` is for scans; give the radians in one unit")
    layers["phase"][layers["phase"] == how.nodata] = np.nan
    for role, asked in (("phase", how.phase_scale), ("estimate", None)):
        for values, column in zip(layers.get(role, ()), columns.get(role, ()), strict=True):
            values *= _radians_in_unit(table, column, asked)
    for values, column in zip(layers.get("coherence", ()), columns.get("coherence", ()), strict=True):
        values /= 100 if table.unit(column) in ("%", "percent") else 1
    if how.min_coherence:
        layers["phase"][layers["coherence"] < how.min_coherence] = np.nan
    if how.invert_mask:
        layers["mask"] = layers["mask"] == 0


def _radians_in_unit(table: PointTable, column: int, asked: float | str | None) -> float:
    """By the scale that the user gave, or else by the unit in the column's name."""
    if asked not in (None, "radians"):
        return float(UNITS[asked] if isinstance(asked, str) else asked)
    unit = table.unit(column)
    if angle := angle_named(unit):
        return float(UNITS[angle])
    if asked is None and unit and not _RADIANS.fullmatch(unit) and NOT_AN_ANGLE.fullmatch(unit):
        raise InputError(
            f"{table.names[column].strip()} is in {unit}; give phase, or `phase_scale=`, the radians in one unit: "
            "for a displacement, ±4π / wavelength"
        )
    if asked is None and re.search(r"π|\bpi\b", unit) and not re.search(r"-\s*(π|pi)|0\s*(,|\.\.|to|-)", unit):
        raise InputError(
            f"{table.names[column].strip()} is in units of {unit}; give `phase_scale=`, the radians in one"
        )
    return 1


def _long_layout(table: PointTable, places: Mapping[str, Array], phase: Array, read: list[int]) -> TableLayout | None:
    """The layout of a table that has a row for each point and phase, or None if its rows are just points."""
    x, y, *_ = places.values()
    _, site, repeats = np.unique(x + 1j * y, return_inverse=True, return_counts=True, equal_nan=False)
    if np.mean(repeats[site] > 1) < _REPEATED_SHARE:
        return None
    others = [column for column in range(len(table.names)) if column not in read]
    cells = np.array([[row.cells[column].strip() for column in others] for row in table.rows()], str)

    # The phase of a row is told by columns that have few values, and that differ between the rows of one place.
    keys = []
    for values in cells.T:
        distinct, which = np.unique(values, return_inverse=True)
        varies_at_a_place = len(np.unique(site * len(distinct) + which)) > len(repeats)
        if varies_at_a_place and len(distinct) <= max(repeats.max(), len(site) // _FEWEST_POINTS):
            keys.append(values)
    dated = [values for values in keys if stamps_in(values[0])]
    for key in [dated] if dated else [[values] for values in keys]:
        names, phase_of_rows = np.unique(list(map(" ".join, zip(*key, strict=True))), return_inverse=True)
        # Several points may share a place, so each is told by its turn there within its phase.
        turn = _turns(site * len(names) + phase_of_rows)
        if dated or np.mean(turn > 0) < _RARELY:
            point_of_rows = np.unique(site * (turn.max() + 1) + turn, return_inverse=True)[1]
            return TableLayout(table, names.tolist(), point_of_rows, phase_of_rows)

    phasors = np.nan_to_num(np.exp(1j * phase))
    totals = np.bincount(site, phasors.real) + 1j * np.bincount(site, phasors.imag)
    if np.abs(totals).sum() < _AGREEING * np.abs(phasors).sum():
        warnings.warn(
            "most places have several rows with differing phase, which are all taken for one phase; if they belong to "
            "several pairs, add a column that names the pair of each row",
            stacklevel=2,
        )
    return None


def _turns(groups: Array) -> Array:
    """For each item, how many earlier ones are in its group."""
    order = np.argsort(groups, kind="stable")
    turns = np.empty(len(groups), int)
    turns[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return turns


def _by_phase(values: Array, layout: TableLayout) -> Array:
    """A value for each row as (phase, point), with no data where a point has no row."""
    assert layout.point_of_rows is not None
    spread = np.full((len(layout.phases), layout.point_of_rows.max() + 1), np.nan)
    spread[layout.phase_of_rows, layout.point_of_rows] = values
    return spread


def _shown(table: PointTable) -> str:
    shown = ", ".join(name.strip() for name in table.names[:20])
    return f"{shown}, ..." if len(table.names) > 20 else shown
