"""The zeros that scanners and masking tools write where there is no phase."""

from __future__ import annotations

import numpy as np
import scipy

from insar_unwrap._mri.angles import wrap
from insar_unwrap._types import Array

# Fewer zeros side by side than this are chance.
_FEWEST_PAIRS = 16
# Measured phase is rounded, so it is 0 now and then, but hardly ever in this many voxels that touch.
_SMALLEST_PATCH = 4


def zero_fill(volume: Array, zero: float = 0) -> Array | None:
    """Where one volume was filled with `zero`, or None if it was not. A model's phase can be 0 over a whole area."""
    is_zero: Array = volume == zero
    lines = [np.moveaxis(is_zero, axis, 0) for axis in range(volume.ndim)]
    pairs = sum(np.count_nonzero(line[1:] & line[:-1]) for line in lines)
    if pairs < max(_FEWEST_PAIRS, np.count_nonzero(is_zero) / 2):
        return None
    beyond = _beyond(volume, is_zero) - zero
    if not beyond.size or _leaves_gradually(beyond):
        return None
    patches, _ = scipy.ndimage.label(is_zero)
    fill: Array = is_zero & (np.bincount(patches[is_zero], minlength=1) >= _SMALLEST_PATCH)[patches]
    return fill


def _beyond(volume: Array, is_zero: Array) -> Array:
    """The first and the second value on each line that leads out of the zeros."""
    found = []
    for axis in range(volume.ndim):
        for direction in (1, -1):
            values, zeros = (np.moveaxis(array, axis, 0)[::direction] for array in (volume, is_zero))
            leaves = zeros[:-2] & ~zeros[1:-1] & ~zeros[2:]
            found.append([values[1:-1][leaves], values[2:][leaves]])
    pairs = np.concatenate(found, axis=1, dtype=np.float64)
    finite: Array = pairs[:, np.isfinite(pairs).all(axis=0)]
    return finite


def _leaves_gradually(beyond: Array) -> bool:
    """A model's next step is about as large as its first, or it is level again. At a fill's edge the phase jumps."""
    (first, second), is_whole = beyond, bool((beyond == np.rint(beyond)).all())
    step = second - first if is_whole else wrap(second - first)
    is_gradual = (step / first >= 1 / 2) | (step == 0) | (is_whole & (np.abs(first) == 1))
    return bool(is_gradual.mean() > 1 / 2)
