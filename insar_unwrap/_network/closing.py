"""Closing the loops pixel by pixel, in one block of the stack, once the pieces have been placed.

This mends what is wrong within a piece: fringes that were too dense for a long pair, a cut that took a wrong course,
and weak ground with no label. The moves are only proposed here. `patches` keeps those that the pair's own phase allows.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap._network.fitting import misfits
from insar_unwrap._network.graph import Graph, Loop
from insar_unwrap._network.samples import neighbours
from insar_unwrap._network.survey import Survey
from insar_unwrap._phase.rasters.arithmetic import CYCLE, PI, blur
from insar_unwrap._types import Array, Box

# Noise alone keeps a loop of multilooked pairs from closing, so a pair is moved only where most pixels within this
# distance agree.
RADIUS = 2
_SMOOTHNESS_RADIUS = 2
# In pixels: how far away an input can change a move.
REACH = RADIUS + _SMOOTHNESS_RADIUS + 1
# Short pairs drift from long ones over changing crops and soil. So a labelled pixel must lack this much of a cycle,
# and not just a half, to ask for one.
LEAST_LACK = 0.7

# In rad²: steps this small say no more than that the phase is clean.
_CLEAN_STEP = np.float32(0.05)
# The share of its say that a pair keeps where it has no label.
_UNLABELLED_SAY = 0.05
# Long pairs fail together where the ground is steep or broken, and may then look smooth, so their number is no
# evidence. A labelled pixel weighs 1 + _LEAD / span³, so a pair of neighbouring dates outweighs all that leap it.
_LEAD = 32
_UNIT = 2**14  # the weight of a pixel whose factors are all 1


class Alone(NamedTuple):
    """(pair, row, col) arrays of the pairs as they were unwrapped alone. Every pair runs forward in time."""

    phase: Array
    labels: Array


class Closed(NamedTuple):
    """(pair, row, col) arrays."""

    pieces: Array
    moves: Array  # the whole cycles by which each pixel would move against its piece
    misfit: Array  # the cycles that it would then still lack; NaN where there is no data or the pair is left out


def close(alone: Alone, window: Box, survey: Survey, graph: Graph) -> Closed:
    """Propose moves in this window of the scene. They are the whole scene's, but within REACH of the window's sides."""
    pieces = np.empty(alone.phase.shape, np.uint8)
    placed = np.empty(alone.phase.shape, np.float32)
    weights = np.empty(alone.phase.shape, np.int32)
    for pair, (own, span) in enumerate(zip(survey.pairs, graph.spans, strict=True)):
        phase, labels = alone.phase[pair], alone.labels[pair]
        pieces[pair] = own.pieces_at(window, labels)
        offsets = (CYCLE * own.placement.closing).astype(np.float32)
        placed[pair] = phase - own.bias.at(window) + offsets.take(pieces[pair])
        trust = np.where(labels > 0, np.float32(1 + _LEAD / span**3), np.float32(_UNLABELLED_SAY))
        weights[pair] = 1 + _UNIT * trust * own.says_at(window) * _smoothness(phase)
    placed[list(survey.left_out)] = np.nan
    misfit = misfits(placed, weights, graph)
    del placed, weights

    moves = np.zeros(misfit.shape, np.int32)
    for pair, own in enumerate(survey.pairs):
        lacking = misfit[pair]
        is_asking = np.abs(lacking) >= np.where(alone.labels[pair] > 0, np.float32(LEAST_LACK), np.float32(0.5))
        if is_asking.any():
            offsets = own.placement.closing.take(pieces[pair])
            asked = offsets + np.rint(np.where(is_asking, lacking, 0)).astype(np.int32)
            moves[pair] = _median(asked, ~np.isnan(lacking)) - offsets
            lacking -= moves[pair]
    return Closed(pieces, moves, misfit)


def _smoothness(phase: Array) -> Array:
    """1 / rms of the steps round each pixel of an unwrapped raster. Noise, slopes and cuts all lower it."""
    squares, counts = np.zeros((2, *phase.shape), np.float32)
    for behind, ahead in neighbours(1):
        steps = phase[ahead] - phase[behind]
        is_measured = ~np.isnan(steps)
        squares[behind] += np.fmin(steps * steps, PI * PI) * is_measured
        counts[behind] += is_measured
    # Where no step is measured, a middling one of a radian is assumed.
    prior = np.float32(0.01)
    count = blur(counts, _SMOOTHNESS_RADIUS) + prior
    total = blur(squares + _CLEAN_STEP * counts, _SMOOTHNESS_RADIUS) + prior
    smoothness: Array = np.sqrt(count / total)
    return smoothness


def _median(cycles: Array, is_valid: Array) -> Array:
    """Only opposite pixels that both have data are counted, so that a steady slope is kept right up to a shore."""
    height, width = cycles.shape
    padded = np.full((height + 2 * RADIUS, width + 2 * RADIUS), np.nan, np.float32)
    np.copyto(padded[RADIUS:-RADIUS, RADIUS:-RADIUS], cycles, "unsafe", where=is_valid)
    _fill_medians(padded, cycles, np.empty((3, width), np.float32), np.empty((2 * RADIUS + 1) ** 2, np.float32))
    return cycles


@kernel
def _fill_medians(padded: Array, out: Array, counts: Array, window: Array) -> None:
    side, width = 2 * RADIUS + 1, out.shape[1]
    total, above, below = counts[0], counts[1], counts[2]
    for i in range(out.shape[0]):
        # Most pixels are their own median, which a count along the whole row shows quickly.
        counts[:] = 0
        own = padded[i + RADIUS, RADIUS:]
        for at in range(side * side // 2):
            down, across = divmod(at, side)
            one, opposite = padded[i + down, across:], padded[i + side - 1 - down, side - 1 - across :]
            for j in range(width):
                is_counted = np.float32(one[j] + opposite[j] == one[j] + opposite[j])
                total[j] += is_counted
                above[j] += is_counted * (np.float32(one[j] > own[j]) + np.float32(opposite[j] > own[j]))
                below[j] += is_counted * (np.float32(one[j] < own[j]) + np.float32(opposite[j] < own[j]))
        for j in range(width):
            if max(above[j], below[j]) > total[j]:
                out[i, j] = _middle(padded[i : i + side, j : j + side], window)


@subkernel
def _middle(square: Array, window: Array) -> float:
    count = 0
    for row in range(len(square)):
        for col in range(len(square)):
            if not np.isnan(square[row, col] + square[-1 - row, -1 - col]):
                at = count
                while at and window[at - 1] > square[row, col]:
                    window[at] = window[at - 1]
                    at -= 1
                window[at] = square[row, col]
                count += 1
    return float(window[count // 2])


class Misclosure(NamedTuple):
    """Counts of the loops that miss by a cycle."""

    at_pixels: Array  # uint16: the loops that miss at each pixel
    missing: Array  # for each loop, the pixels at which it misses
    tested: Array  # for each loop, the pixels at which all its pairs have data


def count_misclosed(phase: Array, loops: Sequence[Loop]) -> Misclosure:
    """Count where the loops miss by over half a cycle, in (pair, ...) radians that hold no bias."""
    at_pixels = np.zeros(phase.shape[1:], np.uint32)
    missing, tested = np.zeros((2, len(loops)), np.int64)
    for number, loop in enumerate(loops):
        closure = loop.closure(phase)
        misses = np.abs(closure) > PI
        at_pixels += misses
        missing[number] = np.count_nonzero(misses)
        tested[number] = closure.size - np.count_nonzero(np.isnan(closure))
    return Misclosure(at_pixels.clip(0, np.iinfo(np.uint16).max).astype(np.uint16), missing, tested)
