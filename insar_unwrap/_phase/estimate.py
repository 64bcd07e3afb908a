"""An estimate of the answer: it is taken out before stage 1, and put back after stage 6.

It is only advice. `gradients` overrules it wherever the phase is clearer without it.
"""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._jit import kernel
from insar_unwrap._phase.components import SMALLEST_AMONG_DOUBT
from insar_unwrap._phase.inputs import LARGEST_UNWRAPPED
from insar_unwrap._phase.rasters.flags import TRUSTED, has
from insar_unwrap._types import Array, Box

# A pixel in no zone moves with one that lies within this many pixels.
REACH = 24
# There is a warning if the phase overrules the estimate on this share of the valid pixels.
_MUCH_OVERRULED = 0.2
# A pixel further than this many typical misses from the median is an outlier of the estimate.
_OUTLYING = 4
# With this share of outliers it may know of a break that the phase hides, so there is a warning.
_MANY_OUTLIERS = 0.2


class Advice(NamedTuple):
    residual: Array  # the phase less the estimate, wrapped
    cycles: Array  # of the phase, at which that residual is on cycle 0

    def crop(self, box: Box) -> Advice:
        return Advice(self.residual[box], self.cycles[box])


class Misses(NamedTuple):
    """A histogram for each zone, of the cycles by which its trusted pixels lie above the estimate."""

    zone: Array
    cycles: Array
    pixels: Array


def take_out(estimate: Array, phase: Array, valid: Array) -> Advice:
    difference = np.zeros(phase.shape)
    np.subtract(np.asarray(estimate), phase, out=difference, where=valid, dtype=np.float64)
    if (largest := np.abs(difference).max()) > LARGEST_UNWRAPPED:
        raise InputError(
            f"estimate reaches {largest:.6g}, too far to be a phase in radians; if one value stands for no data, "
            "make it NaN"
        )
    cycles = np.rint(difference / math.tau)
    return Advice((math.tau * cycles - difference).astype(np.float32), cycles.astype(np.int32))


def warn_if_overruled(overruled_pixels: int, valid_pixels: int) -> None:
    if overruled_pixels > _MUCH_OVERRULED * valid_pixels:
        warnings.warn(
            f"the estimate is rougher than the phase on {overruled_pixels / valid_pixels:.0%} of the valid pixels, "
            "and was set aside there. Smooth it, or check its units and its sign",
            stacklevel=1,
        )


def count_misses(cycles: Array, zones: Array, flags: Array) -> Misses:
    """`cycles` are those of the residual."""
    keys = ((zones * has(flags, TRUSTED)).astype(np.int64) << 32 | cycles.view(np.uint32)).ravel()
    runs = np.flatnonzero(np.diff(keys, prepend=-1))
    keys, run = np.unique(keys[runs], return_inverse=True)
    return Misses(keys >> 32, keys.astype(np.int32), np.bincount(run, np.diff(runs, append=cycles.size)))


def landings(misses: Misses, root: Array) -> Array:
    """For each zone, the cycles that bring its component nearest to the estimate; NaN if that is too small to tell.

    `root` is the zone that stands for the component of each.
    """
    component, cycles, pixels = root[misses.zone], misses.cycles, misses.pixels * (misses.zone > 0)
    size = np.bincount(component, pixels, len(root))

    def median(values: Array) -> Array:
        order = np.lexsort((values, component))
        middles = np.searchsorted(np.cumsum(pixels[order]), np.cumsum(size) - size / 2)
        found: Array = values[order[middles.clip(max=len(order) - 1)]][component]
        return found

    distance = np.abs(cycles - median(cycles))
    pixels = pixels * (distance <= _OUTLYING * median(distance) + 1)
    if pixels.sum() < (1 - _MANY_OUTLIERS) * size.sum():
        warnings.warn(
            f"the estimate lies cycles away from {1 - pixels.sum() / size.sum():.0%} of the trusted pixels, although "
            "it fits the rest of their components. The phase shows no break there, and was followed",
            stacklevel=1,
        )
    mean = np.bincount(component, pixels * cycles, len(root)) / np.maximum(np.bincount(component, pixels, len(root)), 1)
    offsets: Array = np.where(size >= SMALLEST_AMONG_DOUBT, -np.rint(mean), np.nan).astype(np.float32)[root]
    return offsets


def put_back(cycles: Array, estimate_cycles: Array, offsets: Array, valid: Array) -> Array:
    """The cycles of the phase itself, from those of the residual and each pixel's landing, which is overwritten.

    A pixel with none moves with one beside it. Far from any, it takes the cycle nearest to the estimate.
    """
    waiting = np.argwhere(valid & np.isnan(offsets)).astype(np.int32, order="C")
    _spread(offsets, waiting, np.empty(len(waiting), np.float32))
    out: Array = estimate_cycles + np.where(np.isnan(offsets), 0, cycles + np.nan_to_num(offsets).astype(np.int32))
    return out


@kernel
def _spread(offsets: Array, waiting: Array, found: Array) -> None:
    # All pixels move at once, so tiles agree.
    height, width = offsets.shape
    count = len(waiting)
    for _ in range(REACH):
        for n in range(count):
            i, j = waiting[n, 0], waiting[n, 1]
            offset = offsets[max(i - 1, 0), j]
            offset = offsets[i, max(j - 1, 0)] if np.isnan(offset) else offset
            offset = offsets[i, min(j + 1, width - 1)] if np.isnan(offset) else offset
            found[n] = offsets[min(i + 1, height - 1), j] if np.isnan(offset) else offset
        left = 0
        for n in range(count):
            i, j = waiting[n, 0], waiting[n, 1]
            offsets[i, j] = found[n]
            if np.isnan(found[n]):
                waiting[left, 0], waiting[left, 1] = i, j
                left += 1
        count = left
