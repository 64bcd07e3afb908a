"""Stages 1 and 2 together, block by block: all that a neighbourhood says of a pixel before any cut is drawn."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from insar_unwrap._phase import costs
from insar_unwrap._phase.filtering import FILTER_REACH, SCORE_RADIUS, FilteredPhase, filter_phase
from insar_unwrap._phase.inputs import Layers
from insar_unwrap._phase.rasters.arithmetic import CYCLE, TINY, ahead, angle, blur, length, near, scaled
from insar_unwrap._phase.rasters.boxes import boxes_between, grown, shape_of, within
from insar_unwrap._phase.rasters.flags import INCOHERENCE, ROUGH, TRUSTED, USABLE, VALID
from insar_unwrap._phase.rasters.steps import residues, whole_loops, wrapped_steps
from insar_unwrap._types import Array, Box

# No pixel further away than this has any effect on a pixel's gradients.
REACH = FILTER_REACH + costs.REACH
# The greatest side of the blocks that are filtered at once, which bounds the memory for temporaries.
BLOCK = 560
# With no residue this near, the wrapped differences are taken as they are, so clean phase comes out exact.
CALM_RADIUS = 15
# The filtered field's mean length is 0.10 ± 0.03 in pure noise, and 0.24 ± 0.05 at a coherence of 0.15 with four looks.
NOISE_STRENGTH = 0.17
# Smooth noise cancels less, and scores more. So a trusted field is longer than this share of the score, too.
TRUSTED_STRENGTH, TRUSTED_SHARE = 0.22, 0.55
# A gap is filled where this share of the pixels within FILL_RADIUS is valid: up to 10 pixels wide.
FILL_COVER, FILL_RADIUS = 0.12, 7
# A filled step is weaker evidence than a measured one. Were it nearly free, cuts would leave a fault for a river.
# So a cost is halved at this value: a doubtful step becomes nearly free, and a clear one stays dear.
FILL_DOUBT = 20
_FILL_COSTS = np.array([max(cost * cost // (cost + FILL_DOUBT), 1) for cost in range(256)], np.uint8)
# Where fewer loops than this, for each valid pixel, are whole, the data are scattered points. They have no residues
# to show their noise and no slopes to bridge by, so they are filled in from a far smaller share.
SCATTERED_LOOPS, SCATTERED_COVER = 0.1, 0.02
# What a pixel needs to be trusted: mean agreement over a small window, distance from its filtered phase, and coherence.
TRUSTED_AGREEMENT, AGREEMENT_RADIUS = 0.25, 4
TRUSTED_RESIDUAL = 2.5
TRUSTED_COHERENCE = 0.15
# Beyond this slope, in radians a pixel, the fringes themselves ruin an estimate of coherence.
STEEP = 0.6
ROUGH_SHARE = 0.3
# `Gradients.smooth` counts in these radians; it must span the input's ±2π and another half cycle.
SMOOTH_UNIT = np.float32(0.08)


class Gradients(NamedTuple):
    steps: Array  # (2, H, W) int8: whole cycles to add to the input's differences
    cost: Array  # (2, H, W) uint8, of cutting each step
    flags: Array
    smooth: Array  # int8: the filtered phase, on the cycle nearest to the input


def estimate_gradients(layers: Layers, box: Box, nlooks: float | None, plain: bool, threads: int) -> Gradients:
    """The gradients in `box` of `layers`, which must go on for REACH pixels round it wherever the scene does.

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
        found = _estimate_block(layers.crop(window), within(block, window), nlooks, plain)
        for whole, part in zip(out, found, strict=True):
            whole[..., *within(block, box)] = part

    edges = [np.linspace(s.start, s.stop, -((s.start - s.stop) // BLOCK) + 1).astype(int).tolist() for s in box]
    blocks = boxes_between(*edges)
    if threads == 1 or len(blocks) == 1:
        for block in blocks:
            fill(block)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, blocks))
    return out


def _estimate_block(layers: Layers, block: Box, nlooks: float | None, plain: bool) -> Gradients:
    if not layers.valid.any():
        pair, single = np.zeros((2, *shape_of(block)), np.int8), np.zeros(shape_of(block), np.int8)
        return Gradients(pair, pair, single, single)
    phase, present = np.ascontiguousarray(layers.phase), layers.valid.astype(np.float32)
    cover = blur(present, SCORE_RADIUS) + TINY
    steps = wrapped_steps(phase)
    charged = residues(steps, layers.valid) != 0
    relative = None if layers.magnitude is None else costs.relative_magnitude(layers.magnitude, cover)
    # From here on, less of the margin is needed.
    inner = grown(block, costs.REACH, phase.shape)
    filtered = filter_phase(phase, costs.pixel_weight(layers, present, relative), present, cover, charged, inner)
    layers, steps, cover = layers.crop(inner), steps[:, *inner], cover[inner]
    phase, valid = layers.phase, layers.valid
    variance = costs.pixel_variance(
        layers, nlooks, None if relative is None else relative[inner], filtered.score, cover
    )

    calm, filled = _calm_and_filled(charged[inner], valid, cover)
    filled = valid if plain else filled
    strength = length(filtered.field)
    mean_strength = blur(strength * valid, SCORE_RADIUS) / cover
    usable = valid if plain else filled & (calm | (mean_strength > NOISE_STRENGTH))
    direction = scaled(filtered.field, filled / (strength + TINY))
    filtered_phase = angle(filtered.field)
    lift = np.rint((filtered_phase - phase) / CYCLE)
    smooth = np.where(calm, phase, filtered_phase - CYCLE * lift)

    cost = np.empty(steps.shape, np.uint8)
    steep = np.zeros(phase.shape, bool)
    for axis in range(2):
        filtered_steps, cost[axis], slope = costs.steps_and_costs(direction, filtered_phase, strength, variance, axis)
        steep |= np.abs(slope) > STEEP
        measured = valid & ahead(valid, axis)
        cost[axis][~measured] = _FILL_COSTS[cost[axis][~measured]]
        if not plain:
            filtered_steps += ahead(lift, axis) - lift
            np.copyto(steps[axis], filtered_steps, "unsafe", where=~(measured & calm & ahead(calm, axis)))
        steps[axis] *= usable & ahead(usable, axis)

    trusted = _trusted(layers, filtered, mean_strength, smooth, calm, steep)
    flags = valid * VALID | usable * USABLE | trusted * TRUSTED
    if not plain:
        rough = usable & ~calm & (filtered.raw_share > ROUGH_SHARE)
        flags |= rough * ROUGH
        if layers.coherence is not None:
            flags |= (~layers.coherence & INCOHERENCE) * near(rough, 1)
    own = within(block, inner)
    return Gradients(steps[:, *own], cost[:, *own], flags[own], np.rint(smooth[own] / SMOOTH_UNIT).astype(np.int8))


def _trusted(
    layers: Layers, filtered: FilteredPhase, mean_strength: Array, smooth: Array, calm: Array, steep: Array
) -> Array:
    cover = blur(layers.valid, AGREEMENT_RADIUS)
    trusted: Array = blur(filtered.agreement, AGREEMENT_RADIUS) > TRUSTED_AGREEMENT * cover
    trusted &= mean_strength > np.maximum(TRUSTED_SHARE * filtered.score, TRUSTED_STRENGTH)
    trusted &= np.abs(smooth - layers.phase) < TRUSTED_RESIDUAL
    trusted |= calm
    if layers.coherence is not None:
        # Heavily filtered noise looks clean, and only its coherence gives it away.
        trusted &= steep | (blur(layers.coherence, AGREEMENT_RADIUS) >= 255 * TRUSTED_COHERENCE * cover)
    trusted &= layers.valid
    return trusted


def _calm_and_filled(charged: Array, valid: Array, cover: Array) -> tuple[Array, Array]:
    """Where the input needs no filter, and where there is data or a gap narrow enough for the filter to span."""
    calm = ~near(charged, CALM_RADIUS)
    if valid.all():
        return calm, valid
    scattered = blur(whole_loops(valid), SCORE_RADIUS) < SCATTERED_LOOPS * cover
    calm &= ~scattered
    share = blur(valid, FILL_RADIUS)
    return calm, valid | (~calm & (share > FILL_COVER)) | (scattered & (share > SCATTERED_COVER))
