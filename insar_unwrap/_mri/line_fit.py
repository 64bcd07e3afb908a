"""A weighted line through each voxel's echoes: it predicts the next echo, and its slope is the field.

The coil's offset has been taken out, so the line passes near 0 at zero echo time, and that counts as one more point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap._mri.growing import SETTLED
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


@subkernel
def _fit(
    phase: Array, magnitude: Array, noise: float, origin_weight: float, times: Array, voxel: int
) -> tuple[float, float, float, float, float]:
    """The centre of the points at `times`, the slope, the total weight, and the weighted spread of the times."""
    total, time_sum, square_sum, phase_sum, product_sum = origin_weight, 0.0, 0.0, 0.0, 0.0
    for echo in range(len(times)):
        share, time = (magnitude[echo, voxel] / noise) ** 2, times[echo]
        total += share
        time_sum += share * time
        square_sum += share * time * time
        phase_sum += share * phase[echo, voxel]
        product_sum += share * time * phase[echo, voxel]
    mean_time, mean_phase = time_sum / total, phase_sum / total
    spread = square_sum - mean_time * time_sum
    return mean_time, mean_phase, (product_sum - mean_time * phase_sum) / spread, total, spread


@kernel
def add_echo(lines: Lines, times: Array, echo: int, decay: float, period: int, margin: Array, start: int) -> None:
    """Put the echo on the cycle nearest to the line, and weigh it, for a block of voxels from `start`.

    `decay` is the share of its signal that typical tissue keeps, and `period` is 2 for a bipolar readout.
    A voxel that has left its line follows its latest echoes instead, and gets a `margin` that its neighbours can
    outvote.
    """
    phase, magnitude, noise, origin_weight, is_nonlinear, is_trusted = lines
    earlier, time = times[:echo], times[echo]
    for index in range(len(margin)):
        voxel = start + index
        fit = _fit(phase, magnitude, noise, origin_weight[voxel], earlier, voxel)
        mean_time, mean_phase, slope, total, spread = fit
        expected = mean_phase + slope * (time - mean_time)
        line_variance = 1 / total + (time - mean_time) ** 2 / spread
        if echo >= 2 * period and (is_nonlinear[voxel] or period == 2):
            last, before = echo - period, echo - 2 * period
            rate = (phase[last, voxel] - phase[before, voxel]) / (times[last] - times[before])
            recent = phase[last, voxel] + rate * (time - times[last])
            expected = recent if is_nonlinear[voxel] else (expected + recent) / 2
        phase[echo, voxel] += 2 * np.pi * np.rint((expected - phase[echo, voxel]) / (2 * np.pi))
        miss = abs(phase[echo, voxel] - expected)
        deviation = np.sqrt((noise / magnitude[echo, voxel]) ** 2 + line_variance)
        kept = magnitude[echo, voxel] / (decay * magnitude[0, voxel])
        if kept > SOUND_SHARE and miss > max(OFF_LINE_RADIANS, OFF_LINE_DEVIATIONS * deviation):
            is_nonlinear[voxel] = True
        if is_nonlinear[voxel]:
            margin[index] = _RECENT_MARGIN * (1 - miss / np.pi) ** 2
        else:
            margin[index] = SETTLED
            magnitude[echo, voxel] /= np.sqrt(1 + (miss / (_OUTLIER_DEVIATIONS * deviation)) ** 2)
        is_clear = kept > _TRUSTED_SHARE and miss < np.pi / 2 and _TRUSTED_DEVIATIONS * deviation < np.pi
        is_trusted[echo, voxel] = is_clear and is_trusted[echo - 1, voxel]


@kernel
def fit_field(lines: Lines, times: Array, hertz: Array, start: int) -> None:
    """For a block of voxels from `start`."""
    phase, magnitude, noise, origin_weight, _, _ = lines
    for index in range(len(hertz)):
        voxel = start + index
        hertz[index] = _fit(phase, magnitude, noise, origin_weight[voxel], times, voxel)[2] / (2 * np.pi)
