"""The rise across a gap, as far as it can be predicted.

A shore's slope is often only weather, which says nothing a hundred pixels away. So the prediction is first tried
between cells of one zone, where the answer is known. That shows, for each distance, how much of the slope to follow and
how large the error is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.bridging.shores import CELL, PAIRS_DOWN, PIXELS, Shores
from insar_unwrap._types import Array

# With this many pairs a shore's slope is well known, and both shores of a gap have an equal say.
ENOUGH_PAIRS = 100
# In cells: how far apart the trials are.
_SHIFTS = 2 ** np.arange(6)
_DISTANCES = CELL * _SHIFTS
# The shares of the slope that are tried.
_SHARES = np.linspace(0, 1, 11)
# Cells from which trials start. More would not change the result.
_MOST_STARTS = 4000
# With this many trials, what they show weighs as much as what is assumed without them. That is an error of NOISE
# radians, which grows by 1 over CURVATURE_DISTANCE pixels, and a slope that is followed.
_FEW_TRIALS, NOISE, CURVATURE_DISTANCE = 10, 0.3, 20
# A trend, or a slope, that is this many times the error is no weather.
_STANDS_OUT = 3
# Steps down and across that spread cells evenly between 0 and 1: the inverse powers of the plastic number.
_SCATTER = np.array([0.7548776662, 0.5698402910])
_TINY = 1e-9


class Terrain(NamedTuple):
    trend: Array  # radians a pixel, down and across
    share: Array  # at each of the distances, how much of the remaining slope to follow
    error: Array  # and the radians by which that misses


class Prediction(NamedTuple):
    miss: Array  # radians by which the far side lies below what the near side predicts
    variance: Array
    distance: Array


class _Crossing(NamedTuple):
    way: Array
    flat_miss: Array  # if only the trend is followed
    rise: Array  # what the slopes add to that
    bend: Array  # by how much the two slopes disagree on it
    unknown_rise: Array  # its variance, for want of pixels


def predict(shore: Shores, terrain: Terrain, near: Array, far: Array) -> Prediction:
    """From some rows of the shores to others."""
    way, flat_miss, rise, bend, unknown_rise = _cross(shore.rows(near), shore.rows(far), terrain.trend)
    distance = np.hypot(*way.T)
    octave, octaves = np.log2(np.maximum(distance, 1)), np.log2(_DISTANCES)
    beyond = np.maximum(distance / _DISTANCES[-1], 1)
    share = np.interp(octave, octaves, terrain.share) / beyond
    error = 2 ** np.interp(octave, octaves, np.log2(terrain.error)) * beyond
    share += (1 - share) / (1 + ((_STANDS_OUT * error + np.abs(bend)) / (np.abs(rise) + _TINY)) ** 4)
    return Prediction(flat_miss + share * rise, error**2 + (bend / 4) ** 2 + unknown_rise, distance)


def survey(shore: Shores) -> Terrain:
    """`shore` is pooled by zone."""
    trend, shares, errors = _shared_trend(shore), [1.0], [np.inf]
    span = shore.cell.max(axis=0, initial=0).astype(np.int64) + 1 + _SHIFTS[-1]
    key = shore.cell @ (span[1], 1) + shore.zone * span.prod()
    # Chosen by their place, and so alike however the zones are numbered.
    starts = np.flatnonzero((shore.cell @ _SCATTER) % 1 * len(key) < _MOST_STARTS)
    for shift, distance in zip(_SHIFTS, _DISTANCES, strict=True):
        wanted = key[starts] + shift * np.array([[1], [span[1]]])
        found = np.searchsorted(key, wanted).clip(max=len(key) - 1)
        is_trial = key[found] == wanted
        trials = _cross(shore.rows(starts[np.nonzero(is_trial)[1]]), shore.rows(found[is_trial]), trend)
        # Summed without squaring, so that the few trials across a fault do not decide.
        misses = np.sqrt(np.pi / 2) * np.abs(trials.flat_miss + _SHARES[:, None] * trials.rise).sum(axis=1)
        assumed = min(np.hypot(NOISE, (distance / CURVATURE_DISTANCE) ** 1.5), 2**1.5 * errors[-1])
        count = len(trials.rise)
        shares.append((_SHARES[misses.argmin()] * count + shares[-1] * _FEW_TRIALS) / (count + _FEW_TRIALS))
        errors.append((misses.min() + assumed * _FEW_TRIALS) / (count + _FEW_TRIALS))
    return Terrain(trend, np.array(shares[1:]), np.hypot(errors[1:], NOISE))


def _cross(near: Shores, far: Shores, trend: Array) -> _Crossing:
    way = far.position() - near.position()
    near_say, far_say = (np.minimum(side.sums[:, PAIRS_DOWN:], ENOUGH_PAIRS) + 1e-3 for side in (near, far))
    near_slope, far_slope = near.slope(trend), far.slope(trend)
    # The mean of the slopes at both ends is exact on any quadratic surface.
    mean_slope = (near_say * near_slope + far_say * far_slope) / (near_say + far_say)
    terms = mean_slope, far_slope - near_slope, way / (near_say + far_say) / ENOUGH_PAIRS
    return _Crossing(way, near.value() + way @ trend - far.value(), *((term * way).sum(axis=1) for term in terms))


def _shared_trend(shore: Shores) -> Array:
    """The plane that all zones share, as far as it stands out of what is left."""
    weight, slope = shore.sums[:, PIXELS], shore.slope()
    zone = np.unique(shore.zone, return_inverse=True)[1]
    down, across, value = (
        column - (np.bincount(zone, weight * column) / np.bincount(zone, weight))[zone]
        for column in (*shore.position().T, shore.value())
    )
    place, within_cell = np.column_stack((down, across)), CELL**2 / 12
    moments = (weight * place.T) @ place + (within_cell * weight.sum() + _TINY) * np.eye(2)
    trend = np.linalg.solve(moments, (weight * value) @ place + within_cell * weight @ slope)
    explained = trend @ moments @ trend
    left = weight @ ((value - place @ trend) ** 2 + within_cell * ((slope - trend) ** 2).sum(axis=1))
    shrunk: Array = trend * explained**2 / (explained**2 + (_STANDS_OUT * left) ** 2 + _TINY)
    return shrunk
