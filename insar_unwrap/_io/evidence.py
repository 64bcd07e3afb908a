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
# No measurement is this large or this small, and half of all floats with a random exponent are.
_WILD = 1e20
_WILD_SHARE = 0.2
# A narrower raster is not a likely enough truth to overrule the user.
_NARROWEST = 32
_USUAL_STEPS = 1 - 2 / _NARROWEST
_MOST_PLACES = 2**16
# Fewer distinct values than this are flags, and fewer values tell nothing.
FEW = 16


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
    # Every integer is possible, but a swapped one is mostly its noisy low byte.
    steps = [np.abs(np.diff(version.astype(np.float64))).sum() for version in (parts, parts.byteswap())]
    return len(np.unique(parts)) > FEW and bool(steps[1] < steps[0] / 2)


def is_complex(floats: Array) -> bool | None:
    """Whether a run of floats alternates real and imaginary parts; None where the values do not tell."""
    values = np.nan_to_num(floats[: floats.size // 2 * 2].astype(np.float64), nan=0.0, posinf=0.0, neginf=0.0)
    moduli = np.hypot(values[0::2], values[1::2])
    moduli = moduli[moduli > 0]
    if moduli.size < FEW:
        return None
    if np.ptp(moduli) < 1e-3 * moduli.max() and np.ptp(values) > 0:
        return True
    # A real image is most like its next value; a complex one, like its next but one.
    near, far = (np.abs(values[lag:] - values[:-lag]).mean() for lag in (1, 2))
    # Under steep fringes that fails; but only in a complex image do steps within and between pairs differ.
    # With an even width, the jumps from one row to the next all fall between pairs, so the largest steps are capped.
    steps = np.abs(np.diff(values))
    within, between = (np.minimum(steps, np.quantile(steps, _USUAL_STEPS))[start::2].mean() for start in (0, 1))
    if far < 0.95 * near or (near > far / 2 * 1.05 and abs(within - between) > 0.2 * near):
        return True
    stops_at_pi = abs(np.abs(values).max() - np.pi) < 0.01 and np.mean(np.abs(values) > 3) > 0.005
    return False if near < 0.97 * far or near == 0 or stops_at_pi else None


def better_width(phase: Array, width: int, pixels: int) -> int | None:
    """A width that also divides `pixels`, and clearly suits `phase`, which is a run of whole rows.

    At the true width, a pixel lies about midway between those above and below it.
    """
    phasors = np.where(np.isfinite(phase) & (phase != 0), np.exp(1j * np.nan_to_num(phase, posinf=0, neginf=0)), 0)
    longest = len(phasors) // 4
    lags = np.arange(_NARROWEST, longest + 1)
    # Far from the true width, straight or periodic fringes could line up by chance. Swapped sides are a likely slip.
    lags = lags[((4 * lags >= width) & (lags <= 4 * width)) | (lags == pixels // width)]
    if width > longest or not (others := [int(lag) for lag in lags[pixels % lags == 0] if lag != width]):
        return None
    places = longest + np.random.default_rng(0).permutation(len(phasors) - 2 * longest)[:_MOST_PLACES]
    scores = {lag: float(_straightness(phasors, places, lag).mean()) for lag in (*others, width)}
    chance = 6 * float(_straightness(phasors, places, width).std()) / math.sqrt(len(places)) + 1e-4
    # Multiples of the true width score nearly as well as it does.
    best = min(lag for lag, score in scores.items() if score >= max(scores.values()) - chance * 0.75)
    ends = np.arange(width, len(phasors) - 1, width)
    other_ends = np.setdiff1d(np.arange(best, len(phasors) - 1, best), ends)
    if _is_seam(phasors, other_ends, places):
        # At a multiple of the true width, rows still line up; but those in between lie to the side, past a seam.
        is_folded = width % best == 0 and scores[best] > 4 * chance
        return best if is_folded or scores[best] > scores[width] + chance else None
    if len(other_ends) and _is_seam(phasors, ends, places):
        return None
    return best if scores[best] > 1.01 * scores[width] + chance else None


def _is_seam(phasors: Array, places: Array, elsewhere: Array) -> bool:
    """Whether the run breaks off at `places`, as it does where one row ends and the next begins."""
    if not len(places):
        return False
    there, usual = _straightness(phasors, places, 1), _straightness(phasors, elsewhere, 1)
    return bool(there.mean() < usual.mean() - 5 * there.std() / math.sqrt(len(there)) - 0.02)


def _straightness(phasors: Array, places: Array, lag: int) -> Array:
    """1 where a value lies midway between those `lag` before and after it, and 0 on average for noise."""
    straightness: Array = (phasors[places + lag] * phasors[places - lag] * phasors[places].conj() ** 2).real
    return straightness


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
