"""The reference pixel, chosen by place or by coherence, and displacement from it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import scipy
import xarray as xr

from insar_unwrap._errors import InputError
from insar_unwrap._options import SMALLEST_TILE, Options
from insar_unwrap._threads import compute
from insar_unwrap._tiling import MOST_PIXELS_IN_MEMORY, unwrap_lazy
from insar_unwrap._types import Array
from insar_unwrap._warnings import doubts_unsaid
from insar_unwrap._xarray.attributes import IN_USE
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
_ABOVE_ANY_SCORE = 2**31
# Finding the largest label takes an unwrapping. That is done for the least coherent rasters, whose labels are the
# smallest: for so many pixels, which take some seconds, and for at least this share of the rasters. A raster that is
# larger than that by itself is not unwrapped twice, and its reference is only checked afterwards.
_PROBED_PIXELS, _PROBED_SHARE = 2**25, 0.1
_NO_COHERENCE = "no pixel is valid and coherent in every raster, so none can be the reference; check the mask"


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


def find_reference(scene: Scene, how: Referencing, options: Options) -> Chosen:
    """The pixel that `how.reference_at` stands for."""
    if isinstance(how.reference_at, Chosen):
        return how.reference_at
    if isinstance(how.reference_at, str) and how.reference_at == BEST:
        return best_references([scene], options)[0]
    return _along_plane(scene, *pixel_at(scene.phase, scene.rows_and_columns, how.reference_at, how.lonlat))


def _along_plane(scene: Scene, pixel: dict[Hashable, int], note: str) -> Chosen:
    return Chosen((pixel[scene.plane[0]], pixel[scene.plane[1]]), note)


def best_references(scenes: Sequence[Scene], options: Options) -> list[Chosen]:
    """One place for all scenes, as a pixel of each. It is valid in every raster, and lies in their largest labels.

    Among such places it is the most coherent. Empty rasters, and pairs that MintPy has dropped, have no say.
    """
    if any("coherence" not in scene.others for scene in scenes):
        raise InputError("the best reference is chosen by the coherence, and there is none; give `coherence=`")
    rasters = [raster for scene in scenes for raster in scene.rasters() if _is_in_use(raster)]
    coherences = list(map(_valid_coherence, rasters))
    (totals,) = compute([coherence.variable.sum().data for coherence in coherences])
    from_worst = [number for number in np.argsort(totals, kind="stable") if totals[number] > 0]
    if not from_worst:
        raise InputError(_NO_COHERENCE)
    first, plane = coherences[0], rasters[0].rows_and_columns

    def on_first_grid(layer: xr.DataArray) -> Any:
        if plane_difference(first, layer, plane) is not None:
            # An estimate is the layer that may be interpolated from any grid.
            layer = gather(first, {"estimate": layer}, plane).others["estimate"]
        return da.asarray(layer.variable.transpose(*plane).data)

    mean = da.stack([on_first_grid(coherences[number]) for number in sorted(from_worst)]).mean(axis=0)
    votes = da.zeros_like(mean)
    if affordable := _PROBED_PIXELS // first.size:
        probed = from_worst[: max(affordable, math.ceil(_PROBED_SHARE * len(from_worst)))]
        votes = da.stack([on_first_grid(_in_largest_label(rasters[number], options)) for number in probed]).sum(axis=0)
    pixel = _best_pixel(mean, votes)

    chosen = []
    for scene in scenes:
        own, grid = scene.rows_and_columns, scene.phase.isel(dict.fromkeys(scene.stack, 0))
        at = pixel if plane_difference(first, grid, plane) is None else _same_place(first, plane, pixel, grid, own)
        note = f"the reference is row {at[0]}, column {at[1]}, where the coherence is best in the largest label"
        note += " over all files" if len(scenes) > 1 else ""
        chosen.append(_along_plane(scene, dict(zip(own, at, strict=True)), note))
    return chosen


def _is_in_use(raster: Scene) -> bool:
    return IN_USE not in raster.phase.coords or bool(raster.phase[IN_USE].all())


def _valid_coherence(raster: Scene) -> xr.DataArray:
    """With NaN wherever the pixel would not be unwrapped."""
    phase, coherence = raster.phase.variable, raster.unit_coherence()
    is_valid = raster.valid() & (abs(phase) < np.inf) & ((phase != 0) | (coherence != 0))
    return raster.describe(coherence.where(is_valid))


def _in_largest_label(raster: Scene, options: Options) -> xr.DataArray:
    """1 in the largest label that the raster has by itself, and 0 elsewhere. It is lazy."""
    ((_, layers),) = raster.planes()
    is_whole = options.tile is None and raster.phase.size <= MOST_PIXELS_IN_MEMORY
    tile = max(*raster.phase.shape, SMALLEST_TILE) if is_whole else options.tile
    labels = unwrap_lazy(layers, replace(options, tile=tile)).conncomp
    return raster.describe(xr.Variable(raster.plane, (labels == 1).astype(np.float32)))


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


def _best_pixel(coherence: Any, votes: Any) -> tuple[int, int]:
    """Of the valid pixels with most `votes`, that whose coherence times its neighbourhood's is greatest."""
    # In whole numbers the sums are exact, so the choice does not depend on the chunks.
    levels = da.rint(255 * da.nan_to_num(coherence)).astype(np.int32)
    depth = tuple(min(_NEIGHBOURHOOD // 2, size) for size in levels.shape)
    scores = levels.map_overlap(_scores, depth, boundary=0, dtype=np.int32).astype(np.int64)
    ranks = da.where(scores > 0, da.nan_to_num(votes).astype(np.int64) * _ABOVE_ANY_SCORE + scores, 0)
    with doubts_unsaid():
        best_in_row, its_column = compute(ranks.max(1), ranks.argmax(1))
    if not best_in_row.any():
        raise InputError(_NO_COHERENCE)
    row = int(best_in_row.argmax())
    return row, int(its_column[row])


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
