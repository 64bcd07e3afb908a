"""The second pass: stage 4 on each tile, then stage 5 on the islands and zones of the whole scene."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from insar_unwrap._phase import components, estimate, refinement
from insar_unwrap._phase.branch_cuts.solving import Cuts
from insar_unwrap._phase.bridging.offsets import Bridged, IslandSummary, bridge_islands, summarise_islands
from insar_unwrap._phase.bridging.shores import Shores
from insar_unwrap._phase.bridging.surface import cells_under
from insar_unwrap._phase.estimate import Misses, count_misses, landings
from insar_unwrap._phase.integration import integrate
from insar_unwrap._phase.rasters.boxes import within
from insar_unwrap._phase.zones import Links, all_links, joined_zones
from insar_unwrap._tiling.branch_cuts import TileGradients
from insar_unwrap._tiling.fragments import Fragments, fragments_of, join_fragments
from insar_unwrap._tiling.grid import Edges, Grid, Tile, edges_of
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._types import Array

# How far the third pass looks beyond a tile.
HALO = max(components.REACH, refinement.REACH, estimate.REACH)
_Kept = TypeVar("_Kept")
_Share = TypeVar("_Share")


class TileCycles(NamedTuple):
    """What stays with a tile until the islands are bridged."""

    tile: Tile
    cycles: Packed
    islands: Packed
    flags: Packed
    zones: Packed
    highest_zone: int


class TileIslands(NamedTuple):
    islands: Fragments
    zones: Fragments
    cycles: Edges
    summary: IslandSummary
    links: Links
    misses: tuple[Misses, Array] | None  # with an estimate; then comes the island of each zone


class IntegratedTile(NamedTuple):
    kept: TileCycles
    handed_in: TileIslands


class TileOffsets(NamedTuple):
    bridged: Bridged  # the offsets of the tile's own islands, and the surface under its window
    landings: Array | None  # of its zones, with an estimate


class SceneZones(NamedTuple):
    """Zone `n` of tile `t` is `start[t] + n`."""

    start: Array
    root: Array  # the zone that stands for the component of each


class BridgedScene(NamedTuple):
    offsets: list[TileOffsets]
    zones: SceneZones


def integrate_tile(
    gradients: TileGradients[_Kept],
    share: _Share,
    draw: Callable[[_Kept, _Share, Tile], Cuts],
    tile: Tile,
    has_estimate: bool,
) -> IntegratedTile:
    integrated = integrate(gradients.steps.unpack(), draw(gradients.cuts, share, tile), gradients.flags.unpack())
    cycles, islands, count, flags, _, (zones, highest, links) = integrated
    own, misses = within(tile.own, tile.span), None
    summary = summarise_islands(integrated, gradients.smooth.unpack(), own, tile.origin, math.prod(tile.scene_shape))
    if has_estimate:
        island_of_zone = np.zeros(highest + 1, np.int32)
        island_of_zone[zones] = islands
        misses = count_misses(cycles[own], zones[own], flags[own]), island_of_zone
    pack = partial(Packed, margin=HALO + 1)
    kept = TileCycles(tile, pack(cycles), pack(islands), pack(flags), pack(zones), highest)
    fragments = fragments_of(islands, count), fragments_of(zones, highest)
    return IntegratedTile(kept, TileIslands(*fragments, edges_of(cycles), summary, links, misses))


def bridge_scene(grid: Grid, tiles: Sequence[TileIslands]) -> BridgedScene:
    islands = join_fragments(grid, [tile.islands for tile in tiles], [tile.cycles for tile in tiles])
    zones = join_fragments(grid, [tile.zones for tile in tiles])
    island, zone = np.unique(islands.regions(), return_inverse=True)[1], zones.regions()
    pixels, cycles = np.concatenate([tile.summary.totals for tile in tiles]).T
    totals = np.zeros((island.max() + 1, 2), np.int64)
    np.add.at(totals, island, np.column_stack((pixels, cycles + pixels * islands.offset)))
    # Raised tile by tile, so that the whole scene's shores are held only once more.
    own_numbers = zip(islands.by_tile(islands.offset), islands.by_tile(island), zones.by_tile(zone), strict=True)
    raised = (_in_scene(tile.summary.shores, *own) for tile, own in zip(tiles, own_numbers, strict=True))
    shore = Shores(*(np.concatenate(column) for column in zip(*raised, strict=True)))
    across_cuts = all_links(*(tile.links.renumbered(own) for tile, own in zip(tiles, zones.by_tile(zone), strict=True)))
    (lift, surface), links = bridge_islands(IslandSummary(shore, totals), across_cuts, grid.shape)
    offsets = islands.by_tile((islands.offset + lift[island]).astype(np.int32))

    fragment = np.flatnonzero(zones.root != np.arange(len(zone)))
    links = all_links(links, Links(fragment, zones.root[fragment], np.zeros(len(fragment), np.float32)))
    root = joined_zones(links, len(zone))
    misses = [
        _raised(*tile.misses, *own)
        for tile, *own in zip(tiles, offsets, zones.by_tile(zone), strict=True)
        if tile.misses
    ]
    landed = zones.by_tile(landings(Misses(*map(np.concatenate, zip(*misses, strict=True))), root)) if misses else None
    return BridgedScene(
        [
            TileOffsets(
                Bridged(offsets[n], None if surface is None else surface[cells_under(tile.window(HALO))].copy()),
                landed[n] if landed else None,
            )
            for n, tile in enumerate(grid.tiles)
        ],
        SceneZones(zones.start, root),
    )


def _in_scene(shores: Shores, offsets: Array, island: Array, zone: Array) -> Shores:
    return shores.raised(offsets)._replace(island=island[shores.island], zone=zone[shores.zone])


def _raised(misses: Misses, island_of_zone: Array, offsets: Array, zone: Array) -> Misses:
    return Misses(zone[misses.zone], misses.cycles + offsets[island_of_zone[misses.zone]], misses.pixels)
