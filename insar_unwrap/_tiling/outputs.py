"""The third pass: stages 5 to 7 on each tile's pixels, then the metrics of the whole scene."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.solving import ForestReport
from insar_unwrap._phase.bridging.offsets import Bridged, fill_noise, raised
from insar_unwrap._phase.inputs import radians
from insar_unwrap._phase.integration import add_cycles
from insar_unwrap._phase.metrics import Counts, RegionCounts, measure, scene_metrics
from insar_unwrap._phase.rasters.boxes import overlap, shape_of, within
from insar_unwrap._phase.rasters.flags import VALID, has
from insar_unwrap._phase.refinement import refine
from insar_unwrap._tiling.components import SceneLabels, TrustedRegions, find_regions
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


def output_tile(
    wrapped: Array,
    tile: Tile,
    bridged: Bridged,
    around: Sequence[TileCycles],
    bridged_around: Sequence[Bridged],
    reference: tuple[int, int] | None,
    shift: int,
) -> TileOutput:
    """`wrapped` is the input in the tile's window, and `around` the tiles that meet it.

    All cycles are lowered by `shift`, or, in the tile that is given the `reference`, by that pixel's cycle.
    """
    window = tile.window(HALO)
    cycles, flags = _gather(window, around, bridged_around)
    valid = has(flags, VALID)
    phase = radians(wrapped, valid)
    fill_noise(phase, cycles, flags, bridged.surface, window)
    refine(phase, cycles, flags)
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
