"""Cuts along the cheapest paths: each tile settles what it can, and one small forest settles the rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap import forest
from insar_unwrap._options import Options
from insar_unwrap._phase.graph import BORDER, MAX_COST, Seams, draw_cuts, residue_graph, rim_corners
from insar_unwrap._phase.rasters import near
from insar_unwrap._phase.steps import corner_charge
from insar_unwrap._tiling.cutting import NOTHING_TO_SOLVE, Outcome, Report, solve
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.routes import (
    OpenGraph,
    Routes,
    cheapest_of_each_pair,
    final_vertices,
    leave_open,
    seam_exits,
)
from insar_unwrap._types import Array

# A cut may have to cross a seam far from any residue. It finds a portal, a vertex without charge, this often.
PORTAL_SPACING, PORTAL_CLEARANCE = 32, 12


class Question(NamedTuple):
    report: Report
    final_cost: float
    graph: OpenGraph | None  # None in a scene of one tile


class Order(NamedTuple):
    flow: Array  # on the open graph's edges
    crossings: Array  # (n, 3): a side, a place on its rim, and the flow out of the tile there


class PathDrawing(NamedTuple):
    way: Packed | None  # None where no cut can be needed
    corners: Array  # of the final cuts
    flow: Array
    routes: Routes | None
    seams: Seams

    def draw(self, cuts: Array, order: Order | None) -> None:
        if self.way is None:
            return
        batches = [(self.corners, self.flow)]
        if order is not None and self.routes is not None:
            batches.append(self.routes.cuts(order.flow))
            for side, rim in enumerate(rim_corners(cuts.shape[1:], self.seams)):
                _, place, flow = order.crossings[order.crossings[:, 0] == side].T
                batches.append((rim[place], flow))
        corners, flow = (np.concatenate(column).astype(np.int32) for column in zip(*batches, strict=True))
        draw_cuts(cuts, self.way.unpack(), corners[flow != 0], flow[flow != 0])


def pose(
    steps: Array, cost: Array, usable: Array, tile: Tile, options: Options, tile_count: int
) -> tuple[PathDrawing, Question]:
    charge, alone = corner_charge(steps), tile_count == 1
    if alone and not charge.any():
        nothing = PathDrawing(None, np.empty((0, 2)), np.empty(0), None, tile.seams)
        return nothing, Question(NOTHING_TO_SOLVE, 0.0, None)
    graph = residue_graph(charge, cost, usable, tile.seams, _portals(charge, cost, tile.seams))
    exits, exit_cost = seam_exits(graph)
    flow, report = _flows(
        np.concatenate((graph.edges, np.column_stack((exits, np.full(len(exits), BORDER)))), dtype=np.int32),
        np.concatenate((graph.cost, exit_cost)),
        graph.charge,
        options,
        1 if alone else 0.5 / tile_count,
    )
    flow = flow[: len(graph.edges)]
    left_open, routes = None, None
    if not alone:
        flow *= final_vertices(graph, flow, exits, exit_cost)[graph.edges[:, 0]]
        left_open, routes = leave_open(graph, flow, exits)
    used = flow != 0
    drawing = PathDrawing(Packed(graph.way, not alone), graph.corners[used], flow[used], routes, tile.seams)
    return drawing, Question(report, float(graph.cost[used].sum()) / MAX_COST, left_open)


def settle(grid: Grid, questions: Sequence[Question], options: Options) -> tuple[list[Order | None], Outcome]:
    reports: list[Report | None] = [question.report for question in questions]
    graphs = [question.graph for question in questions if question.graph is not None]
    if not graphs:
        return [None], Outcome(questions[0].report, reports, _solvers(reports), {})

    start = np.cumsum([0, *(len(graph.charge) for graph in graphs)])
    edges = [_renumbered(graph.edges, first) for graph, first in zip(graphs, start, strict=False)]
    costs, places = [graph.cost for graph in graphs], []
    for tile, side, other, other_side in grid.seams():
        here, there = graphs[tile].rims[side], graphs[other].rims[other_side]
        pairs = np.column_stack((_renumbered(here.owner, start[tile]), _renumbered(there.owner, start[other])))
        cost = (here.distance + here.crossing + there.distance).astype(float)
        place = cheapest_of_each_pair(pairs, cost)
        places.append(place[pairs[place].max(axis=1) != BORDER])
        edges.append(pairs[places[-1]])
        costs.append(cost[places[-1]])
    charge = np.concatenate([graph.charge for graph in graphs])
    flow, report = _flows(np.concatenate(edges), np.concatenate(costs), charge, options, 0.5)

    flows = np.split(flow, np.cumsum([len(batch) for batch in edges])[:-1])
    crossings: list[list[Array]] = [[] for _ in graphs]
    for (tile, side, other, other_side), place, over in zip(grid.seams(), places, flows[len(graphs) :], strict=True):
        crossings[tile].append(np.column_stack((np.full(len(place), side), place, over)))
        crossings[other].append(np.column_stack((np.full(len(place), other_side), place, -over)))
    orders: list[Order | None] = [Order(own, np.concatenate(rows)) for own, rows in zip(flows, crossings, strict=False)]
    total = report.cost + sum(question.final_cost for question in questions)
    # The tiles' bounds say nothing of the whole scene's graph, but no forest costs less than nothing.
    scene = Report(report.solver, total, None if total else 0.0, total == 0)
    return orders, Outcome(scene, reports, _solvers([*reports, report]), {})


def _flows(edges: Array, cost: Array, charge: Array, options: Options, share_of_time: float) -> tuple[Array, Report]:
    """The forest's flow from the first end of each edge to the second. Either end may be the border."""
    flow = np.zeros(len(edges), np.int32)
    if not charge.any():
        return flow, NOTHING_TO_SOLVE
    backward = edges[:, 0] == BORDER
    ordered = np.where(backward[:, None], edges[:, ::-1], edges) if backward.any() else edges
    solution, report = solve(forest.Instance.from_graph(ordered, cost, charge), options, share_of_time, MAX_COST)
    assert solution.edge_index is not None
    as_given = solution.edges[:, 0] == edges[solution.edge_index, 0]
    flow[solution.edge_index] = np.where(as_given, solution.flow, -solution.flow)
    return flow, report


def _portals(charge: Array, cost: Array, seams: Seams) -> Array:
    """On each stretch of each seam, the cheapest place to cross, unless a residue is near."""
    depth = PORTAL_CLEARANCE + 1
    sides = (
        (charge[:depth], cost[0, 0, :-1]),
        (charge[-depth:], cost[0, -1, :-1]),
        (charge[:, :depth].T, cost[1, :-1, 0]),
        (charge[:, -depth:].T, cost[1, :-1, -1]),
    )
    portals = [np.empty(0, np.int64)]
    for rim, (strip, crossing) in zip(rim_corners(cost.shape[1:], seams), sides, strict=True):
        if len(rim):
            stretches = np.pad(crossing, (0, -len(crossing) % PORTAL_SPACING), constant_values=MAX_COST)
            place = stretches.reshape(-1, PORTAL_SPACING).argmin(axis=1) + np.arange(0, len(crossing), PORTAL_SPACING)
            crowded = near(np.count_nonzero(strip[:, 1:-1], axis=0, keepdims=True) > 0, PORTAL_CLEARANCE)[0]
            portals.append(rim[place[~crowded[place]], 0])
    return np.concatenate(portals)


def _renumbered(vertices: Array, first: int) -> Array:
    return np.where(vertices == BORDER, BORDER, vertices + first)


def _solvers(reports: Sequence[Report | None]) -> list[str]:
    return sorted({report.solver for report in reports if report and report.solver})
