"""Labels, numbered for the whole scene."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from insar_unwrap._phase.comparison import part_roots
from insar_unwrap._phase.components import ZoneSizes, number_components, trusted_zones
from insar_unwrap._phase.rasters.boxes import within
from insar_unwrap._tiling.grid import Tile
from insar_unwrap._tiling.islands import HALO, SceneZones
from insar_unwrap._tiling.packed import Packed
from insar_unwrap._types import Array


class TrustedZones(NamedTuple):
    kept: Packed  # the zone of each of the tile's own pixels, or 0
    sizes: ZoneSizes
    parts: Array | None  # for phase that was unwrapped elsewhere, these stand in for the zones


class SceneLabels(NamedTuple):
    labels: list[Array]  # of each tile's zones
    counts: tuple[int, int]


def find_trusted(zones: Array, highest: int, flags: Array, tile: Tile, parts: Array | None = None) -> TrustedZones:
    """From the tile's own `zones`, and the `flags` of its window."""
    own, width = within(tile.own, tile.window(HALO)), tile.scene_shape[1]
    kept, sizes = trusted_zones(zones, highest, flags, own, tile.origin[0] * width + tile.origin[1], width)
    return TrustedZones(Packed(kept), sizes, parts)


def number_scene(scene: SceneZones, tiles: Sequence[ZoneSizes]) -> SceneLabels:
    return _numbered(tiles, scene.root)


def number_parts(scene: SceneZones, tiles: Sequence[ZoneSizes], parts: Sequence[Array]) -> SceneLabels:
    in_scene = [np.add(own, (first, 0)) for own, first in zip(parts, scene.start, strict=False)]
    return _numbered(tiles, part_roots(np.concatenate(in_scene), scene.root))


def label_tile(zones: Packed, labels: Array) -> Array:
    out: Array = labels[zones.unpack()]
    return out


def _numbered(tiles: Sequence[ZoneSizes], root: Array) -> SceneLabels:
    labels, counts = number_components(ZoneSizes(*map(np.concatenate, zip(*tiles, strict=True))), root)
    return SceneLabels(np.split(labels, np.cumsum([len(tile.size) for tile in tiles])[:-1]), counts)
