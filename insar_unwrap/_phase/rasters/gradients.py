"""What stages 1 and 2 hand on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from insar_unwrap._types import Array

# `Gradients.smooth` counts in these radians; it must span the input's ±2π and another half cycle.
SMOOTH_UNIT = np.float32(0.08)
SHORE_CELL = 8  # pixels a side of the cells that are flagged as shore, and that bridging sums up


class Gradients(NamedTuple):
    steps: Array  # (2, H, W): whole cycles to add to the input's differences; int8, or int32 with an estimate
    cost: Array  # (2, H, W) uint8, of cutting each step
    flags: Array
    smooth: Array  # int8: the filtered phase, on the cycle nearest to the input
