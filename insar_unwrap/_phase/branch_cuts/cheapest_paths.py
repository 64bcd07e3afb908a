"""Branch cuts along the cheapest paths between residues."""

from __future__ import annotations

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.residue_graph import Seams, draw_cuts, residue_graph
from insar_unwrap._phase.branch_cuts.solving import NOTHING_TO_SOLVE, SolverReport, forest_flows
from insar_unwrap._phase.rasters.steps import corner_charge
from insar_unwrap._types import Array


def cheapest_cuts(
    steps: Array, cost: Array, usable: Array, options: Options, threads: int = 1
) -> tuple[Array, SolverReport]:
    """The (2, H, W) cycles to add to the `steps` so that they leave no residue."""
    charge, cuts, report = corner_charge(steps), np.zeros(steps.shape, np.int32), NOTHING_TO_SOLVE
    if charge.any():
        graph = residue_graph(charge, cost, usable, Seams(), np.empty(0, np.int64), threads)
        flow, report = forest_flows(graph.edges, graph.cost, graph.charge, options, 1)
        draw_cuts(cuts, graph.way, graph.corners[flow != 0], flow[flow != 0])
    return cuts, report
