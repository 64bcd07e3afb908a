"""Handing residues to the forest solvers, and what those report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap import forest
from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.residue_graph import BORDER, MAX_COST
from insar_unwrap._types import Array


class SolverReport(NamedTuple):
    """What one run of a solver achieved."""

    solver: str | None  # None where there was nothing to solve
    cost: float
    lower_bound: float | None
    optimal: bool


NOTHING_TO_SOLVE = SolverReport(None, 0.0, 0.0, True)


class ForestReport(NamedTuple):
    """Of the whole scene's forest, and of each tile's own problem."""

    scene: SolverReport
    tiles: Sequence[SolverReport | None]
    straight_trees: int | None = None  # with straight cuts, the metrics are the forest's rather than the output's


def solve_forest(
    instance: forest.Instance, options: Options, share_of_time: float, unit: float = 1.0
) -> tuple[forest.Solution, SolverReport]:
    limit = None if options.time_limit is None else options.time_limit * share_of_time
    solution = forest.solve(instance, method=options.method, seed=options.seed, time_limit=limit)
    bound = None if solution.lower_bound is None else float(solution.lower_bound) / unit
    return solution, SolverReport(solution.method, float(solution.cost) / unit, bound, bool(solution.optimal))


def forest_flows(
    edges: Array, cost: Array, charge: Array, options: Options, share_of_time: float
) -> tuple[Array, SolverReport]:
    """The forest's flow from the first end of each edge to the second. Either end may be the border."""
    flow = np.zeros(len(edges), np.int32)
    if not charge.any():
        return flow, NOTHING_TO_SOLVE
    backward = edges[:, 0] == BORDER
    ordered = np.where(backward[:, None], edges[:, ::-1], edges) if backward.any() else edges
    solution, report = solve_forest(forest.Instance.from_graph(ordered, cost, charge), options, share_of_time, MAX_COST)
    assert solution.edge_index is not None
    as_given = solution.edges[:, 0] == edges[solution.edge_index, 0]
    flow[solution.edge_index] = np.where(as_given, solution.flow, -solution.flow)
    return flow, report
