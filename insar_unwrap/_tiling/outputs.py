"""The third pass: stages 5 to 7 on each tile's pixels, then the metrics of the whole scene."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.solving import ForestReport
from insar_unwrap._phase.bridging.offsets import Bridged, fill_noise, raised
from insar_unwrap._phase.components import GROWTH, trusted_regions
from insar_unwrap._phase.estimate import nearest_offsets, put_back, residual_sums, take_out
from insar_unwrap._phase.fault_lines import flag_fault_lines
from insar_unwrap._phase.inputs import radians
from insar_unwrap._phase.integration import add_cycles
from insar_unwrap._phase.metrics import Counts, RegionCounts, measure, scene_metrics
from insar_unwrap._phase.rasters.boxes import overlap, shape_of, within
from insar_unwrap._phase.rasters.flags import VALID, has
from insar_unwrap._phase.refinement import refine
from insar_unwrap._tiling.components import RegionSummary, SceneLabels, TrustedRegions, find_regions, number_scene
from insar_unwrap._tiling.fragments import Fragments, fragments_of, join_fragments
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.islands import HALO, TileCycles
from insar_unwrap._types import Array, Box


class TileMeasures(NamedTuple):
    counts: Counts
    regions: list[Fragments]  # one for each of RegionCounts


class TileOutput(NamedTuple):
    phase: Array
    residues: Array
    branch_cuts: Array
    trusted: TrustedRegions
    measures: TileMeasures
    shift: int


class TileWindow(NamedTuple):
    """What the third pass needs of a tile and its HALO."""

    tile: Tile
    phase: Array
    estimate: Array | None
    bridged: Bridged
    around: Sequence[TileCycles]  # the tiles that meet the window
    bridged_around: Sequence[Bridged]
    fault_lines: Array


class ResidualSums(NamedTuple):
    regions: RegionSummary
    sums: Array


def sum_residuals(given: TileWindow) -> ResidualSums:
    """With an estimate, the third pass runs twice: this first run finds how far each component lies from it."""
    tile, window = given.tile, given.tile.window(HALO)
    residual, cycles, flags = _refined(given)
    regions, summary = find_regions(flags, window, tile)
    own = within(tile.own, window)
    return ResidualSums(summary, residual_sums(residual[own], cycles[own], regions.unpack(), summary.fragments.highest))


def offsets_to_estimate(grid: Grid, tiles: Sequence[ResidualSums]) -> list[Array]:
    labels = number_scene(grid, [tile.regions for tile in tiles]).labels
    sums, sizes = (
        np.concatenate([tile.sums for tile in tiles]),
        np.concatenate([tile.regions.sizes.size for tile in tiles]),
    )
    return np.split(nearest_offsets(sums, sizes, np.concatenate(labels)), np.cumsum([len(own) for own in labels])[:-1])


def output_tile(given: TileWindow, offsets: Array | None, reference: tuple[int, int] | None, shift: int) -> TileOutput:
    """All cycles are lowered by `shift`, or, in the tile that is given the `reference`, by that pixel's cycle."""
    tile, window = given.tile, given.tile.window(HALO)
    phase, cycles, flags = _refined(given)
    valid = has(flags, VALID)
    if given.estimate is not None and offsets is not None:
        phase, inner = radians(given.phase, valid), within(tile.window(GROWTH), window)
        estimate_cycles = take_out(given.estimate[inner], phase[inner], valid[inner])[1]
        cycles[inner] = put_back(
            cycles[inner], estimate_cycles, trusted_regions(flags, inner)[0], offsets, valid[inner]
        )
    if reference is not None:
        shift = int(cycles[reference[0] - window[0].start, reference[1] - window[1].start])
    trusted = find_regions(flags, window, tile)

    span = within(tile.span, window)
    phase, cycles, valid = (np.ascontiguousarray(raster[span]) for raster in (phase, cycles, valid))
    measured = measure(phase, cycles, valid, within(tile.own, tile.span))
    measures = TileMeasures(measured.counts, [fragments_of(*numbered) for numbered in measured.regions])
    out = add_cycles(phase, cycles, valid, shift, *shape_of(tile.own))
    return TileOutput(out, measured.residues, measured.branch_cuts, trusted, measures, shift)


def measure_scene(
    grid: Grid,
    tiles: Sequence[TileMeasures],
    report: ForestReport,
    labels: SceneLabels,
    options: Options,
    started: float,
) -> dict[str, Any]:
    kinds = zip(*(tile.regions for tile in tiles), strict=True)
    regions = RegionCounts(*(join_fragments(grid, fragments).region_count() for fragments in kinds))
    counts = [(tile.own, measures.counts) for tile, measures in zip(grid.tiles, tiles, strict=True)]
    return scene_metrics(counts, regions, report, (labels.components, labels.labelled_pixels), options, started)


def _refined(given: TileWindow) -> tuple[Array, Array, Array]:
    """The wrapped phase less any estimate, its final cycles, and its flags."""
    window = given.tile.window(HALO)
    cycles, flags = _gather(window, given.around, given.bridged_around)
    valid = has(flags, VALID)
    phase = radians(given.phase, valid)
    if given.estimate is not None:
        phase = take_out(given.estimate, phase, valid)[0]
    fill_noise(phase, cycles, flags, given.bridged.surface, window)
    refine(phase, cycles, flags)
    flag_fault_lines(flags, window, given.fault_lines)
    return phase, cycles, flags


def _gather(window: Box, around: Sequence[TileCycles], bridged: Sequence[Bridged]) -> tuple[Array, Array]:
    cycles, flags = np.empty(shape_of(window), np.int32), np.zeros(shape_of(window), np.uint8)
    for other, (offsets, _) in zip(around, bridged, strict=True):
        shared = overlap(other.tile.span, window)
        assert shared is not None
        source, target = within(shared, other.tile.span), within(shared, window)
        cycles[target] = raised(other.cycles.unpack(source), offsets, partial(other.islands.unpack, source))
        # On a shared line, each tile knows only the cuts on its own side.
        flags[target] |= other.flags.unpack(source)
    return cycles, flags
