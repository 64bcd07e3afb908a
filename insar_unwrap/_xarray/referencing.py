"""The reference pixel, chosen by place or by coherence, and displacement from it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import dask
import numpy as np
import scipy
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._threads import compute
from insar_unwrap._types import Array
from insar_unwrap._xarray.frame import Frame
from insar_unwrap._xarray.grid import Plane, grid_of, plane_difference
from insar_unwrap._xarray.places import pixel_at
from insar_unwrap._xarray.scene import Scene, gather

BEST = "best"
DISPLACEMENT = {"long_name": "displacement along the line of sight, positive towards the sensor", "units": "m"}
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


class Chosen(NamedTuple):
    """A reference that has been found already."""

    pixel: tuple[int, int]  # along the scene's plane
    note: str


def find_reference(scene: Scene, how: Referencing) -> Chosen:
    if isinstance(how.reference_at, Chosen):
        return how.reference_at
    if isinstance(how.reference_at, str) and how.reference_at == BEST:
        return best_references([scene])[0]
    return _along_plane(scene, *pixel_at(scene.phase, scene.rows_and_columns, how.reference_at, how.lonlat))


def _along_plane(scene: Scene, pixel: dict[Hashable, int], note: str) -> Chosen:
    return Chosen((pixel[scene.plane[0]], pixel[scene.plane[1]]), note)


def best_references(scenes: Sequence[Scene]) -> list[Chosen]:
    """One place, where the coherence is best and every raster is valid, as a pixel of each scene."""
    means = list(map(_mean_coherence, scenes))
    first, plane = means[0], scenes[0].rows_and_columns
    is_alike = [plane_difference(first, mean, plane) is None for mean in means]
    # An estimate is the layer that may be interpolated from any grid.
    placed = [
        (mean if alike else gather(first, {"estimate": mean}, plane).others["estimate"]).variable.transpose(*plane)
        for mean, alike in zip(means, is_alike, strict=True)
    ]
    row, col = _most_coherent(xr.Variable.concat(placed, "scene").mean("scene", skipna=False))
    chosen = []
    for scene, mean, alike in zip(scenes, means, is_alike, strict=True):
        own = scene.rows_and_columns
        at = (row, col) if alike else _same_place(first, plane, (row, col), mean, own)
        note = f"the reference is row {at[0]}, column {at[1]}, where the coherence is best"
        chosen.append(
            _along_plane(scene, dict(zip(own, at, strict=True)), note + " over all files" * (len(scenes) > 1))
        )
    return chosen


def _mean_coherence(scene: Scene) -> xr.DataArray:
    """Over the stack; NaN where any raster is invalid."""
    if "coherence" not in scene.others:
        raise InputError("the best reference is chosen by the coherence, and there is none; give `coherence=`")
    stored = scene.others["coherence"].variable
    coherence = abs(stored.astype(np.float32)) / (255 if stored.dtype == np.uint8 else 1)
    mean = coherence.where(scene.valid()).clip(0, 1).mean(list(scene.stack), skipna=False)
    return scene.describe(mean.transpose(*scene.plane))


def _same_place(
    source: xr.DataArray, plane: Plane, pixel: tuple[int, int], target: xr.DataArray, its_plane: Plane
) -> tuple[int, int]:
    ours, theirs = (
        Frame(grid_of(array, dims), (array.sizes[dims[0]], array.sizes[dims[1]]))
        for array, dims in ((source, plane), (target, its_plane))
    )
    centre = ours.places(np.array([pixel[0] + 0.5]), np.array([pixel[1] + 0.5]), ours.grid.crs)
    rows, cols = theirs.pixels(*centre, ours.grid.crs)
    return int(rows[0]), int(cols[0])


def _most_coherent(mean: xr.Variable) -> tuple[int, int]:
    """The pixel with the greatest product of its own coherence and its neighbourhood's."""
    # In whole numbers the sums are exact, so the choice does not depend on the chunks.
    levels = (255 * mean).fillna(0).round().astype(np.int32).data
    if dask.is_dask_collection(levels):
        depth = tuple(min(_NEIGHBOURHOOD // 2, size) for size in levels.shape)
        scores = levels.map_overlap(_scores, depth, boundary=0, dtype=np.int32)
    else:
        scores = _scores(levels)
    (best_in_row,) = compute(scores.max(1))
    if not best_in_row.any():
        raise InputError("no valid pixel has any coherence, so none can be the reference; check the mask")
    row = int(best_in_row.argmax())
    return row, int(compute(scores[row].argmax())[0])


def _scores(levels: Array) -> Array:
    sums = levels
    for axis in (0, 1):
        sums = scipy.ndimage.correlate1d(sums, np.ones(_NEIGHBOURHOOD), axis, mode="constant")
    scores: Array = levels * sums
    return scores


def displacement(relative: Any, has_reference: bool, how: Referencing) -> tuple[Any, str]:
    """Metres along the line of sight, from the phase less that at any reference; and a note."""
    assert how.wavelength is not None
    metres = (relative * (SIGNS[how.positive_phase] * float(how.wavelength) / (4 * math.pi))).astype(np.float32)
    motion = {"away": "away from", "towards": "towards"}[how.positive_phase]
    note = f"displacement is positive towards the sensor, with positive phase taken as motion {motion} it"
    note += "; with no reference, its zero is arbitrary" if not has_reference else ""
    return metres, note
