"""The reference pixel, chosen by place or by coherence, and displacement from it."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import dask
import numpy as np
import scipy
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._threads import compute
from insar_unwrap._types import Array
from insar_unwrap._xarray.places import pixel_at
from insar_unwrap._xarray.scene import Scene

# By the motion that raises the phase. Displacement itself is always positive towards the sensor.
SIGNS = {"away": -1, "towards": 1}
# Imaging radars end at P band. A larger number was meant in centimetres or millimetres.
_LONGEST_WAVELENGTH = 1.0
# In pixels: wide enough that a speck of high coherence in noise, or a small island, is not chosen.
_NEIGHBOURHOOD = 15


@dataclass(frozen=True)
class Referencing:
    """See `DataArray.unwrap`."""

    reference_at: Any = None
    lonlat: bool = False
    wavelength: float | None = None
    positive_phase: str = "away"

    def __post_init__(self) -> None:
        length = self.wavelength
        if length is not None and not (isinstance(length, Real) and 0 < float(length) < _LONGEST_WAVELENGTH):
            raise InputError(f"`wavelength=` is {length!r}; give it in metres, such as 0.0555 for Sentinel-1")
        if self.positive_phase not in list(SIGNS):
            raise InputError(f"`positive_phase=` is {self.positive_phase!r}; give {' or '.join(SIGNS)}")


def find_reference(scene: Scene, how: Referencing) -> tuple[tuple[int, int], str]:
    """The pixel along the scene's plane, and a note."""
    if isinstance(how.reference_at, str) and how.reference_at == "best":
        pixel, note = _most_coherent(scene)
    else:
        pixel, note = pixel_at(scene.phase, scene.rows_and_columns, how.reference_at, how.lonlat)
    return (pixel[scene.plane[0]], pixel[scene.plane[1]]), note


def _most_coherent(scene: Scene) -> tuple[dict[Hashable, int], str]:
    """The pixel with the greatest product of its own coherence and its neighbourhood's, valid in every raster."""
    if "coherence" not in scene.others:
        raise InputError("the best reference is chosen by the coherence, and there is none; give `coherence=`")
    stored, plane = scene.others["coherence"].variable, scene.rows_and_columns
    coherence = abs(stored.astype(np.float32)) / (255 if stored.dtype == np.uint8 else 1)
    mean = coherence.where(scene.valid()).clip(0, 1).mean(list(scene.stack), skipna=False)
    # In whole numbers the sums are exact, so the choice does not depend on the chunks.
    levels = (255 * mean).fillna(0).round().astype(np.int32).transpose(*plane).data
    if dask.is_dask_collection(levels):
        depth = tuple(min(_NEIGHBOURHOOD // 2, size) for size in levels.shape)
        scores = levels.map_overlap(_scores, depth, boundary=0, dtype=np.int32)
    else:
        scores = _scores(levels)
    (best_in_row,) = compute(scores.max(1))
    if not best_in_row.any():
        raise InputError("no valid pixel has any coherence, so none can be the reference; check the mask")
    row = int(best_in_row.argmax())
    col = int(np.asarray(scores[row]).argmax())
    return {plane[0]: row, plane[1]: col}, f"the reference is row {row}, column {col}, where the coherence is best"


def _scores(levels: Array) -> Array:
    sums = levels
    for axis in (0, 1):
        sums = scipy.ndimage.correlate1d(sums, np.ones(_NEIGHBOURHOOD), axis, mode="constant")
    scores: Array = levels * sums
    return scores


def displacement(
    scene: Scene, unwrapped: xr.Variable, reference: tuple[int, int] | None, how: Referencing
) -> tuple[xr.DataArray, str]:
    """Metres along the line of sight, and a note."""
    assert how.wavelength is not None
    if reference is not None:
        # The reference keeps its wrapped value. Taking that from the input lets no tile wait for another.
        there = scene.phase.variable.isel(dict(zip(scene.plane, reference, strict=True)))
        unwrapped = unwrapped - (there.copy(data=np.angle(there.data)) if there.dtype.kind == "c" else there)
    metres = (unwrapped * (SIGNS[how.positive_phase] * float(how.wavelength) / (4 * math.pi))).astype(np.float32)
    meaning = "displacement along the line of sight, positive towards the sensor"
    motion = {"away": "away from", "towards": "towards"}[how.positive_phase]
    note = f"displacement is positive towards the sensor, with positive phase taken as motion {motion} it"
    note += "; with no reference, its zero is arbitrary" if reference is None else ""
    return scene.describe(metres, long_name=meaning, units="m"), note
