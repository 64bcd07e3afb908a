"""The two ways of placing branch cuts on a whole raster."""

from __future__ import annotations

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.cheapest_paths import cuts_with_rivals
from insar_unwrap._phase.branch_cuts.residue_graph import find_holes
from insar_unwrap._phase.branch_cuts.solving import Cuts, ForestReport
from insar_unwrap._phase.branch_cuts.straight_lines import draw_lines, join_points, residue_points
from insar_unwrap._phase.rasters.boxes import whole
from insar_unwrap._phase.rasters.flags import USABLE, has
from insar_unwrap._phase.rasters.gradients import Gradients
from insar_unwrap._types import Array


def has_straight_cuts(options: Options) -> bool:
    # Goldstein's growing boxes know only distances in the plane.
    return options.cost == "euclidean" or options.method == "goldstein"


def place_branch_cuts(gradients: Gradients, options: Options, threads: int) -> tuple[Cuts, ForestReport]:
    usable = has(gradients.flags, USABLE)
    if has_straight_cuts(options):
        return _along_straight_lines(gradients, usable, options)
    cuts, report = cuts_with_rivals(gradients.steps, gradients.cost, usable, options, threads)
    return cuts, ForestReport(report, [report])


def _along_straight_lines(gradients: Gradients, usable: Array, options: Options) -> tuple[Cuts, ForestReport]:
    holes, count = find_holes(usable)
    reaches_border = np.zeros(count + 1, bool)
    reaches_border[holes[[0, -1]]] = reaches_border[holes[:, [0, -1]]] = True
    points = residue_points(gradients.steps, usable, holes, (0, 0))
    lines, report, trees = join_points(points, reaches_border, usable.shape, options)
    return draw_lines(lines, whole(usable.shape)), ForestReport(report, [None], trees)
