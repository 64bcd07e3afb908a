"""Stage 1: the phase with its noise filtered out, as far as the local fringes allow.

Three ever wider averages follow the local fringe, so a slope does not blur them. Each is scored by how well it
predicts a pixel from that pixel's neighbours alone. Where the narrowest predicts best the ground is rough or
broken, and the filtered phase is the input itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel, subkernel
from insar_unwrap._phase.rasters.arithmetic import AXES, TINY, blur, length, phasor, scaled, smooth_along, turns
from insar_unwrap._types import Array, Box

# For each level: the pixels between the taps of its average, and the radius over which its fringe is measured.
LEVELS = ((1, 6), (2, 11), (4, 17))
SCORE_RADIUS = 8
FILTER_REACH = sum(stride + radius for stride, radius in LEVELS) + SCORE_RADIUS
# Where the raw fringe is lost in noise, it leans towards none, and the more so the fewer pixels there are.
FLAT_PRIOR = 0.1
# Noise that neighbours share flatters the narrow averages. These amounts, times the square of the noise in
# the whole district, come off their scores. So a bad patch on clean, rough ground still counts as rough.
NARROW_HANDICAP, MIDDLE_HANDICAP = np.float32(1.2), np.float32(0.35)
DISTRICT_RADIUS = 19
# Resampled noise is so smooth that it hardly shows in any score. Its residues give it away, since flat ground has
# none of its own: this much noise for each residue a loop, where the cosine of the slope is above FLAT_COSINE.
NOISE_PER_RESIDUE, FLAT_COSINE = 30, 0.9
# They count in full where the narrowest average leads the next by this much, as it does in such noise.
SMOOTH_NOISE_LEAD = 0.1
# How sharply the best score, in units of the noise, takes over the mix.
SHARPNESS = np.float32(30)
_ONE = np.float32(1)


class FilteredPhase(NamedTuple):
    field: Array  # complex: its angle is the filtered phase, and its length falls from 1 where pixels disagree
    raw_share: Array  # how much of it is the input itself
    score: Array  # mean cosine of the error in predicting the pixels round about: 1 if clean, about 0.25 in pure noise
    agreement: Array  # that cosine at each pixel


def filter_phase(phase: Array, weight: Array, present: Array, cover: Array, charged: Array, box: Box) -> FilteredPhase:
    """The filtered phase in `box`.

    `present` is 1 at valid pixels, `cover` is its mean over SCORE_RADIUS, and `charged` marks the residues.
    """
    direction = phasor(phase, present)
    field = scaled(direction, weight)
    candidates, cosines = [direction[box].copy()], []
    for level, (stride, radius) in enumerate(LEVELS):
        offsets = [(stride * down, stride * across) for down, across in AXES]
        fringes = [blur(turns(field, *offset), radius) for offset in offsets]
        if level == 0:
            prior = FLAT_PRIOR * blur(weight, radius) ** 2 / cover
            for fringe in fringes:
                fringe.real += prior
            flatness = np.minimum(*(fringe.real / (length(fringe) + TINY) for fringe in fringes))
        for fringe, offset in zip(fringes, offsets, strict=True):
            field = smooth_along(field, fringe, *offset)
        cosines.append(_prediction_cosine(field, direction, weight / 4 ** (level + 1)))
        if level > 0:
            candidates.append(scaled(field[box].copy(), 1 / (blur(weight, 2 * stride - 1)[box] + TINY)))

    scores = [blur(cosine, SCORE_RADIUS)[box] / cover[box] for cosine in cosines]
    district = _district_noise(cosines, present, charged * np.maximum((flatness - FLAT_COSINE) / (1 - FLAT_COSINE), 0))
    narrow, middle = _shares(scores[0], scores[1], scores[2], district[box].copy(), present[box].copy())
    wide = 1 - narrow - middle
    mixed = scaled(candidates[0], narrow)
    mixed += scaled(candidates[1], middle)
    mixed += scaled(candidates[2], wide)
    score = np.maximum(np.maximum(scores[0], scores[1]), scores[2])
    return FilteredPhase(
        mixed, narrow, score, narrow * cosines[0][box] + middle * cosines[1][box] + wide * cosines[2][box]
    )


def _district_noise(cosines: list[Array], present: Array, flat_residues: Array) -> Array:
    cover = blur(present, DISTRICT_RADIUS) + TINY
    lead = (blur(cosines[0] - cosines[1], DISTRICT_RADIUS) / SMOOTH_NOISE_LEAD).clip(0, 1)
    smooth_noise = lead * np.minimum(NOISE_PER_RESIDUE * blur(flat_residues, DISTRICT_RADIUS) / cover, 1)
    noise: Array = np.maximum(blur(present - cosines[0], DISTRICT_RADIUS) / cover, smooth_noise)
    return noise


@kernel
def _shares(narrow: Array, middle: Array, wide: Array, district_noise: Array, present: Array) -> tuple[Array, Array]:
    """A softmax of the scores: the shares of the first two levels. Only the widest reaches well into a gap."""
    first, second = np.empty(narrow.shape, np.float32), np.empty(narrow.shape, np.float32)
    for i in range(narrow.shape[0]):
        for j in range(narrow.shape[1]):
            noise = max(_ONE - max(narrow[i, j], middle[i, j], wide[i, j]), np.float32(1e-4))
            district = min(district_noise[i, j], _ONE)
            a = narrow[i, j] - NARROW_HANDICAP * district * district
            b = middle[i, j] - MIDDLE_HANDICAP * district * district
            best, scale = max(a, b, wide[i, j]), SHARPNESS / noise
            a, b, c = _decay((a - best) * scale), _decay((b - best) * scale), _decay((wide[i, j] - best) * scale)
            share = present[i, j] / (a + b + c)
            first[i, j], second[i, j] = a * share, b * share
    return first, second


@subkernel
def _decay(x: np.float32) -> np.float32:
    """(1 + x/16)**16 for exp(x), which would not give the same bits on every processor."""
    power = max(_ONE + x * np.float32(1 / 16), np.float32(0.3))
    for _ in range(4):
        power *= power
    return power


@kernel
def _prediction_cosine(average: Array, direction: Array, own_weight: Array) -> Array:
    """The cosine between each pixel's direction and the average with that pixel's own part taken out."""
    out = np.empty(average.shape, np.float32)
    for i in range(average.shape[0]):
        for j in range(average.shape[1]):
            pixel = direction[i, j]
            x = average[i, j].real - own_weight[i, j] * pixel.real
            y = average[i, j].imag - own_weight[i, j] * pixel.imag
            out[i, j] = (x * pixel.real + y * pixel.imag) / (np.sqrt(x * x + y * y) + TINY)
    return out
