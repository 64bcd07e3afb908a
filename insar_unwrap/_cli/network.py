"""`insar-unwrap run --network`: all files are opened, unwrapped together, and written together."""

from __future__ import annotations

import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from insar_unwrap._cli import report
from insar_unwrap._cli.batch import Loaded, load, settings_of
from insar_unwrap._cli.computing import computing, interruptibly
from insar_unwrap._cli.jobs import Job, is_finished, plan_network
from insar_unwrap._errors import InputError
from insar_unwrap._io import dates
from insar_unwrap._io.reading.dataset import Opened, Reading
from insar_unwrap._io.writing.pairs import Pair, save_pairs
from insar_unwrap._io.writing.save import require_fit, save
from insar_unwrap._network.dates import Network, network_of
from insar_unwrap._stacks import doubts_about
from insar_unwrap._xarray.attributes import DATES, source_notes
from insar_unwrap._xarray.grid import plane_difference
from insar_unwrap._xarray.network import PAIR_DIM, PairScenes, network_along
from insar_unwrap._xarray.referencing import BEST, Referencing, best_references
from insar_unwrap._xarray.scene import Scene
from insar_unwrap._xarray.unwrapping import DOUBTS, unwrap_scene, wrapped

_SUBJECT = "the network"


def execute(arguments: Namespace, open_job: Callable[[Job, Reading], Opened], referencing: Referencing) -> int:
    started, (options, how) = time.perf_counter(), settings_of(arguments)
    jobs, whole = plan_network(arguments)
    is_apart = jobs[0].outputs != whole
    if arguments.skip_finished and is_finished(jobs, whole):
        if not arguments.quiet:
            report.say(f"{_SUBJECT}: already finished")
        return 0
    with computing(arguments.scheduler, arguments.workers, arguments.quiet):
        files = []
        for job in jobs:
            try:
                with report.telling_warnings(job.phase, job.names):
                    files.append(load(open_job(job, replace(how, header=job.header)), job, is_lazy=True))
            except report.FAILURES as error:
                report.complain(error, job.phase, job.names)
        if len(files) < len(jobs):
            raise InputError(f"{len(jobs) - len(files)} of {len(jobs)} files cannot be used, so nothing was unwrapped")
        with report.telling_warnings(_SUBJECT) as warn:
            warnings.filterwarnings("ignore", DOUBTS)  # said below, of the whole stack
            scene, network = _as_network(jobs, files)
            if not is_apart:
                require_fit(scene.phase, whole)
            if referencing.reference_at == BEST:
                referencing = replace(referencing, reference_at=best_references([file.scene for file in files])[0])
            result = interruptibly(partial(unwrap_scene, scene, options, False, referencing, network), arguments.quiet)
            if is_apart:
                pairs = [
                    Pair(job.outputs, file.scene, file.amplitude, report.printable(job.sources[0].name))
                    for job, file in zip(jobs, files, strict=True)
                ]
                metrics = save_pairs(result, pairs, whole)
            else:
                metrics = save(result, whole, is_untouched=True)
            for doubt in doubts_about(metrics["slices"]):
                warn(doubt)
    if not arguments.quiet:
        notes = [*(_shared_notes(files) if isinstance(scene, PairScenes) else ()), *source_notes(result)]
        first = [f"{jobs[0].outputs.files[0]} and the like for each pair"] if is_apart else []
        lines = report.summary(
            metrics, scene.phase.size, list(map(report.with_flags, notes)), [*first, *whole.main_files]
        )
        shape, seconds = " x ".join(map(str, scene.phase.shape)), time.perf_counter() - started
        report.say(f"{_SUBJECT}: unwrapped {shape} pixels in {seconds:.1f} s", lines)
    return 0


def _as_network(jobs: Sequence[Job], files: Sequence[Loaded]) -> tuple[Scene, Network]:
    """Of one file that holds a stack, or of a file for each pair."""
    first = files[0].scene
    if len(files) == 1 and first.stack:
        if not set(DATES) <= set(first.phase.coords):
            raise InputError(
                f"{jobs[0].phase}: does not give the dates of its rasters; store them as the coordinates "
                f"{' and '.join(DATES)}, or in each band's description"
            )
        return first, network_along(first.phase, list(first.stack), DATES)
    for job, file in zip(jobs, files, strict=True):
        if file.scene.stack:
            raise InputError(f"{job.phase}: holds a stack; give it by itself, or choose one raster with `band=`")
        if difference := plane_difference(first.phase, file.scene.phase, first.rows_and_columns):
            raise InputError(
                f"{job.phase} and {jobs[0].phase} are not on one grid, since {difference}; "
                "give `bounds=` that lie within all pairs, or resample them"
            )
    pairs = [_dates_of(*each) for each in zip(jobs, files, strict=True)]
    network = network_of(pairs, len(pairs), [job.phase for job in jobs])
    members = [replace(file.scene, phase=wrapped(file.scene.phase)) for file in files]
    return PairScenes.of(members, dates.pair_coordinates(PAIR_DIM, pairs)), network


def _dates_of(job: Job, file: Loaded) -> dates.Pair:
    """A folder comes last, since it may be named for a whole project's span."""
    source = job.sources[0]
    folder = source.absolute().parent.name if isinstance(source, Path) else source.parent.name
    if pair := dates.pair_in(source.name) or file.opened.phase.dates or dates.pair_in(folder):
        return pair
    raise InputError(
        f"{job.phase}: neither its name, its header nor its folder gives two dates; name it like 20240106_20240118"
    )


def _shared_notes(files: Sequence[Loaded]) -> list[str]:
    """Each note once, under the first file that has it."""
    alike: dict[str, list[str]] = {}
    for note in (note for file in files for note in source_notes(file.scene.phase)):
        alike.setdefault(note.partition(": ")[2], []).append(note)
    return [notes[0] + f" (and so in {len(notes) - 1} more)" * (len(notes) > 1) for notes in alike.values()]
