"""Phase that the readout adds to some echoes: to those of one polarity, or by eddy currents to an early one."""

from __future__ import annotations

import cmath
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from insar_unwrap._mri.angles import is_pattern, mean_phasor, wrap
from insar_unwrap._mri.volume.smoothing import smooth_phase
from insar_unwrap._mri.voxels import OUTSIDE, Grid
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# In radians. A smaller offset moves the field by a fraction of a hertz.
_LEAST_OFFSET = 0.04
# In radians. Three echoes cannot tell a bipolar readout from eddy currents, but those leave a smaller misfit.
_LARGEST_EDDY_MISFIT = 0.6
# Eddy currents vary over tens of centimetres, so what the plane leaves is smoothed widely.
_SMOOTHING_MILLIMETRES = 15.0
# Each round of the plane's fit gives half weight to a voxel that lies this many radians from the last.
_FIT_OUTLIERS = (2.0, 1.0, 1.0, 0.5, 0.5)
# Eddy currents have died away after this many echoes.
_EARLY_ECHOES = 3
# The echoes that choose between the explanations. Later ones have gathered too much of the first two's noise.
_TELLING_ECHOES = 8
# A gap is a whole number of spacings if it is this near to one. Sidecars round the times.
EVEN_SPACING = 0.01
# A gap this many times the shortest may have held an echo.
_WIDE_GAP = 1.5
# An echo measures the offset if it shows at least this share of it.
_LEAST_GAIN = 0.3
# In mean cosines of the misfit: by how much an explanation must beat a likelier one.
_CLEAR_GAIN = 1e-4


class Readout(NamedTuple):
    offset: Array  # of each voxel
    echoes: Array  # whether each has it
    is_bipolar: bool

    def add_to(self, phase: Array, sign: int) -> None:
        for echo in np.flatnonzero(self.echoes):
            phase[echo] += np.float32(sign) * self.offset


class _Plane(NamedTuple):
    centre: Array  # of the signal, in voxels
    slopes: Array  # in radians a voxel
    level: float  # at the centre

    def at(self, grid: Grid, chosen: Array | slice) -> Array:
        terms = (
            np.float32(self.slopes[axis]) * (grid.positions(chosen, axis) - self.centre[axis]) for axis in range(3)
        )
        return np.asarray(sum(terms, np.float32(self.level)), np.float32)


class _Explanation(NamedTuple):
    echoes: Array
    is_bipolar: bool
    probe: int  # the first echo whose misfit shows the offset
    gain: float  # that misfit for an offset of 1 radian
    plane: _Plane  # through that misfit
    fit: float  # the mean cosine of the misfits that are left


def misfit(phase: Array, difference: Array, times: Array, echo: int, chosen: Array | slice) -> Array:
    """How far an echo lies from the one before it, carried on at the rate of the first two. It is not wrapped."""
    spacings = np.float32((times[echo] - times[echo - 1]) / (times[1] - times[0]))
    rest: Array = phase[echo, chosen] - phase[echo - 1, chosen] - spacings * difference[chosen]
    return rest


def find_readout(
    phase: Array, difference: Array, weight: Array, times: Array, grid: Grid, threads: Threads
) -> Readout | None:
    """The smooth offset that some echoes have more than the others, or None if no echo has one.

    `difference` is the second echo less the first, unwrapped. A delay of the gradients makes the offset a ramp
    along the readout, so a plane is fitted first. That also carries it across gaps in the mask.
    """
    best = None
    for explanation in _explanations(phase, difference, weight, times[:_TELLING_ECHOES], grid, _patterns(times)):
        if best is None or explanation.fit > best.fit + _CLEAR_GAIN:
            best = explanation
    if best is None:
        return None
    offset, plane = np.empty_like(difference), best.plane
    threads.in_blocks(lambda block: np.copyto(offset[block], plane.at(grid, block)), grid.count)
    rest = misfit(phase, difference, times, best.probe, slice(None)) - offset
    offset += smooth_phase(rest, weight, grid, _SMOOTHING_MILLIMETRES, threads)
    is_told = len(times) > 3 or _size(offset[grid.sample], weight[grid.sample]) > _LARGEST_EDDY_MISFIT
    offset /= np.float32(best.gain)
    return Readout(offset, best.echoes, best.is_bipolar and is_told)


def _patterns(times: Array) -> list[tuple[Array, bool]]:
    """The sets of echoes that may share an offset, the likeliest first, and whether the readout is then bipolar."""
    numbers, gaps = np.arange(len(times)), np.diff(times)
    # Each echo that was left out of a train turns the polarity of those after it.
    beats = gaps / gaps.min()
    places = [np.append(0, np.rint(beats).cumsum())] if np.allclose(beats, np.rint(beats), atol=EVEN_SPACING) else []
    places += [numbers, *(numbers + (numbers > gap) for gap in np.flatnonzero(beats > _WIDE_GAP))]
    polarities = dict.fromkeys(tuple(place % 2 == 1) for place in places)
    early = [(numbers == echo, False) for echo in range(_EARLY_ECHOES) if len(times) > _EARLY_ECHOES]
    return [(np.array(polarity), True) for polarity in polarities] + early


def _explanations(
    phase: Array, difference: Array, weight: Array, times: Array, grid: Grid, patterns: list[tuple[Array, bool]]
) -> Iterator[_Explanation]:
    """Those that leave less misfit than there was. They are judged on the grid's sample."""
    later, sample_weight, planes = range(2, len(times)), weight[grid.sample], dict[int, _Plane]()
    misfits = np.array([misfit(phase, difference, times, echo, grid.sample) for echo in later])
    unexplained = np.average(np.cos(misfits).mean(axis=0), weights=sample_weight)
    for echoes, is_bipolar in patterns:
        shares = echoes.astype(np.float32)[:, None]
        gains = np.array([misfit(shares, shares[1] - shares[0], times, echo, slice(None)) for echo in later])
        row = int(np.argmax(np.abs(gains) > _LEAST_GAIN))
        probe, gain = later[row], float(gains[row, 0])
        if abs(gain) <= _LEAST_GAIN:
            continue
        if probe not in planes:
            planes[probe] = _fit_plane(misfit(phase, difference, times, probe, slice(None)), weight, grid)
        sampled = planes[probe].at(grid, grid.sample)
        is_plane = is_pattern(mean_phasor(misfits[row] - sampled, sample_weight), sample_weight)
        if not is_plane or _size(sampled, sample_weight) < _LEAST_OFFSET * abs(gain):
            continue
        # One misfit gives the offset only up to a cycle over its gain.
        for cycles in (0, 1, -1):
            left = misfits - gains * (sampled + cycles * CYCLE) / gain
            fit = float(np.average(np.cos(left).mean(axis=0), weights=sample_weight))
            if fit > unexplained:
                plane = planes[probe]._replace(level=planes[probe].level + cycles * float(CYCLE))
                yield _Explanation(echoes, is_bipolar, probe, gain, plane, fit)


def _size(radians: Array, weight: Array) -> float:
    return float(np.sqrt(np.average(radians**2, weights=weight)))


def _fit_plane(phase: Array, weight: Array, grid: Grid) -> _Plane:
    """Through wrapped phase."""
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
    return _Plane(centre, terms[:3], float(wrap(terms[3])))
