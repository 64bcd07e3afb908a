"""What a sample of the values says about a file whose description is missing or wrong."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from insar_unwrap._io.raster import Windowed
from insar_unwrap._types import Array

# Sixteen patches reach every corner and edge, where nodata lies and where a truncated file ends.
_PATCHES_A_SIDE = 4
_PATCH_SIDE = 128
# No measurement is this large or this small, and about 60% of floats with a random exponent are.
_WILD = 1e15
_WILD_SHARE = 0.2
# Pixels along a row over which a fringe is taken to be straight.
_RUN = 16
# Fewer runs than this are too few to overrule the user, and a narrower raster is not a likely truth.
_FEWEST_RUNS = 100
_MOST_RUNS = 4000
_NARROWEST = 2 * _RUN


def sample(values: Windowed) -> Array:
    """Patches of shape (count, rows, columns), spread over the middle raster of a stack."""
    middle = tuple(slice(size // 2, size // 2 + 1) for size in values.shape[:-2])
    spans = [_spans(size) for size in values.shape[-2:]]
    patches = [np.ma.getdata(values[(*middle, *box)]) for box in itertools.product(*spans)]
    return np.stack([patch.reshape(patch.shape[-2:]) for patch in patches], dtype=values.dtype)


def _spans(size: int) -> list[slice]:
    if size <= 2 * _PATCHES_A_SIDE * _PATCH_SIDE:
        return [slice(0, size)]
    return [
        slice(start, start + _PATCH_SIDE) for start in np.linspace(0, size - _PATCH_SIDE, _PATCHES_A_SIDE, dtype=int)
    ]


def wildness(floats: Array, nodata: float | None = None) -> float:
    """The share of distinct values that no measurement could have. Distinct, so that a fill value counts once."""
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.abs(np.unique(floats[(floats != 0) & (floats != nodata) & ~np.isnan(floats)]))
        return float(np.mean((sizes > _WILD) | (sizes < 1 / _WILD))) if sizes.size else 0.0


def is_wild(floats: Array) -> bool:
    """Whether these are not floats of this size, in either byte order."""
    return min(wildness(floats), wildness(floats.byteswap())) > _WILD_SHARE


def is_swapped(patches: Array, nodata: float | None = None) -> bool:
    parts: Any = patches["r"] if patches.dtype.names else patches.real
    parts = parts.reshape(-1, parts.shape[-1])
    parts = parts[:: max(parts.size // _PATCH_SIDE**2, 1)]
    if parts.dtype.kind == "f":
        wild = wildness(parts, nodata)
        return wild > _WILD_SHARE and wildness(parts.byteswap()) < wild / 4
    # Every integer is possible, but a swapped one is mostly its noisy low byte. A few distinct values are flags.
    steps = [np.abs(np.diff(version.astype(np.float64))).sum() for version in (parts, parts.byteswap())]
    return len(np.unique(parts)) > _RUN and bool(steps[1] < steps[0] / 2)


def is_complex(floats: Array) -> bool | None:
    """Whether a run of floats alternates real and imaginary parts; None where the values do not tell."""
    values = np.nan_to_num(floats[: floats.size // 2 * 2].astype(np.float64), nan=0.0, posinf=0.0, neginf=0.0)
    moduli = np.hypot(values[0::2], values[1::2])
    moduli = moduli[moduli > 0]
    if moduli.size < _RUN:
        return None
    if np.ptp(moduli) < 1e-3 * moduli.max() and np.ptp(values) > 0:
        return True
    # A real image is most like its next value; a complex one, like its next but one.
    near, far = (np.abs(values[lag:] - values[:-lag]).mean() for lag in (1, 2))
    return True if far < 0.95 * near else False if near < 0.97 * far or near == 0 else None


def better_width(phase: Array, width: int, pixels: int) -> int | None:
    """A width that also divides `pixels`, and clearly suits `phase`, which is a run of whole rows."""
    phasors = np.where(np.isfinite(phase) & (phase != 0), np.exp(1j * np.nan_to_num(phase, posinf=0, neginf=0)), 0)
    return _unsheared_width(phasors, width, pixels) or _unfolded_width(phasors, width)


def _unsheared_width(phasors: Array, width: int, pixels: int) -> int | None:
    longest = len(phasors) // 2
    lags = np.arange(_NARROWEST, longest + 1)
    if width > longest or not (others := [int(lag) for lag in lags[pixels % lags == 0] if lag != width]):
        return None
    # Evenly spaced runs could all miss the seams between rows.
    starts = np.random.default_rng(0).permutation(len(phasors) - longest - _RUN)
    runs = starts[: min(len(starts) // _RUN, _MOST_RUNS), None] + np.arange(_RUN)
    given = _disagreement(phasors, runs, width)
    scores = {lag: score for lag in others if len(score := _disagreement(phasors, runs, lag)) >= _FEWEST_RUNS}
    if len(given) < _FEWEST_RUNS or not scores:
        return None
    best = min(scores, key=lambda lag: (round(float(scores[lag].mean()), 4), lag))
    gain = given.mean() - scores[best].mean()
    chance = math.sqrt(given.var() / len(given) + scores[best].var() / len(scores[best]))
    return best if gain > max(0.2 * given.mean(), 6 * chance, 0.002) else None


def _disagreement(phasors: Array, runs: Array, lag: int) -> Array:
    """For each run with data, 0 where the values `lag` further on differ from it by a constant; near 1 for noise."""
    products = phasors[runs + lag] * phasors[runs].conj()
    disagreement: Array = 1 - np.abs(products[(products != 0).all(axis=1)].mean(axis=1))
    return disagreement


def _unfolded_width(phasors: Array, width: int) -> int | None:
    """At a multiple of the true width, rows still line up; but the rows between them lie to the side, past a seam."""
    if len(phasors) < 4 * width or width < 2 * _NARROWEST:
        return None
    across = _straightness(phasors, 1).reshape(-1, width).mean(axis=0)
    given = _straightness(phasors, width)[width:-width].mean()
    chance = 6 / math.sqrt(len(phasors))
    for narrow in (width // parts for parts in (4, 3, 2) if width % parts == 0 and width >= parts * _NARROWEST):
        between = _straightness(phasors, narrow)[width:-width].mean()
        has_seam = across[narrow - 1 : narrow + 1].mean() < np.percentile(across[1:-1], 10) - 0.02
        if between > 0.2 and between > given + (-chance if has_seam else chance + 0.02):
            return narrow
    return None


def _straightness(phasors: Array, lag: int) -> Array:
    """1 where a value lies midway between those `lag` before and after it, and 0 on average for noise."""
    return np.pad((phasors[2 * lag :] * phasors[: -2 * lag] * phasors[lag:-lag].conj() ** 2).real, lag)


def zero_patches(patches: Array) -> Array:
    """Where four zeros meet. A lone zero, or a line of them, may be measured."""
    zero = patches == 0
    meeting: Array = zero[:, 1:, 1:] & zero[:, 1:, :-1] & zero[:, :-1, 1:] & zero[:, :-1, :-1]
    return meeting


def is_noisy(patches: Array) -> bool:
    """Whether the phase was measured. Its curvature then changes sign from pixel to pixel, which a model's does not."""
    with np.errstate(invalid="ignore", over="ignore"):
        bends = np.diff(np.where(patches == 0, np.nan, patches), 2)
        turns = bends[..., 1:] * bends[..., :-1]
    turns = turns[np.isfinite(turns)]
    return bool(turns.size and np.mean(turns < -1e-8) > 0.25)
