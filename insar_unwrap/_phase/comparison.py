"""Phase that was unwrapped elsewhere. It is unwrapped again, and each label is split wherever the two disagree."""

from __future__ import annotations

import numpy as np

from insar_unwrap._phase.inputs import Layers, require_radians
from insar_unwrap._phase.rasters.arithmetic import ahead
from insar_unwrap._phase.rasters.flags import TRUSTED, VALID, has
from insar_unwrap._phase.rasters.steps import beside
from insar_unwrap._types import Array, Box


def rewrapped(layers: Layers) -> tuple[Layers, Array]:
    """Also the cycles that this takes off."""
    require_radians(layers)
    phase, cycles = without_cycles(layers.phase)
    return layers._replace(phase=phase), cycles


def without_cycles(unwrapped: Array) -> tuple[Array, Array]:
    cycles = np.rint(unwrapped / np.float64(2 * np.pi)).astype(np.int32)
    return (unwrapped - 2 * np.pi * cycles).astype(np.float32), cycles


def differing_parts(difference: Array, zones: Array, flags: Array, own: Box) -> tuple[Array, Array]:
    """Number the parts of the `zones`, which cover the `own` box, by the `difference` in cycles of the two answers.

    Returns the raster, and the zone and difference of parts 0, 1, 2, ... Pixels where it changes lose their trust.
    """
    valid = has(flags, VALID)
    changes = [(difference != ahead(difference, axis)) & valid & ahead(valid, axis) for axis in range(2)]
    flags[beside(np.array(changes))] &= ~TRUSTED
    keys = ((zones.astype(np.int64) << 32 | difference[own].astype(np.uint32)) * (valid[own] & (zones > 0))).ravel()
    runs = np.flatnonzero(np.diff(keys, prepend=-1))
    parts, run = np.unique(np.append(keys[runs], 0), return_inverse=True)
    numbers = run[:-1].astype(np.int32).repeat(np.diff(runs, append=len(keys))).reshape(zones.shape)
    return numbers, np.column_stack((parts >> 32, parts.astype(np.int32)))


def part_roots(parts: Array, zone_roots: Array) -> Array:
    """For each part, the first one of the same component and the same difference."""
    alike = np.column_stack((zone_roots[parts[:, 0]], parts[:, 1]))
    _, first, kind = np.unique(alike, axis=0, return_index=True, return_inverse=True)
    roots: Array = first[kind]
    return roots
