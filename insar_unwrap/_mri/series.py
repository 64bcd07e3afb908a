"""Time as evidence: a series keeps one cycle from volume to volume. Arrays here are (volume, slice, j, i)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._types import Array

# A piece follows an earlier volume if this share of its trusted voxels lies this near to it. Chance gives 2/3.
_AGREEMENT, _NEAR_CYCLES = 0.8, 1 / 3
# Space overrules time, with no loss of labels, where its steps are this many times smaller.
_CLEARLY_SMALLER = 2


def follow_in_time(phase: Array, labels: Array, apart_axis: int | None = None) -> bool:
    """Mend both in place, and return whether the volumes are alike enough to be a time series.

    The slices along `apart_axis` each keep a cycle of their own.
    """
    if len(phase) < 2:
        return True
    if apart_axis is not None:
        slices = (np.split(array, array.shape[apart_axis], apart_axis) for array in (phase, labels))
        return bool(2 * sum(map(follow_in_time, *slices)) >= phase.shape[apart_axis])
    is_steady, is_series = _keep_one_cycle(phase, labels)
    if is_series:
        _settle_disputes(phase, labels, is_steady)
    return is_series


def _keep_one_cycle(phase: Array, labels: Array) -> tuple[Array, bool]:
    """Add cycles to each connected piece of each volume, where the volume before makes them clear.

    A piece that cannot follow the volume before, which may be spoilt by motion, tries the one before that.
    Returns whether most voxels could follow, in each volume and in all. A spoilt volume has few that are trusted.
    """
    followed, compared = np.zeros((2, len(phase)), np.int64)
    for index in range(1, len(phase)):
        pieces, count = scipy.ndimage.label(np.isfinite(phase[index]))
        added, is_open = np.zeros(count + 1), np.ones(count + 1, bool)
        for earlier in range(index - 1, max(index - 3, -1), -1):
            shared = (labels[index] > 0) & (labels[earlier] > 0) & is_open[pieces]
            cycles, is_clear = _vote(pieces[shared], (phase[earlier][shared] - phase[index][shared]) / CYCLE, count)
            added[is_clear], is_open[is_clear] = cycles[is_clear], False
        if added.any():
            phase[index] += (CYCLE * added).astype(phase.dtype)[pieces]
        trusted = pieces[labels[index] > 0]
        followed[index], compared[index] = np.count_nonzero(~is_open[trusted]), len(trusted)
    is_steady = 2 * followed > np.maximum(compared, np.median(compared[1:]))
    is_steady[0] = is_steady[1]
    return is_steady, bool(2 * followed.sum() >= compared.sum())


def _vote(piece: Array, apart: Array, count: int) -> tuple[Array, Array]:
    """The cycles that each piece needs, and whether they are clear."""
    sizes = np.bincount(piece, minlength=count + 1)
    cycles = np.rint(np.bincount(piece, np.rint(apart), count + 1) / sizes.clip(1))
    agreeing = np.bincount(piece, np.abs(apart - cycles[piece]) < _NEAR_CYCLES, count + 1)
    return cycles, (sizes > 0) & (agreeing >= _AGREEMENT * sizes)


def _settle_disputes(phase: Array, labels: Array, is_steady: Array) -> None:
    """Where a voxel jumps from one volume to the next, either space or time has misread a step.

    Fast flow in a narrow vessel is steep in space and gentle in time; a breath is the reverse. Each disputed region
    takes the cycles of the one that reads its border with smaller steps.
    """
    chosen = np.flatnonzero(is_steady)
    is_tissue = 2 * np.count_nonzero(labels, axis=0) > len(labels)
    wanted = np.zeros((len(chosen), *phase.shape[1:]), np.int8)
    for index in range(1, len(chosen)):
        step = phase[chosen[index]] - phase[chosen[index - 1]]
        wanted[index] = wanted[index - 1] - np.rint(np.where(is_tissue & np.isfinite(step), step, 0) / CYCLE)
    is_disputed = np.asarray(wanted.any(axis=0))
    if not is_disputed.any():
        return
    (box,) = scipy.ndimage.find_objects(scipy.ndimage.binary_dilation(is_disputed).view(np.int8))
    part = (chosen, *box)
    values, wanted = phase[part], wanted[:, *box]
    wanted -= np.take_along_axis(wanted, _calmest_volumes(values, is_disputed[box])[None], axis=0)
    regions, count = scipy.ndimage.label(wanted)
    in_time = _border_steps(values + CYCLE * wanted, wanted, regions, count, [0])
    in_space = _border_steps(values, wanted, regions, count, list(range(1, values.ndim)))
    is_moved, is_doubtful = in_time < in_space, in_time < _CLEARLY_SMALLER * in_space
    phase[part] = values + CYCLE * (wanted * is_moved[regions])
    labels[part] *= ~is_doubtful[regions] | (regions == 0)


def _pairs(axes: list[int]) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    for axis in axes:
        before = (slice(None),) * axis
        yield (*before, slice(None, -1)), (*before, slice(1, None))


def _calmest_volumes(phase: Array, is_disputed: Array) -> Array:
    """For each voxel, the volume in which its cluster of disputed voxels is smoothest. Space is believed there."""
    clusters, count = scipy.ndimage.label(is_disputed)
    roughness = np.zeros((len(phase), count + 1))
    for here, there in _pairs(list(range(clusters.ndim))):
        owners = np.maximum(clusters[here], clusters[there])
        touches = owners > 0
        for volume, sums in zip(phase, roughness, strict=True):
            steps = np.nan_to_num(volume[here][touches] - volume[there][touches], nan=np.pi)
            sums += np.bincount(owners[touches], steps**2, count + 1)
    calmest: Array = roughness.argmin(axis=0)[clusters]
    return calmest


def _border_steps(phase: Array, wanted: Array, regions: Array, count: int, axes: list[int]) -> Array:
    """The root mean square of the steps that each region's cycles decide along those axes. With none it is π."""
    squares, numbers = np.zeros((2, count + 1))
    for here, there in _pairs(axes):
        border = (wanted[here] != wanted[there]) & np.isfinite(phase[here]) & np.isfinite(phase[there])
        owners = np.maximum(regions[here][border], regions[there][border])
        squares += np.bincount(owners, (phase[here][border] - phase[there][border]) ** 2, count + 1)
        numbers += np.bincount(owners, minlength=count + 1)
    steps: Array = np.sqrt(np.divide(squares, numbers, out=np.full(count + 1, np.pi**2), where=numbers > 0))
    return steps
