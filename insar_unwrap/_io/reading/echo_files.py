"""Reading the files of a scan's echoes onto one grid."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io.formats import nifti
from insar_unwrap._io.raster import Raster, Request
from insar_unwrap._io.reading import echo_names
from insar_unwrap._io.reading.decode import Numbers, is_numeric
from insar_unwrap._io.reading.echo_names import EchoFiles, File
from insar_unwrap._io.reading.scaling import checked_scale, phase_scaling
from insar_unwrap._io.reading.scan_values import check_companion, mask_zero_fill
from insar_unwrap._io.storage.paths import Source
from insar_unwrap._io.versions import Versions
from insar_unwrap._mri.angles import wrap
from insar_unwrap._mri.echoes.axes import echo_axis
from insar_unwrap._mri.scan import ReadSlices, Volumes
from insar_unwrap._mri.unwrap_volume import as_mask, checked_times
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NIFTI_HEADER
from insar_unwrap._xarray.nifti_header import parse_header, voxel_size
from insar_unwrap._xarray.unwrapping import MOST_RADIANS


class OpenedEchoes(NamedTuple):
    """The volumes have the scanner's slices last, and their echoes in the order of `times`."""

    volumes: Volumes
    mask: Array | None
    times: Array
    voxel_size: Array
    header: Any
    axes: tuple[int, ...]  # the file's axis for each of i, j, slice, time point and echo
    is_difference: bool
    sources: list[Source]  # a phase file comes first
    versions: Versions
    notes: list[str]


def open_echoes(named: EchoFiles) -> OpenedEchoes:
    phases, magnitudes, imaginary = echo_names.sort_out(named)
    is_difference, reader = echo_names.is_difference(phases, named.echo_times), _Reader(named.slice_axis)
    stored, asked = [reader.read(file, "phase") for file in phases], checked_scale(named.phase_scale)
    if imaginary and asked is not None:
        raise InputError(f"{phases[0].path}: is a real part, so it has no scale; leave out `phase_scale=`")
    for raster in stored:
        raster.nodata = named.nodata
        if named.nodata is None and not imaginary:
            mask_zero_fill(raster)
    scalings = [] if imaginary else _scale_together(stored, asked)
    if len(stored) == 1 and len(stored[0].values.shape) == 5:
        reader.axes = (*reader.axes[:3], *_later_axes(stored[0], phases[0], named, is_real_part=bool(imaginary)))
    time_points, echoes = reader.layout(stored, is_series=is_difference or len(named.echo_times or ()) == 1)
    spacing, overruled = phases[0].sidecar.echo_spacing, list[str]()
    listed = [spacing] if spacing and is_difference else echo_names.listed_times(phases, magnitudes, echoes)
    times, order = checked_times(echo_names.echo_times(phases, listed, named.echo_times, echoes, overruled), echoes)
    phase = reader.volumes(stored, time_points, order)
    if imaginary:
        parts = [reader.read(file, "imaginary") for file in imaginary]
        phase = _joined(phase, reader.volumes(parts, time_points, order))
        check_companion("imaginary", *parts)
    elif asked == "radians":
        phase = _wrapped_again(phase)
    magnitude, has_each = None, True
    if magnitudes:
        rasters = [reader.read(file, "magnitude") for file in magnitudes]
        magnitude = reader.volumes(rasters, time_points, order, may_be_shared=True)
        check_companion("magnitude", *rasters)
        for raster in [] if named.magnitude else rasters:
            raster.notes.append("taken as the magnitude")
        has_each = len(rasters) == echoes > 1 or _count(rasters[0]) == time_points * echoes
    elif imaginary or stored[0].values.dtype.kind == "c":
        magnitude = phase
    masks = [reader.mask(File.at(path)) for path in named.masks]
    header = parse_header(stored[0].attrs[NIFTI_HEADER])
    return OpenedEchoes(
        Volumes(phase, magnitude, has_each, reader.shape, time_points, echoes),
        np.logical_and.reduce(masks) if masks else None,
        times,
        voxel_size(header)[list(reader.axes[:3])],
        header,
        reader.axes,
        is_difference,
        [path for raster in reader.rasters for path in raster.files],
        reader.versions,
        [*reader.notes(), *overruled, *scalings],
    )


def _joined(real: ReadSlices, imaginary: ReadSlices) -> ReadSlices:
    return lambda *where: real(*where) + np.complex64(1j) * imaginary(*where)


def _wrapped_again(phase: ReadSlices) -> ReadSlices:
    """What the user declares to be radians may have been unwrapped before. A fill such as -9999 is still refused."""

    def read(slab: slice, time_point: int, echo: int) -> Array:
        values = phase(slab, time_point, echo)
        return np.where(np.abs(values) < MOST_RADIANS, wrap(np.nan_to_num(values, posinf=0, neginf=0)), values)

    return read


def _count(raster: Raster) -> int:
    return math.prod(raster.values.shape[3:])


def _numbers(raster: Raster, values: Array) -> Numbers:
    return Numbers(values, () if raster.nodata is None else (raster.nodata,), raster.scale, raster.offset)


