"""Finding which files hold which echoes of a scan, and reading them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._io import bids
from insar_unwrap._io.formats import nifti
from insar_unwrap._io.raster import Raster, Request
from insar_unwrap._io.reading.decode import Numbers, is_numeric
from insar_unwrap._io.reading.scaling import checked_scale, phase_scaling
from insar_unwrap._io.versions import Versions
from insar_unwrap._mri.scan import ReadSlices, Volumes
from insar_unwrap._mri.unwrap_volume import as_mask, checked_times
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NIFTI_HEADER
from insar_unwrap._xarray.nifti_header import parse_header, voxel_size

# Enough values, beside the two extremes, to tell whether a file holds whole numbers.
_SAMPLE_VALUES = 10_000


class EchoFiles(NamedTuple):
    """What the user named."""

    phase: list[Path]
    magnitude: list[Path]
    masks: list[Path]
    echo_times: Sequence[float] | None
    phase_scale: float | str | None


class OpenedEchoes(NamedTuple):
    """The volumes have the scanner's slices last, and their echoes in the order of `times`."""

    volumes: Volumes
    mask: Array | None
    times: Array
    voxel_size: Array
    header: Any
    axes: tuple[int, ...]  # the file's axis for each of i, j and slice
    is_difference: bool
    sources: list[Path]  # a phase file comes first
    versions: Versions
    notes: list[str]


@dataclass
class _File:
    path: Path
    sidecar: bids.Sidecar

    @staticmethod
    def at(path: Path) -> _File:
        if not path.is_file():
            raise InputError(f"{path}: no such file; check the name")
        if not bids.is_nifti(path):
            raise InputError(f"{path}: echoes are read from .nii or .nii.gz files; dcm2niix makes them from DICOM")
        return _File(path, bids.read_sidecar(path, inherit=True))


def open_echoes(named: EchoFiles) -> OpenedEchoes:
    phases, magnitudes = _sort_out(named)
    reader = _Reader()
    stored = [reader.read(file, "phase") for file in phases]
    time_points, echoes = _layout(phases, stored, named.echo_times)
    times, order = checked_times(_echo_times(phases, magnitudes, named.echo_times, echoes, reader.notes), echoes)
    imaginary = [bids.siblings(file.path).get("imaginary") for file in phases]
    if all(imaginary):
        if named.phase_scale is not None:
            raise InputError(f"{phases[0].path}: is a real part, so it has no scale; leave out `phase_scale=`")
        parts = [reader.read(_File.at(path), "imaginary") for path in imaginary if path]
        phase = _joined(*(reader.volumes(rasters, time_points, order) for rasters in (stored, parts)))
    else:
        reader.notes += _scale_together(stored, checked_scale(named.phase_scale))
        phase = reader.volumes(stored, time_points, order)
    magnitude, has_each = None, True
    if magnitudes:
        rasters = [reader.read(file, "magnitude") for file in magnitudes]
        magnitude = reader.volumes(rasters, time_points, order, may_be_shared=True)
        has_each = len(rasters) == echoes > 1 or _count(rasters[0]) == time_points * echoes
    elif all(imaginary) or stored[0].values.dtype.kind == "c":
        magnitude = phase
    masks = [reader.mask(_File.at(path)) for path in named.masks]
    header = parse_header(stored[0].attrs[NIFTI_HEADER])
    return OpenedEchoes(
        Volumes(phase, magnitude, has_each, reader.shape, time_points, echoes),
        np.logical_and.reduce(masks) if masks else None,
        times,
        voxel_size(header)[list(reader.axes)],
        header,
        reader.axes,
        echoes == 1 and phases[0].sidecar.echo_spacing is not None,
        reader.sources,
        reader.versions,
        reader.notes,
    )


def _joined(real: ReadSlices, imaginary: ReadSlices) -> ReadSlices:
    return lambda *where: real(*where) + np.complex64(1j) * imaginary(*where)


