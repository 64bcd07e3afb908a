"""The smooth phase that a pair holds of its own, and that keeps its loops from closing.

Processors reference, flatten and correct each pair by itself, so real loops hold constants and ramps. Those are
measured here from the wrapped closure phase, into which no error of unwrapping can leak. A bias is a constant, a ramp,
quadratic terms and a smooth curve, each taken only as far as it stands out of the noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy

from insar_unwrap._network.graph import Loop
from insar_unwrap._network.samples import SampleGrid, neighbours
from insar_unwrap._phase.rasters.arithmetic import TINY, blur, samples
from insar_unwrap._types import Array, Box

# The gains in log-likelihood that a constant, a ramp and a curve must bring. Pure noise gains about 1 from a constant.
_CONSTANT_GAIN, _SURFACE_GAIN, _CURVE_GAIN = 3, 6, 6
# The quadratic terms are measured between samples that lie the scene's side over this apart.
_LAGS_A_SIDE = 5
# In samples: the radius of the narrowest window that a curve follows.
_FINEST_RADIUS = 5
_NEWTON_STEPS = 3


class Plane(NamedTuple):
    """A phase in radians that is linear in the row and the column."""

    offset: float = 0.0  # at row 0 and column 0
    down: float = 0.0  # from one row to the next
    across: float = 0.0

    def at(self, rows: Array, cols: Array) -> Array:
        """Its values on the grid of these rows and columns."""
        in_rows = (self.offset + self.down * rows).astype(np.float32)
        values: Array = in_rows[:, None] + (self.across * cols).astype(np.float32)
        return values


class Bias(NamedTuple):
    """One pair's bias, in radians."""

    plane: Plane  # in the rows and columns of the scene
    curved: SampleGrid | None  # what the plane leaves

    def at(self, window: Box) -> Array:
        """The bias of each pixel in this window of the scene."""
        values = self.plane.at(*(np.arange(side.start, side.stop) for side in window))
        if self.curved is not None:
            values += self.curved.at(window)
        return values

    def band(self, rows: slice) -> Bias:
        """The part that serves these rows of the scene."""
        return self if self.curved is None else self._replace(curved=self.curved.band(rows))


NO_BIAS = Bias(Plane(), None)


def measure_biases(phasors: Array, loops: Sequence[Loop], stride: int) -> tuple[list[Bias], Array]:
    """The bias of each pair, and a (pair, row, col) array of its values at the samples.

    `phasors` are the complex samples of all pairs, with lengths for their weights, and the biases are taken out of
    them in place. Each pair is measured against the paths of the `loops` that it closes, in their order. So a pair that
    closes none has no bias, which loses nothing: a phase that belongs to a date cancels in every loop.
    """
    biases = [NO_BIAS] * len(phasors)
    values = np.zeros(phasors.shape, np.float32)
    rows, cols = map(np.arange, phasors.shape[1:])
    for pair, own_loops in groupby(loops, key=lambda loop: loop.pair):
        closure = np.sum([loop.wrapped_closure(phasors) for loop in own_loops], axis=0)
        plane, curved = _fit_surface(closure)
        flat = plane.at(rows, cols)
        curved += _fit_curve(closure * as_phasors(-flat - curved))
        values[pair] = flat + curved
        phasors[pair] *= as_phasors(-values[pair])
        in_pixels = Plane(plane.offset, plane.down / stride, plane.across / stride)
        biases[pair] = Bias(in_pixels, SampleGrid(curved, stride) if curved.any() else None)
    return biases, values


