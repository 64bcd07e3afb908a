"""What the two ways of placing cuts have in common."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from insar_unwrap import forest
from insar_unwrap._options import Options
from insar_unwrap._types import Array


class Report(NamedTuple):
    """What one run of a solver achieved."""

    solver: str | None  # None where there was nothing to solve
    cost: float
    lower_bound: float | None
    optimal: bool


NOTHING_TO_SOLVE = Report(None, 0.0, 0.0, True)


class Outcome(NamedTuple):
    """Of the whole scene's forest, and of each tile's own problem."""

    scene: Report
    tiles: list[Report | None]
    solvers: list[str]
    forest_measures: dict[str, Any]  # the metrics that the forest knows better than the output does


class Drawing(Protocol):
    def draw(self, cuts: Array, order: Any) -> None:
        """Add the tile's share of the scene's forest, as told by `order`, to the (2, H, W) `cuts`."""


def solve(
    instance: forest.Instance, options: Options, share_of_time: float, unit: float = 1.0
) -> tuple[forest.Solution, Report]:
    limit = None if options.time_limit is None else options.time_limit * share_of_time
    solution = forest.solve(instance, method=options.method, seed=options.seed, time_limit=limit)
    bound = None if solution.lower_bound is None else float(solution.lower_bound) / unit
    return solution, Report(solution.method, float(solution.cost) / unit, bound, bool(solution.optimal))
