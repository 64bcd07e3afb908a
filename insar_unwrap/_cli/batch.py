"""What `run` and `label` share: each file in turn is opened, processed, written and reported."""

from __future__ import annotations

import math
import time
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple

import xarray as xr

from insar_unwrap._cli import report
from insar_unwrap._cli.computing import computing, interruptibly
from insar_unwrap._cli.jobs import Job, plan_jobs
from insar_unwrap._io.dataset import Opened, Reading
from insar_unwrap._io.save import require_fit, save
from insar_unwrap._io.staging import require_free
from insar_unwrap._options import Options
from insar_unwrap._phase.metrics import NOTHING_VALID
from insar_unwrap._xarray.attributes import NIFTI_HEADER, source_files, source_notes
from insar_unwrap._xarray.scene import Scene, gather

# Up to here a scene is solved whole, in well under a gigabyte.
_MOST_PIXELS_IN_MEMORY = 2048 * 2048


class Action(NamedTuple):
    """What a command does with each file."""

    open: Callable[[Job, Reading], Opened]
    process: Callable[[Scene, Options], xr.Dataset]
    past_tense: str


def process_files(arguments: Namespace, action: Action) -> int:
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
                _process(job, replace(how, header=job.header), options, action, arguments.quiet)
                tally["done"] += 1
            except report.FAILURES as error:
                report.complain(error, job.phase)
                failed.append(job.phase)
    if len(jobs) > 1 and not arguments.quiet:
        report.say(
            f"{tally['done']} done, {tally['skipped']} skipped, {len(failed)} failed{':' * bool(failed)}", failed
        )
    return 1 if failed else 0


def _process(job: Job, how: Reading, options: Options, action: Action, quiet: bool) -> None:
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("ignore", NOTHING_VALID)  # said below, of the whole stack
        dataset = _load(action.open(job, how), job, options)
        scene = gather(dataset.phase, {name: dataset.get(name) for name in ("coherence", "mask", "magnitude")}, None)
        result = interruptibly(partial(action.process, scene, options), quiet)
        amplitude = dataset.get("magnitude", dataset.phase if dataset.phase.dtype.kind == "c" else None)
        metrics = save(result, job.outputs, amplitude, report.printable(job.inputs[0].name))
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        report.warn(job.phase, text)
    if metrics.get("valid_pixels") == 0:
        report.warn(job.phase, f"{NOTHING_VALID}, so the output is empty; check the mask and the nodata value")
    if not quiet:
        shape, seconds = " x ".join(map(str, dataset.phase.shape)), time.perf_counter() - started
        lines = report.summary(metrics, dataset.phase.size, source_notes(result), job.outputs.main_files)
        report.say(f"{job.phase}: {action.past_tense} {shape} pixels in {seconds:.1f} s", lines)


def _load(opened: Opened, job: Job, options: Options) -> xr.Dataset:
    is_large = math.prod(opened.phase.values.shape) > _MOST_PIXELS_IN_MEMORY and NIFTI_HEADER not in opened.phase.attrs
    dataset = opened.dataset("auto" if is_large or options.tile is not None else None)
    # Whatever would stop the writing is found before the work.
    require_free(job.outputs.files, source_files(dataset.phase))
    require_fit(dataset.phase, job.outputs)
    return dataset
