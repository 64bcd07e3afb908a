"""`insar-unwrap run`: rasters one by one, a network of them, or tables of points."""

from __future__ import annotations

import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

from insar_unwrap._cli import network, points, report
from insar_unwrap._cli.jobs import Job, plan_jobs
from insar_unwrap._cli.rasters import done_with, load, open_files, origin_of, scene_of
from insar_unwrap._cli.runner import Done, run_jobs, settings_of
from insar_unwrap._errors import InputError
from insar_unwrap._io.bids import echo_hint
from insar_unwrap._xarray.points import table_axes
from insar_unwrap._xarray.referencing import BEST, Chosen, Referencing, best_references
from insar_unwrap._xarray.scene import Scene
from insar_unwrap._xarray.unwrapping import unwrap_scene


def execute(arguments: Namespace) -> int:
    options, how = settings_of(arguments)
    place = BEST if arguments.reference_best else arguments.reference_at
    referencing = Referencing(place, arguments.lonlat, arguments.wavelength, arguments.positive_phase)
    if not arguments.network and (hint := echo_hint(arguments.phase or [])):
        report.warn(arguments.phase[0], hint)
    # Not until a file needs it, since all may be finished already.
    common_reference = cache(partial(_common_reference, arguments))

    def work(job: Job) -> Done:
        if job.is_table:
            return points.unwrap_text(job, arguments, referencing)
        points.refuse_place_columns(arguments)
        if arguments.network:
            return network.unwrap(job, options, how, referencing)
        opened = open_files(job.inputs[0], how)
        dataset = load(opened, job, is_lazy=options.tile is not None)
        origin = origin_of(opened, dataset)
        if table_axes(dataset.phase):
            return points.unwrap_stored(job, dataset, origin, None, options, referencing)
        scene, own = scene_of(dataset, origin), referencing
        if place == BEST:
            own = replace(referencing, reference_at=common_reference().get(job.subject, BEST))
        with origin.naming_files():
            result = unwrap_scene(scene, options, False if arguments.no_align_slices else None, own)
        return done_with(result, origin, "unwrapped", scene.phase)

    return run_jobs(arguments, plan_jobs, work)


def _common_reference(arguments: Namespace) -> dict[str, Chosen]:
    """One place for all files, by phase. A file that cannot be used has no say, and fails in its own turn."""
    jobs, (options, how) = plan_jobs(arguments), settings_of(arguments)
    scenes: dict[str, Scene] = {}
    for job in jobs if len(jobs) > 1 else ():
        with suppress(*report.FAILURES), warnings.catch_warnings(action="ignore"):
            opened = open_files(job.inputs[0], how)
            dataset = load(opened, job, is_lazy=True)
            if "coherence" in dataset and not table_axes(dataset.phase):
                scenes[job.subject] = scene_of(dataset, origin_of(opened, dataset))
    try:
        return dict(zip(scenes, best_references(list(scenes.values()), options), strict=True)) if scenes else {}
    except InputError:
        report.warn("--reference-best", "no place is valid in all files, so each has a reference of its own")
        return {}
