"""A mask from the magnitude."""

import numpy as np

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
    from scipy import ndimage  # slow to import, and most runs need no automatic mask

    smooth = ndimage.median_filter(magnitude.astype(np.float32), (1, 3, 3)[-magnitude.ndim :])
    split = smooth.mean(dtype=np.float64)
    dark, bright = smooth[smooth <= split], smooth[smooth >= split]
    noise = np.percentile(dark, 25) if dark.size else 0.0
    tissue = np.percentile(bright, _BRIGHT_PERCENTILE) if bright.size else split
    threshold = float(np.clip(_NOISE_MARGIN * noise, _LOWEST * tissue, _HIGHEST * tissue))
    # The median fills small holes and shaves thin parts, so a voxel that is clearly dark or bright decides for itself.
    pieces, _ = ndimage.label(((smooth > threshold) & (magnitude > threshold / 1.5)) | (magnitude > 2 * threshold))
    sizes = np.bincount(pieces.ravel())
    sizes[0] = 0
    return (sizes >= max(min(_SMALLEST_PIECE, sizes.max()), 1))[pieces], threshold
