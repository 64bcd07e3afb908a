"""The stages of docs/method.md in their order, for a raster that is in memory as a whole.

`_tiling` calls the same stages on each tile, and joins their results across the seams.
"""

from __future__ import annotations

import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.placing import has_straight_cuts, place_branch_cuts
from insar_unwrap._phase.branch_cuts.solving import ForestReport
from insar_unwrap._phase.bridging.offsets import bridge_islands, fill_noise, raised, summarise_islands
from insar_unwrap._phase.comparison import differing_parts, part_roots, rewrapped
from insar_unwrap._phase.components import Components, number_components, trusted_zones
from insar_unwrap._phase.estimate import count_misses, landings, put_back, take_out, warn_if_overruled
from insar_unwrap._phase.gradients import estimate_gradients
from insar_unwrap._phase.inputs import Inputs, Layers, clean, phase_range, require_valid_reference, require_wrapped
from insar_unwrap._phase.integration import add_cycles, integrate
from insar_unwrap._phase.metrics import Measured, RegionCounts, measure, scene_metrics
from insar_unwrap._phase.rasters.boxes import shape_of, whole
from insar_unwrap._phase.refinement import refine_in_strips
from insar_unwrap._phase.zones import Zones, joined_zones
from insar_unwrap._threads import both
from insar_unwrap._types import Array


class Unwrapped(NamedTuple):
    phase: Array
    conncomp: Array
    residues: Array
    branch_cuts: Array
    metrics: dict[str, Any]


class _Solved(NamedTuple):
    cycles: Array
    flags: Array
    zones: Zones  # with the links across gaps too
    report: ForestReport


def unwrap_raster(inputs: Inputs, options: Options, threads: int) -> Unwrapped:
    started, everything = time.time(), whole(inputs.phase.shape)
    layers = clean(inputs)
    require_wrapped(*phase_range(layers))
    require_valid_reference(layers, everything, options.reference)
    cycles, flags, zones, report = _run_stages(layers, inputs.estimate, options, threads)

    def label() -> tuple[Array, Components]:  # 7
        numbers, sizes = trusted_zones(zones.numbers, zones.highest, flags, everything, 0, flags.shape[1])
        components = number_components(sizes, joined_zones(zones.links, zones.highest + 1))
        return components.labels[numbers], components

    (conncomp, components), (phase, measured, regions) = both(label, partial(_output, layers, cycles, options), threads)
    metrics = scene_metrics([(everything, measured.counts)], regions, report, components.counts, options, started)
    return Unwrapped(phase, conncomp, measured.residues, measured.branch_cuts, metrics)


def label_raster(inputs: Inputs, options: Options, threads: int) -> Array:
    """The labels of phase that was unwrapped elsewhere."""
    everything = whole(inputs.phase.shape)
    layers, given = rewrapped(clean(inputs))
    cycles, flags, zones, _ = _run_stages(layers, None, options, threads)
    numbers, parts = differing_parts(given - cycles, zones.numbers, flags, everything)
    numbers, sizes = trusted_zones(numbers, len(parts) - 1, flags, everything, 0, flags.shape[1])
    root = part_roots(parts, joined_zones(zones.links, zones.highest + 1))
    labels: Array = number_components(sizes, root).labels[numbers]
    return labels


def _run_stages(layers: Layers, estimate: Array | None, options: Options, threads: int) -> _Solved:
    everything, is_plain = whole(layers.phase.shape), has_straight_cuts(options)
    advice = None if estimate is None else take_out(estimate, layers.phase, layers.valid)
    gradients, overruled = estimate_gradients(layers, advice, everything, options, is_plain, threads)  # 1, 2
    cuts, report = place_branch_cuts(gradients, options, threads)  # 3
    integrated = integrate(gradients.steps, cuts, gradients.flags, threads)  # 4
    del cuts
    summary = summarise_islands(integrated, gradients.smooth, everything, (0, 0), layers.phase.size)
    bridged, links = bridge_islands(summary, integrated.zones.links, shape_of(everything))  # 5
    zones = integrated.zones._replace(links=links)
    cycles, flags = raised(integrated.cycles, bridged.offsets, integrated.islands.view), integrated.flags
    del gradients, integrated
    phase = layers.phase if advice is None else advice.residual
    fill_noise(phase, cycles, flags, bridged.surface, everything)
    misses = None if advice is None else count_misses(cycles, zones.numbers, flags)
    refine_in_strips(phase, cycles, flags, threads)  # 6
    if advice is not None and misses is not None:
        warn_if_overruled(overruled, int(np.count_nonzero(layers.valid)))
        offsets = landings(misses, joined_zones(zones.links, zones.highest + 1))
        cycles = put_back(cycles, advice.cycles, offsets[zones.numbers], layers.valid)
    return _Solved(cycles, flags, zones, report)


def _output(layers: Layers, cycles: Array, options: Options) -> tuple[Array, Measured, RegionCounts]:
    measured = measure(layers.phase, cycles, layers.valid, whole(cycles.shape))
    regions = RegionCounts(*(count for _, count in measured.regions))
    shift = 0 if options.reference is None else int(cycles[options.reference])
    return add_cycles(layers.phase, cycles, layers.valid, shift, *cycles.shape), measured, regions
