"""`insar-unwrap run --network`: all files are opened and unwrapped together."""

from __future__ import annotations

from dataclasses import replace

import xarray as xr

from insar_unwrap._cli import points, report
from insar_unwrap._cli.jobs import DIGEST, Job
from insar_unwrap._cli.rasters import done_with, load, open_files, origin_of, scene_of
from insar_unwrap._cli.runner import Done
from insar_unwrap._errors import InputError
from insar_unwrap._io.reading.dataset import Opened
from insar_unwrap._io.reading.network import gather_pairs, require_dated_stack, stack_layer
from insar_unwrap._io.reading.options import Reading
from insar_unwrap._io.versions import Versions
from insar_unwrap._io.writing.draft import Origin
from insar_unwrap._io.writing.save import require_fit
from insar_unwrap._options import Options
from insar_unwrap._xarray.attributes import DATES, source_files
from insar_unwrap._xarray.network import PairScenes
from insar_unwrap._xarray.points import table_axes
from insar_unwrap._xarray.referencing import Referencing
from insar_unwrap._xarray.scene import Scene
from insar_unwrap._xarray.unwrapping import unwrap_scene, wrapped


def unwrap(job: Job, options: Options, how: Reading, referencing: Referencing) -> Done:
    """Unwrap one file that holds a stack with its dates, or a file for each pair."""
    files = _open_all(job, how)
    if len(files) == 1 and (len(files[0].sizes) > 2 or table_axes(files[0].dataset("auto").phase)):
        dataset = load(files[0], job, is_lazy=True)
        require_dated_stack(job.inputs[0].phase, dataset.phase)
        origin = origin_of(files[0], dataset)
        if table_axes(dataset.phase):
            return points.unwrap_stored(job, dataset, origin, DATES, options, referencing)
        scene = scene_of(dataset, origin)
    else:
        scene, origin = _of_pairs(job, files)
    result = unwrap_scene(scene, options, False, referencing, DATES)
    return done_with(result, replace(origin, more_metrics={DIGEST: job.digest}), "unwrapped", scene.phase)


def _open_all(job: Job, how: Reading) -> list[Opened]:
    """Every file that cannot be used is reported, and not just the first."""
    files = []
    for own in job.inputs:
        try:
            files.append(open_files(own, how))
        except report.FAILURES as error:
            report.complain(error, own.phase, own.sources)
    if failed := len(job.inputs) - len(files):
        raise InputError(f"{failed} of {len(job.inputs)} files cannot be used, so nothing was unwrapped")
    return files


def _of_pairs(job: Job, files: list[Opened]) -> tuple[Scene, Origin]:
    pairs = gather_pairs([own.phase for own in job.inputs], files, job.listed_dates, "auto")
    origins = list(map(origin_of, files, pairs.members))
    scenes = [replace(scene, phase=wrapped(scene.phase)) for scene in map(scene_of, pairs.members, origins)]
    coherence = stack_layer(pairs.members, "coherence")
    scene = PairScenes.of(scenes, pairs.coords, pairs.attrs, coherence)
    require_fit(scene.phase, job.outputs, source_files(scene.phase))
    versions = Versions.of_all(file.versions for file in files)
    layers = {} if coherence is None else {"coherence": xr.DataArray(coherence)}
    return scene, Origin(layers=layers, versions=versions, is_untouched=True, attrs=pairs.attrs, members=origins)
