"""Keeping a time series on one cycle from volume to volume."""

from __future__ import annotations

import numpy as np

from insar_unwrap._types import Array

_CYCLE = 2 * np.pi
# A piece follows an earlier volume if this share of its trusted voxels lies within a quarter cycle of it.
_AGREEMENT = 0.8


def keep_one_cycle(phase: Array, labels: Array) -> bool:
    """Add cycles in place to each connected piece of each volume, (volume, ...), where the one before makes them clear.

    A piece that cannot follow the volume before, which may be spoilt by motion, tries the one before that.
    Returns whether most voxels could follow.
    """
    if len(phase) < 2:
        return True
    from scipy import ndimage  # which takes longer to load than a small scan to unwrap

    followed = compared = 0
    for index in range(1, len(phase)):
        pieces, count = ndimage.label(np.isfinite(phase[index]))
        added, is_open = np.zeros(count + 1), np.ones(count + 1, bool)
        for earlier in range(index - 1, max(index - 3, -1), -1):
            shared = (labels[index] > 0) & (labels[earlier] > 0) & is_open[pieces]
            cycles, is_clear = _vote(pieces[shared], (phase[earlier][shared] - phase[index][shared]) / _CYCLE, count)
            added[is_clear], is_open[is_clear] = cycles[is_clear], False
        if added.any():
            phase[index] += (_CYCLE * added).astype(phase.dtype)[pieces]
        trusted = pieces[labels[index] > 0]
        followed, compared = followed + int(np.count_nonzero(~is_open[trusted])), compared + len(trusted)
    return 2 * followed >= compared


def _vote(piece: Array, apart: Array, count: int) -> tuple[Array, Array]:
    """The cycles that each piece needs, and whether they are clear."""
    sizes = np.bincount(piece, minlength=count + 1)
    cycles = np.rint(np.bincount(piece, np.rint(apart), count + 1) / sizes.clip(1))
    agreeing = np.bincount(piece, np.abs(apart - cycles[piece]) < 1 / 4, count + 1)
    return cycles, (sizes > 0) & (agreeing >= _AGREEMENT * sizes)
