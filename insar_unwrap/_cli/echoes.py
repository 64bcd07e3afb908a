"""`insar-unwrap echoes`."""

from __future__ import annotations

import json
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from _insar_unwrap_command.flags.echoes import SPACE_AXES
from insar_unwrap._cli import report
from insar_unwrap._cli.jobs import Job
from insar_unwrap._cli.runner import Done, run_jobs
from insar_unwrap._errors import InputError
from insar_unwrap._io import bids
from insar_unwrap._io.reading.echo_files import open_echoes
from insar_unwrap._io.reading.echo_names import EchoFiles
from insar_unwrap._io.reading.placeholders import files_of
from insar_unwrap._io.storage.paths import local_file
from insar_unwrap._io.writing.draft import Origin
from insar_unwrap._io.writing.outputs import plan_outputs
from insar_unwrap._io.writing.staging import require_free
from insar_unwrap._mri.scan import Scan, Slices, VolumeResult, readout_notes
from insar_unwrap._mri.unwrap_volume import checked_workers
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NIFTI_HEADER, NOTES
from insar_unwrap._xarray.metrics import with_metrics
from insar_unwrap._xarray.nifti_header import dims_of, header_text

_VARIABLES = ("unwrapped_phase", "field_map", "mask", "conncomp")


def execute(arguments: Namespace) -> int:
    files = _named_files(arguments)

    def work(job: Job) -> Done:
        try:
            return _unwrap(files, job, arguments)
        except MemoryError as error:
            raise InputError("out of memory; give a tighter `mask=`, or fewer time points at once") from error

    return run_jobs(arguments, partial(_plan, files), work)


def _plan(files: EchoFiles, arguments: Namespace) -> list[Job]:
    """One job for the whole scan."""
    checked_workers(arguments.workers)
    if not bids.is_nifti(path := Path(arguments.output)):
        raise InputError(f"{path}: echoes are written as NIfTI; end the name with .nii or .nii.gz")
    outputs = plan_outputs(path, _VARIABLES, picture=Path(arguments.plot) if arguments.plot else None)
    return [Job(str(files.phase[0]), [files_of(str(phase), {}) for phase in files.phase], outputs)]


def _named_files(arguments: Namespace) -> EchoFiles:
    return EchoFiles(
        bids.expanded(arguments.phase),
        bids.expanded(arguments.magnitude),
        bids.expanded(arguments.imaginary),
        bids.expanded(arguments.mask),
        arguments.echo_times,
        arguments.phase_scale,
        arguments.nodata,
        slice_axis=SPACE_AXES.index(arguments.slice_axis) if arguments.slice_axis else None,
        echo_axis=arguments.echo_axis - 1 if arguments.echo_axis else None,
    )


def _unwrap(files: EchoFiles, job: Job, arguments: Namespace) -> Done:
    volumes, mask, times, voxel_size, header, axes, is_difference, sources, versions, notes = open_echoes(files)
    require_free(job.outputs.files, filter(None, map(local_file, [*sources, *files.phase])))
    if volumes.magnitude is None:
        notes.append("no magnitude was found, so the phase alone shows where it is reliable; `magnitude=` gives one")
    if arguments.auto_mask or (arguments.auto_mask is None and mask is None and volumes.magnitude is not None):
        bright, note = volumes.automatic_mask()
        mask = bright if mask is None else mask & bright
        notes.append(note)
    if is_difference:
        notes.append("taken as the phase difference of two echoes")
    elif len(times) == 1:
        warnings.warn("one echo cannot tell the coil's phase from the field, so the field map holds both", stacklevel=1)
    # A scanner's flips cancel in a difference.
    flips = False if is_difference and arguments.slice_flips is None else arguments.slice_flips
    slices = Slices(None if files.slice_axis is None else 2, flips, arguments.align_slices)
    with Threads(checked_workers(arguments.workers)) as threads:
        scan = Scan(volumes, mask, voxel_size, threads)
        del volumes  # the files' values, which take as much memory as the scan's
        result = scan.unwrap(times, slices)
    notes += readout_notes(result.metrics)

    dataset = _as_stored(result, header, axes, arguments.zeros)
    dataset.attrs = {NIFTI_HEADER: header_text(header), NOTES: json.dumps(notes)}
    origin = Origin(
        report.printable(sources[0].name), versions=versions, is_untouched=True, more_metrics={"notes": notes}
    )
    *shape, time_points, echoes = result.phase.shape
    deed = f"unwrapped {report.counted(echoes, 'echo', 'echoes')} of {' x '.join(map(str, shape))} voxels"
    deed += f" at {time_points} time points" if time_points > 1 else ""
    return Done(with_metrics(dataset, result.metrics), origin, deed, partial(_summary, result))


def _as_stored(result: VolumeResult, header: Any, axes: tuple[int, ...], zeros: bool) -> xr.Dataset:
    """The volumes in the order of the file's axes. `axes` are the file's for i, j, slice, time point and echo."""
    assert result.field_map is not None  # there are always echo times
    names = [*dims_of(header, 3), "volume", "dim_5"]
    dims = [names[axis] for axis in axes]

    def as_variable(volume: Array) -> xr.Variable:
        if zeros and volume.dtype.kind == "f":
            volume[~result.mask] = 0
        own = xr.Variable(dims[: volume.ndim], volume).transpose(*names, missing_dims="ignore")
        stored: xr.Variable = own.squeeze([dim for dim in names[3:] if own.sizes.get(dim) == 1])
        return stored

    volumes = result.phase, result.field_map, result.mask, result.conncomp
    return xr.Dataset({name: as_variable(np.asarray(own)) for name, own in zip(_VARIABLES, volumes, strict=True)})


def _summary(result: VolumeResult, metrics: dict[str, Any]) -> list[str]:
    lines = [f"echo times: {', '.join(f'{1000 * seconds:g}' for seconds in metrics['echo_times'])} ms"]
    if metrics["valid_pixels"] and result.field_map is not None:
        labelled = metrics["labelled_pixels"] / metrics["valid_pixels"]
        components = report.counted(metrics["components"], "component")
        lines.append(
            f"{result.mask.mean():.1%} of voxels are valid; {labelled:.1%} of those are labelled, in {components}"
        )
        low, middle, high = np.percentile(result.field_map[result.mask], [1, 50, 99])
        lines.append(f"the field has a median of {middle:.1f} Hz, and 98% of it lies from {low:.0f} to {high:.0f} Hz")
    return lines
