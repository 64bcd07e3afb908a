"""Which of two axes holds a scan's echoes, where the other holds its time points or its coils."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from insar_unwrap._types import Array

# Two volumes repeat each other if their difference is this uniform: about 0.2 radians of spread beyond the noise.
_UNIFORM = 0.98
# In voxels. A cube of this side averages the noise away, and air with it.
_WINDOW = 5


def echo_axis(lengths: Sequence[int], echoes: int, phase: Array) -> int | None:
    """3 or 4, for two axes of these `lengths` after those of space. None if neither they nor the values tell.

    `phase` is radians or complex, and needs only the first two volumes along each. The field makes echoes differ from
    place to place, and so do coils, but time points hardly do.
    """
    if lengths[0] != lengths[1] or lengths[0] == 1:
        return 3 if lengths[0] == echoes != lengths[1] else 4
    first = phase[..., 0, 0]
    repeats = _is_repeat(first, phase[..., 1, 0]), _is_repeat(first, phase[..., 0, 1])
    return {(True, False): 4, (False, True): 3}.get(repeats)


def _is_repeat(first: Array, second: Array) -> bool:
    """Whether their difference is the same throughout the tissue."""
    apart = np.angle(second * first.conj()) if first.dtype.kind == "c" else second - first
    phasors = scipy.ndimage.uniform_filter(np.nan_to_num(np.exp(1j * apart)), _WINDOW)
    phasors *= np.abs(phasors) ** 2
    return bool(abs(phasors.sum()) > _UNIFORM * np.abs(phasors).sum())
