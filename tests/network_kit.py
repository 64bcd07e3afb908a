"""Small networks with a known answer."""

import numpy as np
from surfaces import wrap

CYCLE = 2 * np.pi
ROWS, COLS = np.indices(SHAPE := (72, 90))


def neighbours(reach, dates):
    return [(a, b) for a in range(dates) for b in range(a + 1, min(a + reach + 1, dates))]


def gentle_dates(count, seed=0):
    slopes = np.random.default_rng(seed).uniform(-0.15, 0.15, (count, 3, 1, 1))
    return slopes[:, 0] * ROWS + slopes[:, 1] * COLS + 20 * slopes[:, 2]


def observed(dates, pairs, noise=0.15):
    """Each pair's wrapped phase, and that phase on its true cycle."""
    truth = np.array([dates[second] - dates[first] for first, second in pairs])
    truth += np.random.default_rng(1).normal(0, noise, truth.shape)
    return wrap(truth), truth


def share_wrong(phase, truth):
    """Of the valid values, after one offset for each raster."""
    cycles = np.rint((phase - truth) / CYCLE).reshape(len(phase), -1)
    valid = ~np.isnan(cycles)
    return np.mean(np.concatenate([row[own] != np.median(row[own]) for row, own in zip(cycles, valid, strict=True)]))


def closures(phase, pairs):
    """In cycles, for each triangle."""
    forward = dict(zip(pairs, phase, strict=True)) | {pair[::-1]: -own for pair, own in zip(pairs, phase, strict=True)}
    dates = sorted({date for pair in pairs for date in pair})
    loops = ((a, b, c) for a in dates for b in dates for c in dates if a < b < c)
    closed = [(a, b, c) for a, b, c in loops if forward.keys() >= {(a, b), (b, c), (a, c)}]
    return np.array([np.rint((forward[a, b] + forward[b, c] - forward[a, c]) / CYCLE) for a, b, c in closed])
