"""Stages 1 and 2 together, block by block: all that a neighbourhood says of a pixel before any cut is drawn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.costs import likeliest_steps
from insar_unwrap._phase.filtering.windows import filter_phase
from insar_unwrap._phase.inputs import Layers
from insar_unwrap._phase.quality import implied_variance, pixel_quality, pixel_weight
from insar_unwrap._phase.rasters.arithmetic import CYCLE, PI, ahead, angle, near
from insar_unwrap._phase.rasters.boxes import boxes_between, grown, shape_of, within
from insar_unwrap._phase.rasters.flags import INCOHERENCE, ROUGH, TRUSTED, USABLE, VALID
from insar_unwrap._phase.rasters.steps import residues, wrapped_steps
from insar_unwrap._phase.trust import Coverage, coverage, holds_signal, trusted_pixels
from insar_unwrap._threads import for_each
from insar_unwrap._types import Array, Box

# In pixels: the side of the blocks, and the margin that each sees. The blocks belong to the scene and not to its
# tiles, so a pixel gets the same bits however the scene is tiled.
BLOCK, REACH = 512, 48
_COST_REACH = 24  # what is left of the margin after the filter
# A step in a filled gap only repeats the data beside it, so it is this many times cheaper to cut.
FILL_DISCOUNT = 2
# `Gradients.smooth` counts in these radians; it must span the input's ±2π and another half cycle.
SMOOTH_UNIT = np.float32(0.08)


class Gradients(NamedTuple):
    steps: Array  # (2, H, W) int8: whole cycles to add to the input's differences
    cost: Array  # (2, H, W) uint8, of cutting each step
    flags: Array
    smooth: Array  # int8: the filtered phase, on the cycle nearest to the input


def block_edges(start: int, stop: int, side: int = BLOCK) -> list[int]:
    """A remainder that would be mostly margin joins the block before it."""
    return [start, *range(start + side, stop - BLOCK // 4, side), stop]


def estimate_gradients(layers: Layers, box: Box, nlooks: float | None, plain: bool, threads: int) -> Gradients:
    """The gradients in `box`, which is made of whole blocks. `layers` go on for REACH pixels where the scene does.

    With `plain`, the steps are those of the wrapped input, and exactly the valid pixels are usable.
    """
    shape = shape_of(box)
    out = Gradients(
        np.empty((2, *shape), np.int8),
        np.empty((2, *shape), np.uint8),
        np.empty(shape, np.uint8),
        np.empty(shape, np.int8),
    )

    def fill(block: Box) -> None:
        window = grown(block, REACH, layers.phase.shape)
        inner = grown(block, _COST_REACH, layers.phase.shape)
        found = _estimate_block(layers.crop(window), within(inner, window), nlooks, plain)
        for whole, part in zip(out, found, strict=True):
            whole[..., *within(block, box)] = part[..., *within(block, inner)]

    blocks = boxes_between(*(block_edges(side.start, side.stop) for side in box))
    for_each(blocks, fill, threads)
    return out


def _estimate_block(layers: Layers, inner: Box, nlooks: float | None, plain: bool) -> Gradients:
    phase, valid = np.ascontiguousarray(layers.phase), np.ascontiguousarray(layers.valid)
    if not valid.any():
        pair, single = np.zeros((2, *shape_of(inner)), np.int8), np.zeros(shape_of(inner), np.int8)
        return Gradients(pair, pair, single, single)
    steps = wrapped_steps(phase)
    charged, quality = residues(steps, valid) != 0, pixel_quality(layers)
    filtered = filter_phase(phase, pixel_weight(quality, valid), valid, charged, inner)
    cover = Coverage(*(raster[inner] for raster in coverage(valid, charged)))
    layers, steps, quality = layers.crop(inner), steps[:, *inner], None if quality is None else quality[inner]
    phase, valid = layers.phase, layers.valid
    filled = valid if plain else cover.filled
    usable = valid if plain else filled & (cover.calm | holds_signal(filtered, valid, cover.scattered))

    variance = filtered.variance
    if quality is not None:
        variance = variance + implied_variance(
            quality, None if layers.coherence is None else nlooks, filtered.score, valid
        )
    filtered_phase = angle(filtered.field)
    likeliest = likeliest_steps(filtered.field, filtered_phase, filled, variance)
    lift = np.rint((filtered_phase - phase) / CYCLE).astype(np.int8)
    # Aliased ground can be free of residues for a long way.
    calm = cover.calm & ~near(np.abs(likeliest.slope).max(axis=0) > PI + np.float32(1e-3), 2)
    for axis in range(2):
        measured = valid & ahead(valid, axis)
        if not measured[:-1, :-1].all():
            np.copyto(likeliest.cost[axis], (likeliest.cost[axis] - 1) // FILL_DISCOUNT + 1, where=~measured)
        if not plain:
            as_wrapped = measured & calm & ahead(calm, axis)
            np.copyto(steps[axis], likeliest.cycles[axis] + ahead(lift, axis) - lift, where=~as_wrapped)
        steps[axis] *= usable & ahead(usable, axis) if plain else usable

    smooth = np.where(calm, phase, filtered_phase - CYCLE * lift)
    flags = valid * VALID | usable * USABLE | trusted_pixels(layers, filtered, smooth, likeliest.slope, cover) * TRUSTED
    if not plain:
        rough = usable & ~calm & (filtered.raw_share > 0.5)  # mostly the input itself
        flags |= rough * ROUGH
        if layers.coherence is not None:
            flags |= (~layers.coherence & INCOHERENCE) * near(rough, 1)
    return Gradients(steps, likeliest.cost, flags, np.rint(smooth / SMOOTH_UNIT).astype(np.int8))
