"""Stage 7: the labels. A component is the trusted pixels of the zones that no nearly as good answer moves apart."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.rasters.arithmetic import blur, near
from insar_unwrap._phase.rasters.boxes import boxes_between, grown, within
from insar_unwrap._phase.rasters.flags import CUT, MARKED, TRUSTED, USABLE, VALID, has
from insar_unwrap._types import Array, Box

# A cut is long where cut pixels make up this share of the window; a straight cut through it makes up 0.22.
LONG_CUT_SHARE, LONG_CUT_RADIUS = 0.085, 8
# A straight cut makes up this share of this window, seen from nine pixels away.
STRAY_SHARE, STRAY_RADIUS = 0.035, 11
BAND_SHARE = 0.08  # the same, from four pixels away
REACH = LONG_CUT_RADIUS + STRAY_RADIUS + 1
# A smaller region with doubt on its edge may be a lucky patch of noise.
SMALLEST_AMONG_DOUBT = 64
MOST_LABELS = 32767  # MintPy stores labels as int16
_BLOCK = 256  # pixels a side


class ZoneSizes(NamedTuple):
    """Of the trusted pixels in zones 0, 1, 2, ..."""

    size: Array
    first: Array  # flat index in the scene of the first pixel
    doubted: Array  # whether one of them touches a pixel that is not trusted, but for the sea


class Components(NamedTuple):
    labels: Array  # of each zone
    counts: tuple[int, int]  # of the labels, and of their pixels


def trusted_zones(
    zones: Array, highest: int, flags: Array, own: Box, first_pixel: int, scene_width: int
) -> tuple[Array, ZoneSizes]:
    """The `zones` with 0 on each pixel that can get no label, and their sizes.

    They cover the `own` box of the `flags`, whose first pixel has the flat index `first_pixel` in the scene.
    """
    trusted = (flags & (TRUSTED | CUT) == TRUSTED) & ~_beside_long_cuts(flags)
    doubt = near(has(flags, VALID | USABLE) & ~trusted, 1)
    zones, count = zones * trusted[own], highest + 1
    sizes = ZoneSizes(np.zeros(count, np.int64), np.full(count, np.iinfo(np.int64).max), np.zeros(count, bool))
    _count(zones, np.ascontiguousarray(doubt[own]), first_pixel, scene_width, *sizes)
    sizes.size[0] = 0
    return zones, sizes


def _beside_long_cuts(flags: Array) -> Array:
    """Where a long cut could nearly as well have run on the pixel's other side."""
    cut, out = has(flags, CUT), np.zeros(flags.shape, bool)
    for block in boxes_between(*([*range(0, size, _BLOCK), size] for size in cut.shape)):
        window = grown(block, REACH, cut.shape)
        # Most blocks have too few cuts to need a look.
        if np.count_nonzero(cut[window]) <= LONG_CUT_SHARE * (LONG_CUT_RADIUS + 1) ** 2:
            continue
        is_long, marked = (
            cut[window] & (blur(cut[window], LONG_CUT_RADIUS) > LONG_CUT_SHARE),
            has(flags[window], MARKED),
        )
        if is_long.any():
            # It may lie anywhere in a band that is cheap to cut, and stray far where nothing marks its course.
            in_band = near(marked & (blur(is_long, STRAY_RADIUS) > BAND_SHARE), 1)
            astray = blur(is_long & ~marked, STRAY_RADIUS) > STRAY_SHARE
            out[block] = (near(is_long, 1) | in_band | astray)[within(block, window)]
    return out


@kernel
def _count(
    zones: Array, doubt: Array, first_pixel: int, scene_width: int, size: Array, first: Array, doubted: Array
) -> None:
    for i in range(zones.shape[0]):
        for j in range(zones.shape[1]):
            zone = zones[i, j]
            if size[zone] == 0:
                first[zone] = first_pixel + i * scene_width + j
            size[zone] += 1
            if doubt[i, j]:
                doubted[zone] = True


def number_components(zones: ZoneSizes, root: Array) -> Components:
    """From the largest down, given the zone that stands for the component of each."""
    count = len(root)
    size, doubted = np.bincount(root, zones.size, count), np.bincount(root, zones.doubted, count) > 0
    first = zones.first.copy()
    np.minimum.at(first, root, zones.first)
    kept = np.flatnonzero(size >= np.where(doubted, SMALLEST_AMONG_DOUBT, 1))
    kept = kept[np.lexsort((first[kept], -size[kept]))][:MOST_LABELS]
    labels = np.zeros(count, np.uint16)
    labels[kept] = np.arange(1, len(kept) + 1)
    return Components(labels[root], (len(kept), int(size[kept].sum())))
