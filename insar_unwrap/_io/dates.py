"""Dates, as processors spell them in names, headers and bands."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from datetime import datetime, time, timedelta
from typing import NamedTuple

import numpy as np
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._xarray.attributes import DATES
from insar_unwrap._xarray.grid import plane_of

# A date without a time of day is at midnight.
Pair = tuple[datetime, datetime]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_TIME = r"(?:(?:t|\s(?=\d\d:))(?P<hour>\d\d):?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:\.\d{1,6})?)?z?)?"
# The first of these that occurs in a text is the one that the text uses.
_SPELLINGS = (
    rf"{_YEAR}(?P<dash>[-/.]?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d){_TIME}",
    rf"(?P<day>\d\d)-?(?P<month>{'|'.join(_MONTHS)})-?(?P<year>\d{{4}})",  # SNAP
    rf"{_YEAR}(?P<day_of_year>[0-3]\d\d)",  # GMTSAR
    r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)",  # ROI_PAC
)
_FIRST_YEAR = 1978  # of radar from orbit, which settles the century of a year of two digits
# Two times this close are the start and the stop of one scene, or the starts of two of its bursts.
_ONE_SCENE = timedelta(seconds=90)
# In lower case: one field that holds both dates, or one for each.
_FIELDS = (
    ("date12",),  # ROI_PAC, MintPy
    DATES,
    ("first_date", "second_date"),  # PyRate
    ("master_date", "slave_date"),  # its early versions
    ("referencezerodopplerstarttime", "secondaryzerodopplerstarttime"),  # NISAR
)


class Stamp(NamedTuple):
    """A date within a text."""

    moment: datetime
    start: int  # its place in the text
    stop: int
    is_day_of_year: bool  # counted from 0, as GMTSAR does for Sentinel-1


def stamps_in(text: str) -> list[Stamp]:
    """The dates in a text, with a scene's start and stop as one. Empty if any of them is no day of the calendar."""
    for spelling in _SPELLINGS:
        if matches := list(re.finditer(rf"(?<!\d){spelling}(?!\d)", text.lower(), re.ASCII)):
            break
    stamps: list[Stamp] = []
    for match in matches:
        try:
            moment = _moment(match.groupdict())
        except ValueError:
            return []
        if stamps and has_time(moment) and abs(moment - stamps[-1].moment) <= _ONE_SCENE:
            stamps[-1] = stamps[-1]._replace(stop=match.end())
        else:
            stamps.append(Stamp(moment, *match.span(), "day_of_year" in match.groupdict()))
    return stamps


def _moment(fields: Mapping[str, str | None]) -> datetime:
    month_name = fields.get("month")
    numbers = {name: int(text) for name, text in fields.items() if text and text.isdigit()}
    year = numbers["year"]
    if year < 100:
        year = _FIRST_YEAR + (year - _FIRST_YEAR) % 100
    if "day_of_year" in numbers:
        if numbers["day_of_year"] > 366:
            raise ValueError("no day of the year")
        return datetime(year, 1, 1) + timedelta(numbers["day_of_year"])
    month = _MONTHS.index(month_name) + 1 if month_name in _MONTHS else numbers["month"]
    clock = time(numbers.get("hour", 0), numbers.get("minute", 0), numbers.get("second", 0))
    return datetime.combine(datetime(year, month, numbers["day"]), clock)


def has_time(moment: datetime) -> bool:
    """Whether a time of day was given with the date."""
    return moment.time() != time()


def pair_in(*texts: str) -> Pair | None:
    """The two dates that these texts hold between them, or None if they hold more or fewer."""
    found = [stamp.moment for text in texts for stamp in stamps_in(text)]
    return (found[0], found[1]) if len(found) == 2 else None


def date_in(text: str) -> datetime | None:
    """The one date that a text holds, or None if it holds more or fewer."""
    stamps = stamps_in(text)
    return stamps[0].moment if len(stamps) == 1 else None


