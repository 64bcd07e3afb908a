"""Unwrapping points on one or more grids, and putting the results together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._network.dates import Network
from insar_unwrap._network.plan import unwrap_network_lazily
from insar_unwrap._options import Options, PointGridOptions
from insar_unwrap._phase.inputs import Inputs, Layers
from insar_unwrap._points.outliers import cycles_to_planes
from insar_unwrap._points.places import Cells, Places, commonest_by_label
from insar_unwrap._threads import compute
from insar_unwrap._tiling import DEFAULT_TILE, MOST_PIXELS_IN_MEMORY
from insar_unwrap._types import Array
from insar_unwrap._unwrap import unwrap_inputs

# Added to the coherence for a point's weight, so that none is silenced.
_LEAST_WEIGHT = 0.05
# In radians. A point further than this from its cell's phase might as well be on the next cycle.
_NEAR = 2.5
# Where less than this share of the points gets one label, a grid so many times coarser is tried too, on which the gaps
# between them are narrow; but not from a grid with fewer filled cells than this.
_WHOLE_SHARE, _COARSER, _FEWEST_CELLS = 0.99, 2.5, 100
# The least mean cosine between neighbouring cells of a coarse grid, which is that of about 1.5 radians a cell.
_SMOOTH = 0.4


class Solved(NamedTuple):
    """One raster's points."""

    cycles: Array
    labels: Array
    metrics: dict[str, Any]


def solve_points(
    rasters: Sequence[Layers], places: Places, network: Network | None, options: Options, is_near_zero: bool
) -> list[Solved]:
    """Unwrap each raster's points.

    With `is_near_zero` the phase is what an estimate left, and each label lands on the cycle nearest to 0.
    """
    options = PointGridOptions(**vars(options))

    def solve(cells: Cells) -> list[Solved]:
        fine = _on_grid(rasters, cells, network, options, is_near_zero)
        if len(cells.filled) < _FEWEST_CELLS or not any(map(_is_in_pieces, fine)):
            return fine
        wider = places.grid(_COARSER * cells.side)
        centres = Places(*np.divmod(wider.filled, wider.shape[1]))
        smooth = [_is_smooth(layers, wider, centres) for layers in rasters]
        if np.mean(smooth) < 1 - _WHOLE_SHARE:
            return fine
        return [_tied(*each, cells) for each in zip(fine, solve(wider), smooth, strict=True)]

    return [_without_outliers(*each, places) for each in zip(solve(places.grid()), rasters, strict=True)]


def _is_in_pieces(solved: Solved) -> bool:
    return bool(np.sum(solved.labels == 1) < _WHOLE_SHARE * np.sum(~np.isnan(solved.cycles)))


def _weight(layers: Layers) -> Array:
    weight: Array = layers.valid * (1.0 if layers.coherence is None else layers.coherence / 255 + _LEAST_WEIGHT)
    return weight


def _mean_direction(phase: Array, weight: Array, cells: Cells) -> Array:
    """Of each filled cell: complex, and shorter than 1 as far as its points disagree. NaN where none has weight."""
    with np.errstate(invalid="ignore"):
        mean: Array = (cells.sums(weight * np.cos(phase)) + 1j * cells.sums(weight * np.sin(phase))) / cells.sums(
            weight
        )
    return mean


def _binned(layers: Layers, cells: Cells, is_near_zero: bool) -> Inputs:
    mean = _mean_direction(layers.phase, _weight(layers), cells)
    with np.errstate(invalid="ignore"):
        coherence, magnitude = (
            None if layer is None else cells.raster(np.abs(mean) * cells.sums(layer / unit) / cells.sums(layers.valid))
            for layer, unit in ((layers.coherence, 255), (layers.magnitude, 1))
        )
    estimate = np.zeros(cells.shape, np.float32) if is_near_zero else None
    return Inputs(cells.raster(np.angle(mean)), coherence, None, magnitude, estimate)


def _on_grid(
    rasters: Sequence[Layers], cells: Cells, network: Network | None, options: Options, is_near_zero: bool
) -> list[Solved]:
    def at_points(layers: Layers, phase: Array, labels: Array, metrics: dict[str, Any]) -> Solved:
        lacking = np.where(layers.valid, cells.at_points(phase) - layers.phase, np.nan)
        cycles = np.rint(lacking / math.tau)
        grid = {"grid": {"cell": cells.side, "shape": list(cells.shape)}}
        return Solved(cycles, cells.at_points(labels) * (np.abs(lacking - math.tau * cycles) < _NEAR), metrics | grid)

    if options.tile is None and cells.shape[0] * cells.shape[1] > MOST_PIXELS_IN_MEMORY:
        options = replace(options, tile=DEFAULT_TILE)
    binned = (_binned(layers, cells, is_near_zero) for layers in rasters)
    if network is None:
        results = (unwrap_inputs(inputs, options) for inputs in binned)
        return [at_points(own, x.phase, x.conncomp, x.metrics) for own, x in zip(rasters, results, strict=True)]
    lazy = unwrap_network_lazily(list(binned), network, options)
    return list(map(at_points, rasters, *compute(lazy.phase, lazy.conncomp, lazy.metrics)))


def _is_smooth(layers: Layers, cells: Cells, centres: Places) -> Array:
    """For each point, whether the cells round it are small beside the fringes. `centres` are those of the cells."""
    means = np.nan_to_num(_mean_direction(layers.phase, layers.valid, cells))
    is_filled = means != 0
    alike = (means.conj() * means[centres.nearest].sum(axis=1)).real
    agreement = alike - _SMOOTH * is_filled * is_filled[centres.nearest].sum(axis=1)
    is_smooth: Array = (agreement + agreement[centres.nearest].sum(axis=1) > 0)[cells.of_points] & layers.valid
    return is_smooth


def _tied(fine: Solved, coarse: Solved, is_smooth: Array, cells: Cells) -> Solved:
    """The fine grid, of these `cells`, has the detail. Where the coarse one is smooth, it ties and adds labels."""
    count, apart = int(fine.labels.max()) + 1, coarse.cycles - fine.cycles
    voters = fine.labels * is_smooth
    offsets = commonest_by_label(apart, voters, count)
    hosts = commonest_by_label(coarse.labels, voters * (apart == offsets[voters]), count)
    is_tied = (fine.labels > 0) & (np.bincount(voters, minlength=count) > 0)[fine.labels]
    is_added = (fine.labels == 0) & is_smooth
    if not (is_known := is_tied | is_added).any():
        return fine
    moves = np.where(is_added, apart, offsets[fine.labels])
    if not is_known.all():
        # A label that is not tied moves as a whole, with the tied ground nearest to it.
        beside = cells.from_nearest(moves, is_known)
        whole = commonest_by_label(beside, fine.labels, count)[fine.labels]
        moves = np.where(is_known, moves, np.where(fine.labels > 0, whole, beside))
    names = np.where(hosts > 0, hosts, int(coarse.labels.max()) + np.arange(count)) * (np.arange(count) > 0)
    return Solved(fine.cycles + moves, np.where(is_added, coarse.labels, names[fine.labels]), fine.metrics)


def _without_outliers(solved: Solved, layers: Layers, places: Places) -> Solved:
    moves = cycles_to_planes(layers.phase + math.tau * solved.cycles, _weight(layers), places)
    return Solved(solved.cycles + moves, solved.labels * (moves == 0), solved.metrics)
