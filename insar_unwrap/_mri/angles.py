"""Arithmetic on phase, in single precision."""

import numpy as np

from insar_unwrap._types import Array

CYCLE = np.float32(2 * np.pi)


def wrap(phase: Array) -> Array:
    wrapped: Array = phase - CYCLE * np.rint(phase / CYCLE)
    return wrapped


def mean_phasor(phase: Array, weight: Array) -> complex:
    """Its angle is the mean phase, and its length is 1 if all agree and near 0 for noise."""
    total = float(weight.sum())
    return complex((weight * np.cos(phase)).sum(), (weight * np.sin(phase)).sum()) / total if total else 0j


def weighted_median(values: Array, weight: Array) -> float:
    order = np.argsort(values)
    running = np.cumsum(weight[order], dtype=np.float64)
    return float(values[order[np.searchsorted(running, running[-1] / 2)]])
