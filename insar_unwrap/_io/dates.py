"""The two dates of a pair, as headers spell them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from datetime import date

import numpy as np
import xarray as xr

from insar_unwrap._xarray.attributes import DATES
from insar_unwrap._xarray.grid import plane_of

Pair = tuple[date, date]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPELLINGS = (
    r"(?P<year>(?:19|20)\d\d)(?P<dash>[-/]?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d)",
    rf"(?P<day>\d\d)-?(?P<month>{'|'.join(_MONTHS)})-?(?P<year>\d{{4}})",  # SNAP
    r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)",  # ROI_PAC
)
_FIRST_YEAR = 1978  # of radar from orbit, which settles the century of a year of two digits
# In lower case: one field that holds both dates, or one for each.
_FIELDS = (
    ("date12",),  # ROI_PAC, MintPy
    DATES,
    ("first_date", "second_date"),  # PyRate
    ("master_date", "slave_date"),  # its early versions
    ("referencezerodopplerstarttime", "secondaryzerodopplerstarttime"),  # NISAR
)


def pair_in(*texts: str) -> Pair | None:
    """None unless the texts hold exactly two dates between them."""
    found = [day for text in texts for day in _dates_in(text)]
    return (found[0], found[1]) if len(found) == 2 else None


def stated_pair(fields: Mapping[str, object]) -> Pair | None:
    texts = {name.lower(): str(value) for name, value in fields.items()}
    pairs = (pair_in(*(texts[name] for name in names)) for names in _FIELDS if texts.keys() >= set(names))
    return next(filter(None, pairs), None)


def pair_coordinates(dim: Hashable, pairs: Sequence[Pair | None]) -> dict[Hashable, xr.Variable]:
    """None at all unless every raster of the stack has its dates."""
    if None in pairs:
        return {}
    days = np.array(pairs, "datetime64[ns]")
    return {name: xr.Variable(dim, column) for name, column in zip(DATES, days.T, strict=True)}


def date_field(pair: xr.Dataset) -> dict[str, str]:
    """For the header of one raster of a stack that has dates, as ROI_PAC and MintPy spell them."""
    days = (pair[name].values.astype("datetime64[D]").item() for name in DATES)
    return {"DATE12": "-".join(f"{day:%y%m%d}" for day in days)}


def dated_names(array: xr.DataArray) -> list[str] | None:
    """For each raster of a stack that has dates, its variable's name and its pair, as a band's description."""
    stack = tuple(dim for dim in array.dims if dim not in plane_of(array.dims))
    columns = [array[name] for name in DATES if name in array.coords and array[name].dims == stack]
    if len(stack) != 1 or sum(column.dtype.kind == "M" for column in columns) < len(DATES):
        return None
    days = (column.dt.strftime("%Y%m%d").values for column in columns)
    return [f"{array.name} {first}_{second}" for first, second in zip(*days, strict=True)]


def undated(name: str) -> str:
    """The variable's name in one of `dated_names`."""
    return re.sub(r" \d{8}_\d{8}$", "", name)


def _dates_in(text: str) -> list[date]:
    for spelling in _SPELLINGS:
        if matches := list(re.finditer(rf"(?<!\d){spelling}(?!\d)", text.lower(), re.ASCII)):
            try:
                return [_date(match["year"], match["month"], match["day"]) for match in matches]
            except ValueError:
                return []
    return []


def _date(year: str, month: str, day: str) -> date:
    full_year = int(year) if len(year) == 4 else _FIRST_YEAR + (int(year) - _FIRST_YEAR) % 100
    return date(full_year, _MONTHS.index(month) + 1 if month in _MONTHS else int(month), int(day))
