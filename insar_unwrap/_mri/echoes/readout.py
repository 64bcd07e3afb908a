"""Phase that the scanner adds: π on every other slice, and the offset between the two polarities of a readout."""

from __future__ import annotations

import cmath

import numpy as np

from insar_unwrap._mri.angles import is_pattern, mean_phasor, wrap
from insar_unwrap._mri.volume.smoothing import smooth_phase
from insar_unwrap._mri.voxels import OUTSIDE, Grid
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# In radians. A smaller offset between the polarities moves the field by a fraction of a hertz.
_LEAST_BIPOLAR_OFFSET = 0.04
# Eddy currents vary over tens of centimetres, so what the plane leaves is smoothed widely.
_BIPOLAR_MILLIMETRES = 15.0
# Each round of the plane's fit gives half weight to a voxel that lies this many radians from the last.
_FIT_OUTLIERS = (2.0, 1.0, 1.0, 0.5, 0.5)


def misfit(phase: Array, difference: Array, times: Array, echo: int, chosen: Array | slice) -> Array:
    """How far an echo lies from the one before it, carried on at the rate of the first two. It is not wrapped."""
    spacings = np.float32((times[echo] - times[echo - 1]) / (times[1] - times[0]))
    rest: Array = phase[echo, chosen] - phase[echo - 1, chosen] - spacings * difference[chosen]
    return rest


def bipolar_offset(
    phase: Array, difference: Array, weight: Array, times: Array, grid: Grid, threads: Threads
) -> Array | None:
    """What the second, fourth, ... echoes have more than the others, or None if they have nothing more.

    `difference` is the second echo less the first, unwrapped. A delay of the gradients makes the offset a ramp
    along the readout, so a plane is fitted first. That also carries it across gaps in the mask.
    """
    spacings = np.diff(times) / (times[1] - times[0])
    gain = np.float32(-1 - spacings[1])  # the third echo's misfit for an offset of 1 radian
    third, sample_weight = misfit(phase, difference, times, 2, slice(None)), weight[grid.sample]
    centre, slopes, level = _fit_plane(third, weight, grid)

    def plane(chosen: Array | slice) -> Array:
        terms = (np.float32(slopes[axis]) * (grid.positions(chosen, axis) - centre[axis]) for axis in range(3))
        return np.asarray(sum(terms, np.float32(level)), np.float32)

    sampled = plane(grid.sample)
    if not is_pattern(mean_phasor(third[grid.sample] - sampled, sample_weight), sample_weight):
        return None
    if np.sqrt(np.average(sampled**2, weights=sample_weight)) < _LEAST_BIPOLAR_OFFSET * abs(gain):
        return None
    if len(times) > 3 and not _alternates(
        phase[:4, grid.sample], difference[grid.sample], times, sampled, sample_weight
    ):
        return None
    offset = np.empty_like(third)
    threads.in_blocks(lambda block: np.copyto(offset[block], plane(block)), grid.count)
    third -= offset
    offset += smooth_phase(third, weight, grid, _BIPOLAR_MILLIMETRES, threads)
    offset /= gain
    return offset


def _alternates(phase: Array, difference: Array, times: Array, third: Array, weight: Array) -> bool:
    """Whether the fourth echo bears out an offset of the second, rather than one of the first.

    Eddy currents often spoil the first echo alone, and that gives the third the same misfit, `third`.
    """
    _, before, last = np.diff(times[:4]) / (times[1] - times[0])
    fourth = misfit(phase, difference, times, 3, slice(None))
    if_bipolar, if_first = third * (last - 1) / (1 + before), third * last / before
    return mean_phasor(fourth - if_bipolar, weight).real > mean_phasor(fourth - if_first, weight).real


def _fit_plane(phase: Array, weight: Array, grid: Grid) -> tuple[Array, Array, float]:
    """A plane through wrapped phase: the centre of the signal, the radians a voxel, and the level there."""
    values, sample_weight = phase[grid.sample], weight[grid.sample]
    positions = np.stack([grid.positions(grid.sample, axis) for axis in range(3)], axis=1)
    centre = np.average(positions, axis=0, weights=sample_weight).astype(np.float32)
    design = np.column_stack([positions - centre, np.ones(len(values))])
    terms = np.zeros(4)
    for axis in range(3):
        after = grid.neighbours(grid.sample, axis)
        pair_weight = sample_weight * weight[after] * (after != OUTSIDE)
        terms[axis] = cmath.phase(mean_phasor(phase[after] - values, pair_weight))
    terms[3] = cmath.phase(mean_phasor(values - design @ terms, sample_weight))
    for outlier in _FIT_OUTLIERS:
        rest = wrap(values - design @ terms)
        weighted = design.T * (sample_weight / (1 + (rest / outlier) ** 2))
        terms += np.linalg.lstsq(weighted @ design, weighted @ rest)[0]
    return centre, terms[:3], float(wrap(terms[3]))
