"""The dates of a network, read from whatever the user gave as `pairs`."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._network.graph import Graph, Loop, counted_loops, graph_of
from insar_unwrap._types import Array

NO_LOOP = "the pairs form no triangle or longer loop, so each was unwrapped by itself"
_WANTED = "give (first, second) for each raster, as dates, numbers or strings that sort in time"


@dataclass(frozen=True)
class Network:
    """The pairs of a stack, and the loops that they form."""

    pairs: list[tuple[str, str]]  # as they were given, in writing
    dates: list[str]
    sign: Array  # -1 for a pair that was given backward
    graph: Graph
    loops: list[Loop]
    dropped: tuple[int, ...]  # the pairs that the user has taken out of the network

    def name_of(self, pair: int) -> str:
        return " to ".join(self.pairs[pair])


def network_of(pairs: Any, count: int, names: Sequence[str] = (), dropped: Sequence[int] = ()) -> Network:
    """The network of `count` rasters, from the user's `pairs`.

    `names` are what a message calls the rasters. The `dropped` pairs are unwrapped alone, and have no say.
    """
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
    graph = graph_of(earlier, later)
    loops = counted_loops(graph, (pair for pair in range(count) if pair not in dropped))
    return Network(written, list(map(_written, dates)), np.sign(second - first), graph, loops, tuple(dropped))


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
