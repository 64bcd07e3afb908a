"""A scan's voxels, from its volumes to the unwrapped ones. Arrays, files and xarray all come through here."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from insar_unwrap._errors import InputError
from insar_unwrap._mri.echoes.unwrapping import Echoes, Levels, Unwrapped
from insar_unwrap._mri.series import follow_in_time
from insar_unwrap._mri.slice_offsets import find_flip_axis, remove_flips
from insar_unwrap._mri.volume import signal
from insar_unwrap._mri.volume.labels import find_jumps
from insar_unwrap._mri.volume.mask import automatic_mask
from insar_unwrap._mri.volume.pieces import Pieces
from insar_unwrap._mri.volume.unwrapping import SOLVER, unwrap_echo
from insar_unwrap._mri.voxels import Grid
from insar_unwrap._phase.metrics import FORMAT_VERSION, LITTLE_TRUSTED, NOTHING_VALID, is_almost_untrusted
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array
from insar_unwrap._version import __version__
from insar_unwrap._warnings import warn_of_doubt

# Room for rounding in a scanner's rescaling.
_WIDEST_SPAN = 1.02 * CYCLE
# Voxels are numbered in 32 bits, with their rim, and twice over where the slices are cut apart.
_MOST_VOXELS = 2**30

# From a run of slices, a time point and an echo, to (i, j, slice).
ReadSlices = Callable[[slice, int, int], Array]


@dataclass(frozen=True, eq=False)
class VolumeResult:
    """The volumes of one unwrapping, and its metrics.

    Attributes
    ----------
    phase : float32 array
        Of the input's shape: the input plus a whole number of cycles within the mask, and NaN elsewhere. Where π on
        every other slice was found, it has been taken out.
    conncomp : uint16 array
        Of the input's shape. Regions within which the cycle can be trusted: 1, 2, ... from the largest. 0 is outside
        the mask or not trusted.
    field_map : float32 array or None
        One volume in Hz, NaN outside the mask. It is None without echo times.
    mask : bool array
        One volume: the voxels that were unwrapped.
    metrics : dict
        Counts, and what was found of the readout. It can be written as JSON.
    """

    phase: NDArray[np.float32]
    conncomp: NDArray[np.uint16]
    field_map: NDArray[np.float32] | None
    mask: NDArray[np.bool_]
    metrics: dict[str, Any]


class Volumes(NamedTuple):
    """A scan that is read a part at a time."""

    phase: ReadSlices  # radians, or complex
    magnitude: ReadSlices | None
    has_echo_magnitudes: bool  # otherwise one magnitude stands for all echoes
    shape: tuple[int, int, int]
    time_points: int
    echoes: int

    def automatic_mask(self) -> tuple[Array, str]:
        """One mask for all volumes, and a note that describes it."""
        if (magnitude := self.magnitude) is None:
            raise InputError("`auto_mask=` needs the magnitude, and there is none; give `magnitude=`")
        indices = np.ndindex(self.time_points, self.echoes)
        mask, note = automatic_mask(magnitude(slice(None), *index).T for index in indices)
        return mask.T, note


class Slices(NamedTuple):
    """What the user says of them."""

    axis: int | None = None  # without it they lie along the last, unless their flips show another
    has_flips: bool | None = None
    is_aligned: bool = True


def readout_notes(metrics: dict[str, Any]) -> list[str]:
    notes = {
        "slice_flips": "π was taken out of every other slice",
        "bipolar": "the readout is bipolar; its offset stays in the echoes and is left out of the field map",
    }
    return [note for name, note in notes.items() if metrics[name]]


class Scan:
    """The masked voxels of every volume, as (time point, echo, voxel). It keeps nothing of what it was read from."""

    def __init__(self, volumes: Volumes, mask: Array | None, voxel_size: Array, threads: Threads) -> None:
        if np.prod(np.add(volumes.shape, 2.0)) > _MOST_VOXELS:
            raise InputError(f"a volume of {volumes.shape} voxels is too large to unwrap whole; crop it")
        self._started, self._threads, self._has_echo_magnitudes = time.time(), threads, volumes.has_echo_magnitudes
        self.grid = Grid(np.ones(volumes.shape, bool, "F") if mask is None else mask, voxel_size)
        self.phase = np.empty((volumes.time_points, volumes.echoes, self.grid.count), np.float32)
        self.magnitude = None if volumes.magnitude is None else np.empty_like(self.phase)
        is_valid = np.ones(self.grid.count, bool)
        threads.map(lambda slab: self._read(volumes, *slab, is_valid), self.grid.slabs())
        if not is_valid.all():
            self.grid = Grid(self.grid.scatter([is_valid[None]], False, threads)[..., 0, 0], voxel_size)
            self.phase = self.phase.compress(is_valid, axis=-1)
            self.magnitude = None if self.magnitude is None else self.magnitude.compress(is_valid, axis=-1)
        if self.grid.count and self.phase.max() - self.phase.min() > _WIDEST_SPAN:
            raise InputError(
                f"phase runs from {self.phase.min():.6g} to {self.phase.max():.6g}, which is not one cycle in radians. "
                "Scale an array first: Siemens's -4096..4096 by π / 4096, and milliradians by 0.001. A file takes "
                "`phase_scale=` for its unit, `phase_scale=radians` if it was unwrapped, and `nodata=` for a fill"
            )

    def _read(self, volumes: Volumes, slab: slice, part: slice, is_valid: Array) -> None:
        for index in np.ndindex(self.phase.shape[:2]):
            values = self.grid.gather(volumes.phase(slab, *index), slab)
            is_valid[part] &= np.isfinite(values)
            if values.dtype.kind == "c":
                is_valid[part] &= values != 0
                values = np.angle(values)
            self.phase[index][part] = values
            if self.magnitude is not None and volumes.magnitude is not None:
                self.magnitude[index][part] = np.abs(self.grid.gather(volumes.magnitude(slab, *index), slab))
                is_valid[part] &= np.isfinite(self.magnitude[index][part])

    def unwrap(self, times: Array | None, slices: Slices) -> VolumeResult:
        """Once only. `times` are in rising order. The volumes are (i, j, slice, time point, echo)."""
        grid, (time_points, echoes, _) = self.grid, self.phase.shape
        apart_axis = None if slices.is_aligned else 2 if slices.axis is None else slices.axis
        if grid.count:
            results, has_flips = self._unwrap_time_points(times, slices, apart_axis)
        else:
            warn_of_doubt(f"{NOTHING_VALID}, so the result is all NaN; check the mask", stacklevel=3)
            nothing = Unwrapped(np.empty((echoes, 0), np.uint16), np.empty(0, np.float32))
            results, has_flips = [nothing] * time_points, False
        del self.magnitude
        if echoes == 1 < time_points:
            self._follow_in_time(results, apart_axis)
        metrics = self._metrics(results, times, has_flips)
        if is_almost_untrusted(metrics):
            warn_of_doubt(f"{LITTLE_TRUSTED}: the phase looks like noise; check its unit, and the mask", stacklevel=3)
        volume = grid.scatter(list(self.phase), np.nan, self._threads)
        del self.phase
        conncomp = grid.scatter([result.labels for result in results], 0, self._threads)
        field: Array | None = None
        if times is not None and echoes == 1:
            field = volume[..., 0] / np.float32(CYCLE * times[0])
        elif times is not None:
            fields = [result.field[None] for result in results if result.field is not None]
            field = grid.scatter(fields, np.nan, self._threads)[..., 0]
        return VolumeResult(volume, conncomp, field, grid.mask, metrics)

    def _unwrap_time_points(
        self, times: Array | None, slices: Slices, apart_axis: int | None
    ) -> tuple[list[Unwrapped], bool]:
        """The results, and whether there were slice flips. No cycle is carried along `apart_axis`."""
        whole, results, flip_axis = self.grid, list[Unwrapped](), None
        if apart_axis is not None:
            self.grid = whole.cut_across(apart_axis)
        pieces = Pieces(self.grid, self._threads)
        # Slices that were shimmed apart can differ by π by chance.
        may_flip = slices.is_aligned if slices.has_flips is None else slices.has_flips
        for index, phase in enumerate(self.phase):
            magnitude = self._magnitude(index)
            if index == 0 and may_flip:
                flip_axis = find_flip_axis(phase, magnitude[0], times, whole, slices.axis)
                if flip_axis is None and slices.has_flips:
                    flip_axis = 2 if slices.axis is None else slices.axis
            if flip_axis is not None:
                remove_flips(phase, whole, flip_axis)
            if times is None or len(times) == 1:
                results.append(Unwrapped(unwrap_echo(phase[0], magnitude[0], self.grid, pieces, self._threads)[None]))
            else:
                earlier = results[-1].levels if results else Levels()
                results.append(Echoes(phase, magnitude, times, self.grid, self._threads).unwrap(pieces, earlier))
        return results, flip_axis is not None

    def _follow_in_time(self, results: Sequence[Unwrapped], apart_axis: int | None) -> None:
        """For a series of one echo. Its phase and labels are mended in place."""
        layers = (list(self.phase), np.nan), ([result.labels for result in results], 0)
        phase, labels = (self.grid.scatter(rows, fill, self._threads).T[0] for rows, fill in layers)
        if not follow_in_time(phase, labels, None if apart_axis is None else 3 - apart_axis):
            warnings.warn(
                "the volumes differ too much to be kept on one cycle. If they are echoes, give `echo_times=`",
                stacklevel=4,
            )
        for index, result in enumerate(results):
            self.phase[index], result.labels[0] = phase[index][self.grid.mask.T], labels[index][self.grid.mask.T]

    def _magnitude(self, index: int) -> Array:
        """The phase's own coherence stands in for what the magnitude cannot tell."""
        phase = self.phase[index]
        magnitude: Array = np.ones_like(phase) if self.magnitude is None else self.magnitude[index]
        if not magnitude[0].any():
            magnitude[:] = 1
        if self.magnitude is None or (len(phase) > 1 and not self._has_echo_magnitudes):
            for echo, weight in zip(phase, magnitude, strict=True):
                weight *= signal.coherence(echo, self.grid, self._threads)
        signal.normalise(magnitude, self.grid)
        return magnitude

    def _metrics(self, results: Sequence[Unwrapped], times: Array | None, slice_flips: bool) -> dict[str, Any]:
        rows = [row for time_point in self.phase for row in time_point]
        return {
            "discontinuities": sum(find_jumps(row, self.grid, self._threads)[1] for row in rows),
            "components": max(int(result.labels.max(initial=0)) for result in results),
            "valid_pixels": self.phase.size,
            "labelled_pixels": sum(int(np.count_nonzero(result.labels)) for result in results),
            "nonlinear_voxels": sum(result.nonlinear_voxels for result in results),
            "echo_times": None if times is None else times.tolist(),
            "bipolar": any(result.is_bipolar for result in results),
            "slice_flips": slice_flips,
            "solver": SOLVER,
            "cost": None,
            "lower_bound": None,
            "optimal": False,
            "gap": None,
            "seconds": round(time.time() - self._started, 3),
            "version": __version__,
            "format_version": FORMAT_VERSION,
        }
