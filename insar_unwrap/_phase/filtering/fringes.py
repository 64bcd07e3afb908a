"""Ever wider averages of the phase, each of which follows the local fringe as far as that fringe is significant.

Each average is the last one, smoothed again with taps twice as far apart. A neighbour is turned back by the fringe
before it is added, so a slope does not blur it. The fringe is measured on the last average, at the taps' distance.
A steep fringe must therefore stand out of the noise of single pixels, while a gentle one may emerge only after
several rounds of smoothing.
"""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.rasters.arithmetic import AXES, TINY, blur, length, power, samples, scaled, turns
from insar_unwrap._phase.rasters.cells import CELL, DISTRICT, at_pixels, cell_means, district_mean
from insar_unwrap._types import Array

# The averages reach 1, 3, 7, 15 and 31 pixels. The widest two seldom serve slopes over a radian a pixel, so they are
# made at half the resolution.
WIDTHS = (3, 7, 15, 31, 63)
_ON_PIXELS = 3
# In taps. A narrower window has too few samples, and a wider one mixes the slopes of rough ground.
FRINGE_RADIUS = 2
# In standard errors: a difference that is beyond doubt.
SURE = 4
_OWN_WEIGHT = np.float32(1 / (FRINGE_RADIUS + 1) ** 2)
_ONE, _HALF, _QUARTER = np.float32(1), np.float32(0.5), np.float32(0.25)


def averages(field: Array) -> list[Array]:
    """The weighted mean of the complex `field` under each of the windows."""
    shape, found = field.shape, []
    for level in range(len(WIDTHS)):
        side = 1 if level < _ON_PIXELS else 2
        if level == _ON_PIXELS:
            field = cell_means(field, side)
        field = _widen(field, 2**level // side, side)
        found.append(at_pixels(field, side, shape))
    return found


def _widen(field: Array, stride: int, side: int) -> Array:
    """Smooth with taps `stride` samples apart, where a sample is `side` pixels."""
    fringes, steepness, seen = _fringes(field, stride)
    pool = max(CELL // (stride * side), 1)
    evidence = district_mean(cell_means(steepness, pool), cell_means(seen, pool), pool * stride * side)
    # The pull is one standard error where the district's fringes lie one standard error from flat, and falls so fast
    # that it rules in pure noise and is gone in signal. It is capped, or it would hide a lone steep face.
    pull = 1 / np.square(np.square(np.maximum(evidence, _HALF)))
    for fringe, (down, across) in zip(fringes, AXES, strict=True):
        expected = _district_fringe(cell_means(fringe, pool), pool, pool * stride * side)
        fringe += at_pixels(scaled(expected, pull), pool, fringe.shape)
        field = _smooth_along(field, at_pixels(fringe, stride, field.shape), down * stride, across * stride)
    return field


def _district_fringe(fringes: Array, pool: int, spacing: int) -> Array:
    """At length 1: the fringe of the whole district where that is significant, and flat elsewhere."""
    radius = max(DISTRICT // spacing - 1, 1)
    mean = blur(fringes, radius)
    significance = power(mean) * np.float32(pool**2 * samples(radius) / samples(FRINGE_RADIUS) / SURE**2)
    expected = scaled(mean, np.square(np.square(np.minimum(significance, 3))) / (length(mean) + TINY))
    expected.real += 1
    return scaled(expected, 1 / (length(expected) + TINY))


def _fringes(field: Array, stride: int) -> tuple[list[Array], Array, Array]:
    """Each axis's mean turn from tap to tap in standard errors, their summed steepness, and how many are measured."""
    fringes, sums = [], np.zeros((2, *(-(-size // stride) for size in field.shape)), np.float32)
    for down, across in AXES:
        turn = cell_means(turns(field, down * stride, across * stride), stride)
        fringes.append(blur(turn, FRINGE_RADIUS))
        _standardise(fringes[-1], turn, blur(power(turn), FRINGE_RADIUS), samples(FRINGE_RADIUS), sums[0], sums[1])
    return fringes, sums[0], sums[1]


@kernel
def _standardise(fringe: Array, turn: Array, mean_power: Array, count: float, steepness: Array, seen: Array) -> None:
    """Divide each `fringe` by its standard error in pure noise, and add its squared distance from flat.

    Its own `turn` is taken out first. That would line the two taps up whatever they hold, and so find signal in noise.
    """
    for i in range(fringe.shape[0]):
        for j in range(fringe.shape[1]):
            scale = np.sqrt(np.float32(count) / (mean_power[i, j] + TINY * TINY))
            x = (fringe[i, j].real - _OWN_WEIGHT * turn[i, j].real) * scale
            y = (fringe[i, j].imag - _OWN_WEIGHT * turn[i, j].imag) * scale
            fringe[i, j] = complex(x, y)
            steepness[i, j] += y * y + (x * x if x < 0 else np.float32(0))
            seen[i, j] += _ONE if mean_power[i, j] > 0 else np.float32(0)


def _smooth_along(field: Array, fringe: Array, down: int, across: int) -> Array:
    """Weights ¼, ½, ¼ on pixels `down` and `across` apart, each first turned back by the `fringe` between them."""
    out = np.empty_like(field)
    _add_taps(field, fringe, down, across, np.zeros(field.shape[1], np.complex64), out)
    return out


@kernel
def _add_taps(field: Array, fringe: Array, down: int, across: int, nothing: Array, out: Array) -> None:
    """Each row of `fringe` is brought to a length of ¼ as it is reached."""
    height, width = field.shape
    for i in range(height):
        own, turn, target = field[i], fringe[i], out[i]
        for j in range(width):
            x, y = turn[j].real, turn[j].imag
            scale = _QUARTER / (np.sqrt(x * x + y * y) + TINY * TINY)
            turn[j] = complex(x * scale, y * scale)
        before, turn_before = (field[i - down], fringe[i - down]) if i >= down else (nothing, nothing)
        after = field[i + down] if i + down < height else nothing
        # At the sides, one tap or both are off the raster.
        for side in range(2):
            for j in range(max(width - across, 0) if side else 0, width if side else min(across, width)):
                target[j] = complex(_HALF * own[j].real, _HALF * own[j].imag)
                if j >= across:
                    target[j] += before[j - across] * turn_before[j - across]
                if j + across < width:
                    target[j] += after[j + across] * turn[j].conjugate()
        own, turn, target, after = own[across:], turn[across:], target[across:], after[2 * across :]
        for j in range(len(after)):
            middle = complex(_HALF * own[j].real, _HALF * own[j].imag)
            target[j] = middle + before[j] * turn_before[j] + after[j] * turn[j].conjugate()
