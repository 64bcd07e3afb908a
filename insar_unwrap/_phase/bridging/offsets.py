"""The cycles that bring each island, and each pixel of pure noise, onto the scene's cycle."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.bridging.prediction import survey
from insar_unwrap._phase.bridging.shores import Shores, pooled, shores
from insar_unwrap._phase.bridging.surface import cells_under, stretched_between, surface_at
from insar_unwrap._phase.bridging.votes import bridge, links_across_gaps
from insar_unwrap._phase.integration import Integrated
from insar_unwrap._phase.rasters.arithmetic import CYCLE
from insar_unwrap._phase.rasters.flags import USABLE, VALID
from insar_unwrap._phase.zones import Links, all_links, without_loops
from insar_unwrap._types import Array, Box


class IslandSummary(NamedTuple):
    """All that bridging needs of the islands, in far less memory than their pixels."""

    shores: Shores
    totals: Array  # (islands + 1, 2): the valid pixels of each island, and the sum of their cycles


class Bridged(NamedTuple):
    offsets: Array  # the cycles to add to each island
    surface: Array | None  # in cells; None where no pixel is pure noise


def summarise_islands(
    integrated: Integrated, smooth: Array, own: Box, origin: tuple[int, int], scene_pixels: int
) -> IslandSummary:
    """Of the pixels in `own`, a box at the upper left of the rasters, which starts at `origin` in the scene."""
    cycles, islands, count, flags, *_ = integrated
    shore = shores(integrated, smooth, own, origin, scene_pixels)
    return IslandSummary(shore, _island_totals(islands, cycles, flags, count, own[0].stop, own[1].stop))


def bridge_islands(summary: IslandSummary, across_cuts: Links, shape: tuple[int, int]) -> tuple[Bridged, Links]:
    """Also all links between zones. Island 0 is the unusable pixels. The offsets make the scene's mean cycle 0."""
    parts, (sizes, cycles) = summary.shores, summary.totals.T
    lift, links = np.zeros(len(sizes), np.int64), across_cuts
    has_gaps, has_noise = len(sizes) > 2, bool(sizes[0] and len(sizes) > 1)
    shore = pooled(parts, parts.island, sizes) if has_gaps or has_noise else parts
    if has_gaps:
        firm = parts.rows(parts.zone > 0)
        firm = pooled(firm, firm.zone, sizes)
        terrain = survey(firm)
        lift = bridge(shore, terrain, len(lift))
        if len(firm.zone):
            links = all_links(across_cuts, without_loops(links_across_gaps(firm.raised(lift), terrain), across_cuts))
        del firm
    lift -= round((cycles[1:].sum() + sizes[1:] @ lift[1:]) / max(sizes[1:].sum(), 1))
    surface = stretched_between(shore.raised(lift), shape) if has_noise else None
    return Bridged(lift.astype(np.int32), surface), links


def raised(cycles: Array, offsets: Array, islands: Callable[[], Array]) -> Array:
    """`cycles` plus the offset of each pixel's island. `islands` is only called if the offsets differ."""
    # Island 0 is the unusable pixels, whose cycles are not read.
    is_level = len(offsets) == 1 or offsets[1:].min() == offsets[1:].max()
    out: Array = cycles + (offsets[-1] if is_level else offsets[islands()])
    return out


def fill_noise(phase: Array, cycles: Array, flags: Array, surface: Array | None, window: Box) -> None:
    """Give pure noise the cycle nearest to the `surface`, which holds the cells under this `window` of the scene."""
    noise = flags & (VALID | USABLE) == VALID
    if surface is None:
        cycles[noise] = 0
    elif noise.any():
        rows, cols = cells_under(window)
        pixels = np.add(np.argwhere(noise), (window[0].start, window[1].start))
        expected = surface_at(surface, (rows.start, cols.start), pixels)
        cycles[noise] = np.rint((expected - phase[noise]) / CYCLE)


def _island_totals(islands: Array, cycles: Array, flags: Array, count: int, height: int, width: int) -> Array:
    """For each island, its valid pixels in the first `height` rows and `width` columns, and the sum of their cycles."""
    totals = np.zeros((count + 1, 2), np.int64)
    _add_up_runs(islands, cycles, flags, height, width, totals)
    return totals


@kernel
def _add_up_runs(islands: Array, cycles: Array, flags: Array, height: int, width: int, totals: Array) -> None:
    for i in range(height):
        island = pixels = total = 0
        for j in range(width + 1):
            if j == width or islands[i, j] != island:
                totals[island, 0] += pixels
                totals[island, 1] += total
                island, pixels, total = islands[i, min(j, width - 1)], 0, 0
            if j < width and flags[i, j] & VALID:
                pixels += 1
                total += cycles[i, j]
