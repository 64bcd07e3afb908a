"""The first pass: survey each tile and pose its share of the forest problem, then settle the whole scene's."""

from __future__ import annotations

import time
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

from insar_unwrap._errors import InputError
from insar_unwrap._options import Options
from insar_unwrap._phase.boxes import overlap, within
from insar_unwrap._phase.flags import USABLE, has
from insar_unwrap._phase.layers import Inputs, Layers, clean, phase_range, require_wrapped
from insar_unwrap._phase.survey import REACH, survey
from insar_unwrap._tiling import path_cuts, straight_cuts
from insar_unwrap._tiling.cutting import Drawing, Outcome
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._types import Box


class Surveyed(NamedTuple):
    steps: Packed
    flags: Packed
    smooth: Packed
    drawing: Drawing


class Posed(NamedTuple):
    question: Any
    phase_range: tuple[float, float]
    started: float


class Settled(NamedTuple):
    outcome: Outcome
    started: float


def pose_tile(inputs: Inputs, tile: Tile, options: Options, tile_count: int, threads: int) -> tuple[Surveyed, Posed]:
    """`inputs` cover the tile's span and REACH pixels round it."""
    started, window = time.time(), tile.window(REACH)
    layers = clean(inputs)
    extremes = phase_range(layers)
    require_wrapped(*extremes)
    _require_valid_reference(layers, window, options.reference)
    cutter = _cutter(options)
    found = survey(layers, within(tile.span, window), options.nlooks, cutter is straight_cuts, threads)
    del layers
    drawing, question = cutter.pose(found.steps, found.cost, has(found.flags, USABLE), tile, options, tile_count)
    steps, flags, smooth = (Packed(raster, tile_count > 1) for raster in (found.steps, found.flags, found.smooth))
    return Surveyed(steps, flags, smooth, drawing), Posed(question, extremes, started)


def settle_cuts(grid: Grid, posed: Sequence[Posed], options: Options) -> tuple[list[Any], Settled]:
    """What each tile is to draw."""
    require_wrapped(min(tile.phase_range[0] for tile in posed), max(tile.phase_range[1] for tile in posed))
    orders, outcome = _cutter(options).settle(grid, [tile.question for tile in posed], options)
    return orders, Settled(outcome, min(tile.started for tile in posed))


def _cutter(options: Options) -> ModuleType:
    # Goldstein's growing boxes know only distances in the plane.
    return straight_cuts if options.cost == "euclidean" or options.method == "goldstein" else path_cuts


def _require_valid_reference(layers: Layers, window: Box, reference: tuple[int, int] | None) -> None:
    if reference is None:
        return
    row, col = reference
    pixel = overlap((slice(row, row + 1), slice(col, col + 1)), window)
    if pixel and not layers.valid[within(pixel, window)].all():
        raise InputError(f"reference is {reference}, a pixel that is masked or has no data; choose a valid pixel")
