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


class Cuts(NamedTuple):
    """What is added to each step, as (2, H, W) rasters or in whatever form is to be drawn on those."""

    chosen: Array  # the cycles that leave no residue
    rivals: Array  # not 0 where a rival forest differs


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
    if not charge.any():
        return np.zeros(len(edges), np.int32), NOTHING_TO_SOLVE
    solution, report = solve_forest(graph_instance(edges, cost, charge), options, share_of_time, MAX_COST)
    return edge_flows(solution, edges), report


def graph_instance(edges: Array, cost: Array, charge: Array) -> forest.Instance:
    backward = edges[:, 0] == BORDER
    ordered = np.where(backward[:, None], edges[:, ::-1], edges) if backward.any() else edges
    return forest.Instance.from_graph(ordered, cost, charge)


def edge_flows(solution: forest.Solution, edges: Array) -> Array:
    """Of a solution to the `graph_instance` of these `edges`."""
    assert solution.edge_index is not None
    flow, as_given = np.zeros(len(edges), np.int32), solution.edges[:, 0] == edges[solution.edge_index, 0]
    flow[solution.edge_index] = np.where(as_given, solution.flow, -solution.flow)
    return flow
