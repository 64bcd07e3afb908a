"""Connected components of a volume: where the cycle can be trusted."""

from __future__ import annotations

import numpy as np

from insar_unwrap._jit import kernel
from insar_unwrap._mri.voxels import OUTSIDE, Grid, Voxels
from insar_unwrap._types import Array

# Below this signal-to-noise ratio a voxel's phase is off by a radian too often to carry a cycle.
_LEAST_SIGNAL_TO_NOISE = 2.5
# As a share of typical tissue. A darker voxel is mostly bone or air, or is dephased.
_LEAST_MAGNITUDE = 0.2
# Smaller components are specks, unless there is nothing larger.
_SMALLEST_COMPONENT = 27
_MOST_LABELS = np.iinfo(np.int16).max  # as NIfTI stores them


def has_signal(magnitude: Array, noise: float) -> Array:
    return magnitude > max(_LEAST_SIGNAL_TO_NOISE * noise, _LEAST_MAGNITUDE)


def components(is_trusted: Array, grid: Grid) -> Array:
    """1, 2, ... from the largest, and 0 for the other voxels."""
    regions = grid.regions(is_trusted)
    sizes = np.bincount(regions)
    sizes[0] = 0
    order = np.argsort(-sizes, kind="stable")[:_MOST_LABELS]
    order = order[sizes[order] >= np.clip(sizes.max(), 1, _SMALLEST_COMPONENT)]
    names = np.zeros(len(sizes), np.uint16)
    names[order] = np.arange(1, len(order) + 1)
    labels: Array = names[regions]
    return labels


def find_jumps(phase: Array, voxels: Voxels) -> tuple[Array, int]:
    return find_steps(phase, voxels, np.pi)


@kernel
def find_steps(phase: Array, voxels: Voxels, radians: float) -> tuple[Array, int]:
    """The voxels on either side of a step of over `radians`, and the number of such steps."""
    place, number, strides = voxels
    is_beside, count = np.zeros(len(phase), np.bool_), 0
    for voxel in range(len(phase)):
        for axis in range(3):
            other = number[place[voxel] + strides[axis]]
            if other != OUTSIDE and abs(phase[other] - phase[voxel]) > radians:
                is_beside[voxel] = is_beside[other] = True
                count += 1
    return is_beside, count