def _later_axes(raster: Raster, file: File, named: EchoFiles, is_real_part: bool) -> tuple[int, int]:
    """Of a 5D file: the axis of its time points or coils, and that of its echoes."""
    axis, shape = named.echo_axis, raster.values.shape
    if axis is None:
        corner = _numbers(raster, np.asanyarray(raster.values))[(slice(None),) * 3 + (slice(2),) * 2]
        # A real part by itself shows no phase.
        phase = np.zeros_like(corner) if is_real_part else corner
        axis = echo_axis(shape[3:], len(named.echo_times or file.sidecar.echo_times), phase)
    if axis is None:
        raise InputError(
            f"{file.path}: its fourth and fifth axes both have {shape[3]} volumes, and the phase does not show which "
            "are the echoes. Give `echo_axis=4` or `echo_axis=5`"
        )
    return (3, 4) if axis == 4 else (4, 3)


def _scale_together(rasters: Sequence[Raster], asked: float | str | None) -> list[str]:
    """Make each raster's scale give radians, and return the notes. Those that are stored alike get one scaling."""
    alike = defaultdict(list)
    for raster in rasters:
        alike[raster.values.dtype, raster.scale, raster.offset, raster.header.get("units")].append(raster)
    notes = []
    for first, *others in alike.values():
        scaling = phase_scaling(first, asked, wrapped=True, alike=others)
        notes += [scaling.note] if scaling.note else []
        for raster in (first, *others):
            raster.scale, raster.offset = scaling.scale, scaling.offset
    return list(dict.fromkeys(notes))


class _Reader:
    """Reads files onto the grid of the first, and keeps them."""

    def __init__(self, slice_axis: int | None) -> None:
        self._slice_axis = slice_axis
        self.rasters: list[Raster] = []
        self.axes: tuple[int, ...] = (0, 1, 2, 3, 4)
        self.shape = (0, 0, 0)
        self.versions = Versions()

    def read(self, file: File, role: str) -> Raster:
        self.versions.note([file.path, *file.sidecar.files])
        raster = nifti.read_nifti(Request(file.path, role))
        if not is_numeric(raster.values.dtype) or raster.values.dtype.names:
            raise InputError(f"{file.path}: holds {raster.values.dtype}, not numbers; check the name")
        raster.header = file.sidecar.words("units", "manufacturer", "imagetype")
        raster.files = [file.path, *file.sidecar.files]
        if self.rasters:
            nifti.reorient(self.rasters[0], raster)
        else:
            across = (*raster.dims, "slice").index("slice") if self._slice_axis is None else self._slice_axis
            self.axes = (*(axis for axis in range(3) if axis != across), across, 3, 4)
            i, j, slices, _ = self._by_volume(raster).shape
            self.shape = i, j, slices
        if role != "mask" and self._by_volume(raster).shape[:3] != self.shape:
            raise InputError(f"{file.path}: has one slice, where {self.rasters[0].files[0]} has {self.shape[2]}")
        self.rasters.append(raster)
        return raster

    def notes(self) -> list[str]:
        """Each once, under the first file that it is true of."""
        names = defaultdict(list)
        for raster in self.rasters:
            for note in raster.notes:
                names[note].append(raster.files[0].name)
        return [f"{first}{f' and {len(rest)} more' * bool(rest)}: {note}" for note, (first, *rest) in names.items()]

    def layout(self, phases: Sequence[Raster], is_series: bool) -> tuple[int, int]:
        """The numbers of time points and of echoes. `is_series` says what the volumes of one 4D file are."""
        shape, count = phases[0].values.shape, _count(phases[0])
        if len(phases) > 1:
            return count, len(phases)
        if len(shape) > 4:
            return shape[self.axes[3]], count // shape[self.axes[3]]
        return (count, 1) if is_series else (1, count)

    def _by_volume(self, raster: Raster) -> Array:
        """(i, j, slice, volume), in which time runs faster than the echoes."""
        stored = np.atleast_3d(np.asanyarray(raster.values))
        stored = stored.swapaxes(3, self.axes[3]) if stored.ndim > 4 else stored
        return stored.reshape(*stored.shape[:3], -1, order="F").transpose(*self.axes[:3], 3)

    def mask(self, file: File) -> Array:
        raster = self.read(file, "mask")
        check_companion("mask", raster)
        values = _numbers(raster, self._by_volume(raster))[(slice(None),) * 4]
        return np.broadcast_to(as_mask(values), self.shape)

    def volumes(
        self, rasters: Sequence[Raster], time_points: int, order: Array, may_be_shared: bool = False
    ) -> ReadSlices:
        """A magnitude may be shared by all echoes, or by all time points."""
        echoes, counts = len(order), {_count(raster) for raster in rasters}
        count = max(counts)
        if len(rasters) == 1 and count == time_points * echoes:
            strides = 1, time_points
        elif len(counts) == 1 and len(rasters) == echoes and count in (time_points, 1 if may_be_shared else 0):
            strides = int(count > 1), count
        elif may_be_shared and (echoes == 1 or (len(rasters) == 1 and count in (1, time_points))):
            strides = int(count == time_points), 0
        else:
            held = ", ".join(f"{raster.files[0]} has {_count(raster)}" for raster in rasters)
            raise InputError(
                f"the scan has {echoes} echoes of {time_points} volumes each, but {held}. Give a file for each echo, "
                "or one that holds them all"
            )
        numbers = [_numbers(raster, self._by_volume(raster)) for raster in rasters]

        def read(slab: slice, time_point: int, echo: int) -> Array:
            file, volume = divmod(time_point * strides[0] + int(order[echo]) * strides[1], count)
            return numbers[file][slice(None), slice(None), slab, slice(volume, volume + 1)][..., 0]

        return read
