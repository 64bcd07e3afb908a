"""The paper's cuts: every tile hands in its residues, and one forest of straight lines joins them all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import spatial

from insar_unwrap import forest
from insar_unwrap._options import Options
from insar_unwrap._phase.graph import BORDER, find_holes
from insar_unwrap._phase.steps import corner_charge
from insar_unwrap._phase.straight import draw_lines, nearest_border
from insar_unwrap._tiling.cutting import NOTHING_TO_SOLVE, Outcome, solve
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.parts import Parts, join_parts, parts_of
from insar_unwrap._types import Array


class Question(NamedTuple):
    residues: Array  # (n, 3): a corner of the scene, and its charge
    outline: Array  # (n, 4): the same for the corners between a hole and the data, and the hole's number
    holes: Parts


class StraightDrawing(NamedTuple):
    origin: tuple[int, int]

    def draw(self, cuts: Array, order: Array) -> None:
        """`order` has a row for each line: two corners of the scene, and the flow between them."""
        draw_lines(cuts, order[:, :2] - self.origin, order[:, 2:4] - self.origin, order[:, 4].copy())


def pose(
    steps: Array, cost: Array, usable: Array, tile: Tile, options: Options, tile_count: int
) -> tuple[StraightDrawing, Question]:
    charge = corner_charge(steps)[1:-1, 1:-1]
    holes, count = find_holes(usable)
    around = (holes[:-1, :-1], holes[:-1, 1:], holes[1:, :-1], holes[1:, 1:])
    hole = np.maximum(np.maximum(around[0], around[1]), np.maximum(around[2], around[3]))
    by_data = usable[:-1, :-1] | usable[:-1, 1:] | usable[1:, :-1] | usable[1:, 1:]

    def table(where: Array, *columns: Array) -> Array:
        return np.column_stack((np.argwhere(where) + tile.origin + 1, *(column[where] for column in columns)))

    residues, outline = table((charge != 0) & (hole == 0), charge), table((hole > 0) & by_data, charge, hole)
    return StraightDrawing(tile.origin), Question(residues, outline, parts_of(holes, count))


def settle(grid: Grid, questions: Sequence[Question], options: Options) -> tuple[list[Array], Outcome]:
    charged_holes, coast = _holes(grid, questions)
    points = np.concatenate([charged_holes, *(question.residues for question in questions)])
    points = points[np.lexsort((points[:, 1], points[:, 0]))]  # the same order for every tiling
    lines, report, trees = np.empty((0, 5), np.int64), NOTHING_TO_SOLVE, 0
    if len(points):
        corners = points[:, :2]
        distance, beyond = nearest_border(corners, grid.shape)
        if len(coast):
            to_coast, nearest = spatial.KDTree(coast).query(corners)
            beyond = np.where((to_coast < distance)[:, None], coast[nearest], beyond)
            distance = np.minimum(distance, to_coast)
        solution, report = solve(forest.Instance.from_points(corners[:, ::-1], points[:, 2], distance), options, 1)
        tails, heads = solution.edges.T
        ends = np.where((heads == BORDER)[:, None], beyond[tails], corners[heads])
        lines, trees = np.column_stack((corners[tails], ends, solution.flow)), int(solution.trees)

    low, high = np.minimum(lines[:, :2], lines[:, 2:4]), np.maximum(lines[:, :2], lines[:, 2:4])
    orders = [
        lines[((high >= tile.origin) & (low <= (tile.span[0].stop, tile.span[1].stop))).all(axis=1)]
        for tile in grid.tiles
    ]
    solvers = [report.solver] if report.solver else []
    return orders, Outcome(report, [None] * len(orders), solvers, {"cut_length": report.cost, "trees": trees})


def _holes(grid: Grid, questions: Sequence[Question]) -> tuple[Array, Array]:
    """Each enclosed hole that holds charge as one point, and the outline of the holes that reach the border."""
    holes = join_parts(grid, [question.holes for question in questions])
    reaches_border = np.zeros(len(holes.root), bool)
    for tile, question, first in zip(grid.tiles, questions, holes.start, strict=False):
        for is_seam, line in zip(tile.seams, question.holes.edges, strict=True):
            reaches_border[holes.root[first + line]] |= not is_seam
    outline = np.concatenate([question.outline for question in questions])
    outline[:, 3] += np.repeat(holes.start[:-1], [len(question.outline) for question in questions])
    outline = outline[np.lexsort((outline[:, 1], outline[:, 0]))]
    corners, hole = outline[:, :2], holes.root[outline[:, 3]]

    size = np.maximum(np.bincount(hole), 1)
    centre = np.column_stack([np.bincount(hole, column) / size for column in corners.T])
    by_nearness = np.argsort(((corners - centre[hole]) ** 2).sum(axis=1), kind="stable")
    found, first = np.unique(hole[by_nearness], return_index=True)
    charge = np.bincount(hole, outline[:, 2])[found].astype(np.int64)
    points = np.column_stack((corners[by_nearness[first]], charge))
    return points[(charge != 0) & ~reaches_border[found]], corners[reaches_border[hole]]
