"""How much say each pair has at each pixel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.rasters.arithmetic import PI, blur
from insar_unwrap._types import Array

REACH = 3  # in pixels, of `smoothness`
# In rad²: steps this small say no more than that the phase is clean.
_CLEAN_STEP = np.float32(0.05)
# The shares of its say that a pair keeps where its offset is wholly in doubt, and where it has no label.
_IN_DOUBT, _UNLABELLED = 0.3, 0.05
# Long pairs fail together where the ground is steep or broken, so their number is no evidence. A pair of neighbouring
# dates that has no doubt outweighs so many of them, and that lead falls with this power of the span.
_LEAD, _LEAD_POWER = 256, 4
_UNIT = 4096  # weights are whole numbers, so that flows cancel exactly


class Weights(NamedTuple):
    votes: Array
    leads: Array  # added to the votes, unless the pair alone is at odds with the others


def smoothness(phase: Array) -> Array:
    """One over the size of the steps round each pixel of an unwrapped raster. Noise, slopes and cuts all lower it."""
    squares, counts = np.zeros((2, *phase.shape), np.float32)
    for ahead, behind in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[1:], np.s_[:-1])):
        steps = phase[ahead] - phase[behind]
        is_measured = steps == steps
        squares[behind] += np.fmin(steps * steps, PI * PI) * is_measured
        counts[behind] += is_measured
    # Where no step is measured, a middling one of a radian is assumed.
    prior = np.float32(0.01)
    found: Array = np.sqrt(
        (blur(counts, REACH - 1) + prior) / (blur(squares + _CLEAN_STEP * counts, REACH - 1) + prior)
    )
    return found


def by_label(table: Array, labels: Array) -> Array:
    """The values of a (pair, label) table at (pair, ...) labels."""
    return np.array([values.take(own) for values, own in zip(table, labels, strict=True)])


def weigh(smooth: Array, labels: Array, doubts: Array, spans: Array) -> Weights:
    """Of (pair, ...) arrays. `doubts` are by pair and label, from 0 to 1, and `spans` count dates."""
    votes = _UNIT * (1 - (1 - _IN_DOUBT) * doubts)
    leads = votes * (doubts == 0) * _LEAD / spans[:, None] ** float(_LEAD_POWER)
    votes[:, 0], leads[:, 0] = _UNIT * _UNLABELLED, 0
    return Weights(
        *((smooth * by_label(table.astype(np.float32), labels)).astype(np.int32) for table in (votes, leads))
    )
