"""The pieces of one pair, and how sure the pair is of the cycle between them.

A piece is connected ground under one label. Between two pieces lies water, noise or a cut, which is where a pair can
have failed. So the network may move one piece against another, at a cost that falls as the gap grows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from insar_unwrap._network.samples import Samples, neighbours
from insar_unwrap._phase.rasters.regions import join
from insar_unwrap._types import Array

# Only a pair's largest pieces are placed, which bounds the linear program. The others go with their neighbours.
_MOST_PIECES = 64
_FEWEST_SAMPLES = 2

# The variance of the phase over a distance d is taken to be V × ((d + 1) / _LAG)^_POWER + _NOISE, in rad², where V is
# measured within the pair's pieces at _LAG samples. Turbulent air has a power of 5/3 or less.
_LAG, _POWER, _NOISE = 4, 1.5, 0.3
# A pair with little ground to measure it on is given so many more differences, with this variance.
_PRIOR_COUNT, _PRIOR_VARIANCE = 20, 3.0

# A link costs the log-odds against a slip of one cycle, log(1 + _ODDS × precision), for a precision in 1/rad². This was
# fitted to 20,000 links in simulated pairs. Faults under a gap keep the odds from growing faster.
_ODDS = 60
_SAME_LABEL = 1.5  # added where the pair gave both pieces one label
# A slip that would lessen the step between the banks is cheaper by this share for each radian, up to a limit.
_STEP_DISCOUNT, _MOST_DISCOUNT = 0.08, 0.7


class Links(NamedTuple):
    """Neighbouring pieces, and the costs of moving the second by one cycle against the first."""

    first: Array
    second: Array
    raising: Array
    lowering: Array


class Pieces(NamedTuple):
    """One pair's pieces, numbered from 0 for the largest. A pair without any has one that stands for all of it."""

    nearest: Array  # (row, col): the piece that is nearest to each sample
    distance: Array  # (row, col): in samples, and 0 within the piece
    labels: Array  # of each piece
    links: Links


def find_pieces(samples: Samples) -> Pieces:
    """Divide the labelled samples of a pair into pieces, and link those that face each other."""
    numbers = _largest_connected(samples.labels)
    is_inside = numbers >= 0
    if not is_inside.any():
        no_links = Links(*np.zeros((2, 0), int), *np.zeros((2, 0)))
        far = np.full(numbers.shape, max(numbers.shape), np.float32)
        return Pieces(np.zeros(numbers.shape, np.uint8), far, np.zeros(1, np.uint16), no_links)
    distance, banks = scipy.ndimage.distance_transform_edt(~is_inside, return_indices=True)
    labels = np.zeros(numbers.max() + 1, np.uint16)
    labels[numbers[is_inside]] = samples.labels[is_inside]
    links = _links(samples.phase, numbers, banks, labels)
    return Pieces(numbers[tuple(banks)].astype(np.uint8), distance.astype(np.float32), labels, links)


def _largest_connected(labels: Array) -> Array:
    """Number the regions of one label, connected by sides or corners, from 0 for the largest. The rest is -1."""
    index = np.arange(labels.size).reshape(labels.shape)
    diagonals = [(np.s_[:-1, :-1], np.s_[1:, 1:]), (np.s_[:-1, 1:], np.s_[1:, :-1])]
    contacts = []
    for one, other in [*neighbours(1), *diagonals]:
        is_joined = (labels[one] == labels[other]) & (labels[one] > 0)
        contacts.append([index[one][is_joined], index[other][is_joined]])
    roots, _ = join(labels.size, *np.concatenate(contacts, axis=1))
    sizes = np.bincount(roots, labels.ravel() > 0)
    kept = np.flatnonzero(sizes >= _FEWEST_SAMPLES)
    kept = kept[np.argsort(-sizes[kept], kind="stable")][:_MOST_PIECES]
    numbers = np.full(len(sizes), -1)
    numbers[kept] = np.arange(len(kept))
    found: Array = numbers[roots].reshape(labels.shape)
    return found


def _links(phase: Array, numbers: Array, banks: Array, labels: Array) -> Links:
    """`banks` are the (2, row, col) places of the nearest sample that lies in a piece."""
    smooth = _smoothed(_without_trend(phase, numbers), numbers)

    # A crossing joins the two banks that lie nearest to a point midway between two pieces.
    nearest = numbers[tuple(banks)]
    near_banks, far_banks = [], []
    for behind, ahead in neighbours(1):
        is_midway = nearest[behind] != nearest[ahead]
        near_banks.append(banks[:, *behind][:, is_midway])
        far_banks.append(banks[:, *ahead][:, is_midway])
    here, there = np.concatenate(near_banks, axis=1), np.concatenate(far_banks, axis=1)
    is_reversed = numbers[tuple(here)] > numbers[tuple(there)]
    here, there = np.where(is_reversed, there, here), np.where(is_reversed, here, there)
    lengths = np.hypot(*(there - here))
    steps = smooth[tuple(there)] - smooth[tuple(here)]

    differences = _differences(smooth, numbers, _LAG)
    squares = np.concatenate(differences) ** 2
    variance_at_lag = (squares.sum() + _PRIOR_COUNT * _PRIOR_VARIANCE) / (len(squares) + _PRIOR_COUNT)
    precisions = 1 / (variance_at_lag * ((lengths + 1) / _LAG) ** _POWER + _NOISE)

    keys, link = np.unique(numbers[tuple(here)] * len(labels) + numbers[tuple(there)], return_inverse=True)
    first, second = np.divmod(keys, len(labels))
    # Crossings that lie closer together than they are long share their error, and so count as one.
    precision = np.bincount(link, precisions / (2 * lengths), len(keys)).astype(float)
    np.maximum.at(precision, link, precisions)
    step = np.bincount(link, steps * precisions**2, len(keys)) / np.bincount(link, precisions**2, len(keys))

    cost = np.log1p(_ODDS * precision)
    discount = np.clip(_STEP_DISCOUNT * step, -_MOST_DISCOUNT, _MOST_DISCOUNT)
    surcharge = np.where(labels[first] == labels[second], _SAME_LABEL, 0)
    return Links(first, second, cost * (1 + discount) + surcharge, cost * (1 - discount) + surcharge)


def _differences(phase: Array, numbers: Array, lag: int) -> list[Array]:
    """Down and then across, the differences between samples of one piece that lie so far apart."""
    found = []
    for behind, ahead in neighbours(lag):
        is_within = (numbers[behind] == numbers[ahead]) & (numbers[behind] >= 0)
        found.append(phase[ahead][is_within] - phase[behind][is_within])
    return found


def _without_trend(phase: Array, numbers: Array) -> Array:
    """The phase less the mean slope of its pieces, which is expected to go on across the gaps."""
    down, across = (steps.sum() / (len(steps) + _PRIOR_COUNT) for steps in _differences(phase, numbers, 1))
    rows, cols = np.indices(phase.shape)
    level: Array = phase - down * rows - across * cols
    return level


def _smoothed(phase: Array, numbers: Array) -> Array:
    """The mean of those of the 3 x 3 samples round each that lie in its own piece."""
    padded_phase = np.pad(np.nan_to_num(phase), 1)
    padded_numbers = np.pad(numbers, 1, constant_values=-1)
    total, count = np.zeros((2, *phase.shape))
    for row, col in np.ndindex(3, 3):
        shifted = np.s_[row : row + phase.shape[0], col : col + phase.shape[1]]
        is_own = padded_numbers[shifted] == numbers
        total += padded_phase[shifted] * is_own
        count += is_own
    mean: Array = total / count
    return mean
