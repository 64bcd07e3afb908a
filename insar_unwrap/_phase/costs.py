"""The likeliest step between neighbouring pixels of the guide, and what it costs to overrule it."""

from __future__ import annotations

import numpy as np

from insar_unwrap._phase.graph import MAX_COST
from insar_unwrap._phase.guide import SCORE_RADIUS, Guide
from insar_unwrap._phase.layers import Layers
from insar_unwrap._phase.rasters import AXES, CYCLE, PI, TINY, ahead, angle, blur, length, turns, wrap
from insar_unwrap._types import Array

SLOPE_RADIUS = 4
TREND_RADIUS = 8
# A step of this variance, in rad², costs half as much to cut as a noiseless one.
HALF_COST_VARIANCE = 0.05
# Even a step that looks like a break costs something, which keeps cuts short.
LEAST_COST = 0.005
# That of pure noise. The formula for high coherence would let it grow without bound.
MOST_VARIANCE = np.pi**2 / 3
# A slope of exactly ±π must be read one way throughout, whatever the rounding.
_SLOPE_TIE = 0.01


def relative_magnitude(magnitude: Array, cover: Array) -> Array:
    """Magnitude over its local mean, which needs no scale for the whole scene. 1 where all is dark."""
    mean = blur(magnitude, SCORE_RADIUS) / cover
    return np.divide(magnitude, mean, out=np.ones_like(mean), where=mean > 0)


def pixel_weight(layers: Layers, present: Array, relative: Array | None) -> Array:
    """Each pixel's say in the guide. Steep fringes lower the estimated coherence too, so none is silenced."""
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
    return saturated


def steps_and_costs(
    guide: Guide, direction: Array, guide_phase: Array, variance: Array | None, axis: int
) -> tuple[Array, Array, Array]:
    """Whole-cycle steps of `guide_phase` along one axis, the cost of cutting each, and the slope.

    `direction` is the guide at length 1, and 0 in gaps.
    """
    turn = turns(direction, *AXES[axis])
    near = blur(turn, SLOPE_RADIUS)
    # The slope is itself unwrapped about its wider trend, so it can pass π on a steep hillside.
    trend = wrap(angle(blur(near, TREND_RADIUS)) - _SLOPE_TIE) + _SLOPE_TIE
    slope = trend + wrap(angle(near) - trend)
    surprise = ahead(guide_phase, axis) - guide_phase - slope
    steps = -np.rint(surprise / CYCLE)
    margin = 1 - np.abs(surprise + CYCLE * steps) / PI

    strength = length(guide.field)
    scatter = 1 - length(blur(turn, 1)) / (blur(length(turn), 1) + TINY)
    spread = 2 * np.maximum(scatter, 0) + 2 * (1 - np.minimum(strength, ahead(strength, axis))) ** 2
    if variance is not None:
        spread = 0.5 * (spread + variance + ahead(variance, axis))
    cost = (margin * HALF_COST_VARIANCE / (spread + HALF_COST_VARIANCE) + LEAST_COST) * (MAX_COST / (1 + LEAST_COST))
    return steps, np.rint(cost).clip(1, MAX_COST).astype(np.uint8), slope
