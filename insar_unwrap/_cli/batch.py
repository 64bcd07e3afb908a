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

import numpy as np
import xarray as xr

from insar_unwrap._cli import report
from insar_unwrap._cli.computing import computing, interruptibly
from insar_unwrap._cli.jobs import Job, is_finished, plan_jobs
from insar_unwrap._errors import InputError
from insar_unwrap._io.reading.dataset import Opened, Reading
from insar_unwrap._io.writing.save import require_fit, save
from insar_unwrap._io.writing.staging import require_free
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs, require_wrapped
from insar_unwrap._stacks import doubt_about
from insar_unwrap._tiling import MOST_PIXELS_IN_MEMORY
from insar_unwrap._types import Array
from insar_unwrap._xarray.attributes import NIFTI_HEADER, source_files, source_notes
from insar_unwrap._xarray.points import table_axes
from insar_unwrap._xarray.scene import Scene, gather
from insar_unwrap._xarray.unwrapping import DOUBTS


class Action(NamedTuple):
    """What a command does with each file."""

    open: Callable[[Job, Reading], Opened]
    process: Callable[[Job, Scene, Options], xr.Dataset]
    past_tense: str


class Loaded(NamedTuple):
    opened: Opened
    scene: Scene
    amplitude: xr.DataArray | None


def settings_of(arguments: Namespace) -> tuple[Options, Reading]:
    given = vars(arguments)
    options = Options(**{field.name: given[field.name] for field in fields(Options) if field.name in given})
    return options, Reading(**{field.name: given[field.name] for field in fields(Reading)})


def process_files(arguments: Namespace, action: Action) -> int:
    options, how = settings_of(arguments)
    return each_job(arguments, plan_jobs, partial(_process, how, options, action, arguments.quiet))


def each_job(arguments: Namespace, plan: Callable[[Namespace], list[Job]], work: Callable[[Job], None]) -> int:
    """Goes on past a job that fails. Returns the exit status."""
    try:
        jobs = plan(arguments)
    except InputError as error:
        report.complain(error, names=[*arguments.phase, arguments.output])
        return 1
    tally, failed = Counter[str](), []
    with computing(arguments.scheduler, arguments.workers, arguments.quiet):
        for job in jobs:
            if arguments.skip_finished and is_finished([job]):
                tally["skipped"] += 1
                if not arguments.quiet:
                    report.say(f"{job.phase}: already finished")
                continue
            try:
                work(job)
                tally["done"] += 1
            except report.FAILURES as error:
                report.complain(error, job.phase, job.names)
                failed.append(job.phase)
    if len(jobs) > 1 and not arguments.quiet:
        report.say(
            f"{tally['done']} done, {tally['skipped']} skipped, {len(failed)} failed{':' * bool(failed)}", failed
        )
    return 1 if failed else 0


def _process(how: Reading, options: Options, action: Action, quiet: bool, job: Job) -> None:
    started = time.perf_counter()
    with report.telling_warnings(job.phase, job.names) as warn:
        warnings.filterwarnings("ignore", DOUBTS)  # said below, of the whole stack
        opened = action.open(job, replace(how, header=job.header))
        _, scene, amplitude = load(opened, job, is_lazy=options.tile is not None)
        with _naming_the_file(opened):
            result = interruptibly(partial(action.process, job, scene, options), quiet)
            title = report.printable(job.sources[0].name)
            metrics = save(result, job.outputs, amplitude, title, is_untouched=True, inputs=opened.versions)
        if doubt := doubt_about(metrics):
            warn(doubt)
    if not quiet:
        shape, seconds = " x ".join(map(str, scene.phase.shape)), time.perf_counter() - started
        notes = [report.with_flags(note, job.names) for note in source_notes(result)]
        lines = report.summary(metrics, scene.phase.size, notes, job.outputs.main_files)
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


def load(opened: Opened, job: Job, is_lazy: bool) -> Loaded:
    """A large file is lazy in any case."""
    is_large = math.prod(opened.sizes.values()) > MOST_PIXELS_IN_MEMORY and NIFTI_HEADER not in opened.phase.attrs
    dataset = opened.dataset("auto" if is_large or is_lazy else None)
    if table_axes(dataset.phase):
        raise InputError("it is a table of points, not a raster; give it as CSV, or call .unwrap() on it in Python")
    # Whatever would stop the writing is found before the work.
    require_free(job.outputs.files, source_files(dataset.phase))
    require_fit(dataset.phase, job.outputs)
    with _naming_the_file(opened):
        scene = gather(dataset.phase, {name: dataset.get(name) for name in Inputs._fields[1:]}, None)
    return Loaded(opened, scene, dataset.get("magnitude", dataset.phase if dataset.phase.dtype.kind == "c" else None))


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
