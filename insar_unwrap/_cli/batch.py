"""What `run` and `label` share: each file in turn is opened, processed, written and reported."""

from __future__ import annotations

import math
import re
import time
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple

import xarray as xr

from insar_unwrap._cli import report
from insar_unwrap._cli.computing import computing, interruptibly
from insar_unwrap._cli.jobs import Job, plan_jobs
from insar_unwrap._errors import InputError
from insar_unwrap._io.reading.dataset import Opened, Reading
from insar_unwrap._io.writing.save import require_fit, save
from insar_unwrap._io.writing.staging import require_free
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs
from insar_unwrap._tiling import MOST_PIXELS_IN_MEMORY
from insar_unwrap._xarray.attributes import NIFTI_HEADER, source_files, source_notes
from insar_unwrap._xarray.scene import Scene, gather
from insar_unwrap._xarray.unwrapping import DOUBTS, doubt_about


class Action(NamedTuple):
    """What a command does with each file."""

    open: Callable[[Job, Reading], Opened]
    process: Callable[[Scene, Options], xr.Dataset]
    past_tense: str


def process_files(arguments: Namespace, action: Action) -> int:
    given = vars(arguments)
    options = Options(**{field.name: given[field.name] for field in fields(Options) if field.name in given})
    how = Reading(**{field.name: given[field.name] for field in fields(Reading)})
    try:
        jobs = plan_jobs(arguments)
    except InputError as error:
        report.complain(error, names=[*arguments.phase, arguments.output])
        return 1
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
                report.complain(error, job.phase, job.names)
                failed.append(job.phase)
    if len(jobs) > 1 and not arguments.quiet:
        report.say(
            f"{tally['done']} done, {tally['skipped']} skipped, {len(failed)} failed{':' * bool(failed)}", failed
        )
    return 1 if failed else 0


def _process(job: Job, how: Reading, options: Options, action: Action, quiet: bool) -> None:
    started = time.perf_counter()
    said: set[str] = set()

    def warn_once(message: object, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            report.warn(job.phase, str(message), job.names)

    with warnings.catch_warnings():
        warnings.showwarning = warn_once
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", DOUBTS)  # said below, of the whole stack
        opened = action.open(job, how)
        dataset = _load(opened, job, options)
        with _naming_the_file(opened):
            scene = gather(dataset.phase, {name: dataset.get(name) for name in Inputs._fields[1:]}, None)
            result = interruptibly(partial(action.process, scene, options), quiet)
            amplitude = dataset.get("magnitude", dataset.phase if dataset.phase.dtype.kind == "c" else None)
            title = report.printable(job.sources[0].name)
            metrics = save(result, job.outputs, amplitude, title, is_untouched=True, inputs=opened.versions)
    if doubt := doubt_about(metrics):
        warn_once(doubt)
    if not quiet:
        shape, seconds = " x ".join(map(str, dataset.phase.shape)), time.perf_counter() - started
        notes = [report.with_flags(note, job.names) for note in source_notes(result)]
        lines = report.summary(metrics, dataset.phase.size, notes, job.outputs.main_files)
        report.say(f"{job.phase}: {action.past_tense} {shape} pixels in {seconds:.1f} s", lines)


@contextmanager
def _naming_the_file(opened: Opened) -> Iterator[None]:
    """The unwrapper knows a layer only by its role, which starts its message, after any place in the stack."""
    try:
        yield
    except InputError as error:
        found = re.match(r"(?:[\w ,]+: )?(coherence|mask|magnitude|estimate) ", str(error))
        if found is None or found[1] not in opened.rasters:
            raise
        raise InputError(f"{opened.rasters[found[1]].files[0]}: {error}") from error


def _load(opened: Opened, job: Job, options: Options) -> xr.Dataset:
    is_large = math.prod(opened.sizes.values()) > MOST_PIXELS_IN_MEMORY and NIFTI_HEADER not in opened.phase.attrs
    dataset = opened.dataset("auto" if is_large or options.tile is not None else None)
    # Whatever would stop the writing is found before the work.
    require_free(job.outputs.files, source_files(dataset.phase))
    require_fit(dataset.phase, job.outputs)
    return dataset
