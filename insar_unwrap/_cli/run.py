"""`insar-unwrap run`."""

from __future__ import annotations

import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
import xarray as xr

from insar_unwrap._cli import network, points, report
from insar_unwrap._cli.batch import Action, load, process_files, require_one_cycle, settings_of
from insar_unwrap._cli.jobs import Job, plan_jobs
from insar_unwrap._errors import InputError
from insar_unwrap._io.addresses import locate
from insar_unwrap._io.bids import echo_hint
from insar_unwrap._io.evidence import sample
from insar_unwrap._io.point_table import table_suffix
from insar_unwrap._io.reading.dataset import Opened, Reading
from insar_unwrap._options import Options
from insar_unwrap._xarray.referencing import BEST, Chosen, Referencing, best_references
from insar_unwrap._xarray.scene import Scene
from insar_unwrap._xarray.unwrapping import MOST_RADIANS, unwrap_scene


def execute(arguments: Namespace) -> int:
    place = BEST if arguments.reference_best else arguments.reference_at
    referencing = Referencing(place, arguments.lonlat, arguments.wavelength, arguments.positive_phase)
    if any(table_suffix(locate("phase", name)[0]) for name in arguments.phase):
        return points.execute(arguments, referencing)
    if arguments.network:
        return network.execute(arguments, _open, referencing)
    if hint := echo_hint(arguments.phase):
        report.warn(arguments.phase[0], hint)
    # Not until a file needs it, since all may be finished already.
    common = cache(partial(_common_reference, arguments))

    def unwrap(job: Job, scene: Scene, options: Options) -> xr.Dataset:
        how = replace(referencing, reference_at=common().get(job.phase, BEST)) if place == BEST else referencing
        return unwrap_scene(scene, options, False if arguments.no_align_slices else None, how)

    return process_files(arguments, Action(_open, unwrap, "unwrapped"))


def _common_reference(arguments: Namespace) -> dict[str, Chosen]:
    """By phase. A file that cannot be used has no say, and fails in its own turn."""
    jobs, how, scenes = plan_jobs(arguments), settings_of(arguments)[1], dict[str, Scene]()
    for job in jobs if len(jobs) > 1 else ():
        with suppress(*report.FAILURES), warnings.catch_warnings(action="ignore"):
            scene = load(_open(job, replace(how, header=job.header)), job, is_lazy=True).scene
            scenes |= {job.phase: scene} if "coherence" in scene.others else {}
    try:
        return dict(zip(scenes, best_references(list(scenes.values())), strict=True)) if scenes else {}
    except InputError:
        report.warn("--reference-best", "no place is valid in all files, so each has a reference of its own")
        return {}


def _open(job: Job, how: Reading) -> Opened:
    opened = Opened(job.phase, job.companions, how, "phase")
    _require_wrapped(opened)
    return opened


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
