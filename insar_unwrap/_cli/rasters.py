"""`insar-unwrap run` and `insar-unwrap label`."""

from __future__ import annotations

import math
import time
import warnings
from argparse import Namespace
from collections import Counter
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from insar_unwrap._cli import report
from insar_unwrap._cli.computing import computing, interruptibly
from insar_unwrap._cli.jobs import Job, plan_jobs
from insar_unwrap._errors import InputError
from insar_unwrap._io.dataset import Opened, Reading
from insar_unwrap._io.evidence import sample
from insar_unwrap._io.save import require_fit, save
from insar_unwrap._io.staging import require_free
from insar_unwrap._options import Options
from insar_unwrap._phase.layers import require_wrapped
from insar_unwrap._tiling.metrics import NOTHING_VALID
from insar_unwrap._xarray.attributes import NIFTI_HEADER, inherited, source_files, source_notes
from insar_unwrap._xarray.scene import gather
from insar_unwrap._xarray.unwrapping import label_scene, unwrap_scene

# Up to here a scene is solved whole, in well under a gigabyte.
_MOST_PIXELS_IN_MEMORY = 2048 * 2048


def process_rasters(arguments: Namespace) -> int:
    given = vars(arguments)
    options = Options(**{field.name: given[field.name] for field in fields(Options) if field.name in given})
    how = Reading(**{field.name: given[field.name] for field in fields(Reading)})
    jobs = plan_jobs(arguments)
    tally, failed = Counter[str](), []
    with computing(arguments.scheduler, arguments.workers, arguments.quiet):
        for job in jobs:
            if arguments.skip_finished and job.is_finished:
                tally["skipped"] += 1
                if not arguments.quiet:
                    report.say(f"{job.phase}: already finished")
                continue
            try:
                _process(job, replace(how, header=job.header), options, arguments)
                tally["done"] += 1
            except report.FAILURES as error:
                report.complain(error, job.phase)
                failed.append(job.phase)
    if len(jobs) > 1 and not arguments.quiet:
        report.say(
            f"{tally['done']} done, {tally['skipped']} skipped, {len(failed)} failed{':' * bool(failed)}", failed
        )
    return 1 if failed else 0


def _process(job: Job, how: Reading, options: Options, arguments: Namespace) -> None:
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("ignore", NOTHING_VALID)  # said below, of the whole stack
        dataset = _open(job, how, options, arguments)
        result = interruptibly(partial(_result, dataset, options, arguments), arguments.quiet)
        amplitude = dataset.get("magnitude", dataset.phase if dataset.phase.dtype.kind == "c" else None)
        metrics = save(result, job.outputs, amplitude, report.printable(job.inputs[0].name))
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        report.warn(job.phase, text)
    if metrics.get("valid_pixels") == 0:
        report.warn(job.phase, f"{NOTHING_VALID}, so the output is empty; check the mask and the nodata value")
    if not arguments.quiet:
        shape, seconds = " x ".join(map(str, dataset.phase.shape)), time.perf_counter() - started
        lines = report.summary(metrics, dataset.phase.size, source_notes(result), job.outputs.main_files)
        action = "labelled" if arguments.command == "label" else "unwrapped"
        report.say(f"{job.phase}: {action} {shape} pixels in {seconds:.1f} s", lines)


def _open(job: Job, how: Reading, options: Options, arguments: Namespace) -> xr.Dataset:
    opened = Opened(job.phase, job.companions, how, "phase" if arguments.command == "run" else "unwrapped")
    if arguments.command == "run":
        _require_one_cycle(opened)
    is_large = math.prod(opened.phase.values.shape) > _MOST_PIXELS_IN_MEMORY and NIFTI_HEADER not in opened.phase.attrs
    dataset = opened.dataset("auto" if is_large or options.tile is not None else None)
    # Whatever would stop the writing is found before the work.
    require_free(job.outputs.files, source_files(dataset.phase))
    require_fit(dataset.phase, job.outputs)
    return dataset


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
        valid &= layer if name == "mask" else np.isfinite(layer)
        if name == "coherence" and opened.how.min_coherence is not None:
            valid &= np.abs(layer) >= opened.how.min_coherence
    low, high = float(phase[valid].min(initial=np.inf)), float(phase[valid].max(initial=-np.inf))
    try:
        require_wrapped(low, high)
    except InputError as error:
        raise InputError(
            f"phase runs from {low:.6g} to {high:.6g}, which is not one cycle in radians. If it is in degrees, give "
            "`phase_scale=degrees`, or a number for other units. If one value stands for no data, give `nodata=`. "
            "If it is already unwrapped, `label` gives its labels"
        ) from error


def _result(dataset: xr.Dataset, options: Options, arguments: Namespace) -> xr.Dataset:
    layers: dict[str, Any] = {name: dataset.get(name) for name in ("coherence", "mask", "magnitude")}
    scene = gather(dataset.phase, layers, None)
    if arguments.command == "run":
        return unwrap_scene(scene, options, False if arguments.no_align_slices else None)
    return label_scene(scene, options).to_dataset().assign_attrs(inherited(scene.phase, scene.layers))