def _sort_out(named: EchoFiles) -> tuple[list[_File], list[_File]]:
    """The phase files, and the magnitude files in the same order. A wildcard may have caught both kinds."""
    files = [_File.at(path) for path in named.phase]
    siblings = {file.path: bids.siblings(file.path, field_maps=True) for file in files}
    companions = {path: role for found in siblings.values() for role, path in found.items()}
    caught = [file for file in files if bids.is_magnitude(file.path, file.sidecar)]
    phases = [file for file in files if file not in caught and file.path not in companions]
    if not phases and named.phase_scale is not None:
        phases, caught = files, []
    if not phases:
        raise InputError(f"{files[0].path}: its name or sidecar says that it is a magnitude; give the phase")
    beside = [_File.at(siblings[file.path]["magnitude"]) for file in phases if "magnitude" in siblings[file.path]]
    magnitudes = [_File.at(path) for path in named.magnitude] or (beside if len(beside) == len(phases) else caught)
    if not magnitudes and beside:
        alone = next(file.path for file in phases if "magnitude" not in siblings[file.path])
        raise InputError(f"{alone}: has no magnitude beside it, as other echoes do; name them with `magnitude=`")
    own_order, their_order = _echo_order(phases), _echo_order(magnitudes)
    if len(phases) == 1 and their_order:
        magnitudes = [magnitudes[index] for index in their_order]
    elif own_order and their_order and len(magnitudes) == len(phases):
        magnitudes = [magnitudes[their_order[own_order.index(index)]] for index in range(len(phases))]
    # Times that rise are meant in the order of the echoes, whatever order a wildcard gave the files.
    if own_order and named.echo_times is not None and list(named.echo_times) == sorted(named.echo_times):
        phases = [phases[index] for index in own_order]
        if len(magnitudes) == len(phases):
            magnitudes = [magnitudes[index] for index in own_order]
    return phases, magnitudes


def _echo_order(files: Sequence[_File]) -> list[int] | None:
    """By the sidecars' times, or else by the numbers in the names."""
    times = [next(iter(file.sidecar.echo_times), None) for file in files]
    for keys in (times, [bids.echo_number(file.path) for file in files]):
        known = [key for key in keys if key is not None]
        if len(set(known)) == len(files):
            return [int(index) for index in np.argsort(known)]
    return None


def _count(raster: Raster) -> int:
    return math.prod(raster.values.shape[3:])


def _layout(files: Sequence[_File], rasters: Sequence[Raster], given: Sequence[float] | None) -> tuple[int, int]:
    """The numbers of time points and of echoes."""
    shape = rasters[0].values.shape
    if len(files) > 1:
        return _count(rasters[0]), len(files)
    if len(shape) > 4:
        return shape[3], math.prod(shape[4:])
    is_series = len(given) == 1 if given is not None else files[0].sidecar.echo_spacing is not None
    return (_count(rasters[0]), 1) if is_series else (1, _count(rasters[0]))


def _echo_times(
    phases: Sequence[_File], magnitudes: Sequence[_File], given: Sequence[float] | None, echoes: int, notes: list[str]
) -> Sequence[float]:
    if echoes == 1 and (spacing := phases[0].sidecar.echo_spacing) is not None:
        found = [spacing]
    else:
        listed = ([time for file in files for time in file.sidecar.echo_times] for files in (phases, magnitudes))
        found = next((times for times in listed if len(times) == echoes), [])
    if given is not None:
        if len(found) == len(given) and not np.allclose(found, given, rtol=0.01):
            notes.append(f"the echo times given overrule those of the sidecars, {', '.join(map(str, found))}")
        return given
    if not found:
        lacking = next((file.path for file in phases if not file.sidecar.echo_times), phases[0].path)
        raise InputError(
            f"{lacking}: no JSON sidecar gives an EchoTime for each of the {echoes} echoes; give `echo_times=` in "
            "seconds" + (", or one time if the volumes are a time series" if len(phases) == 1 < echoes else "")
        )
    if len(phases) == echoes > len(set(found)):
        first, second = next((a, b) for b in range(echoes) for a in range(b) if found[a] == found[b])
        raise InputError(
            f"{phases[first].path} and {phases[second].path} have the same echo time, {found[first]:g} s. Give the "
            "phase of one scan, and its magnitude with `magnitude=`"
        )
    return found


