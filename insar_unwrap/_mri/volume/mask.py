"""A mask from the magnitude."""

from collections.abc import Callable, Iterable

import numpy as np
import scipy

from insar_unwrap._types import Array

# The median of 3x3 pixels of Rayleigh noise has its lower quartile near sigma, and hardly ever reaches 2.5 sigma.
_NOISE_MARGIN = 2.5
# As shares of bright tissue. The first holds where the scanner has zeroed the background, and the second where
# there is no background and the darkest tissue would pass for noise.
_LOWEST, _HIGHEST = 0.05, 0.3
_BRIGHT_PERCENTILE = 98
_SMALLEST_PIECE = 27


def automatic_mask(magnitudes: Iterable[Array]) -> tuple[Array, str]:
    """One mask for images, or for volumes with their slices first, and a note that describes it.

    It keeps what is bright in their mean, and in the brightest of them: bone and iron fade from the later echoes.
    """
    volumes = (np.nan_to_num(np.abs(magnitude).astype(np.float32), copy=False, posinf=0) for magnitude in magnitudes)
    brightest, count = next(volumes), 1
    total = brightest.copy()
    for volume in volumes:
        total += volume
        brightest, count = max(brightest, volume, key=np.sum), count + 1
    mask, threshold = _signal_mask(brightest)
    if count > 1:
        mask |= _signal_mask(np.divide(total, count, out=total))[0]
    return mask, f"the automatic mask keeps {mask.mean():.1%}, where the magnitude is over {threshold:.4g}"


def _signal_mask(magnitude: Array) -> tuple[Array, float]:
    """Where an image, or a volume with its slices first, is brighter than its noise; and the threshold."""
    smooth = _each_image(_median_of_nine, magnitude)
    split = smooth.mean(dtype=np.float64)
    dark, bright = smooth[smooth <= split], smooth[smooth >= split]
    noise = np.percentile(dark, 25) if dark.size else 0.0
    tissue = np.percentile(bright, _BRIGHT_PERCENTILE) if bright.size else split
    threshold = float(np.clip(_NOISE_MARGIN * noise, _LOWEST * tissue, _HIGHEST * tissue))
    # On the rim a voxel must be bright itself; within, its neighbours vouch for it; and the median shaves thin parts.
    rim = (smooth > threshold) & (magnitude > threshold)
    within = _each_image(_least_of_nine, smooth) > threshold
    del smooth, dark, bright
    pieces, _ = scipy.ndimage.label(rim | within | (magnitude > 2 * threshold))
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    return (sizes >= max(min(_SMALLEST_PIECE, sizes.max()), 1))[pieces], threshold


def _each_image(reduce: Callable[[Array], Array], images: Array) -> Array:
    """scipy's filters give the same values, but its median takes longer than the whole unwrapping."""
    reduced = np.empty(images.shape, np.float32)
    for index in np.ndindex(images.shape[:-2]):
        reduced[index] = reduce(np.pad(images[index].astype(np.float32, order="C"), 1, "edge"))
    return reduced


def _in_order(first: Array, second: Array, third: Array) -> tuple[Array, Array, Array]:
    low, high = np.minimum(first, second), np.maximum(first, second)
    return np.minimum(low, third), np.maximum(low, np.minimum(high, third)), np.maximum(high, third)


def _median_of_nine(padded: Array) -> Array:
    """With each column in order, it is the median of the highest low, the median middle and the lowest high."""
    lows, middles, highs = (
        _in_order(rank[:, :-2], rank[:, 1:-1], rank[:, 2:]) for rank in _in_order(padded[:-2], padded[1:-1], padded[2:])
    )
    return _in_order(lows[2], middles[1], highs[0])[1]


def _least_of_nine(padded: Array) -> Array:
    low = np.minimum(np.minimum(padded[:-2], padded[1:-1]), padded[2:])
    least: Array = np.minimum(np.minimum(low[:, :-2], low[:, 1:-1]), low[:, 2:])
    return least
