"""Unwrapping the echoes of one volume together. docs/method-mri.md describes the steps."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from insar_unwrap._mri.angles import mean_phasor, wrap
from insar_unwrap._mri.echoes import readout
from insar_unwrap._mri.echoes.field import fit_field
from insar_unwrap._mri.echoes.first_echo import FITTING_MISS, LONG_LEVER, return_to_guide, unwrap_first
from insar_unwrap._mri.echoes.line_fit import OFF_LINE_DEVIATIONS, OFF_LINE_RADIANS, SOUND_SHARE, Lines, add_echo
from insar_unwrap._mri.volume import labels, signal
from insar_unwrap._mri.volume.growing import grow, grow_from_core
from insar_unwrap._mri.volume.pieces import Pieces
from insar_unwrap._mri.volume.regions import mend_strays, unwrap_in_space
from insar_unwrap._mri.volume.smoothing import smooth, smooth_phase
from insar_unwrap._mri.voxels import Grid
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# The share of the difference's slope that growth carries onwards. It is noisier than an echo, and is relied on only
# where its steps are under π.
_FOLLOW_DIFFERENCE = 0.5
# A coil's phase changes over centimetres.
_OFFSET_MILLIMETRES = 5.0
# In radians: how well the smoothed offset is known at best, and how little where the tissue is not linear.
_LEAST_OFFSET_ERROR, _UNKNOWN_OFFSET_ERROR = 0.02, 100.0
# The noise is itself an estimate, so only scatter beyond this multiple of its variance counts against the offset.
_NOISE_ALLOWANCE = 1.2
# A dephased voxel says little of the offset, but must count for something where all its neighbours are dephased too.
_DEPHASED_WEIGHT = np.float32(1e-3)
# Uneven echoes can overrule the centring by this many periods, if the mean cosine of their misfit then passes
# the first figure and gains the second.
_MOST_PERIODS, _GOOD_FIT, _CLEAR_GAIN = 3, 0.97, 0.1
# Two growths at once need memory for both, which a larger scan cannot spare.
_MOST_VOXELS_SIDE_BY_SIDE = 6_000_000


class Levels(NamedTuple):
    """The two phases whose cycle is open, on the sample of the pieces."""

    difference: Array | float = 0.0
    offset: Array | float = 0.0


class Unwrapped(NamedTuple):
    """Beside the phase, which is unwrapped in place."""

    labels: Array
    field: Array | None = None
    levels: Levels = Levels()
    is_bipolar: bool = False
    nonlinear_voxels: int = 0


class Echoes:
    """Two or more echoes in the order of their times, as rows. The phase is unwrapped in place."""

    def __init__(self, phase: Array, magnitude: Array, times: Array, grid: Grid, threads: Threads) -> None:
        self.phase, self.magnitude, self.times, self.grid, self.threads = phase, magnitude, times, grid, threads
        self.noise = signal.noise_level(phase[0], magnitude[0], grid)
        self.decay = signal.typical_decay(magnitude, grid)
        # The first echo's time in spacings of the first two: how far their line is carried back.
        self.lever = np.float32(times[0] / (times[1] - times[0]))

    def unwrap(self, pieces: Pieces, earlier: Levels) -> Unwrapped:
        """`earlier` is where the volume before this one in a time series ended, or zeros."""
        phase, magnitude, grid, threads = self.phase, self.magnitude, self.grid, self.threads
        quality = signal.quality((magnitude[0] ** -2 + magnitude[1] ** -2) ** -0.5, grid)
        difference = wrap(phase[1] - phase[0])
        unwrap_in_space(difference, quality, grid, _FOLLOW_DIFFERENCE, threads)
        mend_strays(difference, grid, threads)
        self._choose_periods(difference, quality, pieces, earlier)
        added = self._readout(difference, quality)
        if added is not None:
            added.add_to(phase, -1)
            difference -= np.diff(added.echoes[:2].astype(np.float32)) * added.offset
            self._choose_periods(difference, quality, pieces, earlier)
        sampled_quality, is_bipolar = quality[pieces.sample], added is not None and added.is_bipolar
        offset = self._coil_offset(difference, quality)
        del quality  # here and below, because a large scan's arrays are 40 MB each
        phase -= offset

        with threads.meanwhile(partial(self._unwrap_offset, offset), grid.count <= _MOST_VOXELS_SIDE_BY_SIDE):
            unwrap_first(phase[0], difference, magnitude, self.lever, self.noise, grid, threads)
        pieces.centre(phase[0], sampled_quality, self.lever * difference[pieces.sample])
        is_calm = ~labels.find_steps(difference, grid, labels.CALM_STEP, threads)[0]
        return_to_guide(phase[0], difference, is_calm, magnitude, self.lever, offset, grid, threads)
        pieces.centre(offset, sampled_quality, earlier.offset)
        levels = Levels(difference[pieces.sample], offset[pieces.sample])
        lines = self._start_lines(difference)
        lines.is_trusted[0] &= ~(self._early_jumps(difference) | labels.find_jumps(offset, grid, threads)[0])
        self._add_second(lines, difference, is_calm)
        if len(self.times) == 2:
            field = difference / np.float32(CYCLE * (self.times[1] - self.times[0]))
        else:
            del difference, is_calm
            self._add_later(lines, period=2 if is_bipolar else 1)
            field = fit_field(lines, self.times, grid, threads)
        phase += offset
        del offset
        if added is not None:
            added.add_to(phase, 1)

        named = labels.components(lines.is_trusted[0] & ~lines.is_nonlinear, grid, threads)
        return Unwrapped(named * lines.is_trusted, field, levels, is_bipolar, int(lines.is_nonlinear.sum()))

    def _choose_periods(self, difference: Array, quality: Array, pieces: Pieces, earlier: Levels) -> None:
        """Even echoes fit a field equally well after any number of periods. Uneven ones may fit only one."""
        pieces.centre(difference, quality[pieces.sample], earlier.difference)
        spacings = np.diff(self.times)[1:] / (self.times[1] - self.times[0])
        if np.allclose(spacings, np.rint(spacings), atol=readout.EVEN_SPACING):
            return
        weight = quality[pieces.sample] ** 4
        periods = np.array(sorted(range(-_MOST_PERIODS, _MOST_PERIODS + 1), key=abs))
        fits, lengths = np.zeros((len(periods), pieces.count)), np.zeros(pieces.count)
        for echo, spacing in enumerate(spacings, 2):
            rest = readout.misfit(self.phase, difference, self.times, echo, pieces.sample)
            phasors = pieces.sums(weight * np.cos(rest)) + 1j * pieces.sums(weight * np.sin(rest))
            fits += (phasors * np.exp(-2j * np.pi * spacing * periods[:, None])).real
            lengths += np.abs(phasors)
        fits /= np.maximum(lengths, np.finfo(float).tiny)
        is_coherent = lengths > len(spacings) * pieces.sums(weight) / 2
        is_better = is_coherent & (fits > _GOOD_FIT) & (fits > fits[0] + _CLEAR_GAIN)
        pieces.add_cycles(difference, periods[is_better.argmax(axis=0)])

    def _readout(self, difference: Array, quality: Array) -> readout.Readout | None:
        if len(self.times) < 3:
            return None
        weight = np.square(np.square(quality) * self._soundness(2))
        return readout.find_readout(self.phase, difference, weight, self.times, self.grid, self.threads)

    def _soundness(self, echo: int, block: slice = slice(None)) -> Array:
        """1 where an echo keeps as much of its signal as typical tissue does, and less where it is dephased."""
        kept: Array = self.magnitude[echo, block] / (self.decay[echo] * self.magnitude[0, block])
        return np.minimum(kept, 1, out=kept)

    def _coil_offset(self, difference: Array, quality: Array) -> Array:
        """The smooth phase at zero echo time, wrapped. `quality` is used up."""
        quality *= self._soundness(1)
        weight = np.square(np.square(quality, out=quality), out=quality)
        rough = self.phase[0] - self.lever * difference
        offset = smooth_phase(rough, weight, self.grid, _OFFSET_MILLIMETRES, self.threads)
        mean = np.float32(np.angle(mean_phasor(offset[self.grid.sample], weight[self.grid.sample])))
        del rough
        return wrap(offset - mean) + mean  # most offsets then need no unwrapping

    def _unwrap_offset(self, offset: Array) -> None:
        """Combined coils can leave a fringe that ends in tissue. Its cut belongs where the offset is steepest."""
        if labels.find_jumps(offset, self.grid, self.threads)[1]:
            flatness = signal.flatness(offset, self.grid, self.threads)
            flatness *= signal.quality(self.magnitude[0], self.grid)
            grow_from_core(offset, flatness, self.grid, 0, self.threads)

    def _start_lines(self, difference: Array) -> Lines:
        """Find where the first two echoes do not point back to the offset, and how well it is known elsewhere."""
        scatter, is_nonlinear = np.empty((2, self.grid.count), np.float32), np.empty(self.grid.count, bool)
        error = np.empty(self.grid.count, np.float32)  # the variance of the offset

        def compare(block: slice) -> None:
            first, second = self.magnitude[:2, block]
            squared_miss = wrap(self.phase[0, block] - self.lever * difference[block]) ** 2
            variance = np.float32(self.noise**2) * (((1 + self.lever) / first) ** 2 + (self.lever / second) ** 2)
            is_sound = self._soundness(1, block) > SOUND_SHARE
            is_significant = is_sound & (squared_miss > OFF_LINE_DEVIATIONS**2 * variance)
            is_nonlinear[block] = is_significant & (squared_miss > OFF_LINE_RADIANS**2)
            error[block] = np.maximum(is_significant * squared_miss, _LEAST_OFFSET_ERROR**2)
            weight = np.minimum(first, 1) ** 2 * np.maximum(is_sound, _DEPHASED_WEIGHT)
            scatter[:, block] = weight * (squared_miss - _NOISE_ALLOWANCE * variance), weight

        self.threads.in_blocks(compare, self.grid.count)
        smooth(scatter, self.grid, _OFFSET_MILLIMETRES, self.threads)
        np.maximum(error, np.divide(scatter[0], scatter[1], out=scatter[0]), out=error)
        origin_weight = np.reciprocal(error, out=error)
        origin_weight[is_nonlinear] = _UNKNOWN_OFFSET_ERROR**-2
        is_trusted = np.empty(self.phase.shape, bool)
        is_trusted[0] = labels.has_signal(self.magnitude[0], self.noise)
        return Lines(self.phase, self.magnitude, self.noise, origin_weight, is_nonlinear, is_trusted)

    def _early_jumps(self, difference: Array) -> Array:
        """The voxels beside a jump that puts their cycle in doubt. Where the echo fits its guide, one in both must."""
        in_difference = labels.find_jumps(difference, self.grid, self.threads)[0]
        if self.lever >= LONG_LEVER:
            return in_difference
        is_doubtful = labels.find_jumps(self.phase[0], self.grid, self.threads)[0]
        beside = np.flatnonzero(is_doubtful & ~in_difference)
        is_doubtful[beside] = np.abs(self.phase[0, beside] - self.lever * difference[beside]) > FITTING_MISS
        return is_doubtful | in_difference if len(self.times) == 2 else is_doubtful

    def _add_second(self, lines: Lines, difference: Array, is_calm: Array) -> None:
        """The line may overrule the difference only where that is steep enough to be misread, which dephases the echo.

        With no third echo to bear out the line, it never does.
        """
        keeps_to_it = is_calm | (self._soundness(1) > SOUND_SHARE) | (len(self.times) == 2)
        self._add(lines, 1, period=1)
        apart = self.phase[1] - self.phase[0]
        apart -= difference
        is_torn = keeps_to_it & (np.abs(apart, out=apart) > np.pi)
        self.phase[1, is_torn] = self.phase[0, is_torn] + difference[is_torn]
        lines.is_nonlinear[is_torn] = True
        lines.origin_weight[lines.is_nonlinear] = _UNKNOWN_OFFSET_ERROR**-2

    def _add_later(self, lines: Lines, period: int) -> None:
        """The neighbours have a say only where the tissue has left its line."""
        for echo in range(2, len(self.times)):
            grow(self.phase[echo], self.magnitude[0], self.grid, self._add(lines, echo, period))

    def _add(self, lines: Lines, echo: int, period: int) -> Array:
        margin, decay = np.empty(self.grid.count, np.float32), float(self.decay[echo])
        self.threads.in_blocks(
            lambda block: add_echo(lines, self.times, echo, decay, period, margin[block], block.start), self.grid.count
        )
        return margin
