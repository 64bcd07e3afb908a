"""Small raster operations, in float32 and complex64.

Each uses only +, −, ×, ÷ and square roots, in a fixed order, so a pixel gets the same bits on whichever
processor it is computed.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._types import Array

PI = np.float32(np.pi)
CYCLE = np.float32(2 * np.pi)
TINY = np.float32(1e-12)
AXES = ((0, 1), (1, 0))  # across, then down

_ONE, _HALF = np.float32(1), np.float32(0.5)
# Taylor series on a quarter turn, highest power first.
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(4, -1, -1)], np.float32)
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(5, -1, -1)], np.float32)
# arctan(x) / x on [0, 1] as a polynomial in x², highest power first, fitted at Chebyshev's nodes.
_ARCTAN = np.array(
    [-0.00455979199, 0.0237805186, -0.0588297531, 0.0986886546, -0.140032902, 0.199669618, -0.333318127, 0.999999882],
    np.float32,
)


def as_floats(raster: Array) -> tuple[Array, int]:
    """The raster as contiguous float32, and how many of those make a pixel."""
    if raster.dtype == np.complex64:
        return np.ascontiguousarray(raster).view(np.float32), 2
    return np.ascontiguousarray(raster, np.float32), 1


def blur(raster: Array, radius: int) -> Array:
    """Average under a triangular window that reaches `radius` pixels, with zeros beyond the raster."""
    values, channels = as_floats(raster)
    # A triangle of base a × b is one of base a, then one of base b whose taps are a apart. That takes fewer taps,
    # and differs only in the weights of the raster's outermost pixels.
    side = radius + 1
    stride = next((factor for factor in (4, 3) if side % factor == 0 and side > 8), 1)
    if stride > 1:
        values = _blur(values, stride - 1, 1, channels)
    values = _blur(values, side // stride - 1, stride, channels)
    return values.view(np.complex64) if channels == 2 else values


def samples(radius: int) -> float:
    """About how many independent values `blur` averages, given its unequal weights."""
    return (1.5 * (radius + 1)) ** 2


def _blur(raster: Array, radius: int, stride: int, channels: int) -> Array:
    weights = _triangle(radius)
    padded = np.zeros((2, raster.shape[1] + 2 * (len(weights) - 1) * stride * channels), np.float32)
    out = np.empty_like(raster)
    _convolve(raster, weights, stride, channels, padded[0], padded[1], out)
    return out


@cache
def _triangle(radius: int) -> Array:
    """An even number of taps a side, since the kernel takes two at a time."""
    weights: Array = np.maximum(radius + 1 - np.arange(max(radius + radius % 2, 2) + 1), 0) / (radius + 1) ** 2
    return weights.astype(np.float32)


@kernel
def _convolve(
    raster: Array, weights: Array, stride: int, channels: int, padded: Array, nothing: Array, out: Array
) -> None:
    """Each row is summed downward into the middle of `padded`, and from there sideways into `out`."""
    height, width = raster.shape
    margin = (len(padded) - width) // 2
    for i in range(height):
        for sideways in range(2):
            source, target = (padded[margin:], out[i]) if sideways else (raster[i], padded[margin:])
            own = weights[0]
            for tap in range(1, len(weights), 2):
                near, far = tap * stride, (tap + 1) * stride
                if sideways:
                    before, after = padded[margin - near * channels :], padded[margin + near * channels :]
                    first, last = padded[margin - far * channels :], padded[margin + far * channels :]
                else:
                    before = raster[i - near] if i >= near else nothing
                    after = raster[i + near] if i + near < height else nothing
                    first = raster[i - far] if i >= far else nothing
                    last = raster[i + far] if i + far < height else nothing
                inner, outer = weights[tap], weights[tap + 1]
                if tap == 1:
                    for j in range(width):
                        target[j] = own * source[j] + inner * (before[j] + after[j]) + outer * (first[j] + last[j])
                else:
                    for j in range(width):
                        target[j] += inner * (before[j] + after[j]) + outer * (first[j] + last[j])


def phasor(phase: Array, length: Array) -> Array:
    """length × exp(i × phase)."""
    out = np.empty(phase.shape, np.complex64)
    _phasor(phase, length, out)
    return out


@kernel
def _phasor(phase: Array, length: Array, out: Array) -> None:
    for i in range(phase.shape[0]):
        for j in range(phase.shape[1]):
            half = _HALF * (phase[i, j] - CYCLE * np.rint(phase[i, j] / CYCLE))
            square, sine, cosine = half * half, _SINE[0], _COSINE[0]
            for n in range(1, 5):
                sine = sine * square + _SINE[n]
            for n in range(1, 6):
                cosine = cosine * square + _COSINE[n]
            sine *= half
            out[i, j] = complex(length[i, j] * (cosine * cosine - sine * sine), length[i, j] * (sine + sine) * cosine)


def angle(field: Array) -> Array:
    """The argument of each value, to 1e-6."""
    out = np.empty(field.shape, np.float32)
    _angle(field, out)
    return out


@kernel
def _angle(field: Array, out: Array) -> None:
    for i in range(field.shape[0]):
        for j in range(field.shape[1]):
            x, y = abs(field[i, j].real), abs(field[i, j].imag)
            ratio = min(x, y) / (max(x, y) + TINY * TINY)
            turn = _ARCTAN[0]
            for n in range(1, 8):
                turn = turn * (ratio * ratio) + _ARCTAN[n]
            turn *= ratio
            turn = _HALF * PI - turn if y > x else turn
            turn = PI - turn if field[i, j].real < 0 else turn
            out[i, j] = -turn if field[i, j].imag < 0 else turn


def length(field: Array) -> Array:
    squares = power(field)
    return np.sqrt(squares, out=squares)


def power(field: Array) -> Array:
    out = np.empty(field.shape, np.float32)
    _power(field, out)
    return out


@kernel
def _power(field: Array, out: Array) -> None:
    for i in range(field.shape[0]):
        for j in range(field.shape[1]):
            out[i, j] = field[i, j].real * field[i, j].real + field[i, j].imag * field[i, j].imag


def scaled(field: Array, factor: Array) -> Array:
    out = np.empty(field.shape, np.complex64)
    _scaled(field, factor, out)
    return out


@kernel
def _scaled(field: Array, factor: Array, out: Array) -> None:
    for i in range(field.shape[0]):
        for j in range(field.shape[1]):
            out[i, j] = complex(field[i, j].real * factor[i, j], field[i, j].imag * factor[i, j])


def turns(field: Array, down: int, across: int) -> Array:
    """The value `down` and `across` from each pixel times that pixel's conjugate; 0 where it is off the raster."""
    out = np.empty(field.shape, np.complex64)
    out[max(len(field) - down, 0) :] = out[:, max(field.shape[1] - across, 0) :] = 0
    _turns(field, down, across, out)
    return out


