"""The third pass: stages 5 to 7 on each tile's pixels, then the metrics of the whole scene."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.solving import ForestReport
from insar_unwrap._phase.bridging.offsets import fill_noise, raised
from insar_unwrap._phase.comparison import differing_parts, without_cycles
from insar_unwrap._phase.estimate import put_back, take_out
from insar_unwrap._phase.inputs import radians
from insar_unwrap._phase.integration import add_cycles
from insar_unwrap._phase.metrics import Counts, RegionCounts, measure, scene_metrics
from insar_unwrap._phase.rasters.boxes import overlap, shape_of, within
from insar_unwrap._phase.rasters.flags import VALID, has
from insar_unwrap._phase.refinement import refine
from insar_unwrap._tiling.components import SceneLabels, TrustedZones, find_trusted
from insar_unwrap._tiling.fragments import Fragments, fragments_of, join_fragments
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.islands import HALO, TileCycles, TileOffsets
from insar_unwrap._types import Array, Box


class TileMeasures(NamedTuple):
    counts: Counts
    regions: list[Fragments]  # one for each of RegionCounts


class TileOutput(NamedTuple):
    phase: Array
    residues: Array
    branch_cuts: Array
    trusted: TrustedZones
    measures: TileMeasures
    shift: int


class TileWindow(NamedTuple):
    """What the third pass needs of a tile and its HALO."""

    phase: Array
    estimate: Array | None
    around: Sequence[TileCycles]  # the tiles that meet the window, beginning with this one
    offsets: Sequence[TileOffsets]  # of those

    @property
    def tile(self) -> Tile:
        return self.around[0].tile

    def own_zones(self) -> Array:
        return self.around[0].zones.unpack(within(self.tile.own, self.tile.span))

    def parts(self) -> Iterator[tuple[TileCycles, TileOffsets, Box, Box]]:
        """Each tile, its offsets, and where it meets the window: in its own rasters, and in those of the window."""
        window = self.tile.window(HALO)
        for other, offsets in zip(self.around, self.offsets, strict=True):
            shared = overlap(other.tile.span, window)
            assert shared is not None
            yield other, offsets, within(shared, other.tile.span), within(shared, window)


def compare_tile(given: TileWindow) -> TrustedZones:
    """For phase that was unwrapped elsewhere."""
    cycles, flags = _gather(given)
    phase, given_cycles = without_cycles(radians(given.phase, has(flags, VALID)) * has(flags, VALID))
    _finish(given, phase, cycles, flags)
    own = within(given.tile.own, given.tile.window(HALO))
    numbers, parts = differing_parts(given_cycles - cycles, given.own_zones(), flags, own)
    return find_trusted(numbers, len(parts) - 1, flags, given.tile, parts)


def output_tile(given: TileWindow, reference: tuple[int, int] | None, shift: int) -> TileOutput:
    """All cycles are lowered by `shift`, or, in the tile that is given the `reference`, by that pixel's cycle."""
    tile, window = given.tile, given.tile.window(HALO)
    cycles, flags = _gather(given)
    valid = has(flags, VALID)
    phase = radians(given.phase, valid)
    if given.estimate is None:
        _finish(given, phase, cycles, flags)
    else:
        advice = take_out(given.estimate, phase, valid)
        _finish(given, advice.residual, cycles, flags)
        cycles = put_back(cycles, advice.cycles, _landings(given), valid)
    if reference is not None:
        shift = int(cycles[reference[0] - window[0].start, reference[1] - window[1].start])
    trusted = find_trusted(given.own_zones(), given.around[0].highest_zone, flags, tile)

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
    return scene_metrics(counts, regions, report, labels.counts, options, started)


def _gather(given: TileWindow) -> tuple[Array, Array]:
    """The window's cycles after bridging, and its flags."""
    shape = shape_of(given.tile.window(HALO))
    cycles, flags = np.empty(shape, np.int32), np.zeros(shape, np.uint16)
    for other, (bridged, _), source, target in given.parts():
        cycles[target] = raised(other.cycles.unpack(source), bridged.offsets, partial(other.islands.unpack, source))
        # On a shared line, each tile knows only the cuts on its own side.
        flags[target] |= other.flags.unpack(source)
    return cycles, flags


def _finish(given: TileWindow, phase: Array, cycles: Array, flags: Array) -> None:
    fill_noise(phase, cycles, flags, given.offsets[0].bridged.surface, given.tile.window(HALO))
    refine(phase, cycles, flags)


def _landings(given: TileWindow) -> Array:
    out = np.empty(shape_of(given.tile.window(HALO)), np.float32)
    for other, (_, landings), source, target in given.parts():
        assert landings is not None
        out[target] = landings[other.zones.unpack(source)]
    return out