def as_phasors(phase: Array) -> Array:
    """exp(i × phase) as complex64, with 0 where the phase is NaN."""
    phasors = np.empty(phase.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(phase), np.sin(phase)
    phasors[np.isnan(phase)] = 0
    return phasors


def plane_coherence(field: Array) -> float:
    """How well a plane explains the phase of a complex (row, col) field, from 0 for not at all to 1."""
    return _agreement(field, _strongest_ramp(field)) / float(np.abs(field).sum() + TINY)


def quadratic_coherence(field: Array) -> float:
    """How well a quadratic surface explains the phase of a complex (row, col) field, from 0 for not at all to 1."""
    return max(plane_coherence(field), plane_coherence(field * as_phasors(-_strongest_bend(field))))


def _fit_surface(field: Array) -> tuple[Plane, Array]:
    """The phase of a complex (row, col) field as a plane and the quadratic terms, each as far as the data show them."""
    noise_power = float(np.sum(np.abs(field) ** 2)) + float(TINY)

    def gain(rest: Array, plane: Plane) -> float:
        return _agreement(rest, plane) ** 2 / noise_power

    no_bend, bend = np.zeros(field.shape, np.float32), _strongest_bend(field)
    unbent = field * as_phasors(-bend)
    constant, ramp, bent_ramp = Plane(float(np.angle(field.sum()))), _strongest_ramp(field), _strongest_ramp(unbent)
    # Unless something simpler stands well above the noise, the strongest ramp may just be the luckiest of all.
    luck = math.log(np.count_nonzero(field) + 1)
    if gain(unbent, bent_ramp) > max(gain(field, ramp), 2 * luck) + 2 * _SURFACE_GAIN:
        return bent_ramp, bend
    if gain(field, ramp) > max(gain(field, constant), luck) + _SURFACE_GAIN:
        return ramp, no_bend
    return constant if gain(field, constant) > _CONSTANT_GAIN else Plane(), no_bend


def _strongest_bend(field: Array) -> Array:
    """The quadratic terms of a complex field's phase, about its centre.

    Multiplying the field by its own shifted conjugate differentiates the phase, which turns those terms into ramps.
    """
    lag = max(min(field.shape) // _LAGS_A_SIDE, 1)
    down, across = (_strongest_ramp(field[ahead] * field[behind].conj()) for behind, ahead in neighbours(lag))
    rows, cols = (np.arange(size) - (size - 1) / 2 for size in field.shape)
    twist = (down.across + across.down) * np.outer(rows, cols)
    bend: Array = (down.down * rows[:, None] ** 2 + twist + across.across * cols**2) / (2 * lag)
    return bend.astype(np.float32)


def _agreement(field: Array, plane: Plane) -> float:
    """The length of the field's sum, once the plane's ramp is taken out."""
    along_rows, along_cols = _ramp_phasors(field.shape, plane)
    return float(abs(np.einsum("r,r->", along_rows, np.einsum("rc,c->r", field, along_cols))))


def _ramp_phasors(shape: tuple[int, ...], plane: Plane) -> tuple[Array, Array]:
    """Factors for the rows and for the columns, whose product takes out the plane's ramp."""
    return np.exp(-1j * plane.down * np.arange(shape[0])), np.exp(-1j * plane.across * np.arange(shape[1]))


def _strongest_ramp(field: Array) -> Plane:
    """The highest peak of the field's spectrum, refined by Newton's method."""
    if not field.any():
        return Plane()
    padded_shape = [scipy.fft.next_fast_len(2 * size) for size in field.shape]
    spectrum = np.abs(scipy.fft.fft2(field, padded_shape))
    peak = np.unravel_index(spectrum.argmax(), spectrum.shape)
    slopes = np.array([math.tau * scipy.fft.fftfreq(size)[at] for size, at in zip(padded_shape, peak, strict=True)])

    rows, cols = np.nonzero(field)
    values = field[rows, cols]
    weights = np.abs(values)
    places = np.array([rows, cols], float)
    centred = places - np.average(places, axis=1, weights=weights)[:, None]
    spread = np.einsum("in,jn,n->ij", centred, centred, weights) / weights.sum()

    def flattened() -> Array:
        along_rows, along_cols = _ramp_phasors(field.shape, Plane(0, *slopes))
        rest: Array = values * along_rows[rows] * along_cols[cols]
        return rest

    for _ in range(_NEWTON_STEPS):
        rest = flattened()
        tilt = np.einsum("in,n->i", centred, (rest / (rest.sum() + TINY)).imag)
        # Adding 1 keeps a slope that the data cannot show, as across a single row, where it is.
        slopes += np.linalg.solve(spread + np.eye(2), tilt)
    return Plane(float(np.angle(flattened().sum())), *map(float, slopes))


def _fit_curve(field: Array) -> Array:
    """The smooth phase of a complex field that is near 0 on the whole.

    Wide windows go first and narrower ones add what those leave, so the phase can be followed past half a cycle.
    """
    curved = np.zeros(field.shape, np.float32)
    power = np.abs(field) ** 2
    radii = [_FINEST_RADIUS]
    while 4 * radii[-1] < max(field.shape):
        radii.append(2 * radii[-1] + 1)
    rest = field
    for radius in reversed(radii):
        mean = blur(rest, radius)
        noise_power = blur(power, radius) / samples(radius) + TINY
        gain = (np.abs(mean) ** 2 - np.maximum(mean.real, 0) ** 2) / noise_power
        if gain.max() > _CURVE_GAIN:
            share = 1 - _CURVE_GAIN / np.maximum(gain, _CURVE_GAIN)
            curved += share * np.angle(mean)
            rest = field * as_phasors(-curved)
    return curved
