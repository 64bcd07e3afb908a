"""Closing the triangles in one block of the stack."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap._network import weights
from insar_unwrap._network.dates import Network
from insar_unwrap._network.fitting import misfits
from insar_unwrap._network.regions import Regions
from insar_unwrap._types import Array

# Noise alone keeps a triangle of multilooked pairs from closing, so a pair is moved only where the pixels within this
# distance agree.
RADIUS = 2
REACH = RADIUS + weights.REACH
# Short pairs drift from long ones over changing crops and soil. So a labelled pixel must lack this much of a cycle,
# and not just a half, to ask for one.
LEAST_LACK = 0.7


class Alone(NamedTuple):
    """(pair, row, col) arrays of the pairs as they were unwrapped alone. Every pair runs forward in time."""

    phase: Array
    labels: Array
    regions: Array


class Closed(NamedTuple):
    """(pair, row, col) arrays, in cycles."""

    offsets: Array  # of the pair and the label
    moves: Array  # of the pixel against its label
    misfit: Array  # what is still lacking after both; NaN where there is no data


def close(alone: Alone, regions: Regions, network: Network) -> Closed:
    """The result is that of the whole scene, but within REACH of the block's sides."""
    moves = weights.by_label(regions.offsets, alone.regions)
    smooth = np.array([weights.smoothness(raster) for raster in alone.phase])
    say = weights.weigh(smooth, alone.regions, regions.doubts, network.spans)
    del smooth
    misfit = misfits(alone.phase + moves.astype(np.float32) * np.float32(math.tau), say, network.graph)
    del say
    for labels, lacking, placed in zip(alone.labels, misfit, moves, strict=True):
        is_asking = np.abs(lacking) >= np.where(labels > 0, np.float32(LEAST_LACK), np.float32(0))
        agreed = _median(placed + np.rint(np.where(is_asking, lacking, 0)).astype(np.int32), lacking == lacking)
        lacking -= agreed - placed
        placed[:] = agreed
    offsets = weights.by_label(regions.offsets, alone.labels)
    moves -= offsets
    return Closed(offsets, moves, misfit)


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


def count_misclosed(phase: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """The triangles that miss by a cycle at each pixel; and each triangle's pixels that miss, and that have data."""
    at_pixels = np.zeros(phase.shape[1:], np.uint32)
    missing, tested = np.zeros((2, len(triangles)), np.int64)
    for row, (first, second, whole) in enumerate(triangles):
        closure = np.abs(phase[first] + phase[second] - phase[whole])
        at_pixels += (misses := closure > np.pi)
        missing[row], tested[row] = np.count_nonzero(misses), np.count_nonzero(closure == closure)
    return at_pixels.clip(0, np.iinfo(np.uint16).max).astype(np.uint16), missing, tested
