"""What the coherence, or else the magnitude, says of each pixel."""

from __future__ import annotations

import numpy as np

from insar_unwrap._phase.inputs import Layers
from insar_unwrap._phase.rasters.arithmetic import TINY
from insar_unwrap._phase.rasters.cells import CELL, at_pixels, cell_means, district_mean
from insar_unwrap._types import Array

# Added to the coherence for a pixel's weight. Steep fringes lower an estimated coherence too, so none is silenced.
LEAST_WEIGHT = np.float32(0.5)
# For the same reason, the variance that the quality implies counts for only this share of itself in the costs.
QUALITY_SHARE = np.float32(0.05)
# That of pure noise, in rad². The formula for high coherence would let it grow without bound.
_MOST_VARIANCE = np.float32(np.pi**2 / 3)


def pixel_quality(layers: Layers) -> Array | None:
    """From 0 to 1: the coherence, or else a stand-in that is a half where the magnitude is usual for its district."""
    if layers.coherence is not None:
        return layers.coherence * np.float32(1 / 255)
    if layers.magnitude is None:
        return None
    usual = _district(layers.magnitude, layers.valid)
    total = layers.magnitude + usual
    quality: Array = np.divide(layers.magnitude, total, out=np.full_like(total, 0.5), where=total > 0)
    return quality


def pixel_weight(quality: Array | None, valid: Array) -> Array:
    """Each pixel's say in the filtered phase."""
    return valid.astype(np.float32) if quality is None else (quality + LEAST_WEIGHT) * valid


def implied_variance(quality: Array, nlooks: float | None, score: Array, valid: Array) -> Array:
    """What the quality adds to the variance of a pixel. Unknown looks are those that match the filter's `score`."""
    square = quality * quality
    variance = (1 - square) / (2 * square + TINY)
    if nlooks is None:
        seen = _levelled(2 * (1 - score) / np.maximum(score, TINY)) * cell_means(valid, CELL)
        looks = district_mean(cell_means(_levelled(variance) * valid, CELL), seen)
        variance /= at_pixels(np.maximum(looks, 1), CELL, valid.shape)
    else:
        variance /= nlooks
    implied: Array = _levelled(variance) * (QUALITY_SHARE * valid)
    return implied


def _levelled(variance: Array) -> Array:
    levelled: Array = variance / (1 + variance / _MOST_VARIANCE)
    return levelled


def _district(values: Array, valid: Array) -> Array:
    return at_pixels(district_mean(cell_means(values, CELL), cell_means(valid, CELL)), CELL, valid.shape)
