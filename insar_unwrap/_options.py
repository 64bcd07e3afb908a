"""The options of one unwrapping, checked once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

from insar_unwrap._errors import InputError
from insar_unwrap.forest import METHODS

COSTS = ("statistical", "euclidean")
# Below this a tile is nearly all margin, and a slip such as "2 tiles" for "2 pixels" would seem to hang.
SMALLEST_TILE = 8


@dataclass(frozen=True)
class Options:
    """See `unwrap`. Numbers are stored as plain Python ones, so that they can be written as JSON."""

    nlooks: float | None = None
    method: str = "auto"
    cost: str = "statistical"
    reference: tuple[int, int] | None = None
    tile: int | tuple[int, int] | None = None
    seed: int = 0
    time_limit: float | None = None
    # Whether the raster is a grid of points, whose empty cells are no barrier, unlike a mask. No user sets this.
    holds_points: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, choices in (("method", METHODS), ("cost", COSTS)):
            if not isinstance(getattr(self, name), str) or getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}; choose one of {', '.join(choices)}")
        if not _is_whole(self.seed) or not 0 <= self.seed < 2**63:
            raise InputError(f"seed is {self.seed!r}; give a whole number from 0 to 2**63 - 1")
        plain = {
            "nlooks": _optional_number("nlooks", self.nlooks, 1, "the number of looks, at least 1"),
            "time_limit": _optional_number("time_limit", self.time_limit, 0, "a number of seconds, at least 0"),
            "reference": _reference(self.reference),
            "tile": _tile(self.tile),
            "seed": int(self.seed),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)


class PointGridOptions(Options):
    """The options for the grid that a table of points is put on."""

    holds_points = True


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _whole_pair(value: Any) -> tuple[int, int] | None:
    try:
        first, second = value
    except (TypeError, ValueError):
        return None
    return (int(first), int(second)) if _is_whole(first) and _is_whole(second) else None


def _optional_number(name: str, value: Any, least: float, wanted: str) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) < math.inf:
        raise InputError(f"{name} is {value!r}; give {wanted}, or leave it out")
    return float(value)


def _reference(value: Any) -> tuple[int, int] | None:
    pair = _whole_pair(value)
    if pair is None and value is not None:
        raise InputError(f"reference is {value!r}; give a pixel as (row, col), two whole numbers")
    return pair


def _tile(value: Any) -> int | tuple[int, int] | None:
    if value is None:
        return None
    sides = _whole_pair((value, value) if _is_whole(value) else value)
    if sides is None or min(sides) < SMALLEST_TILE:
        raise InputError(
            f"tile is {value!r}; give a tile's side in pixels, or (rows, cols), each at least {SMALLEST_TILE}"
        )
    return sides[0] if _is_whole(value) else sides
