"""`insar-unwrap label`."""

from __future__ import annotations

from argparse import Namespace

import xarray as xr

from insar_unwrap._cli.batch import Action, process_files
from insar_unwrap._cli.jobs import Job
from insar_unwrap._io.reading.dataset import Opened, Reading
from insar_unwrap._options import Options
from insar_unwrap._xarray.attributes import inherited
from insar_unwrap._xarray.scene import Scene
from insar_unwrap._xarray.unwrapping import label_scene


def execute(arguments: Namespace) -> int:
    return process_files(arguments, Action(_open, _label, "labelled"))


def _open(job: Job, how: Reading) -> Opened:
    return Opened(job.phase, job.companions, how, "unwrapped")


def _label(_job: Job, scene: Scene, options: Options) -> xr.Dataset:
    return label_scene(scene, options).to_dataset().assign_attrs(inherited(scene.phase, scene.layers))
