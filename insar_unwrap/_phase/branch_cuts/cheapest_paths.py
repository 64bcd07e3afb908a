"""Branch cuts along the cheapest paths between residues."""

from __future__ import annotations

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.residue_graph import Seams, drawn, residue_graph
from insar_unwrap._phase.branch_cuts.rivals import rival_changes
from insar_unwrap._phase.branch_cuts.solving import NOTHING_TO_SOLVE, Cuts, SolverReport, forest_flows
from insar_unwrap._phase.rasters.steps import corner_charge
from insar_unwrap._types import Array


def cheapest_cuts(steps: Array, cost: Array, usable: Array, options: Options) -> Array:
    """The (2, H, W) cycles to add to the `steps` so that they leave no residue."""
    charge = corner_charge(steps)
    if not charge.any():
        return np.zeros(steps.shape, np.int32)
    graph = residue_graph(charge, cost, usable, Seams(), np.empty(0, np.int64))
    return drawn(graph.way, graph.corners, forest_flows(graph.edges, graph.cost, graph.charge, options, 1)[0])


def cuts_with_rivals(
    steps: Array, cost: Array, usable: Array, options: Options, threads: int
) -> tuple[Cuts, SolverReport]:
    charge = corner_charge(steps)
    if not charge.any():
        return Cuts(*np.zeros((2, *steps.shape), np.int32)), NOTHING_TO_SOLVE
    graph = residue_graph(charge, cost, usable, Seams(), np.empty(0, np.int64), threads)
    flow, report = forest_flows(graph.edges, graph.cost, graph.charge, options, 1)
    changes = rival_changes(graph.edges, graph.cost, graph.charge, flow)
    return Cuts(*(drawn(graph.way, graph.corners, amounts) for amounts in (flow, changes))), report
