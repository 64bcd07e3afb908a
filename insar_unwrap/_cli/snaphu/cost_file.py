"""Unwrapping by the costs in SNAPHU's COSTINFILE, through which StaMPS passes on what it learnt from the time series.

The file has a record of 16-bit numbers for each step down, and then for each step across. Adding `flow` cycles to
the wrapped step costs (flow * NSHORTCYCLE + offset)² / variance. In deformation mode two more numbers follow, which
hold that cost at a shelf up to some size of step.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from insar_unwrap._cli.snaphu.inputs import Scene, file_size
from insar_unwrap._cli.snaphu.settings import Settings
from insar_unwrap._errors import InputError
from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.residue_graph import MAX_COST, Seams, draw_cuts, residue_graph
from insar_unwrap._phase.branch_cuts.solving import forest_flows
from insar_unwrap._phase.rasters.steps import corner_charge
from insar_unwrap._types import Array

_FIELDS = {"SMOOTH": ("offset", "variance"), "DEFO": ("offset", "variance", "shelf_end", "shelf")}
_NO_SHELF, _FREE_VARIANCE = -32000, 32000
# Costs are bytes here. The dearest steps are never cut, so they can share the top value and leave the rest more room.
_TOP_QUANTILE = 0.9


def open_costs(settings: Settings, scene: Scene) -> tuple[Array, Array]:
    """The records of the piece's steps across and down."""
    name, mode, (rows, columns) = settings["COSTINFILE"], settings["STATCOSTMODE"], scene.file_shape
    subject = f"{settings.named('COSTINFILE')}, which --costinfile also sets,"
    if mode not in _FIELDS or settings["REGROWCONNCOMPS"]:
        raise InputError(f"{subject} is supported only for unwrapping with STATCOSTMODE DEFO (-d) or SMOOTH (-s)")
    record, first_across = np.dtype([(field, np.int16) for field in _FIELDS[mode]]), (rows - 1) * columns
    held, needed = file_size(settings, "COSTINFILE"), (first_across + rows * (columns - 1)) * record.itemsize
    if held != needed:
        raise InputError(
            f"{name}: {subject} holds {held:,} bytes, but the {mode} costs of {rows} lines of {columns} take {needed:,}"
        )
    records = np.fromfile(name, record)
    if (records["variance"] < 1).any():
        raise InputError(f"{name}: {subject} holds variances below 1; check its byte order and STATCOSTMODE")
    across, down = records[first_across:].reshape(rows, columns - 1), records[:first_across].reshape(rows - 1, columns)
    piece_rows, piece_columns = scene.piece
    return (
        across[piece_rows, piece_columns.start : piece_columns.stop - 1],
        down[piece_rows.start : piece_rows.stop - 1, piece_columns],
    )


def unwrap_by_costs(phase: Array, valid: Array, records: tuple[Array, Array], units_a_cycle: int) -> Array:
    """Each step starts at its cheapest flow, and the forest then cancels the residues that this leaves."""
    steps, costs = np.zeros((2, *phase.shape), np.int32), np.zeros((2, *phase.shape), np.float32)
    # SNAPHU counts a flow to the right, but upwards.
    sides: tuple[tuple[Any, Any, int], ...] = ((np.s_[:, :-1], np.s_[:, 1:], 1), (np.s_[:-1], np.s_[1:], -1))
    for axis, (here, there, sign) in enumerate(sides):
        flow, cost = _cheapest_flow(records[axis], units_a_cycle)
        steps[axis][here] = sign * flow - np.rint((phase[there] - phase[here]) / (2 * np.pi))
        costs[axis][here] = cost * (valid[here] & valid[there])
    if (charge := corner_charge(steps)).any():
        top = np.quantile(costs[costs > 0], _TOP_QUANTILE) if costs.any() else 1.0
        scaled = np.rint(costs * (MAX_COST / top)).clip(1, MAX_COST).astype(np.uint8)
        graph = residue_graph(charge, scaled, np.ones(phase.shape, bool), Seams(), np.empty(0, np.int64))
        flow, _ = forest_flows(graph.edges, graph.cost, graph.charge, Options(), 1)
        draw_cuts(steps, graph.way, graph.corners[flow != 0], flow[flow != 0])
    cycles = np.zeros(phase.shape, np.int32)
    cycles[0, 1:], cycles[1:] = steps[0, 0, :-1].cumsum(), steps[1, :-1]
    cycles = cycles.cumsum(axis=0)
    cycles -= round(cycles[valid].mean()) if valid.any() else 0
    return np.where(valid, phase + 2 * np.pi * cycles, np.nan).astype(np.float32)


def _cheapest_flow(records: Array, units_a_cycle: int) -> tuple[Array, Array]:
    """Also what the next cheapest flow costs more, since a cut has one cost whichever way it runs."""
    offset, variance = records["offset"].astype(np.float32), records["variance"]
    flow = np.rint(-offset / units_a_cycle)
    miss = np.abs(flow * units_a_cycle + offset)
    best, second = miss**2 / variance, (units_a_cycle - miss) ** 2 / variance
    if "shelf" in (records.dtype.names or ()):
        is_on_shelf = (records["shelf"] != _NO_SHELF) & (units_a_cycle - miss <= records["shelf_end"])
        second = np.where(is_on_shelf, np.minimum(second, records["shelf"]), second)
    return flow, np.where(variance == _FREE_VARIANCE, 0, (second - best).clip(0))
