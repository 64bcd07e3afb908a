"""Stage 2: the likeliest step between neighbouring pixels of the filtered phase, and what it costs to overrule it."""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.branch_cuts.residue_graph import MAX_COST
from insar_unwrap._phase.filtering import SCORE_RADIUS
from insar_unwrap._phase.inputs import Layers
from insar_unwrap._phase.rasters.arithmetic import AXES, CYCLE, PI, TINY, ahead, angle, blur, length, turns
from insar_unwrap._types import Array

SLOPE_RADIUS = 4
TREND_RADIUS = 8
DISTRICT_RADIUS = 15
REACH = 1 + SLOPE_RADIUS + TREND_RADIUS + DISTRICT_RADIUS
# A step of this variance, in rad², costs half as much to cut as a noiseless one.
HALF_COST_VARIANCE = np.float32(0.05)
# Even a step that looks like a break costs something, which keeps cuts short.
LEAST_COST = np.float32(0.005)
# That of pure noise. The formula for high coherence would let it grow without bound.
MOST_VARIANCE = np.pi**2 / 3
# A slope of exactly ±π must be read one way throughout, whatever the rounding.
_SLOPE_TIE = np.float32(0.01)
_COST_SCALE = np.float32(MAX_COST / (1 + LEAST_COST))
_ONE = np.float32(1)


def relative_magnitude(magnitude: Array, cover: Array) -> Array:
    """Magnitude over its local mean, which needs no scale for the whole scene. 1 where all is dark."""
    mean = blur(magnitude, SCORE_RADIUS) / cover
    return np.divide(magnitude, mean, out=np.ones_like(mean), where=mean > 0)


def pixel_weight(layers: Layers, present: Array, relative: Array | None) -> Array:
    """Each pixel's say in the filtered phase. Steep fringes lower the estimated coherence too, so none is silenced."""
    if layers.coherence is not None:
        present = present * np.minimum(0.35 + layers.coherence * np.float32(1.3 / 255), 1)
    elif relative is not None:
        present = present * relative.clip(0.1, 2)
    return present


def pixel_variance(
    layers: Layers, nlooks: float | None, relative: Array | None, score: Array, cover: Array
) -> Array | None:
    """The phase variance that coherence and looks, or else a low magnitude, imply."""
    if layers.coherence is None and relative is None:
        return None
    measured = 2 * (1 - score).clip(0, 1) / np.maximum(score, 0.1)
    if layers.coherence is None:
        assert relative is not None
        variance = measured / np.maximum(relative, 0.05) ** 2
    else:
        square = np.maximum(layers.coherence * np.float32(1 / 255), 0.01) ** 2
        variance = np.maximum(1 - square, 0) / (2 * square)
        if nlooks is None:
            # The looks that make the coherence agree with the noise that is seen.
            expected = blur(np.minimum(variance, 10) * layers.valid, SCORE_RADIUS) / cover
            variance /= (expected / (measured + TINY)).clip(1, 100)
        else:
            variance /= nlooks
    saturated: Array = variance / (1 + variance / MOST_VARIANCE)
    if not layers.valid.all():
        np.copyto(saturated, blur(saturated * layers.valid, SCORE_RADIUS) / cover, where=~layers.valid)
    return saturated


def steps_and_costs(
    direction: Array, filtered_phase: Array, strength: Array, variance: Array | None, axis: int
) -> tuple[Array, Array, Array]:
    """Whole-cycle steps of `filtered_phase` along one axis, the cost of cutting each, and the slope.

    `direction` is the filtered phase at length 1, and 0 in gaps; `strength` is its length.
    """
    turn = turns(direction, *AXES[axis])
    scatter = 1 - length(blur(turn, 1)) / (blur(length(turn), 1) + TINY)
    # The variance of a step: from how its neighbours scatter, how weak the average is, and what the quality implies.
    spread = np.maximum(scatter, 0) + (1 - np.minimum(strength, ahead(strength, axis))) ** 2
    spread += spread if variance is None else 0.5 * (variance + ahead(variance, axis))
    slope = _slope(blur(turn, SLOPE_RADIUS))
    surprise = ahead(filtered_phase, axis) - filtered_phase - slope
    steps = -np.rint(surprise / CYCLE)
    return steps, _cost(surprise, steps, spread), slope


def _slope(turn: Array) -> Array:
    """The angle of `turn`, itself unwrapped about its surroundings so that it can pass π on a steep hillside."""
    trend = angle(blur(turn, TREND_RADIUS))
    slope = _nearest_to(angle(turn), _nearest_to(trend, _SLOPE_TIE))
    if np.abs(slope).max() > PI / 2:
        # Between the two sides of a sharp crest the mean direction is π. A plain mean is not misled.
        weight = length(turn)
        slope = _nearest_to(slope, blur(slope * weight, DISTRICT_RADIUS) / (blur(weight, DISTRICT_RADIUS) + TINY))
    return slope


def _nearest_to(phase: Array, target: Array | np.float32) -> Array:
    moved: Array = phase + CYCLE * np.rint((target - phase) / CYCLE)
    return moved


@kernel
def _cost(surprise: Array, steps: Array, spread: Array) -> Array:
    cost = np.empty(steps.shape, np.uint8)
    for i in range(steps.shape[0]):
        for j in range(steps.shape[1]):
            margin = _ONE - abs(surprise[i, j] + CYCLE * steps[i, j]) / PI
            price = (margin * HALF_COST_VARIANCE / (spread[i, j] + HALF_COST_VARIANCE) + LEAST_COST) * _COST_SCALE
            cost[i, j] = np.int32(min(max(np.rint(price), _ONE), np.float32(MAX_COST)))
    return cost
