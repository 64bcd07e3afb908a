"""The filtered phase: at each place, the average whose window suits the ground there.

Each average is scored by how well it predicts a pixel from that pixel's neighbours alone. Starting from the widest,
a narrower one takes over as far as it predicts significantly better. Where the narrowest does, the ground is rough or
broken, and the input itself is used.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.filtering.fringes import SURE, WIDTHS, averages
from insar_unwrap._phase.rasters.arithmetic import TINY, angle, blur, phasor, power, samples, scaled
from insar_unwrap._phase.rasters.cells import CELL, DISTRICT, at_pixels, cell_means, district_mean
from insar_unwrap._phase.rasters.steps import residues, wrapped_steps
from insar_unwrap._types import Array, Box

# Scores flatter a narrow window, since real noise is partly shared by neighbours. The narrowest must lead by the
# district's noise squared over its signal, and each wider one by this share of the last.
HANDICAP_RATIO = 1 / 8
# Smooth noise is averaged out by the first widening, whereas rough ground loses more to each. It is recognised where
# that widening has this share of the loss, if only this share of the residues outlives the third window.
SMOOTH_NOISE_LOSS, SMOOTH_NOISE_RESIDUES = 0.2, 0.1
# In cells: scores are compared at least over the third window, so that single outliers do not decide.
_SCORE_RADIUS = WIDTHS[2] // CELL
# Scores that differ by less than this are equal, and a divisor is never less than this.
_SLIGHT = np.float32(0.01)


class FilteredPhase(NamedTuple):
    field: Array  # complex: its angle is the filtered phase, and its length falls from 1 where pixels disagree
    variance: Array  # of its angle, in rad²
    raw_share: Array  # how much of it is the input itself
    # The rest are on cells.
    score: Array  # the mean cosine of the error in predicting a pixel: 1 if clean, 0 in pure noise
    sureness: Array  # the score over a wider area, in standard errors of that in pure noise
    significance: Array  # the field's power over that which pure noise would give
    best_significance: Array  # the same for whichever window has most


class _Window(NamedTuple):
    """On cells."""

    agreement: Array  # the mean of weight x the cosine of the error in predicting a pixel
    significance: Array
    inverse_samples: Array


def filter_phase(phase: Array, weight: Array, valid: Array, charged: Array, box: Box) -> FilteredPhase:
    """In `box`, which starts on a cell. `weight` is each pixel's say, and `charged` marks the residues."""
    shape, present = phase.shape, valid.astype(np.float32)
    direction = phasor(phase, present)
    sums = averages(scaled(direction, weight))
    # The pixel's own part in an average is a quarter of its part in the last.
    cosines = [_agreement(total, direction, weight, 0.25 ** (level + 1)) for level, total in enumerate(sums)]
    weights, squares = cell_means(weight, CELL), cell_means(weight * weight, CELL)
    windows = [_describe(*each, weights, squares) for each in zip(WIDTHS, sums, cosines, strict=True)]

    scores = [district_mean(window.agreement, weights) for window in windows]
    signal, cover = np.max(scores, axis=0), cell_means(present, CELL)
    density = district_mean(cover, np.ones_like(cover))
    handicap = (1 - signal) ** 2 / np.maximum(signal * density, _SLIGHT)
    smooth_noise = _smooth_noise(scores, sums[2], valid, charged)

    def mean_weight(level: int) -> Array:
        reach = WIDTHS[level] // 2
        return blur(weight, reach) if reach < CELL else at_pixels(blur(weights, _in_cells(reach)), CELL, shape)

    field, chosen = np.zeros(shape, np.complex64), windows[-1]
    _mix_in(field, sums[-1], mean_weight(len(WIDTHS) - 1), np.ones_like(weight))
    for level in reversed(range(len(WIDTHS) - 1)):
        lead = windows[level].agreement - chosen.agreement - handicap * HANDICAP_RATIO**level * weights
        share = _share(lead, cosines[level] - cosines[level + 1], _in_cells(WIDTHS[level] // 2), weights)
        if level < 3:
            share *= 1 - smooth_noise
        # Three pixels across are too few to be significant, so the input is judged by the next window.
        window = windows[level]._replace(significance=windows[max(level, 1)].significance)
        chosen = _Window(*(old + share * (new - old) for old, new in zip(chosen, window, strict=True)))
        share = at_pixels(share, CELL, shape)
        if level < 2:
            share *= present  # they do not reach far enough into a gap
        total, norm = (sums[level], mean_weight(level)) if level else (direction, present)
        _mix_in(field, total, norm, share)

    # Smooth noise is one sample under the whole of the narrowest window.
    shared = 1 + (WIDTHS[0] ** 2 - 1) * smooth_noise
    chosen = chosen._replace(inverse_samples=chosen.inverse_samples * shared)
    field = np.ascontiguousarray(field[box])
    strength = power(field)
    variance = at_pixels(chosen.inverse_samples, CELL, shape)[box] * np.maximum(1 + _SLIGHT - strength, 0)
    variance /= 2 * strength + _SLIGHT**2
    score = blur(chosen.agreement, 1) / (blur(weights, 1) + TINY)
    spread = np.sqrt(blur(squares, _SCORE_RADIUS) / np.float32(2 * samples(_SCORE_RADIUS) * CELL**2))
    sureness = blur(chosen.agreement, _SCORE_RADIUS) / (spread + TINY)
    best = np.max([window.significance for window in windows], axis=0) / shared
    cells = tuple(slice(side.start // CELL, -(-side.stop // CELL)) for side in box)
    return FilteredPhase(field, variance, share[box], *(x[cells] for x in (score, sureness, chosen.significance, best)))


def _in_cells(reach: int) -> int:
    return max((reach + 1) // CELL - 1, 0)


def _describe(width: int, total: Array, cosine: Array, weights: Array, squares: Array) -> _Window:
    def under_window(cells: Array) -> Array:
        return blur(blur(cells, _in_cells(width // 2)), 1)

    noise_power = (under_window(squares) + _SLIGHT / 10) / np.float32(samples(width // 2))
    significance = blur(cell_means(power(total), CELL), 1) / noise_power
    return _Window(cell_means(cosine, CELL), significance, 1 / (under_window(weights) ** 2 / noise_power + _SLIGHT))


def _share(lead: Array, difference: Array, radius: int, weights: Array) -> Array:
    """Of a window of this `radius`, from its `lead` in each cell and its `difference` from the next at each pixel."""
    around = max(radius, _SCORE_RADIUS)
    variance = blur(cell_means(difference * difference, CELL), around) / np.float32(samples(around) * CELL**2)
    share: Array = (0.5 + blur(lead, around) / (SURE * np.sqrt(variance) + TINY)).clip(0, 1)
    share *= blur(weights, radius) > 0
    return share


def _smooth_noise(scores: list[Array], third: Array, valid: Array, charged: Array) -> Array:
    """From 0 to 1: how surely the fine detail is noise that resampling or a filter has made smooth."""
    # What each window loses by averaging only so many noisy pixels is no detail, so it is given back.
    sampling = (1 - scores[0]) * scores[0]
    scores = [score + sampling / samples(width // 2) for score, width in zip(scores, WIDTHS, strict=True)]
    first_loss = np.maximum(scores[0] - scores[1], 0)
    share = first_loss / (np.maximum(scores[0] - scores[3], first_loss) + _SLIGHT)
    found: Array = (share / SMOOTH_NOISE_LOSS - 0.5).clip(0, 1)
    if found.any():
        left = residues(wrapped_steps(angle(third)), valid) != 0
        # One more is counted as left, so that the chance loss of a few residues proves nothing.
        share_left = district_mean(cell_means(left, CELL) + 1 / DISTRICT**2, cell_means(charged, CELL))
        found *= (2 - share_left / SMOOTH_NOISE_RESIDUES).clip(0, 1)
    return found


def _agreement(total: Array, direction: Array, weight: Array, own_part: float) -> Array:
    """Weight x the cosine between each pixel's direction and the average with that pixel's own part taken out."""
    out = np.empty_like(weight)
    _fill_agreement(total, direction, weight, own_part, out)
    return out


@kernel
def _fill_agreement(total: Array, direction: Array, weight: Array, own_part: float, out: Array) -> None:
    for i in range(total.shape[0]):
        for j in range(total.shape[1]):
            pixel, own = direction[i, j], np.float32(own_part) * weight[i, j]
            x, y = total[i, j].real - own * pixel.real, total[i, j].imag - own * pixel.imag
            # What is left of a pixel with no neighbours is rounding, which must not look like a direction.
            out[i, j] = weight[i, j] * (x * pixel.real + y * pixel.imag) / (np.sqrt(x * x + y * y) + np.float32(1e-5))


@kernel
def _mix_in(field: Array, total: Array, mean_weight: Array, share: Array) -> None:
    """Move the `field` this `share` of the way to total / mean_weight."""
    for i in range(field.shape[0]):
        for j in range(field.shape[1]):
            kept, added = np.float32(1) - share[i, j], share[i, j] / (mean_weight[i, j] + np.float32(1e-4))
            field[i, j] = complex(
                kept * field[i, j].real + added * total[i, j].real, kept * field[i, j].imag + added * total[i, j].imag
            )
