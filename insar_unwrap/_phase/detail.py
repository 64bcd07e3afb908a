"""Detail that the filter has erased, such as a small bowl or a narrow tongue.

To scores that are pooled over many pixels it looks like a patch of noise. But flattening it leaves long lines of jumps
that no residue asked for. Round those the input is unwrapped by itself, and that is kept where it bends far less.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from insar_unwrap._jit import kernel
from insar_unwrap._options import Options
from insar_unwrap._phase.branch_cuts.cheapest_paths import cheapest_cuts
from insar_unwrap._phase.branch_cuts.residue_graph import MAX_COST
from insar_unwrap._phase.rasters.arithmetic import CYCLE, PI, ahead, blur, near
from insar_unwrap._phase.rasters.cells import CELL, district_mean
from insar_unwrap._phase.rasters.mosaic import Mosaic
from insar_unwrap._phase.rasters.regions import connect
from insar_unwrap._phase.rasters.steps import bends, beside, wrapped_steps
from insar_unwrap._types import Array

# A jump counts as 1 where the input runs straight on, and against a second look where that bends by over these radians.
STRAIGHT = np.float32(2.3)
# The second look is taken where the jumps of 8 x 8 pixels count this much more than so many times what is usual.
SUSPECT_JUMPS, SUSPECT_RATIO = 2, 2
_MARGIN = 3  # cells round those
# A shorter line of jumps goes round fewer pixels than any signal that is well sampled.
SHORTEST_LINE = 16
# Pure noise bends more than this at the mean pixel, and saves this much for each step of a line, by mere unwrapping.
NOISE_BEND, NOISE_SAVING = 3, 1.5
# What a line saves beyond that, over the root of its length. Noise has a standard deviation of about 2.5. From the
# first on the filter is in doubt, from the second the input is used, and from the third that is trusted.
DOUBTED, LIKELY, CERTAIN = 4, 7, 12
# A cut that the detail needs should follow it, and not leave through the clear ground round it.
_CUT_DISCOUNT = 4


class Detail(NamedTuple):
    """Each lies within the one before."""

    doubted: Array  # it may be detail or noise
    restored: Array  # the steps here are now those of the input
    certain: Array


def restore_detail(phase: Array, smooth: Array, valid: Array, steps: Array, cost: Array) -> Detail | None:
    """`smooth` is the filtered phase on the cycle nearest to the input. `steps` and `cost` are changed in place."""
    straight = np.zeros([-(-size // CELL) for size in phase.shape], np.float32)
    _weigh_jumps(phase, smooth, valid, straight)
    usual = np.maximum(district_mean(straight, np.ones_like(straight)), 0)
    suspect = 4 * (blur(straight, 1) - SUSPECT_RATIO * usual) > SUSPECT_JUMPS
    if not suspect.any():
        return None
    mosaic = Mosaic(near(suspect, _MARGIN), phase.shape)
    own_steps, own_cost = mosaic.take(steps), mosaic.take(cost)
    found = _look_again(mosaic.take(phase), mosaic.take(valid), own_steps, own_cost)
    if found is None:
        return None
    out = Detail(*np.zeros((3, *valid.shape), bool))
    for raster, patches in zip((steps, cost, *out), (own_steps, own_cost, *found), strict=True):
        mosaic.put(raster, patches)
    return out


@kernel
def _weigh_jumps(phase: Array, smooth: Array, valid: Array, cells: Array) -> None:
    """Add up in each cell the steps that the filter turns into jumps, each by how straight the input runs there."""
    height, width = phase.shape
    for down in range(2):
        across = 1 - down
        for i in range(down, height - 2 * down):
            for j in range(across, width - 2 * across):
                k, m = i + down, j + across
                rise = phase[k, m] - phase[i, j]
                if abs(rise - (smooth[k, m] - smooth[i, j])) <= PI:
                    continue
                if valid[i - down, j - across] and valid[i, j] and valid[k, m] and valid[k + down, m + across]:
                    for other in (phase[i, j] - phase[i - down, j - across], phase[k + down, m + across] - phase[k, m]):
                        bend = rise - other
                        cells[i // CELL, j // CELL] += (1 - abs(bend - CYCLE * np.rint(bend / CYCLE)) / STRAIGHT) / 2


def _look_again(phase: Array, valid: Array, steps: Array, cost: Array) -> Detail | None:
    pairs = np.array([valid & ahead(valid, axis) for axis in range(2)])
    differences = np.array([ahead(phase, axis) - phase for axis in range(2)])
    wrapped = wrapped_steps(phase) * pairs
    rise = (differences + CYCLE * wrapped) * pairs
    margin = 1 - np.abs(rise - [blur(each, 1) for each in rise]) / PI
    plain_cost = (MAX_COST * margin).clip(1, MAX_COST).astype(np.uint8)
    plain = wrapped + cheapest_cuts(wrapped, plain_cost, valid, Options(method="matching"))

    differs = (plain != steps) & pairs
    lines, count = connect(beside(differs))
    before, after = (bends(differences + CYCLE * each, pairs) for each in (steps, plain))
    length, saved, left, size = (
        np.bincount(lines.ravel(), each.ravel(), count + 1)
        for each in (differs.sum(axis=0), before - after, after, valid)
    )
    lead = (saved - NOISE_SAVING * length) / np.sqrt(np.maximum(length, 1))
    lead *= (length >= SHORTEST_LINE) & (left < NOISE_BEND * size)
    if lead.max() <= DOUBTED:
        return None
    doubted, restored, certain = (
        scipy.ndimage.binary_fill_holes(near((lead > least)[lines], 1)) for least in (DOUBTED, LIKELY, CERTAIN)
    )
    taken = pairs & np.array([restored & ahead(restored, axis) for axis in range(2)])
    np.copyto(steps, wrapped, where=taken)
    np.copyto(cost, plain_cost // _CUT_DISCOUNT + 1, where=taken)
    return Detail(doubted, restored, certain)
