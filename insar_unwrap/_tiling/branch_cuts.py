"""The first pass: stages 1 to 3 on each tile, then the forest that joins the residues across the seams."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.placing import has_straight_cuts
from insar_unwrap._phase.branch_cuts.solving import ForestReport
from insar_unwrap._phase.estimate import take_out
from insar_unwrap._phase.gradients import REACH, Gradients, estimate_gradients
from insar_unwrap._phase.inputs import Inputs, clean, phase_range, require_valid_reference, require_wrapped
from insar_unwrap._phase.rasters.boxes import within
from insar_unwrap._tiling import seam_cuts, straight_cuts
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._types import Array

_Kept = TypeVar("_Kept")
_HandedIn = TypeVar("_HandedIn")
_Share = TypeVar("_Share")


class CutModel(NamedTuple, Generic[_Kept, _HandedIn, _Share]):
    """Stage 3 in tiles: each keeps one thing and hands in another, then gets its share of the scene's forest."""

    solve_tile: Callable[[Gradients, Tile, Options, int], tuple[_Kept, _HandedIn]]
    solve_scene: Callable[[Grid, Sequence[_HandedIn], Options], tuple[list[_Share], ForestReport]]
    draw_tile: Callable[[_Kept, _Share, Tile], Array]


PATH_CUTS = CutModel(seam_cuts.solve_tile, seam_cuts.solve_scene, seam_cuts.draw_tile)
STRAIGHT_CUTS = CutModel(straight_cuts.solve_tile, straight_cuts.solve_scene, straight_cuts.draw_tile)


class TileGradients(NamedTuple, Generic[_Kept]):
    """What stays with a tile until the scene's forest is known."""

    steps: Packed
    flags: Packed
    smooth: Packed
    cuts: _Kept


class TileResidues(NamedTuple, Generic[_HandedIn]):
    residues: _HandedIn
    phase_range: tuple[float, float]
    started: float


class SolvedTile(NamedTuple, Generic[_Kept, _HandedIn]):
    kept: TileGradients[_Kept]
    handed_in: TileResidues[_HandedIn]


class SceneForest(NamedTuple, Generic[_Share]):
    shares: list[_Share]
    report: ForestReport
    started: float


def solve_tile(
    inputs: Inputs, tile: Tile, model: CutModel[_Kept, _HandedIn, _Share], options: Options, tile_count: int
) -> SolvedTile[_Kept, _HandedIn]:
    """`inputs` cover the tile's span and REACH pixels round it."""
    started, window = time.time(), tile.window(REACH)
    layers = clean(inputs)
    extremes = phase_range(layers)
    require_wrapped(*extremes)
    require_valid_reference(layers, window, options.reference)
    if inputs.estimate is not None:
        layers = layers._replace(phase=take_out(inputs.estimate, layers.phase, layers.valid)[0])
    gradients = estimate_gradients(layers, within(tile.span, window), options.nlooks, has_straight_cuts(options), 1)
    del layers
    cuts, handed_in = model.solve_tile(gradients, tile, options, tile_count)
    kept = TileGradients(Packed(gradients.steps), Packed(gradients.flags), Packed(gradients.smooth), cuts)
    return SolvedTile(kept, TileResidues(handed_in, extremes, started))


def solve_scene(
    grid: Grid, tiles: Sequence[TileResidues[_HandedIn]], model: CutModel[_Kept, _HandedIn, _Share], options: Options
) -> SceneForest[_Share]:
    require_wrapped(min(tile.phase_range[0] for tile in tiles), max(tile.phase_range[1] for tile in tiles))
    shares, report = model.solve_scene(grid, [tile.residues for tile in tiles], options)
    return SceneForest(shares, report, min(tile.started for tile in tiles))
