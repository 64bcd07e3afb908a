"""A weighted line through each voxel's echoes: it predicts the next echo.

The coil's offset has been taken out, so the line passes near 0 at zero echo time, and that point helps to predict.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._mri.volume.growing import SETTLED
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._types import Array

# An echo is sound, or not dephased, if it keeps this share of the signal that typical tissue keeps. A phase that
# turns by π across a voxel leaves 0.64.
SOUND_SHARE = 0.75
# An echo that keeps less than this is near a null of its signal, where the phase turns by π.
_TRUSTED_SHARE = 0.3
# A sound echo leaves the line if it misses it by this many radians and by this many standard deviations.
OFF_LINE_RADIANS, OFF_LINE_DEVIATIONS = 0.7, 3.5
# An echo that misses the line by this many standard deviations counts half.
_OUTLIER_DEVIATIONS = 2.0
# In radians. Real echoes miss their line by this much without any noise, so that is no reason to discount one.
_USUAL_MISS = 0.1
# An echo is trusted if the next cycle is this many standard deviations away, and the miss is under a quarter cycle.
_TRUSTED_DEVIATIONS = 3.0
# The margin, in votes of neighbours, of an echo that continues its voxel's recent echoes exactly.
_RECENT_MARGIN = 2.0


class Lines(NamedTuple):
    """What is known of each voxel. Rows are echoes."""

    phase: Array
    magnitude: Array  # of each echo; once it has been added, less by as much as it is an outlier
    noise: float
    origin_weight: Array  # 1 / variance of the phase at zero echo time
    is_nonlinear: Array
    is_trusted: Array


@kernel
def weighted_sums(lines: Lines, times: Array, start: int, stop: int) -> Array:
    """Of 1, t, t², phase and t × phase over the echoes at `times`, for a block of voxels."""
    sums = np.zeros((5, stop - start))
    precision = lines.noise**-2
    for echo in range(len(times)):
        time, phase, magnitude = times[echo], lines.phase[echo, start:stop], lines.magnitude[echo, start:stop]
        for index in range(stop - start):
            weight = precision * magnitude[index] * magnitude[index]
            sums[0, index] += weight
            sums[1, index] += weight * time
            sums[2, index] += weight * time * time
            sums[3, index] += weight * phase[index]
            sums[4, index] += weight * time * phase[index]
    return sums


@kernel
def add_echo(lines: Lines, times: Array, echo: int, decay: float, period: int, margin: Array, start: int) -> None:
    """Put the echo on the cycle nearest to the line, and weigh it, for a block of voxels from `start`.

    `decay` is the share of its signal that typical tissue keeps, and `period` is 2 for a bipolar readout.
    A voxel that has left its line follows its latest echoes instead, and gets a `margin` that its neighbours can
    outvote.
    """
    phase, magnitude, noise, origin_weight, is_nonlinear, is_trusted = lines
    sums, time = weighted_sums(lines, times[:echo], start, start + len(margin)), times[echo]
    spacing = times[1] - times[0]
    for index in range(len(margin)):
        voxel = start + index
        total, time_sum, square_sum = sums[0, index] + origin_weight[voxel], sums[1, index], sums[2, index]
        scale = 1 / (total * square_sum - time_sum * time_sum)
        of_phases, of_products = scale * (square_sum - time * time_sum), scale * (time * total - time_sum)
        expected = of_phases * sums[3, index] + of_products * sums[4, index]
        line_variance = of_phases + time * of_products
        if echo >= 2 * period and (is_nonlinear[voxel] or period == 2):
            last, before = echo - period, echo - 2 * period
            rate = (phase[last, voxel] - phase[before, voxel]) / (times[last] - times[before])
            # A rate that feeds on itself would run away, so it stays within half a period of the first.
            first_rate = (phase[1, voxel] - phase[0, voxel]) / spacing
            rate = min(max(rate, first_rate - np.pi / spacing), first_rate + np.pi / spacing)
            recent = phase[last, voxel] + rate * (time - times[last])
            expected = recent if is_nonlinear[voxel] else (expected + recent) / 2
        phase[echo, voxel] += CYCLE * np.rint((expected - phase[echo, voxel]) * (1 / CYCLE))
        miss, own = abs(phase[echo, voxel] - expected), magnitude[echo, voxel]
        variance, typical = (noise / own) ** 2 + line_variance, decay * magnitude[0, voxel]
        if miss > OFF_LINE_RADIANS and own > SOUND_SHARE * typical and miss**2 > OFF_LINE_DEVIATIONS**2 * variance:
            is_nonlinear[voxel] = True
        if is_nonlinear[voxel]:
            margin[index] = _RECENT_MARGIN * (1 - miss / np.pi) ** 2
        else:
            margin[index], usual = SETTLED, variance + _USUAL_MISS**2
            magnitude[echo, voxel] *= np.sqrt(np.float32(usual / (usual + (miss / _OUTLIER_DEVIATIONS) ** 2)))
        is_clear = own > _TRUSTED_SHARE * typical and miss < np.pi / 2 and _TRUSTED_DEVIATIONS**2 * variance < np.pi**2
        is_trusted[echo, voxel] = is_clear and is_trusted[echo - 1, voxel]
