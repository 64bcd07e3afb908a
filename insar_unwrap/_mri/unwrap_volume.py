"""The public function on MRI arrays, and the checks of its arguments."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from insar_unwrap._errors import InputError
from insar_unwrap._mri.fill import zero_fill
from insar_unwrap._mri.scan import ReadSlices, Scan, Slices, VolumeResult, Volumes
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

# In seconds. No gradient echo comes this late, so a larger number is in milliseconds.
_LATEST_ECHO = 0.5
# In seconds. Sidecars round the same time differently.
_SAME_ECHO = 1e-6
# In mm. Only the width of the smoothing rests on it.
_USUAL_VOXEL = 2.0


def unwrap_volume(
    phase: ArrayLike,
    magnitude: ArrayLike | None = None,
    *,
    mask: ArrayLike | None = None,
    echo_times: ArrayLike | None = None,
    voxel_size: ArrayLike | None = None,
    auto_mask: bool = False,
    slice_flips: bool | None = None,
    slice_axis: int | None = None,
    align_slices: bool = True,
    workers: int | None = None,
) -> VolumeResult:
    """Unwrap an MRI volume in three dimensions, or its echoes together into a field map.

    Parameters
    ----------
    phase : array
        Wrapped radians or complex numbers, as (i, j, slice) or (i, j, slice, echo). Without `echo_times` a fourth
        axis is a time series. A voxel that is NaN, masked or a complex zero in any volume is left out of all.
    magnitude : array, optional
        At any scale, of the shape of the phase or of one volume. That of a complex `phase` is the default.
    mask : array, optional
        True, or not zero, where the voxel is valid. Given for each echo, a voxel must be valid in all.
        Without it, an area that is filled with exact zeros is left out.
    echo_times : sequence of float, optional
        Seconds, one for each echo, in the order of the fourth axis.
    voxel_size : three floats, optional
        Millimetres along i, j and the slices. The default is 2 along each.
    auto_mask : bool
        Also leave out the voxels whose magnitude is at the level of the noise.
    slice_flips : bool, optional
        Whether to take out π on every other slice, as GE scanners add it. By default the phase decides.
    slice_axis : {0, 1, 2}, optional
        The axis across the slices. By default it is the third, but that flips are sought along all.
    align_slices : bool
        With False each slice is unwrapped by itself, as those that were shimmed apart must be.
    workers : int, optional
        The number of threads, by default one for each core. The result does not depend on it.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Examples
    --------
    >>> hertz = np.linspace(-150, 150, 40)[:, None, None] * np.ones((40, 20, 10))
    >>> times = np.array([0.005, 0.010, 0.015])
    >>> result = unwrap_volume(np.exp(1j + 2j * np.pi * hertz[..., None] * times), echo_times=times)
    >>> bool(np.allclose(result.field_map, hertz, atol=0.01))
    True
    """
    values = _numbers("phase", phase)
    if values.ndim not in (3, 4) or not values.size:
        raise InputError(f"phase has shape {values.shape}; give (i, j, slice) or (i, j, slice, echo)")
    shape, count = values.shape[:3], (*values.shape, 1)[3]
    times, order = (None, np.arange(count)) if echo_times is None else checked_times(echo_times, count)
    if slice_flips not in (None, True, False):
        raise InputError(f"slice_flips is {slice_flips!r}; give True or False, or leave it out")
    if slice_axis not in (None, 0, 1, 2):
        raise InputError(f"slice_axis is {slice_axis!r}; give 0, 1 or 2, or leave it out")
    if align_slices not in (True, False):
        raise InputError(f"align_slices is {align_slices!r}; give True or False, and any axis as `slice_axis=`")
    slices = Slices(None if slice_axis is None else int(slice_axis), slice_flips, align_slices)
    sizes, series = checked_voxel_size(voxel_size), values.reshape(*shape, count)
    weights = _companion("magnitude", magnitude, shape, count) if magnitude is not None else None
    if weights is None and values.dtype.kind == "c":
        weights = series
    volumes = Volumes(
        _reader(series, order),
        None if weights is None else _reader(weights, order),
        weights is not None and weights.shape[3] == count,
        shape,
        *((count, 1) if times is None else (1, count)),
    )
    inside = _unfilled(series) if mask is None else as_mask(_companion("mask", mask, shape, count))
    if auto_mask:
        bright, _ = volumes.automatic_mask()
        inside = bright if inside is None else inside & bright
    with Threads(checked_workers(workers)) as threads:
        result = Scan(volumes, inside, sizes, threads).unwrap(times, slices)

    def as_given(volume: Array) -> Array:
        in_order = volume if (np.diff(order) > 0).all() else volume[..., np.argsort(order)]
        return in_order.reshape(values.shape, order="F")

    field = None if result.field_map is None else result.field_map[..., 0]
    return replace(result, phase=as_given(result.phase), conncomp=as_given(result.conncomp), field_map=field)


def checked_times(echo_times: Any, count: int) -> tuple[Array, Array]:
    """The times in rising order, and the echo that has each."""
    times = _plain_numbers(echo_times)
    if times is None or not (times > 0).all():
        raise InputError(f"`echo_times=` is {echo_times!r}; give a positive number of seconds for each echo")
    if len(times) != count:
        raise InputError(f"`echo_times=` has {len(times)} but the phase has {count} echoes; give one time for each")
    if times.max() > _LATEST_ECHO:
        raise InputError(
            f"an echo time of {times.max():g} looks like milliseconds; give `echo_times=` in seconds, such as "
            f"{times.max() / 1000:g}"
        )
    order = np.argsort(times)
    if (is_repeat := np.diff(times[order]) < _SAME_ECHO).any():
        raise InputError(f"two echoes have the time {times[order][is_repeat.argmax()]:g}; give each echo once")
    return times[order], order


def checked_voxel_size(voxel_size: Any) -> Array:
    sizes = _plain_numbers(_USUAL_VOXEL if voxel_size is None else voxel_size)
    if sizes is None or len(sizes) not in (1, 3) or not (sizes > 0).all():
        raise InputError(f"voxel_size is {voxel_size!r}; give the millimetres along i, j and the slices")
    return np.resize(sizes, 3)


def checked_workers(workers: Any) -> int | None:
    if workers is not None and (not isinstance(workers, Integral) or int(workers) < 1):
        raise InputError(f"`workers=` is {workers!r}; give 1 or more")
    return None if workers is None else int(workers)


def as_mask(values: Array) -> Array:
    """One volume from (i, j, slice, volume). NaN is not valid."""
    is_valid = values if values.dtype == bool else np.isfinite(values) & (values != 0)
    return is_valid[..., 0].copy("F") if values.shape[3] == 1 else np.asarray(is_valid.all(axis=3))


def _unfilled(series: Array) -> Array | None:
    """The voxels that are no zero fill in any volume, or None if there is none."""
    volumes = np.moveaxis(series, 3, 0) if series.dtype.kind == "f" else ()
    fills = [fill for volume in volumes if (fill := zero_fill(volume)) is not None]
    return ~np.logical_or.reduce(fills) if fills else None


def _plain_numbers(given: Any) -> Array | None:
    try:
        numbers = np.atleast_1d(np.asarray(given, np.float64))
    except (TypeError, ValueError):
        return None
    return numbers if numbers.ndim == 1 and np.isfinite(numbers).all() else None


def _numbers(name: str, given: Any) -> Array:
    try:
        values = np.asanyarray(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers") from error
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} holds {values.dtype}, not numbers; give an array (files go to open_dataset)")
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.float32(np.nan), values.data)
    return np.asarray(values)


def _companion(name: str, given: Any, shape: tuple[int, ...], count: int) -> Array:
    """As (i, j, slice, volume), with one volume or `count`."""
    values = _numbers(name, given)
    volumes = (*values.shape, 1)[3] if values.ndim in (3, 4) else 0
    if values.shape[:3] != shape or not volumes or (count > 1 and volumes not in (1, count)):
        raise InputError(
            f"{name} has shape {values.shape} but the phase has {count} volumes of {shape}; "
            "give the shape of the phase, or of one of its volumes"
        )
    return values.reshape(*shape, volumes)[..., :count]


def _reader(values: Array, order: Array) -> ReadSlices:
    """The fourth axis holds either the time points or the echoes, so one of the two indices is 0."""
    return lambda slab, time_point, echo: values[:, :, slab, order[time_point + echo] % values.shape[3]]
