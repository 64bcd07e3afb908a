"""An estimate of the answer: it is taken out before stage 1, and put back after stage 7."""

from __future__ import annotations

import numpy as np

from insar_unwrap._errors import InputError
from insar_unwrap._phase.components import grow
from insar_unwrap._phase.inputs import LARGEST_UNWRAPPED
from insar_unwrap._types import Array

_CYCLE = 2 * np.pi


def take_out(estimate: Array, phase: Array, valid: Array) -> tuple[Array, Array]:
    """The wrapped residual, and the cycles of the phase at which that residual is on cycle 0."""
    difference = np.zeros(phase.shape)
    np.subtract(np.asarray(estimate), phase, out=difference, where=valid, dtype=np.float64)
    if (largest := np.abs(difference).max()) > LARGEST_UNWRAPPED:
        raise InputError(
            f"estimate reaches {largest:.6g}, too far to be a phase in radians; if one value stands for no data, "
            "make it NaN"
        )
    cycles = np.rint(difference / _CYCLE)
    return (_CYCLE * cycles - difference).astype(np.float32), cycles.astype(np.int32)


def onto_estimate(residual: Array, cycles: Array, estimate_cycles: Array, labels: Array, valid: Array) -> Array:
    """The cycles of a whole raster, with each component on the cycle nearest to the estimate."""
    sizes = np.bincount(labels.ravel())
    offsets = nearest_offsets(residual_sums(residual, cycles, labels, len(sizes) - 1), sizes, np.arange(len(sizes)))
    return put_back(cycles, estimate_cycles, labels, offsets, valid)


def residual_sums(residual: Array, cycles: Array, regions: Array, count: int) -> Array:
    """For regions 0 to `count`, the sum of the unwrapped residual, in cycles."""
    return np.bincount(regions.ravel(), (cycles + residual / _CYCLE).ravel(), count + 1)


def nearest_offsets(sums: Array, sizes: Array, labels: Array) -> Array:
    """For each region, the cycles that bring the mean residual of its label nearest to 0; NaN if it has no label."""
    offsets = -np.rint(np.bincount(labels, sums) / np.maximum(np.bincount(labels, sizes), 1))
    offsets[0] = np.nan
    out: Array = offsets[labels]
    return out


def put_back(cycles: Array, estimate_cycles: Array, regions: Array, offsets: Array, valid: Array) -> Array:
    """The cycles of the phase itself.

    A pixel with no label moves with a component beside it. Far from any, it takes the cycle nearest to the estimate.
    """
    owner = np.where(np.isnan(offsets), 0, np.arange(len(offsets))).astype(np.int32)[regions]
    grow(owner, valid & (owner == 0))
    out: Array = estimate_cycles + np.where(owner > 0, cycles + np.nan_to_num(offsets).astype(np.int32)[owner], 0)
    return out