def stated_pair(fields: Mapping[str, object]) -> Pair | None:
    """The pair that the fields of a header state, if any."""
    texts = {name.lower(): str(value) for name, value in fields.items()}
    pairs = (pair_in(*(texts[name] for name in names)) for names in _FIELDS if texts.keys() >= set(names))
    return next(filter(None, pairs), None)


def by_acquisition(pairs: Sequence[Pair]) -> list[Pair]:
    """The same pairs with one spelling for each acquisition: its day, and its time only if that day has several."""
    moments = sorted({moment for pair in pairs for moment in pair})
    first_times: dict[datetime, datetime] = {}
    previous = datetime.min
    for moment in filter(has_time, moments):
        first_times[moment] = first_times[previous] if moment - previous <= _ONE_SCENE else moment
        previous = moment
    days = [first.date() for first in set(first_times.values())]
    if any(days.count(moment.date()) > 1 for moment in moments if not has_time(moment)):
        day = next(moment.date() for moment in moments if not has_time(moment) and days.count(moment.date()) > 1)
        raise InputError(f"{day} has several acquisitions, but not every pair gives their times; add them to its dates")

    def spelled(moment: datetime) -> datetime:
        first = first_times.get(moment, moment)
        return first if days.count(first.date()) > 1 else datetime.combine(first.date(), time())

    return [(spelled(first), spelled(second)) for first, second in pairs]


def pair_attributes(pair: Pair | None) -> dict[str, str]:
    """The dates of a single pair, as the attributes of its phase."""
    if pair is None:
        return {}
    texts = (moment.isoformat().removesuffix("T00:00:00") for moment in by_acquisition([pair])[0])
    return dict(zip(DATES, texts, strict=True))


def pair_coordinates(dim: Hashable, pairs: Sequence[Pair | None]) -> dict[Hashable, xr.Variable]:
    """The dates of a stack as coordinates along `dim`. There are none unless every raster has its dates."""
    known = [pair for pair in pairs if pair is not None]
    if len(known) < len(pairs):
        return {}
    moments = np.array(by_acquisition(known), "datetime64[ns]")
    return {name: xr.Variable(dim, column) for name, column in zip(DATES, moments.T, strict=True)}


def pairs_of(array: xr.DataArray) -> list[Pair] | None:
    """The dates of each raster, if this is a stack along one dimension that has them as coordinates."""
    stack = tuple(dim for dim in array.dims if dim not in plane_of(array.dims))
    columns = [array[name] for name in DATES if name in array.coords and array[name].dims == stack]
    if len(stack) != 1 or sum(column.dtype.kind == "M" for column in columns) < len(DATES):
        return None
    return list(zip(*(column.values.astype("datetime64[s]").tolist() for column in columns), strict=True))


def compact(pairs: Sequence[Pair]) -> list[tuple[str, str]]:
    """The pairs as MintPy spells them: YYYYMMDD, or YYYYMMDDTHHMM throughout if any has a time."""
    spelling = "%Y%m%dT%H%M" if any(has_time(moment) for pair in pairs for moment in pair) else "%Y%m%d"
    return [(first.strftime(spelling), second.strftime(spelling)) for first, second in pairs]


def date_field(pair: Pair) -> dict[str, str]:
    """A pair's dates as a field of its header, as ROI_PAC and MintPy spell it."""
    if any(map(has_time, pair)):
        return {"DATE12": "-".join(compact([pair])[0])}
    return {"DATE12": "-".join(f"{moment:%y%m%d}" for moment in pair)}


def dated_names(array: xr.DataArray) -> list[str] | None:
    """For each raster of a stack that has dates, its variable's name and its pair, as a band's description."""
    pairs = pairs_of(array)
    return None if pairs is None else [f"{array.name} {first}_{second}" for first, second in compact(pairs)]


def undated(name: str) -> str:
    """The variable's name in one of `dated_names`."""
    return re.sub(r" \d{8}(T\d{4})?_\d{8}(T\d{4})?$", "", name)