@kernel
def _turns(field: Array, down: int, across: int, out: Array) -> None:
    for i in range(field.shape[0] - down):
        here, there, target = field[i], field[i + down, across:], out[i]
        for j in range(len(there)):
            target[j] = there[j] * here[j].conjugate()


def ahead(raster: Array, axis: int) -> Array:
    """Each pixel's next neighbour across (axis 0) or down (axis 1); 0 beyond the raster."""
    down, across = AXES[axis]
    out = np.empty_like(raster)
    out[raster.shape[0] - down :] = out[:, raster.shape[1] - across :] = 0
    out[: raster.shape[0] - down, : raster.shape[1] - across] = raster[down:, across:]
    return out


def near(marked: Array, radius: int) -> Array:
    """Where a marked pixel lies within `radius` pixels both across and down."""
    height, width = marked.shape
    # In one flat array, with room for the radius between its rows, each doubling of the reach is one quick pass.
    padded = np.zeros((height + 2 * radius, width + 2 * radius), bool)
    padded[radius : radius + height, radius : radius + width] = marked
    line, spare = padded.ravel(), np.empty(padded.size, bool)
    for unit in (1, padded.shape[1]):
        span = 1
        while span <= 2 * radius:
            shift = min(span, 2 * radius + 1 - span)
            np.logical_or(line[: -shift * unit], line[shift * unit :], out=spare[: -shift * unit])
            spare[-shift * unit :] = False
            line, spare, span = spare, line, span + shift
    return line.reshape(padded.shape)[:height, :width].copy()
