"""The guide: the phase with its noise filtered out, as far as the local fringes allow.

Three ever wider averages follow the local fringe, so a slope does not blur them. Each is scored by how well it
predicts a pixel from that pixel's neighbours alone. Where the narrowest predicts best the ground is rough or
broken, and the guide is the input itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.rasters import AXES, TINY, blur, phasor, scaled, smooth_along, turns
from insar_unwrap._types import Array

# For each level: the pixels between the taps of its average, and the radius over which its fringe is measured.
LEVELS = ((1, 6), (2, 10), (4, 18))
SCORE_RADIUS = 8
# Where the raw fringe is lost in noise, it leans towards none.
FLAT_PRIOR = 0.1
# Noise that neighbours share flatters the narrow averages. These amounts, times the square of the noise in
# the whole district, come off their scores. So a bad patch on clean, rough ground still counts as rough.
HANDICAPS = (1.2, 0.35, 0.0)
DISTRICT_RADIUS = 20
# How sharply the best score, in units of the noise, takes over the mix.
SHARPNESS = 30


class Guide(NamedTuple):
    field: Array  # complex: its angle is the guide, and its length falls from 1 where the pixels averaged disagree
    raw_share: Array  # how much of it is the input itself
    score: Array  # mean cosine of the error in predicting the pixels round about: 1 if clean, 0 in pure noise
    agreement: Array  # that cosine at each pixel


def guide(phase: Array, weight: Array, present: Array, cover: Array) -> Guide:
    """`present` is 1 at valid pixels and `cover` its mean over SCORE_RADIUS."""
    direction = phasor(phase, present)
    field = scaled(direction, weight)
    candidates, cosines = [direction], []
    for level, (stride, radius) in enumerate(LEVELS):
        offsets = [(stride * down, stride * across) for down, across in AXES]
        fringes = [blur(turns(field, *offset), radius) for offset in offsets]
        if level == 0:
            prior = FLAT_PRIOR * blur(weight, radius) ** 2
            for fringe in fringes:
                fringe.real += prior
        for fringe, offset in zip(fringes, offsets, strict=True):
            field = smooth_along(field, fringe, *offset)
        cosines.append(_prediction_cosine(field, direction, weight / 4 ** (level + 1)))
        if level > 0:
            candidates.append(scaled(field, 1 / (blur(weight, 2 * stride - 1) + TINY)))

    scores = [blur(cosine, SCORE_RADIUS) / cover for cosine in cosines]
    score = np.maximum(np.maximum(scores[0], scores[1]), scores[2])
    district = blur(present - cosines[0], DISTRICT_RADIUS) / (blur(present, DISTRICT_RADIUS) + TINY)
    shares = _shares(scores, np.maximum(1 - score, 1e-4), np.minimum(district, 1) ** 2)
    # Only the widest average reaches well into a gap.
    shares[0] *= present
    shares[1] *= present
    shares[2] = 1 - shares[0] - shares[1]
    mixed = scaled(candidates[0], shares[0]) + scaled(candidates[1], shares[1]) + scaled(candidates[2], shares[2])
    return Guide(mixed, shares[0], score, shares[0] * cosines[0] + shares[1] * cosines[1] + shares[2] * cosines[2])


def _shares(scores: list[Array], noise: Array, district_noise: Array) -> list[Array]:
    """A softmax, with (1 + x/16)**16 for exp(x), which would not give the same bits on every processor."""
    merits = [(score - share * district_noise) / noise for score, share in zip(scores, HANDICAPS, strict=True)]
    best = np.maximum(np.maximum(merits[0], merits[1]), merits[2])
    odds = [np.maximum(1 + (merit - best) * (SHARPNESS / 16), 0.3) for merit in merits]
    for _ in range(4):
        for odd in odds:
            odd *= odd
    total = odds[0] + odds[1] + odds[2]
    return [odd / total for odd in odds]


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
