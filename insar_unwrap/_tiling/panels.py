"""Stages 1 and 2 on panels: groups of the filter's blocks, which are the same whatever the tiles are."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.blocks import REACH, block_edges
from insar_unwrap._phase.branch_cuts.placing import has_straight_cuts
from insar_unwrap._phase.comparison import rewrapped
from insar_unwrap._phase.estimate import take_out
from insar_unwrap._phase.gradients import estimate_gradients
from insar_unwrap._phase.inputs import Inputs, clean, phase_range, require_valid_reference, require_wrapped
from insar_unwrap._phase.rasters.boxes import boxes_between, grown, shape_of, within
from insar_unwrap._tiling.grid import DEFAULT_TILE, intervals_meeting
from insar_unwrap._types import Array, Box

Rasters = tuple[Array, ...]  # of one box, each with any leading axes


class Panels:
    def __init__(self, shape: tuple[int, int]) -> None:
        self._edges = [block_edges(0, size, DEFAULT_TILE) for size in shape]
        self.boxes = boxes_between(*self._edges)
        self.windows = [grown(box, REACH, shape) for box in self.boxes]

    def meeting(self, box: Box) -> list[int]:
        rows, cols = (intervals_meeting(edges, side) for edges, side in zip(self._edges, box, strict=True))
        return [row * (len(self._edges[1]) - 1) + col for row in rows for col in cols]


class PanelSummary(NamedTuple):
    phase_range: tuple[float, float]
    started: float
    overruled_pixels: int  # at which the phase overrules the estimate
    valid_pixels: int


class FilteredPanel(NamedTuple):
    rasters: Rasters  # the fields of Gradients
    summary: PanelSummary


def filter_panel(inputs: Inputs, box: Box, window: Box, options: Options, is_unwrapped: bool = False) -> FilteredPanel:
    started, own = time.time(), within(box, window)
    layers = rewrapped(clean(inputs))[0] if is_unwrapped else clean(inputs)
    extremes = phase_range(layers)
    require_wrapped(*extremes)
    require_valid_reference(layers, window, options.reference)
    advice = None if inputs.estimate is None else take_out(inputs.estimate, layers.phase, layers.valid)
    gradients, overruled = estimate_gradients(layers, advice, own, options, has_straight_cuts(options), 1)
    summary = PanelSummary(extremes, started, overruled, int(np.count_nonzero(layers.valid[own])))
    return FilteredPanel(tuple(gradients), summary)


def crop(rasters: Rasters, box: Box) -> Rasters:
    """Copies, so that the panel need not be kept or sent for the sake of one line."""
    return tuple(raster[..., *box].copy() for raster in rasters)


def assemble(window: Box, boxes: Sequence[Box], parts: Sequence[Rasters]) -> Rasters:
    """The rasters of a `window` from the `parts` that cover these `boxes` of the scene."""
    out = tuple(np.empty((*raster.shape[:-2], *shape_of(window)), raster.dtype) for raster in parts[0])
    for box, part in zip(boxes, parts, strict=True):
        for whole, raster in zip(out, part, strict=True):
            whole[..., *within(box, window)] = raster
    return out
