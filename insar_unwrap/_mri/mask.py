"""A mask from the magnitude."""

import numpy as np
from scipy import ndimage

from insar_unwrap._types import Array

# The median of 3x3 pixels of Rayleigh noise has its lower quartile near sigma, and hardly ever reaches 2.5 sigma.
_NOISE_MARGIN = 2.5
# As shares of bright tissue. The first holds where the scanner has zeroed the background, and the second where
# there is no background and the darkest tissue would pass for noise.
_LOWEST, _HIGHEST = 0.05, 0.3
_BRIGHT_PERCENTILE = 98
_SMALLEST_PIECE = 27


def signal_mask(magnitude: Array) -> tuple[Array, float]:
    """Where an image, or a volume with its slices first, is brighter than its noise; and the threshold."""
    window = (1, 3, 3)[-magnitude.ndim :]
    smooth = ndimage.median_filter(magnitude.astype(np.float32), window)
    split = smooth.mean(dtype=np.float64)
    dark, bright = smooth[smooth <= split], smooth[smooth >= split]
    noise = np.percentile(dark, 25) if dark.size else 0.0
    tissue = np.percentile(bright, _BRIGHT_PERCENTILE) if bright.size else split
    threshold = float(np.clip(_NOISE_MARGIN * noise, _LOWEST * tissue, _HIGHEST * tissue))
    # On the rim a voxel must be bright itself; within, its neighbours vouch for it; and the median shaves thin parts.
    rim = (smooth > threshold) & (magnitude > threshold)
    within = ndimage.minimum_filter(smooth, window) > threshold
    pieces, _ = ndimage.label(rim | within | (magnitude > 2 * threshold))
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    return (sizes >= max(min(_SMALLEST_PIECE, sizes.max()), 1))[pieces], threshold
