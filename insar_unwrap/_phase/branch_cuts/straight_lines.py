"""The paper's model: residues are points in the plane, and cuts are straight lines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap import forest
from insar_unwrap._jit import kernel
from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.residue_graph import BORDER
from insar_unwrap._phase.branch_cuts.solving import NOTHING_TO_SOLVE, SolverReport, solve_forest
from insar_unwrap._phase.rasters.steps import corner_charge
from insar_unwrap._types import Array


class ResiduePoints(NamedTuple):
    residues: Array  # (n, 3): a corner of the scene, and its charge
    outline: Array  # (n, 4): the same for the corners between a hole and the data, and the hole's number


def residue_points(steps: Array, usable: Array, holes: Array, origin: tuple[int, int]) -> ResiduePoints:
    """Of a raster whose first pixel is `origin` in the scene."""
    charge = corner_charge(steps)[1:-1, 1:-1]
    around = (holes[:-1, :-1], holes[:-1, 1:], holes[1:, :-1], holes[1:, 1:])
    hole = np.maximum(np.maximum(around[0], around[1]), np.maximum(around[2], around[3]))
    by_data = usable[:-1, :-1] | usable[:-1, 1:] | usable[1:, :-1] | usable[1:, 1:]

    def table(where: Array, *columns: Array) -> Array:
        return np.column_stack((np.argwhere(where) + origin + 1, *(column[where] for column in columns)))

    return ResiduePoints(table((charge != 0) & (hole == 0), charge), table((hole > 0) & by_data, charge, hole))


def join_points(
    found: ResiduePoints, reaches_border: Array, shape: tuple[int, ...], options: Options
) -> tuple[Array, SolverReport, int]:
    """The forest's lines, each as two corners and the flow between them, its report, and its number of trees."""
    charged_holes, coast = _holes_as_points(found.outline, reaches_border)
    points = np.concatenate((charged_holes, found.residues))
    if not len(points):
        return np.empty((0, 5), np.int64), NOTHING_TO_SOLVE, 0
    points = points[np.lexsort((points[:, 1], points[:, 0]))]  # the same order for every tiling
    corners = points[:, :2]
    distance, beyond = _nearest_border(corners, shape)
    if len(coast):
        from scipy.spatial import KDTree  # slow to import, and only this model needs it

        to_coast, nearest = KDTree(coast).query(corners)
        beyond = np.where((to_coast < distance)[:, None], coast[nearest], beyond)
        distance = np.minimum(distance, to_coast)
    solution, report = solve_forest(forest.Instance.from_points(corners[:, ::-1], points[:, 2], distance), options, 1)
    tails, heads = solution.edges.T
    ends = np.where((heads == BORDER)[:, None], beyond[tails], corners[heads])
    return np.column_stack((corners[tails], ends, solution.flow)), report, int(solution.trees)


def draw_lines(cuts: Array, lines: Array, origin: tuple[int, int]) -> None:
    """Add the `lines` to the (2, H, W) `cuts` of a raster whose first pixel is `origin` in the scene."""
    _draw_lines(cuts, lines[:, :2] - origin, lines[:, 2:4] - origin, lines[:, 4].copy())


def _holes_as_points(outline: Array, reaches_border: Array) -> tuple[Array, Array]:
    """Each enclosed hole that holds charge as one point, and the outline of the holes that reach the border."""
    outline = outline[np.lexsort((outline[:, 1], outline[:, 0]))]
    corners, hole = outline[:, :2], outline[:, 3]
    size = np.maximum(np.bincount(hole), 1)
    centre = np.column_stack([np.bincount(hole, column) / size for column in corners.T])
    by_nearness = np.argsort(((corners - centre[hole]) ** 2).sum(axis=1), kind="stable")
    found, first = np.unique(hole[by_nearness], return_index=True)
    charge = np.bincount(hole, outline[:, 2])[found].astype(np.int64)
    points = np.column_stack((corners[by_nearness[first]], charge))
    return points[(charge != 0) & ~reaches_border[found]], corners[reaches_border[hole]]


def _nearest_border(corners: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """For (n, 2) corners: the distance to the outermost line of pixel centres, and the corner just beyond it."""
    room = np.column_stack((corners, shape - corners))
    side, each = room.argmin(axis=1), np.arange(len(corners))
    beyond = corners.copy()
    beyond[each, side % 2] = np.array((0, 0, *shape))[side]
    return room[each, side] - 0.5, beyond


@kernel
def _draw_lines(steps: Array, start: Array, end: Array, flow: Array) -> None:
    """Add to `steps` cuts that carry `flow` between corners, which may lie off the raster."""
    height, width = steps.shape[1:]
    for line in range(len(flow)):
        i, j = start[line, 0], start[line, 1]
        rows, cols = abs(end[line, 0] - i), abs(end[line, 1] - j)
        down, across = np.sign(end[line, 0] - i), np.sign(end[line, 1] - j)
        # Twice the area by which the path so far lies to one side of the line.
        drift = cols - rows
        for _ in range(rows + cols):
            if drift < 0:
                if 0 <= min(i, i + down) < height and 0 < j < width:
                    steps[0, min(i, i + down), j - 1] += flow[line] * down
                i, drift = i + down, drift + 2 * cols
            else:
                if 0 < i < height and 0 <= min(j, j + across) < width:
                    steps[1, i - 1, min(j, j + across)] -= flow[line] * across
                j, drift = j + across, drift - 2 * rows
