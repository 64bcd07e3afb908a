"""The graph whose nodes are the dates and whose edges are the pairs."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._types import Array

NO_TRIANGLE = "the pairs form no triangle, so each was unwrapped by itself"
_WANTED = "give (first, second) for each raster, as dates, numbers or strings that sort in time"


class Graph(NamedTuple):
    """What the kernels need. Dates are numbered in their order, and every pair runs forward in time."""

    earlier: Array
    later: Array
    start: Array  # the pairs of date d are incident[start[d] : start[d + 1]]
    incident: Array
    triangles: Array  # rows of three pairs, of which the first two add up to the third


@dataclass(frozen=True)
class Network:
    pairs: list[tuple[str, str]]  # as they were given, in writing
    dates: list[str]
    sign: Array  # -1 for a pair that was given backward
    graph: Graph

    @property
    def spans(self) -> Array:
        """In dates rather than days, since dates may be mere names. A long wait shows in a pair's noise."""
        spans: Array = self.graph.later - self.graph.earlier
        return spans


def network_of(pairs: Any, count: int, names: Sequence[str] = ()) -> Network:
    """The network of `count` rasters, from the user's `pairs`. `names` are what a message calls the rasters."""
    names = names or [f"pair {place}" for place in range(count)]
    given = _as_pairs(pairs)
    if len(given) != count:
        raise InputError(f"pairs has {len(given)} items for {count} rasters; {_WANTED}")
    try:
        dates = sorted({date for pair in given for date in pair})
    except TypeError as error:
        raise InputError(f"pairs mixes dates of kinds that cannot be sorted ({error}); {_WANTED}") from error
    numbers = {date: number for number, date in enumerate(dates)}
    written = [(_written(first), _written(second)) for first, second in given]
    first, second = np.array([(numbers[first], numbers[second]) for first, second in given]).T
    earlier, later = np.minimum(first, second), np.maximum(first, second)
    places: dict[tuple[int, int], int] = {}
    for place, ends in enumerate(zip(earlier.tolist(), later.tolist(), strict=True)):
        if ends[0] == ends[1]:
            raise InputError(f"{names[place]} has {written[place][0]} for both its dates; correct it or leave it out")
        if places.setdefault(ends, place) != place:
            raise InputError(
                f"{names[places[ends]]} and {names[place]} both join {' and '.join(written[place])}; "
                "leave one of them out"
            )
    ends_in_order = np.argsort(both := np.concatenate([earlier, later]), kind="stable")
    start = np.searchsorted(both[ends_in_order], np.arange(len(dates) + 1))
    graph = Graph(earlier, later, start, ends_in_order % count, _triangles(places))
    return Network(written, list(map(_written, dates)), np.sign(second - first), graph)


def _as_pairs(pairs: Any) -> list[tuple[Any, Any]]:
    pairs = pairs.to_numpy() if hasattr(pairs, "to_numpy") else pairs
    if isinstance(pairs, str | bytes) or not isinstance(pairs, Iterable):
        raise InputError(f"pairs is {pairs!r}; {_WANTED}")
    found = []
    for place, pair in enumerate(pairs):
        ends = () if isinstance(pair, str | bytes) or not isinstance(pair, Iterable) else tuple(map(_date, pair))
        if len(ends) != 2:
            raise InputError(f"pair {place} is {pair!r}; {_WANTED}")
        if any(date is None or date == "" or date != date or np.ndim(date) for date in ends):
            raise InputError(f"pair {place} is {pair!r}, with a date that is not known; {_WANTED}")
        found.append((ends[0], ends[1]))
    return found


def _date(value: Any) -> Any:
    """One form for each kind of date, so that equal dates are equal."""
    value = value.values[()] if hasattr(value, "dims") else value
    if isinstance(value, datetime.date) and value == value and getattr(value, "tzinfo", None) is None:
        value = np.datetime64(value.isoformat())
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    value = value.item() if isinstance(value, np.number | np.character) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _written(date: Any) -> str:
    return date.isoformat().removesuffix("T00:00:00") if isinstance(date, datetime.datetime) else str(date)


def _triangles(places: dict[tuple[int, int], int]) -> Array:
    onward: dict[int, list[int]] = {}
    for earlier, later in sorted(places):
        onward.setdefault(earlier, []).append(later)
    found = [
        (places[first, middle], places[middle, last], places[first, last])
        for first, others in onward.items()
        for middle, last in combinations(others, 2)
        if (middle, last) in places
    ]
    return np.array(found, np.int64).reshape(-1, 3)
