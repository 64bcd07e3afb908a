"""`insar-unwrap label`."""

from __future__ import annotations

from argparse import Namespace

from insar_unwrap._cli import points
from insar_unwrap._cli.jobs import Job, plan_jobs
from insar_unwrap._cli.rasters import done_with, load, open_files, origin_of, scene_of
from insar_unwrap._cli.runner import Done, run_jobs, settings_of
from insar_unwrap._xarray.attributes import inherited
from insar_unwrap._xarray.points import table_axes
from insar_unwrap._xarray.unwrapping import label_scene


def execute(arguments: Namespace) -> int:
    options, how = settings_of(arguments)

    def work(job: Job) -> Done:
        if job.is_table:
            return points.label_text(job, arguments)
        points.refuse_place_columns(arguments)
        opened = open_files(job.inputs[0], how, is_wrapped=False)
        dataset = load(opened, job, is_lazy=options.tile is not None)
        origin = origin_of(opened, dataset)
        if table_axes(dataset.phase):
            return points.label_stored(job, dataset, origin, options)
        scene = scene_of(dataset, origin)
        with origin.naming_files():
            labels = label_scene(scene, options).to_dataset()
        return done_with(labels.assign_attrs(inherited(scene.phase, scene.layers)), origin, "labelled", scene.phase)

    return run_jobs(arguments, plan_jobs, work)
