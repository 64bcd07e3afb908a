"""Branch cuts along the cheapest paths: each tile solves what it can, and one small forest solves the rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.contraction import Routes, cheapest_of_each_pair
from insar_unwrap._phase.branch_cuts.residue_graph import BORDER, MAX_COST, Seams, drawn, residue_graph, rim_corners
from insar_unwrap._phase.branch_cuts.rivals import rival_changes
from insar_unwrap._phase.branch_cuts.solving import Cuts, ForestReport, SolverReport, forest_flows
from insar_unwrap._phase.rasters.arithmetic import near
from insar_unwrap._phase.rasters.boxes import shape_of
from insar_unwrap._phase.rasters.flags import USABLE, has
from insar_unwrap._phase.rasters.gradients import Gradients
from insar_unwrap._phase.rasters.steps import corner_charge
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.seam_graph import SeamGraph, contract_to_seams, final_vertices, seam_exits
from insar_unwrap._types import Array

# A cut may have to cross a seam far from any residue. It finds a portal, a vertex without charge, this often.
PORTAL_SPACING, PORTAL_CLEARANCE = 32, 12


class SeamResidues(NamedTuple):
    """What a tile leaves to the whole scene's forest."""

    graph: SeamGraph
    report: SolverReport
    final_cost: float


class SeamFlows(NamedTuple):
    """A tile's share of the whole scene's forest."""

    flows: Array  # (m, 2): the fields of Cuts, on the edges of its SeamGraph
    crossings: Array  # (n, 4): a side, a place on its rim, and the same out of the tile there


class CutPaths(NamedTuple):
    """A tile's final cuts, and the paths for those that the whole scene's forest may add."""

    way: Packed
    corners: Array
    flow: Array
    routes: Routes


def solve_tile(gradients: Gradients, tile: Tile, options: Options, tile_count: int) -> tuple[CutPaths, SeamResidues]:
    charge, cost = corner_charge(gradients.steps), gradients.cost
    graph = residue_graph(charge, cost, has(gradients.flags, USABLE), tile.seams, _portals(charge, cost, tile.seams))
    exits, exit_cost = seam_exits(graph)
    flow, report = forest_flows(
        np.concatenate((graph.edges, np.column_stack((exits, np.full(len(exits), BORDER)))), dtype=np.int32),
        np.concatenate((graph.cost, exit_cost)),
        graph.charge,
        options,
        0.5 / tile_count,
    )
    flow = flow[: len(graph.edges)]
    flow *= final_vertices(graph, flow, exits, exit_cost)[graph.edges[:, 0]]
    seam_graph, routes = contract_to_seams(graph, flow, exits)
    used = flow != 0
    paths = CutPaths(Packed(graph.way), graph.corners[used], flow[used], routes)
    return paths, SeamResidues(seam_graph, report, float(graph.cost[used].sum()) / MAX_COST)


def draw_tile(paths: CutPaths, share: SeamFlows, tile: Tile) -> Cuts:
    way, rims = paths.way.unpack(), rim_corners(shape_of(tile.span), tile.seams)

    def draw(field: int, *final: tuple[Array, Array]) -> Array:
        batches = [*final, paths.routes.expanded(share.flows[:, field])]
        for side, rim in enumerate(rims):
            crossings = share.crossings[share.crossings[:, 0] == side]
            batches.append((rim[crossings[:, 1]], crossings[:, 2 + field]))
        return drawn(way, *map(np.concatenate, zip(*batches, strict=True)))

    return Cuts(draw(0, (paths.corners, paths.flow)), draw(1))


def solve_scene(grid: Grid, tiles: Sequence[SeamResidues], options: Options) -> tuple[list[SeamFlows], ForestReport]:
    graphs = [tile.graph for tile in tiles]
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
    instance = np.concatenate(edges), np.concatenate(costs), charge
    flow, report = forest_flows(*instance, options, 0.5)

    flows = np.split(
        np.column_stack((flow, rival_changes(*instance, flow))), np.cumsum([len(batch) for batch in edges])[:-1]
    )
    crossings: list[list[Array]] = [[] for _ in graphs]
    for (tile, side, other, other_side), place, over in zip(grid.seams(), places, flows[len(graphs) :], strict=True):
        crossings[tile].append(np.column_stack((np.full(len(place), side), place, over)))
        crossings[other].append(np.column_stack((np.full(len(place), other_side), place, -over)))
    shares = [SeamFlows(own, np.concatenate(rows)) for own, rows in zip(flows, crossings, strict=False)]
    total = report.cost + sum(tile.final_cost for tile in tiles)
    # The tiles' bounds say nothing of the whole scene's graph, but no forest costs less than nothing.
    scene = SolverReport(report.solver, total, None if total else 0.0, total == 0)
    return shares, ForestReport(scene, [tile.report for tile in tiles])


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
