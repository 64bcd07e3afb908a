"""The stages of docs/method.md in their order, for a raster that is in memory as a whole.

`_tiling` calls the same stages on each tile, and joins their results across the seams.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.placing import has_straight_cuts, place_branch_cuts
from insar_unwrap._phase.branch_cuts.solving import ForestReport
from insar_unwrap._phase.bridging.offsets import bridge_islands, fill_noise, raised, summarise_islands
from insar_unwrap._phase.components import connected_components, unlikely_steps, with_cuts
from insar_unwrap._phase.estimate import onto_estimate, take_out
from insar_unwrap._phase.fault_lines import cut_cells
from insar_unwrap._phase.gradients import estimate_gradients
from insar_unwrap._phase.inputs import Inputs, Layers, clean, phase_range, require_valid_reference, require_wrapped
from insar_unwrap._phase.integration import Integrated, add_cycles, integrate
from insar_unwrap._phase.metrics import Measured, RegionCounts, measure, scene_metrics
from insar_unwrap._phase.rasters.boxes import shape_of, whole
from insar_unwrap._phase.refinement import refine_in_strips
from insar_unwrap._threads import both
from insar_unwrap._types import Array


class Unwrapped(NamedTuple):
    phase: Array
    conncomp: Array
    residues: Array
    branch_cuts: Array
    metrics: dict[str, Any]


def unwrap_raster(inputs: Inputs, options: Options, threads: int) -> Unwrapped:
    started, everything = time.time(), whole(inputs.phase.shape)
    layers = clean(inputs)
    require_wrapped(*phase_range(layers))
    require_valid_reference(layers, everything, options.reference)
    if inputs.estimate is None:
        cycles, components, report = _run_stages(layers, options, threads)
        conncomp, output = both(components, partial(_output, layers, cycles, options), threads)
    else:
        residual, estimate_cycles = take_out(inputs.estimate, layers.phase, layers.valid)
        cycles, components, report = _run_stages(layers._replace(phase=residual), options, threads)
        conncomp = components()
        cycles = onto_estimate(residual, cycles, estimate_cycles, conncomp, layers.valid)
        output = _output(layers, cycles, options)
    phase, measured, regions = output
    labels = int(conncomp.max()), int(np.count_nonzero(conncomp))
    metrics = scene_metrics([(everything, measured.counts)], regions, report, labels, options, started)
    return Unwrapped(phase, conncomp, measured.residues, measured.branch_cuts, metrics)


def _run_stages(layers: Layers, options: Options, threads: int) -> tuple[Array, Callable[[], Array], ForestReport]:
    """The cycles, the call that gives the labels, which can run beside other work, and the solver's report."""
    everything = whole(layers.phase.shape)
    gradients = estimate_gradients(layers, everything, options.nlooks, has_straight_cuts(options), threads)  # 1, 2
    cuts, report = place_branch_cuts(gradients, options, threads)  # 3
    integrated = integrate(gradients.steps, cuts, gradients.flags)  # 4
    del cuts
    cycles, flags = _bridge(layers.phase, integrated, gradients.smooth), integrated.flags  # 5
    del gradients, integrated
    forest_cuts = cut_cells(flags, everything, flags.shape)
    refine_in_strips(layers.phase, cycles, flags, threads)  # 6
    return cycles, partial(connected_components, flags, forest_cuts), report  # 7


def label_raster(inputs: Inputs, options: Options, threads: int) -> Array:
    """Stages 1, 2 and 7, for phase that was unwrapped elsewhere."""
    everything = whole(inputs.phase.shape)
    flags = with_cuts(*unlikely_steps(clean(inputs), everything, options.nlooks, threads))
    return connected_components(flags, cut_cells(flags, everything, flags.shape))


def _bridge(phase: Array, integrated: Integrated, smooth: Array) -> Array:
    everything = whole(phase.shape)
    bridged = bridge_islands(summarise_islands(integrated, smooth, everything, (0, 0)), shape_of(everything))
    cycles = raised(integrated.cycles, bridged.offsets, lambda: integrated.islands)
    fill_noise(phase, cycles, integrated.flags, bridged.surface, everything)
    return cycles


def _output(layers: Layers, cycles: Array, options: Options) -> tuple[Array, Measured, RegionCounts]:
    measured = measure(layers.phase, cycles, layers.valid, whole(cycles.shape))
    regions = RegionCounts(*(count for _, count in measured.regions))
    shift = 0 if options.reference is None else int(cycles[options.reference])
    return add_cycles(layers.phase, cycles, layers.valid, shift, *cycles.shape), measured, regions
