"""What SNAPHU's callers expect of any unwrapper, whether they call a program or a function."""

from __future__ import annotations

import numpy as np

from insar_unwrap._phase.inputs import COHERENCE_LIMITS
from insar_unwrap._types import Array


def is_on_another_scale(coherence: Array) -> bool:
    """Whether most values are too high. Clipping those would call every pixel perfect."""
    return bool(np.count_nonzero(coherence > COHERENCE_LIMITS[1]) > np.count_nonzero(coherence > 0) / 2)


def clip_coherence(coherence: Array) -> Array:
    """SNAPHU clips any stray value. One that is not finite still means no data."""
    clipped: Array = coherence.clip(0, 1)
    clipped[np.isinf(coherence)] = np.nan
    return clipped


def count_kept_components(sizes: Array, fewest_pixels: float, most: int) -> int:
    """`sizes` are those of labels 0, 1, 2, ... Labels run from the largest, so the ones to keep come first."""
    return min(int(np.count_nonzero(sizes[1:] >= max(int(fewest_pixels), 1))), most)