def _scale_together(rasters: Sequence[Raster], asked: float | str | None) -> list[str]:
    """Make each raster's scale give radians. An early echo may not fill its cycle, so those stored alike are pooled."""
    alike = defaultdict(list)
    for raster in rasters:
        alike[raster.values.dtype, raster.scale, raster.offset, raster.header.get("units")].append(raster)
    notes = []
    for group in alike.values():
        pooled = np.concatenate([_range_and_sample(np.asarray(raster.values)) for raster in group])
        scaling = phase_scaling(replace(group[0], values=pooled), asked, wrapped=True)
        notes += [scaling.note] if scaling.note else []
        for raster in group:
            raster.scale, raster.offset = scaling.scale, scaling.offset
    return list(dict.fromkeys(notes))


def _range_and_sample(stored: Array) -> Array:
    flat = stored.ravel("K")
    sample: Array = flat[:: max(len(flat) // _SAMPLE_VALUES, 1)]
    if stored.dtype.kind == "c" or not (is_finite := np.isfinite(flat)).any():
        return sample
    finite = flat if is_finite.all() else flat[is_finite]
    return np.append(sample, [finite.min(), finite.max()])


class _Reader:
    """Reads files onto the grid of the first, and keeps their names and notes."""

    def __init__(self) -> None:
        self.first: Raster | None = None
        self.axes: tuple[int, ...] = (0, 1, 2)
        self.shape = (0, 0, 0)
        self.sources: list[Path] = []
        self.versions = Versions()
        self.notes: list[str] = []

    def read(self, file: _File, role: str) -> Raster:
        self.versions.note([file.path, *file.sidecar.files])
        raster = nifti.read_nifti(Request(file.path, role))
        if not is_numeric(raster.values.dtype) or raster.values.dtype.names:
            raise InputError(f"{file.path}: holds {raster.values.dtype}, not numbers; check the name")
        raster.header = file.sidecar.words("units", "manufacturer", "imagetype")
        if self.first is None:
            self.first = raster
            self.axes = tuple((*raster.dims, "slice").index(dim) for dim in ("i", "j", "slice"))
            i, j, slices = ((*raster.values.shape, 1)[axis] for axis in self.axes)
            self.shape = i, j, slices
        else:
            nifti.reorient(self.first, raster)
        if role != "mask" and self._by_volume(raster).shape[:3] != self.shape:
            raise InputError(f"{file.path}: has one slice, where {self.first.files[0]} has {self.shape[2]}")
        self.sources += [file.path, *file.sidecar.files]
        self.notes += [f"{file.path.name}: {note}" for note in raster.notes]
        return raster

    def _by_volume(self, raster: Raster) -> Array:
        """(i, j, slice, volume), in which time runs faster than the echoes."""
        stored = np.atleast_3d(np.asarray(raster.values))
        return stored.reshape(*stored.shape[:3], -1, order="F").transpose(*self.axes, 3)

    def mask(self, file: _File) -> Array:
        raster = self.read(file, "mask")
        values = Numbers(self._by_volume(raster), (), raster.scale, raster.offset)[(slice(None),) * 4]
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
        numbers = [Numbers(self._by_volume(raster), (), raster.scale, raster.offset) for raster in rasters]

        def read(slab: slice, time_point: int, echo: int) -> Array:
            file, volume = divmod(time_point * strides[0] + int(order[echo]) * strides[1], count)
            return numbers[file][slice(None), slice(None), slab, slice(volume, volume + 1)][..., 0]

        return read
