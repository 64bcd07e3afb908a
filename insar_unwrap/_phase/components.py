"""Stage 7: the connected components, within each of which the cycle can be trusted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._phase.fault_lines import CutCells, fault_lines, flag_fault_lines
from insar_unwrap._phase.gradients import estimate_gradients
from insar_unwrap._phase.inputs import Layers, require_radians
from insar_unwrap._phase.rasters.arithmetic import ahead, blur, near
from insar_unwrap._phase.rasters.boxes import boxes_between, grown, whole, within
from insar_unwrap._phase.rasters.flags import CUT, FAULT_LINE, TRUSTED, USABLE, VALID, has
from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._phase.rasters.steps import beside
from insar_unwrap._types import Array, Box

# A cut is long where cut pixels make up this share of the window; a straight cut through it makes up 0.22.
LONG_CUT_SHARE, LONG_CUT_RADIUS = 0.17, 8
# Where a break's throw passes a whole number of cycles it shows no step, and the forest may leave it open.
# So regions are not joined through any opening this near to a long cut.
OPENING = 16
GROWTH = 24
# Cuts this dense over a wide window are no fault, but noise that looks like rough ground.
CROWDED_SHARE, CROWD_RADIUS = 0.09, 19
REACH = LONG_CUT_RADIUS + OPENING + GROWTH
# A smaller region with doubt on its edge may be a lucky patch of noise.
SMALLEST_AMONG_DOUBT = 64
MOST_LABELS = 32767  # MintPy stores labels as int16
_BLOCK = 256  # pixels a side


class RegionSizes(NamedTuple):
    """Of regions 0, 1, 2, ..."""

    size: Array
    first: Array  # flat index in the scene of the first pixel
    doubted: Array  # whether it touches a valid pixel that is in no region


def connected_components(flags: Array, cut: CutCells) -> Array:
    """The labels of a whole raster."""
    everything = whole(flags.shape)
    flag_fault_lines(flags, everything, fault_lines([cut]))
    regions, count = trusted_regions(flags, everything)
    sizes = region_sizes(regions, count, flags, everything, 0, flags.shape[1])
    labels: Array = number_regions(sizes, np.arange(count + 1))[regions]
    return labels


def unlikely_steps(layers: Layers, box: Box, nlooks: float | None, threads: int) -> tuple[Array, Array]:
    """For unwrapped phase: the flags in `box`, and the (2, H, W) steps that the filter would not take."""
    require_radians(layers)
    cycles = np.rint(layers.phase / np.float64(2 * np.pi)).astype(np.int32)
    layers = layers._replace(phase=(layers.phase - 2 * np.pi * cycles).astype(np.float32))
    found = estimate_gradients(layers, box, nlooks, False, threads)
    return found.flags, np.array([(ahead(cycles, axis) - cycles)[box] != found.steps[axis] for axis in range(2)])


def with_cuts(flags: Array, unlikely: Array) -> Array:
    known = flags & (VALID | USABLE) == VALID | USABLE
    # No cut can be seen in a filled gap, so it counts as a hole.
    out: Array = (
        flags * known | flags & VALID | beside(unlikely & [known & ahead(known, axis) for axis in range(2)]) * CUT
    )
    return out


def trusted_regions(flags: Array, box: Box) -> tuple[Array, int]:
    """The regions in `box`. They are those of the whole scene, except within GROWTH pixels of its sides."""
    cut = has(flags, CUT)
    trusted = has(flags[box], TRUSTED) & ~cut[box]
    if not has(flags, CUT | FAULT_LINE).any():
        return connect(trusted)
    long_cuts, not_short = cut & _denser_than(cut, LONG_CUT_RADIUS, LONG_CUT_SHARE, LONG_CUT_SHARE / 2)
    # Any but the shortest cut may lie a pixel to one side.
    trusted &= ~near(not_short, 1)[box]
    if long_cuts.any():
        trusted &= ~_denser_than(cut, CROWD_RADIUS, CROWDED_SHARE)[0][box]
    margin = trusted & (near(long_cuts, OPENING) | has(flags, FAULT_LINE))[box]
    regions, count = connect(trusted & ~margin)
    grow(regions, margin)
    margin &= regions == 0
    if margin.any():
        unreached, more = connect(margin)
        regions[margin] = unreached[margin] + count
        count += more
    return regions, count


def _denser_than(cut: Array, radius: int, *shares: float) -> Array:
    """For each share, where more than that of the window is cut. Most blocks have too few cuts to need a look."""
    out = np.zeros((len(shares), *cut.shape), bool)
    for block in boxes_between(*([*range(0, size, _BLOCK), size] for size in cut.shape)):
        window = grown(block, radius, cut.shape)
        if np.count_nonzero(cut[window]) > min(shares) * (radius + 1) ** 2:
            out[:, *block] = blur(cut[window], radius)[within(block, window)] > np.reshape(shares, (-1, 1, 1)).astype(
                np.float32
            )
    return out


def grow(regions: Array, waiting: Array) -> None:
    """Give the `waiting` pixels the region that reaches them first, within GROWTH pixels."""
    _grow(regions, np.argwhere(waiting).astype(np.int32, order="C"), np.empty(np.count_nonzero(waiting), np.int32))


@kernel
def _grow(regions: Array, waiting: Array, found: Array) -> None:
    # All pixels move at once, so tiles agree.
    height, width = regions.shape
    count = len(waiting)
    for _ in range(GROWTH):
        for n in range(count):
            i, j = waiting[n, 0], waiting[n, 1]
            region = regions[max(i - 1, 0), j]
            region = region if region else regions[i, max(j - 1, 0)]
            region = region if region else regions[i, min(j + 1, width - 1)]
            found[n] = region if region else regions[min(i + 1, height - 1), j]
        left = 0
        for n in range(count):
            i, j = waiting[n, 0], waiting[n, 1]
            regions[i, j] = found[n]
            if found[n] == 0:
                waiting[left, 0], waiting[left, 1] = i, j
                left += 1
        count = left


def region_sizes(regions: Array, count: int, flags: Array, own: Box, first_pixel: int, scene_width: int) -> RegionSizes:
    """Of the `own` box of the rasters, whose first pixel has the flat index `first_pixel` in the scene."""
    doubt = near(has(flags, VALID) & (regions == 0), 1)
    out = RegionSizes(
        np.zeros(count + 1, np.int64), np.full(count + 1, np.iinfo(np.int64).max), np.zeros(count + 1, bool)
    )
    _count(np.ascontiguousarray(regions[own]), np.ascontiguousarray(doubt[own]), first_pixel, scene_width, *out)
    out.size[0] = 0
    return out


@kernel
def _count(
    regions: Array, doubt: Array, first_pixel: int, scene_width: int, size: Array, first: Array, doubted: Array
) -> None:
    for i in range(regions.shape[0]):
        for j in range(regions.shape[1]):
            region = regions[i, j]
            if size[region] == 0:
                first[region] = first_pixel + i * scene_width + j
            size[region] += 1
            if doubt[i, j]:
                doubted[region] = True


def number_regions(fragments: RegionSizes, root: Array) -> Array:
    """The label of each fragment of a region, given the fragment that stands for its whole region."""
    size = np.bincount(root, fragments.size, len(root))
    doubted = np.bincount(root, fragments.doubted, len(root)) > 0
    first = fragments.first.copy()
    np.minimum.at(first, root, fragments.first)
    kept = np.flatnonzero(size >= np.where(doubted, SMALLEST_AMONG_DOUBT, 1))
    kept = kept[np.lexsort((first[kept], -size[kept]))][:MOST_LABELS]
    labels = np.zeros(len(root), np.uint16)
    labels[kept] = np.arange(1, len(kept) + 1)
    return labels[root]
