"""The work that SNAPHU's settings ask for: in memory for a small scene, and in tiles for a large one."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np

from insar_unwrap import _tiling
from insar_unwrap._cli.computing import interruptibly
from insar_unwrap._cli.snaphu.cost_file import open_costs, unwrap_by_costs
from insar_unwrap._cli.snaphu.inputs import Scene
from insar_unwrap._cli.snaphu.settings import Settings
from insar_unwrap._io.raster import Windowed
from insar_unwrap._io.windows import as_dask
from insar_unwrap._io.writing.spool import spool
from insar_unwrap._options import Options
from insar_unwrap._phase.inputs import Inputs, clean
from insar_unwrap._phase.pipeline import label_raster, unwrap_raster
from insar_unwrap._phase.rasters.boxes import whole
from insar_unwrap._types import Array


class Result(NamedTuple):
    """Each is None unless its file is wanted."""

    phase: Windowed | None
    labels: Windowed | None


def process(settings: Settings, scene: Scene, scratch: Path, threads: int, is_quiet: bool) -> Result:
    # As in SNAPHU, these are the looks of the coherence file, and mean nothing without one.
    looks = settings["NCORRLOOKS"] if settings["CORRFILE"] else None
    options = Options(nlooks=looks and max(looks, 1))
    if math.prod(scene.phase.shape) > _tiling.MOST_PIXELS_IN_MEMORY and not settings["COSTINFILE"]:
        rasters = spool(_in_tiles(settings, scene, options), scratch)
    else:
        rasters = interruptibly(partial(_in_memory, settings, scene, options, threads), is_quiet)
    return Result(rasters.get("phase"), rasters["labels"] if settings["CONNCOMPFILE"] else None)


def _layers(scene: Scene) -> Inputs:
    """The magnitude only stands in for a missing coherence, and a complex phase has its own."""
    magnitude = scene.brightness if scene.magnitude is None else scene.magnitude
    is_needed = scene.coherence is None and (scene.phase.dtype.kind != "c" or scene.mask is not None)
    return Inputs(scene.phase, scene.coherence, scene.mask, magnitude if is_needed else None, scene.estimate)


def _for_labelling(inputs: Inputs, unwrapped: Any) -> Inputs:
    """A step is only unlikely if the estimate does not explain it."""
    return inputs._replace(phase=unwrapped if inputs.estimate is None else unwrapped - inputs.estimate, estimate=None)


def _in_memory(settings: Settings, scene: Scene, options: Options, threads: int) -> dict[str, Any]:
    records = open_costs(settings, scene) if settings["COSTINFILE"] else None
    everything = whole(scene.phase.shape)
    inputs = Inputs(*(None if layer is None else layer[everything] for layer in _layers(scene)))
    if settings["REGROWCONNCOMPS"]:
        return {"labels": label_raster(_for_labelling(inputs, inputs.phase), options, threads)}
    if records is None:
        result = unwrap_raster(inputs, options, threads)
        return {"phase": result.phase, "labels": result.conncomp}
    layers = clean(inputs)
    estimate = 0 if inputs.estimate is None else np.where(layers.valid, inputs.estimate, 0)
    phase = estimate + unwrap_by_costs(layers.phase - estimate, layers.valid, records, settings["NSHORTCYCLE"])
    labels = label_raster(_for_labelling(inputs, phase), options, threads) if settings["CONNCOMPFILE"] else None
    return {"phase": phase, "labels": labels}


def _in_tiles(settings: Settings, scene: Scene, options: Options) -> dict[str, Any]:
    inputs = Inputs(*(None if layer is None else as_dask(layer, _tiling.DEFAULT_TILE) for layer in _layers(scene)))
    if settings["REGROWCONNCOMPS"]:
        return {"labels": _tiling.label_lazy(_for_labelling(inputs, inputs.phase), options)}
    result = _tiling.unwrap_lazy(inputs, options)
    # Computing the metrics is what warns of a scene that is empty or all noise.
    valid_pixels = da.from_delayed(dask.delayed(_valid_pixels)(result.metrics), (1,), np.int64)
    return {"phase": result.phase, "labels": result.conncomp, "valid_pixels": valid_pixels}


def _valid_pixels(metrics: dict[str, Any]) -> Array:
    return np.array([metrics["valid_pixels"]], np.int64)
