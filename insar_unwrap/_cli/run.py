"""`insar-unwrap run`."""

from __future__ import annotations

from argparse import Namespace
from functools import partial

import numpy as np

from insar_unwrap._cli import report
from insar_unwrap._cli.batch import Action, process_files
from insar_unwrap._cli.jobs import Job
from insar_unwrap._errors import InputError
from insar_unwrap._io.bids import echo_hint
from insar_unwrap._io.evidence import sample
from insar_unwrap._io.reading.dataset import Opened, Reading
from insar_unwrap._phase.inputs import require_wrapped
from insar_unwrap._xarray.referencing import Referencing
from insar_unwrap._xarray.unwrapping import MOST_RADIANS, unwrap_scene


def execute(arguments: Namespace) -> int:
    if hint := echo_hint(arguments.phase):
        report.warn(arguments.phase[0], hint)
    place = "best" if arguments.reference_best else arguments.reference_at
    referencing = Referencing(place, arguments.lonlat, arguments.wavelength, arguments.positive_phase)
    unwrap = partial(unwrap_scene, align=False if arguments.no_align_slices else None, referencing=referencing)
    return process_files(arguments, Action(_open, unwrap, "unwrapped"))


def _open(job: Job, how: Reading) -> Opened:
    opened = Opened(job.phase, job.companions, how, "phase")
    _require_one_cycle(opened)
    return opened


def _require_one_cycle(opened: Opened) -> None:
    """The unwrapper checks every pixel. This is for speed, and for a remedy in the command's own terms."""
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
    low, high = float(phase[valid].min(initial=np.inf)), float(phase[valid].max(initial=-np.inf))
    if opened.how.phase_scale == "radians" and max(-low, high) < MOST_RADIANS:
        return
    try:
        require_wrapped(low, high)
    except InputError as error:
        raise InputError(
            f"phase runs from {low:.6g} to {high:.6g}, which is not one cycle in radians. If it is in degrees, give "
            "`phase_scale=degrees`, or a number for other units. If one value stands for no data, give `nodata=`. "
            "If it is in radians, such as wrapped phase less a model, `phase_scale=radians` wraps it again. "
            "If it is already unwrapped, `label` gives its labels"
        ) from error
