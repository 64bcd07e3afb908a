"""The first pass: stage 3 on each tile, then the forest that joins the residues across the seams."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.solving import Cuts, ForestReport
from insar_unwrap._phase.estimate import warn_if_overruled
from insar_unwrap._phase.inputs import require_wrapped
from insar_unwrap._phase.rasters.gradients import Gradients
from insar_unwrap._tiling import seam_cuts, straight_cuts
from insar_unwrap._tiling.grid import Grid, Tile
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._tiling.panels import PanelSummary, Rasters

_Kept = TypeVar("_Kept")
_HandedIn = TypeVar("_HandedIn")
_Share = TypeVar("_Share")


class CutModel(NamedTuple, Generic[_Kept, _HandedIn, _Share]):
    """Stage 3 in tiles: each keeps one thing and hands in another, then gets its share of the scene's forest."""

    solve_tile: Callable[[Gradients, Tile, Options, int], tuple[_Kept, _HandedIn]]
    solve_scene: Callable[[Grid, Sequence[_HandedIn], Options], tuple[list[_Share], ForestReport]]
    draw_tile: Callable[[_Kept, _Share, Tile], Cuts]


PATH_CUTS = CutModel(seam_cuts.solve_tile, seam_cuts.solve_scene, seam_cuts.draw_tile)
STRAIGHT_CUTS = CutModel(straight_cuts.solve_tile, straight_cuts.solve_scene, straight_cuts.draw_tile)


class TileGradients(NamedTuple, Generic[_Kept]):
    """What stays with a tile until the scene's forest is known."""

    steps: Packed
    flags: Packed
    smooth: Packed
    cuts: _Kept


class SolvedTile(NamedTuple, Generic[_Kept, _HandedIn]):
    kept: TileGradients[_Kept]
    handed_in: _HandedIn


class SceneForest(NamedTuple, Generic[_Share]):
    shares: list[_Share]
    report: ForestReport
    started: float


def solve_tile(
    rasters: Rasters, tile: Tile, model: CutModel[_Kept, _HandedIn, _Share], options: Options, tile_count: int
) -> SolvedTile[_Kept, _HandedIn]:
    """`rasters` are the Gradients of the tile's span."""
    gradients = Gradients(*rasters)
    cuts, handed_in = model.solve_tile(gradients, tile, options, tile_count)
    kept = TileGradients(Packed(gradients.steps), Packed(gradients.flags), Packed(gradients.smooth), cuts)
    return SolvedTile(kept, handed_in)


def solve_scene(
    grid: Grid,
    tiles: Sequence[_HandedIn],
    panels: Sequence[PanelSummary],
    model: CutModel[_Kept, _HandedIn, _Share],
    options: Options,
) -> SceneForest[_Share]:
    require_wrapped(min(panel.phase_range[0] for panel in panels), max(panel.phase_range[1] for panel in panels))
    warn_if_overruled(sum(panel.overruled_pixels for panel in panels), sum(panel.valid_pixels for panel in panels))
    shares, report = model.solve_scene(grid, tiles, options)
    return SceneForest(shares, report, min(panel.started for panel in panels))
