"""Opening one raster, stack or volume for `run` and `label`, with whatever would stop the work found before it."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from insar_unwrap._cli import report
from insar_unwrap._cli.jobs import Job
from insar_unwrap._cli.runner import Done
from insar_unwrap._errors import InputError
from insar_unwrap._io.evidence import sample
from insar_unwrap._io.reading.dataset import Opened
from insar_unwrap._io.reading.options import Reading
from insar_unwrap._io.reading.placeholders import PhaseFiles
from insar_unwrap._io.writing.draft import Origin
from insar_unwrap._io.writing.save import require_fit
from insar_unwrap._phase.inputs import Inputs, require_wrapped
from insar_unwrap._tiling import MOST_PIXELS_IN_MEMORY
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NIFTI_HEADER, inherited, source_files
from insar_unwrap._xarray.points import warn_if_points
from insar_unwrap._xarray.scene import Scene, gather
from insar_unwrap._xarray.unwrapping import MOST_RADIANS


def open_files(files: PhaseFiles, how: Reading, is_wrapped: bool = True) -> Opened:
    """Read the headers of a phase and its companions, and check a sample of their values."""
    opened = Opened(
        files.phase, files.companions, replace(how, header=files.header), "phase" if is_wrapped else "unwrapped"
    )
    if is_wrapped:
        _require_wrapped(opened)
    return opened


def load(opened: Opened, job: Job, is_lazy: bool) -> xr.Dataset:
    """The Dataset of a job that has one phase. A large file is lazy in any case."""
    is_large = math.prod(opened.sizes.values()) > MOST_PIXELS_IN_MEMORY and NIFTI_HEADER not in opened.phase.attrs
    dataset = opened.dataset("auto" if is_large or is_lazy else None)
    require_fit(dataset.phase, job.outputs, source_files(dataset.phase))
    return dataset


def scene_of(dataset: xr.Dataset, origin: Origin) -> Scene:
    """The layers of a Dataset that was opened from files."""
    with origin.naming_files():
        scene = gather(dataset.phase, {name: dataset.get(name) for name in Inputs._fields[1:]}, None)
    warn_if_points(dataset.phase)
    return scene


def origin_of(opened: Opened, dataset: xr.Dataset) -> Origin:
    """What the outputs take from these files."""
    phase = dataset.phase
    layers = {"amplitude": dataset.get("magnitude", phase if phase.dtype.kind == "c" else None)}
    if "coherence" in dataset:
        layers["coherence"] = dataset.coherence.broadcast_like(phase)
    return Origin(
        title=report.printable(opened.source.name),
        layers={role: layer for role, layer in layers.items() if layer is not None},
        layer_files={role: str(raster.files[0]) for role, raster in opened.rasters.items() if role != "phase"},
        versions=opened.versions,
        is_untouched=True,
        attrs=inherited(phase, dataset.data_vars.values()),
    )


def done_with(result: xr.Dataset, origin: Origin, verb: str, phase: xr.DataArray) -> Done:
    """The outcome of a job on rasters."""
    deed = f"{verb} {' x '.join(map(str, phase.shape))} pixels"
    return Done(result, origin, deed, partial(report.summary, pixels=phase.size))


def _require_wrapped(opened: Opened) -> None:
    """The unwrapper checks every pixel. This is for speed, on a sample."""
    values = opened.values
    if values["phase"].dtype.kind == "c" or "imaginary" in values or opened.how.auto_mask:
        return
    phase = sample(values["phase"])
    valid = np.isfinite(phase)
    for name in values.keys() - {"phase"}:
        if values[name].shape != values["phase"].shape:
            return
        layer = sample(values[name])
        valid &= layer if layer.dtype == bool else np.isfinite(layer)
        if name == "coherence" and opened.how.min_coherence is not None:
            valid &= np.abs(layer) >= opened.how.min_coherence
    if opened.how.phase_scale != "radians" or np.abs(phase[valid]).max(initial=0) >= MOST_RADIANS:
        require_one_cycle(phase[valid])


def require_one_cycle(phase: Array) -> None:
    """The unwrapper checks this too, but its remedy is not in the command's own terms."""
    low, high = float(phase.min(initial=np.inf)), float(phase.max(initial=-np.inf))
    try:
        require_wrapped(low, high)
    except InputError as error:
        raise InputError(
            f"phase runs from {low:.6g} to {high:.6g}, which is not one cycle in radians. If it is in degrees, give "
            "`phase_scale=degrees`, or a number for other units. If one value stands for no data, give `nodata=`. "
            "If it is in radians, such as wrapped phase less a model, `phase_scale=radians` wraps it again. "
            "If it is already unwrapped, `label` gives its labels"
        ) from error
