"""The one runner. Every job, whatever its kind of data, is opened, processed, saved and reported in the same way."""

from __future__ import annotations

import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import xarray as xr

from insar_unwrap._cli import report
from insar_unwrap._cli.computing import computing, interruptibly
from insar_unwrap._cli.jobs import Job, is_finished
from insar_unwrap._errors import InputError
from insar_unwrap._io.reading.options import Reading
from insar_unwrap._io.writing.draft import Origin
from insar_unwrap._io.writing.save import Saved, save
from insar_unwrap._options import Options
from insar_unwrap._stacks import doubt_about, doubts_about
from insar_unwrap._xarray.attributes import source_notes
from insar_unwrap._xarray.unwrapping import DOUBTS


class Done(NamedTuple):
    """A job's result, which may still be lazy."""

    result: xr.Dataset
    origin: Origin
    deed: str  # for the heading, such as "unwrapped 512 x 512 pixels"
    describe: Callable[[dict[str, Any]], list[str]]  # the lines of the summary, from the metrics


def settings_of(arguments: Namespace) -> tuple[Options, Reading]:
    """The flags of `run` or `label`, as the options of the library."""
    given = vars(arguments)
    options = Options(**{field.name: given[field.name] for field in fields(Options) if field.name in given})
    return options, Reading(**{field.name: given[field.name] for field in fields(Reading)})


def run_jobs(arguments: Namespace, plan: Callable[[Namespace], list[Job]], work: Callable[[Job], Done]) -> int:
    """Do the `work` of each job in the `plan`, and go on past one that fails. Returns the exit status."""
    try:
        jobs = plan(arguments)
    except InputError as error:
        report.complain(error, names=[*(arguments.phase or ()), arguments.output])
        return 1
    done, skipped, failed = 0, 0, []
    with computing(arguments.scheduler, arguments.workers, arguments.quiet):
        for job in jobs:
            if arguments.skip_finished and is_finished(job):
                skipped += 1
                if not arguments.quiet:
                    report.say(f"{job.subject}: already finished")
                continue
            try:
                _run(job, work, arguments.quiet)
                done += 1
            except report.FAILURES as error:
                report.complain(error, job.subject, job.names)
                failed.append(job.subject)
    if len(jobs) > 1 and not arguments.quiet:
        report.say(f"{done} done, {skipped} skipped, {len(failed)} failed{':' if failed else ''}", failed)
    return 1 if failed else 0


def _run(job: Job, work: Callable[[Job], Done], quiet: bool) -> None:
    started = time.perf_counter()
    with report.telling_warnings(job.subject, job.names) as warn:
        warnings.filterwarnings("ignore", DOUBTS)  # said below, from the metrics, wherever the work ran
        done = interruptibly(lambda: work(job), quiet)
        with done.origin.naming_files():
            saved = save(done.result, job.outputs, done.origin)
        for doubt in _doubts(saved):
            warn(doubt)
    if not quiet:
        notes = [f"note: {report.with_flags(note, job.names)}" for note in (*source_notes(done.result), *saved.notes)]
        written = [f"{member.files[0]} and the like for each pair" for member in job.outputs.members[:1]]
        written += map(str, job.outputs.main_files)
        lines = [*notes, *done.describe(saved.metrics), f"wrote {', '.join(written)}"]
        report.say(f"{job.subject}: {done.deed} in {time.perf_counter() - started:.1f} s", lines)


def _doubts(saved: Saved) -> list[str]:
    if "slices" in saved.metrics:
        return doubts_about(saved.metrics["slices"])
    return [doubt] if (doubt := doubt_about(saved.metrics)) else []
