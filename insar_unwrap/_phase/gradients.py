"""Stages 1 and 2 together, block by block: all that a neighbourhood says of a pixel before any cut is drawn."""

from __future__ import annotations

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.blocks import blocks_of, pieces_with_data
from insar_unwrap._phase.costs import likeliest_steps
from insar_unwrap._phase.detail import restore_detail
from insar_unwrap._phase.estimate import Advice
from insar_unwrap._phase.filtering.windows import filter_phase
from insar_unwrap._phase.inputs import Layers
from insar_unwrap._phase.overruling import better_of
from insar_unwrap._phase.quality import implied_variance, pixel_quality, pixel_weight
from insar_unwrap._phase.rasters.arithmetic import CYCLE, PI, ahead, angle, near
from insar_unwrap._phase.rasters.boxes import shape_of, within
from insar_unwrap._phase.rasters.cells import cell_means, repeated
from insar_unwrap._phase.rasters.flags import FIRM, MARKED, ROUGH, SHORE, TRUSTED, USABLE, VALID, has
from insar_unwrap._phase.rasters.gradients import SHORE_CELL, SMOOTH_UNIT, Gradients
from insar_unwrap._phase.rasters.steps import residues, wrapped_steps
from insar_unwrap._phase.trust import (
    Coverage,
    behind_moats,
    coverage,
    firm_ground,
    holds_signal,
    marked_pixels,
    trusted_pixels,
)
from insar_unwrap._threads import for_each
from insar_unwrap._types import Array, Box

# A step in a filled gap only repeats the data beside it, so it is this many times cheaper to cut.
FILL_DISCOUNT = 2


def estimate_gradients(
    layers: Layers, advice: Advice | None, box: Box, options: Options, plain: bool, threads: int
) -> tuple[Gradients, int]:
    """The gradients in `box`, which is made of whole blocks. `layers` go on for REACH pixels where the scene does.

    With `plain`, the steps are those of the wrapped input, and exactly the valid pixels are usable. With `advice`, they
    are those of its residual, and the number of pixels at which the phase overrules it comes second.
    """
    shape, overruled = shape_of(box), []
    out = Gradients(
        np.zeros((2, *shape), np.int8 if advice is None else np.int32),
        np.zeros((2, *shape), np.uint8),
        np.zeros(shape, np.uint16),
        np.zeros(shape, np.int8),
    )

    def fill(block: Box) -> None:
        for own, inner, window in pieces_with_data(block, layers.valid):
            seen, wanted = layers.crop(window), within(inner, window)
            found = _estimate_block(seen, wanted, options, plain)
            if advice is not None:
                advised = _estimate_block(seen._replace(phase=advice.residual[window]), wanted, options, plain)
                found, is_overruled = better_of(found, advised, layers.crop(inner), advice.crop(inner))
                overruled.append(int(np.count_nonzero(is_overruled[within(own, inner)])))
            _flag_shores(found.flags)
            for whole, part in zip(out, found, strict=True):
                whole[..., *within(own, box)] = part[..., *within(own, inner)]

    for_each(blocks_of(box), fill, threads)
    return out, sum(overruled)


def _flag_shores(flags: Array) -> None:
    """`flags` start on a cell of the scene. Here, with a margin in view, every tile will later agree on the shores."""
    if (gap := ~has(flags, USABLE)).any():
        flags |= repeated(near(cell_means(gap, SHORE_CELL) > 0, 1) * SHORE, SHORE_CELL, flags.shape)


def _estimate_block(layers: Layers, inner: Box, options: Options, plain: bool) -> Gradients:
    phase, valid = np.ascontiguousarray(layers.phase), np.ascontiguousarray(layers.valid)
    steps = wrapped_steps(phase)
    charged, quality = residues(steps, valid) != 0, pixel_quality(layers)
    filtered = filter_phase(phase, pixel_weight(quality, valid), valid, charged, inner)
    cover = Coverage(*(raster[inner] for raster in coverage(valid, charged, options.holds_points)))
    layers, steps, quality = layers.crop(inner), steps[:, *inner], None if quality is None else quality[inner]
    phase, valid = np.ascontiguousarray(layers.phase), np.ascontiguousarray(layers.valid)
    filled = valid if plain else cover.filled
    usable = valid if plain else filled & (cover.calm | holds_signal(filtered, valid, cover.scattered))

    variance = filtered.variance
    if quality is not None:
        variance = variance + implied_variance(
            quality, None if layers.coherence is None else options.nlooks, filtered.score, valid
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

    smooth = np.where(calm, phase, filtered_phase - CYCLE * lift)
    detail = None if plain else restore_detail(phase, smooth, valid, steps, likeliest.cost)
    if detail is not None:
        usable, smooth = usable | detail.restored, np.where(detail.restored, phase, smooth)
    for axis in range(2):
        steps[axis] *= usable & ahead(usable, axis) if plain else usable
    firm = usable & firm_ground(layers, filtered, likeliest.slope, cover, residues(steps, usable) != 0)
    if detail is not None:
        firm = firm & ~detail.doubted | detail.certain
    firm &= ~behind_moats((phase - smooth) * valid, charged[inner])
    trusted = trusted_pixels(layers, filtered, smooth, firm, cover)
    if detail is not None:
        trusted |= firm & valid & detail.certain
    flags = valid * VALID | usable * USABLE | firm * FIRM | trusted * TRUSTED
    if not plain:
        flags |= marked_pixels(likeliest.cost, valid) * MARKED
        rough = usable & ~calm & (filtered.raw_share > 0.5)  # mostly the input itself
        flags |= rough * ROUGH
        if layers.coherence is not None:
            flags |= ((~layers.coherence & 0xC0) * near(rough, 1)).astype(np.uint16) << 8
    return Gradients(steps, likeliest.cost, flags, np.rint(smooth / SMOOTH_UNIT).astype(np.int8))
