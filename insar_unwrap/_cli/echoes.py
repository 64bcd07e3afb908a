"""`insar-unwrap echoes`."""

from __future__ import annotations

import time
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from _insar_unwrap_command.flags.echoes import SPACE_AXES
from insar_unwrap._cli import report
from insar_unwrap._cli.computing import interruptibly
from insar_unwrap._errors import InputError
from insar_unwrap._io import bids
from insar_unwrap._io.reading.echo_files import open_echoes
from insar_unwrap._io.reading.echo_names import EchoFiles
from insar_unwrap._io.storage.paths import Source, local_file
from insar_unwrap._io.versions import Versions
from insar_unwrap._io.writing.echoes import EchoOutputs, plan_echo_outputs, write_echoes
from insar_unwrap._io.writing.outputs import require_picture
from insar_unwrap._io.writing.staging import require_free
from insar_unwrap._mri.scan import Scan, Slices, VolumeResult, readout_notes
from insar_unwrap._mri.unwrap_volume import checked_workers
from insar_unwrap._plots.echoes import save_picture
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array


class _Finished(NamedTuple):
    result: VolumeResult
    header: Any
    axes: tuple[int, ...]
    notes: list[str]
    first_phase: Source
    inputs: Versions


def execute(arguments: Namespace) -> int:
    started, picture = time.perf_counter(), Path(arguments.plot) if arguments.plot else None
    if picture:
        require_picture(picture)
    outputs = plan_echo_outputs(Path(arguments.output), picture)
    files = _named_files(arguments)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            finished = interruptibly(partial(_unwrap, files, outputs, arguments), arguments.quiet)
    except MemoryError as error:
        raise InputError("out of memory; give a tighter `mask=`, or fewer time points at once") from error
    subject = str(finished.first_phase)
    _write(finished, outputs, arguments.zeros)
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        report.warn(subject, text)
    if not arguments.quiet:
        *shape, time_points, echoes = finished.result.phase.shape
        what = f"{report.counted(echoes, 'echo', 'echoes')} of {' x '.join(map(str, shape))} voxels"
        what += f" at {time_points} time points" if time_points > 1 else ""
        report.say(f"{subject}: unwrapped {what} in {time.perf_counter() - started:.1f} s", _summary(finished, outputs))
    return 0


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


def _unwrap(files: EchoFiles, outputs: EchoOutputs, arguments: Namespace) -> _Finished:
    workers = checked_workers(arguments.workers)
    volumes, mask, times, voxel_size, header, axes, is_difference, sources, versions, notes = open_echoes(files)
    require_free(outputs.files, filter(None, map(local_file, [*sources, *files.phase])))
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
    with Threads(workers) as threads:
        scan = Scan(volumes, mask, voxel_size, threads)
        del volumes  # the files' values, which take as much memory as the scan's
        result = scan.unwrap(times, slices)
    return _Finished(result, header, axes, notes + readout_notes(result.metrics), sources[0], versions)


def _write(finished: _Finished, outputs: EchoOutputs, zeros: bool) -> None:
    result, to_file = finished.result, np.argsort(finished.axes)
    assert result.field_map is not None  # there are always echo times

    def as_stored(volume: Array) -> Array:
        if zeros and volume.dtype.kind == "f":
            volume[~result.mask] = 0
        volume = volume.transpose([axis for axis in to_file if axis < volume.ndim])
        return volume.squeeze(tuple(axis for axis in range(3, volume.ndim) if volume.shape[axis] == 1))

    def draw(path: Path) -> None:
        assert outputs.picture is not None and result.field_map is not None
        first = result.phase[:, :, :, 0], result.conncomp[:, :, :, 0], result.field_map[..., 0]
        save_picture(*first, result.mask, path, outputs.picture.suffix, report.printable(finished.first_phase.name))

    layers = {"unwrapped_phase": result.phase, "field_map": result.field_map, "conncomp": result.conncomp}
    volumes = {name: as_stored(np.asarray(volume)) for name, volume in (layers | {"mask": result.mask}).items()}
    write_echoes(outputs, volumes, finished.header, result.metrics | {"notes": finished.notes}, draw, finished.inputs)


def _summary(finished: _Finished, outputs: EchoOutputs) -> list[str]:
    result, metrics = finished.result, finished.result.metrics
    lines = [f"note: {report.with_flags(note)}" for note in finished.notes]
    lines.append(f"echo times: {', '.join(f'{1000 * seconds:g}' for seconds in metrics['echo_times'])} ms")
    if metrics["valid_pixels"] and result.field_map is not None:
        labelled = metrics["labelled_pixels"] / metrics["valid_pixels"]
        components = report.counted(metrics["components"], "component")
        lines.append(
            f"{result.mask.mean():.1%} of voxels are valid; {labelled:.1%} of those are labelled, in {components}"
        )
        low, middle, high = np.percentile(result.field_map[result.mask], [1, 50, 99])
        lines.append(f"the field has a median of {middle:.1f} Hz, and 98% of it lies from {low:.0f} to {high:.0f} Hz")
    return [*lines, "wrote " + ", ".join(map(str, outputs.files))]
