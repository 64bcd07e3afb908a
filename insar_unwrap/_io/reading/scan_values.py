"""Whether the values of an MRI file are what the file is said to be.

Phase wraps at the ends of its range, and fills that range evenly in air. A magnitude or a real part is near 0 there.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io.raster import Raster
from insar_unwrap._mri.fill import zero_fill
from insar_unwrap._types import Array

# Enough for the shares below, from rows along each axis of a volume.
_SAMPLE_VOXELS = 100_000
# A file that mixes parts has them in its first volumes or its last.
_VOLUMES_AT_EACH_END = 4
# The range is cut into this many bands. A wrap is a step from the first to the last.
_BANDS = 16
# Fewer steps across the whole range are chance.
_FEWEST_WRAPS = 20
# Air takes up this share of an image at least, and lies within this share of the brightest value.
_LEAST_AIR, _BRIGHTEST_AIR = 0.2, 0.1
# Noise changes from voxel to voxel by this share of its size or more, even where the scanner has interpolated it.
_LEAST_ROUGHNESS = 0.25
# Resampling leaves a magnitude a little below 0 at edges, but not for this share of its sum.
_MOST_NEGATIVE = 0.1
# The lengths of a cycle in the units that scanners use.
_USUAL_CYCLES = (2 * math.pi, 4096, 8192, 2000 * math.pi)
# Where Siemens's 0..4095 comes with no scaling in the header, this is a phase of 0.
_UNSIGNED_ZERO = 2048
# A mask that leaves out less than this share, and has the values of an image, is no mask.
_LEAST_MASKED = 0.01


class Survey(NamedTuple):
    """Of one volume, after the header's scaling."""

    low: float
    high: float
    gap: float  # the widest between two values, which the ends of the range may fall short by as well
    wraps: bool  # at `low` and `high`
    is_even: bool  # no band of the range is rare
    has_air: bool  # much of it lies near 0
    is_air_noisy: bool
    negative_share: float  # of the sum of the sizes
    is_image: bool  # it has many values, unlike a mask

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def is_magnitude(self) -> bool:
        return self.low >= 0 and self.has_air and not self.wraps

    @property
    def is_scanner_phase(self) -> bool:
        return self.wraps and any(math.isclose(self.span, cycle, rel_tol=0.01) for cycle in _USUAL_CYCLES)


def surveys(raster: Raster) -> list[Survey]:
    """One for each volume that is looked at and is not constant."""
    volumes = list(_volumes(_stored(raster)))
    del volumes[_VOLUMES_AT_EACH_END:-_VOLUMES_AT_EACH_END]
    return [survey for volume in volumes if (survey := _survey(volume, raster))]


def mask_zero_fill(phase: Raster) -> None:
    """Mark as missing, in place, the areas that are 0 as stored or after the header's scaling."""
    stored = _stored(phase)
    if stored.dtype.kind not in "iuf":
        return
    level = -phase.offset / phase.scale
    zeros = {0, level} if stored.dtype.kind == "f" else {0, math.floor(level), math.ceil(level)}
    zeros |= {_UNSIGNED_ZERO} if level == 0 else set()
    missing = np.zeros_like(stored, bool)
    for volume, marks in zip(_volumes(stored), _volumes(missing), strict=True):
        for zero in zeros:
            if (fill := zero_fill(volume, zero)) is not None:
                marks |= fill
    if missing.any():
        phase.values = np.ma.array(stored, mask=missing)
        phase.notes.append("0 taken as no data; `nodata=nan` keeps it")


def check_companion(role: str, *rasters: Raster) -> None:
    """Object to a magnitude, imaginary part or mask whose values show that it is something else."""
    for raster in rasters:
        if raster.values.dtype.kind not in "iuf":
            continue
        if role == "mask":
            _check_mask(raster)
        elif role in ("magnitude", "imaginary"):
            _check_part(role, raster)


def _check_mask(raster: Raster) -> None:
    if np.mean(~(np.abs(_stored(raster)) > 0)) < _LEAST_MASKED and any(survey.is_image for survey in surveys(raster)):
        text = "has many values and hardly any is 0, so it masks nothing. A magnitude goes in `magnitude=`"
        warnings.warn(f"{raster.files[0]} {text}", stacklevel=2)


def _check_part(role: str, raster: Raster) -> None:
    for survey in surveys(raster):
        if survey.is_scanner_phase:
            raise InputError(
                f"{raster.files[0]}: wraps at the ends of its range, so it is phase. Give it as the phase, and its "
                "magnitude with `magnitude=`"
            )
        if role == "magnitude" and survey.negative_share > _MOST_NEGATIVE:
            raise InputError(
                f"{raster.files[0]}: runs from {survey.low:.6g} to {survey.high:.6g}, and a magnitude is never "
                "negative. If it is the phase, swap the two files; give an imaginary part with `imaginary=`"
            )


def _stored(raster: Raster) -> Array:
    return raster.values[(slice(None),) * len(raster.values.shape)]


def _volumes(stored: Array) -> Iterator[Array]:
    return (stored[..., *index[::-1]] for index in np.ndindex(stored.shape[:2:-1]))


def _rows(volume: Array, axis: int, raster: Raster) -> Array:
    """Evenly spread rows along the axis, which comes first. They are NaN where there is no data."""
    stride = math.ceil((volume.size / _SAMPLE_VOXELS) ** (1 / (volume.ndim - 1)))
    rows = np.moveaxis(volume, axis, 0)[:, *[slice(stride // 2, None, stride)] * (volume.ndim - 1)]
    rows = np.ma.filled(rows.astype(np.float64), np.nan)
    return np.where(np.isfinite(rows) & (rows != raster.nodata), rows, np.nan) * raster.scale + raster.offset


def _survey(volume: Array, raster: Raster) -> Survey | None:
    rows = [_rows(volume, axis, raster) for axis in range(volume.ndim)]
    here, there = (np.concatenate([row[part].ravel() for row in rows]) for part in (np.s_[:-1], np.s_[1:]))
    both = np.isfinite(here) & np.isfinite(there)
    values, steps = here[both], np.abs(there - here)[both]
    if not values.size or not (span := np.ptp(values)):
        return None
    low, high, sizes = float(values.min()), float(values.max()), np.abs(values)
    bands = np.bincount(((values - low) * (_BANDS / span)).astype(int).clip(max=_BANDS - 1), minlength=_BANDS)
    is_air = (sizes > 0) & (sizes < _BRIGHTEST_AIR * sizes.max())
    has_air = bool(np.count_nonzero(is_air) > _LEAST_AIR * np.count_nonzero(sizes))
    return Survey(
        low,
        high,
        gap=float(np.diff(np.sort(values)).max()),
        wraps=bool(bands.all() and np.count_nonzero(steps > span * (1 - 2 / _BANDS)) >= _FEWEST_WRAPS),
        is_even=bool(bands.min() > bands.mean() / 4),
        has_air=has_air,
        is_air_noisy=has_air and bool(np.median(steps[is_air]) > _LEAST_ROUGHNESS * np.median(sizes[is_air])),
        negative_share=float(sizes[values < 0].sum() / sizes.sum()),
        is_image=bool(bands.all()),
    )
