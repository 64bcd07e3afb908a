"""The paper's model: residues are points in the plane, and cuts are straight lines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from insar_unwrap import forest
from insar_unwrap._jit import kernel
from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.residue_graph import BORDER
from insar_unwrap._phase.branch_cuts.rivals import DEAR_TREE, rival_changes
from insar_unwrap._phase.branch_cuts.solving import NOTHING_TO_SOLVE, Cuts, SolverReport, solve_forest
from insar_unwrap._phase.rasters.boxes import shape_of
from insar_unwrap._phase.rasters.steps import corner_charge
from insar_unwrap._types import Array, Box

_LONG_TREE = 8  # pixels; a shorter one has no rivals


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
    """The lines, the forest's report, and its number of trees. A line is two corners, then the fields of Cuts."""
    charged_holes, coast = _holes_as_points(found.outline, reaches_border)
    points = np.concatenate((charged_holes, found.residues))
    if not len(points):
        return np.empty((0, 6), np.int64), NOTHING_TO_SOLVE, 0
    points = points[np.lexsort((points[:, 1], points[:, 0]))]  # the same order for every tiling
    corners = points[:, :2]
    distance, beyond = _nearest_border(corners, shape)
    if len(coast):
        to_coast, nearest = scipy.spatial.KDTree(coast).query(corners)
        beyond = np.where((to_coast < distance)[:, None], coast[nearest], beyond)
        distance = np.minimum(distance, to_coast)
    solution, report = solve_forest(forest.Instance.from_points(corners[:, ::-1], points[:, 2], distance), options, 1)
    edges = np.concatenate((solution.edges, _other_edges(corners)))
    tails, heads = edges.T
    flow, to_border = np.pad(solution.flow, (0, len(edges) - len(solution.flow))), heads == BORDER
    ends = np.where(to_border[:, None], beyond[tails], corners[heads])
    lengths = np.where(to_border, distance[tails], np.hypot(*(ends - corners[tails]).T))
    changes = rival_changes(edges, lengths * DEAR_TREE / _LONG_TREE, points[:, 2], flow)
    lines = np.column_stack((corners[tails], ends, flow, changes))
    return lines[(flow != 0) | (changes != 0)], report, int(solution.trees)


def draw_lines(lines: Array, box: Box) -> Cuts:
    """On this `box` of the scene."""
    origin, cuts = (box[0].start, box[1].start), Cuts(*np.zeros((2, 2, *shape_of(box)), np.int32))
    for raster, flow in zip(cuts, lines[:, 4:].T, strict=True):
        _draw_lines(raster, lines[:, :2] - origin, lines[:, 2:4] - origin, flow.copy())
    return cuts


def _other_edges(corners: Array) -> Array:
    """Those that a rival may use: from each point to the border, and to its neighbours in a triangulation."""
    each = np.arange(len(corners))
    # Three far points make sure that there is a triangulation, however the others lie.
    far = 3 * corners.max() * np.array([(-1, -1), (-1, 3), (3, -1)]) - 1
    starts, heads = scipy.spatial.Delaunay(np.concatenate((corners, far))).vertex_neighbor_vertices
    edges = np.column_stack((np.arange(len(starts) - 1).repeat(np.diff(starts)), heads))
    inland = edges[(edges[:, 0] < heads) & (heads < len(corners))]
    return np.concatenate((inland, np.column_stack((each, np.full(len(each), BORDER)))))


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
