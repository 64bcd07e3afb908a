"""One volume by region growing, with the rasters and metrics that each of its slices has as a raster.

Arrays here are (slice, j, i), which is how a NIfTI file lies in memory.
"""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._mri.angles import wrap
from insar_unwrap._mri.slice_offsets import find_flip_axis, remove_flips, slice_offsets
from insar_unwrap._mri.volume import signal
from insar_unwrap._mri.volume.air import find_air, grow_air
from insar_unwrap._mri.volume.pieces import Pieces
from insar_unwrap._mri.volume.unwrapping import SOLVER, unwrap_echo
from insar_unwrap._mri.voxels import Grid
from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.solving import NOTHING_TO_SOLVE, ForestReport
from insar_unwrap._phase.inputs import Inputs, clean, phase_range, require_wrapped
from insar_unwrap._phase.metrics import RegionCounts, measure, scene_metrics
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._phase.rasters.boxes import whole
from insar_unwrap._threads import Threads
from insar_unwrap._types import Array

_NO_FOREST = {"cost": None, "lower_bound": None, "optimal": False, "gap": None, "solver": SOLVER}


class SlicedVolume(NamedTuple):
    phase: Array
    conncomp: Array
    residues: Array
    branch_cuts: Array
    metrics: list[dict[str, Any]]  # of each slice


def unwrap_sliced(inputs: Inputs, voxel_size: Array, options: Options, workers: int) -> SlicedVolume:
    """`options` are only recorded. The mean of each connected piece ends within ±π."""
    started, shape = time.time(), inputs.phase.shape
    with Threads(workers) as threads:
        phase, valid, magnitude = _cleaned(inputs, threads)
        air = find_air(phase, magnitude, threads) if valid.all() else None
        cycles, labels = _grown(phase, valid if air is None else ~air, magnitude, voxel_size, threads)
        if air is not None:
            grow_air(phase, cycles, air, voxel_size, threads)
        del magnitude, air
        residues, cuts = np.empty(shape, np.int8), np.empty(shape, bool)

        def finish(index: int) -> dict[str, Any]:
            everything = whole(shape[1:])
            measured = measure(phase[index], cycles[index], valid[index], everything)
            # The loops of (i, j) run the other way round.
            residues[index], cuts[index] = -measured.residues, measured.branch_cuts
            phase[index] = np.where(valid[index], phase[index] + 2 * np.pi * cycles[index], np.nan)
            sizes = np.bincount(labels[index].ravel())[1:]
            row = scene_metrics(
                [(whole(shape[:0:-1]), measured.counts)],
                RegionCounts(*(count for _, count in measured.regions)),
                ForestReport(NOTHING_TO_SOLVE, [None]),
                (int(np.count_nonzero(sizes)), int(sizes.sum())),
                options,
                started,
            )
            return row | _NO_FOREST

        rows = threads.map(finish, range(len(phase)))
    share = {"seconds": round((time.time() - started) / len(rows), 4)}
    return SlicedVolume(phase, labels, residues, cuts, [row | share for row in rows])


def _cleaned(inputs: Inputs, threads: Threads) -> tuple[Array, Array, Array | None]:
    phase, valid = np.empty(inputs.phase.shape, np.float32), np.empty(inputs.phase.shape, bool)
    has_magnitude = inputs.magnitude is not None or inputs.phase.dtype.kind == "c"
    magnitude = np.empty_like(phase) if has_magnitude else None

    def clean_one(index: int) -> None:
        layers = clean(Inputs._make(None if layer is None else layer[index] for layer in inputs))
        try:
            require_wrapped(*phase_range(layers))
        except InputError as error:
            raise InputError(f"slice {index}: {error}") from error
        phase[index], valid[index] = layers.phase, layers.valid
        if magnitude is not None:
            magnitude[index] = layers.magnitude

    threads.map(clean_one, range(len(phase)))
    return phase, valid, magnitude


def _grown(
    wrapped: Array, valid: Array, magnitude: Array | None, voxel_size: Array, threads: Threads
) -> tuple[Array, Array]:
    """The cycles and labels."""
    cycles, labels = np.zeros(valid.shape, np.int32), np.zeros(valid.shape, np.uint16)
    if not valid.any():
        return cycles, labels
    grid, offsets = Grid(valid.T, voxel_size), slice_offsets(wrapped, valid, magnitude)
    offsets = np.repeat(offsets, [np.count_nonzero(image) for image in valid])
    phase, weight = np.zeros((2, grid.count), np.float32)

    def gather(slab: slice, part: slice) -> None:
        phase[part] = wrap(wrapped[slab][valid[slab]] - offsets[part])
        if magnitude is not None:
            weight[part] = magnitude[slab][valid[slab]]

    def scatter(slab: slice, part: slice) -> None:
        cycles[slab][valid[slab]] = np.rint((phase[part] - wrapped[slab][valid[slab]]) / CYCLE)
        labels[slab][valid[slab]] = found[part]

    threads.map(lambda slab: gather(*slab), grid.slabs())
    if not weight.any():
        weight = signal.coherence(phase, grid, threads)
    signal.normalise(weight[None], grid)
    if (axis := find_flip_axis(phase[None], weight, None, grid, None)) is not None:
        offsets[remove_flips(phase[None], grid, axis)] += np.pi
    pieces = Pieces(grid, threads)
    found = unwrap_echo(phase, weight, grid, pieces, threads)
    phase += offsets
    pieces.centre_means(phase)
    threads.map(lambda slab: scatter(*slab), grid.slabs())
    return cycles, labels
