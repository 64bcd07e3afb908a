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
    weights, squares = cell_means(weight, CELL), cell_means(weight * weight, CELL)
    cosine, windows, changes = np.zeros(shape, np.float32), [], []
    for level, (width, total) in enumerate(zip(WIDTHS, sums, strict=True)):
        means, rows = np.zeros((3, *weights.shape), np.float32), np.zeros((3, CELL * weights.shape[1]), np.float32)
        _score(total, direction, weight, np.float32(0.25 ** (level + 1)), cosine, rows, means)
        windows.append(_describe(width, means[0], means[1], weights, squares))
        changes.append(means[2])

    scores = [district_mean(window.agreement, weights) for window in windows]
    signal, cover = np.max(scores, axis=0), cell_means(present, CELL)
    density = district_mean(cover, np.ones_like(cover))
    handicap = (1 - signal) ** 2 / np.maximum(signal * density, _SLIGHT)
    smooth_noise = _smooth_noise(scores, sums[2], valid, charged)

    def mean_weight(level: int) -> Array:
        reach = WIDTHS[level] // 2
        return blur(weight, reach) if reach < CELL else at_pixels(blur(weights, _in_cells(reach)), CELL, shape)

    chosen, shares = windows[-1], {len(WIDTHS) - 1: np.ones_like(weights)}
    for level in reversed(range(len(WIDTHS) - 1)):
        lead = windows[level].agreement - chosen.agreement - handicap * HANDICAP_RATIO**level * weights
        share = _share(lead, changes[level + 1], _in_cells(WIDTHS[level] // 2), weights)
        if level < 3:
            share *= 1 - smooth_noise
        # Three pixels across are too few to be significant, so the input is judged by the next window.
        window = windows[level]._replace(significance=windows[max(level, 1)].significance)
        chosen = _Window(*(old + share * (new - old) for old, new in zip(chosen, window, strict=True)))
        shares[level] = share

    field = np.zeros(shape, np.complex64)
    for level, cell_share in shares.items():
        # A window that narrower ones replace everywhere, or that has no share, need not be mixed in.
        if level and (not cell_share.any() or (level > 1 and shares[2 if level > 2 else 1].min() == 1 and valid.all())):
            continue
        share = at_pixels(cell_share, CELL, shape)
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


def _describe(width: int, agreement: Array, strength: Array, weights: Array, squares: Array) -> _Window:
    def under_window(cells: Array) -> Array:
        return blur(blur(cells, _in_cells(width // 2)), 1)

    noise_power = (under_window(squares) + _SLIGHT / 10) / np.float32(samples(width // 2))
    significance = blur(strength, 1) / noise_power
    return _Window(agreement, significance, 1 / (under_window(weights) ** 2 / noise_power + _SLIGHT))


def _share(lead: Array, change: Array, radius: int, weights: Array) -> Array:
    """Of a window of this `radius`, from its `lead` in each cell and the mean square of its `change` to the next."""
    around = max(radius, _SCORE_RADIUS)
    variance = blur(change, around) / np.float32(samples(around) * CELL**2)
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


@kernel
def _score(
    total: Array, direction: Array, weight: Array, own_part: np.float32, cosine: Array, rows: Array, cells: Array
) -> None:
    """Take weight x the cosine between each pixel's direction and the `total` with that pixel's own part taken out.

    The `cells` get the means of that, of the total's power, and of its squared change from the last `cosine`.
    """
    height, width = total.shape
    agreement, strength, change = rows[0], rows[1], rows[2]
    for i in range(height):
        mean, pixel, say, last = total[i], direction[i], weight[i], cosine[i]
        for j in range(width):
            x, y = mean[j].real, mean[j].imag
            strength[j] += x * x + y * y
            x, y = x - own_part * say[j] * pixel[j].real, y - own_part * say[j] * pixel[j].imag
            # What is left of a pixel with no neighbours is rounding, which must not look like a direction.
            found = say[j] * (x * pixel[j].real + y * pixel[j].imag) / (np.sqrt(x * x + y * y) + np.float32(1e-5))
            agreement[j] += found
            change[j] += (found - last[j]) * (found - last[j])
            last[j] = found
        if i % CELL == CELL - 1 or i == height - 1:
            for kind in range(3):
                sums, means = rows[kind], cells[kind, i // CELL]
                for j in range(len(means)):
                    for within in range(CELL):
                        means[j] += sums[CELL * j + within] * np.float32(1 / CELL**2)
                for j in range(width):
                    sums[j] = 0


@kernel
def _mix_in(field: Array, total: Array, mean_weight: Array, share: Array) -> None:
    """Move the `field` this `share` of the way to total / mean_weight."""
    for i in range(field.shape[0]):
        for j in range(field.shape[1]):
            kept, added = np.float32(1) - share[i, j], share[i, j] / (mean_weight[i, j] + np.float32(1e-4))
            field[i, j] = complex(
                kept * field[i, j].real + added * total[i, j].real, kept * field[i, j].imag + added * total[i, j].imag
            )
